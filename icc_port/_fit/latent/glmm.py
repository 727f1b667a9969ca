"""Fitting a generalised linear mixed model: the choice of approximation, and what was found."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..._data.design import Design, crossing
from ..._util.arrays import Flags, Floats, Ints
from ..._util.errors import IccError
from ..reml.equations import choose_partition
from ..reml.linalg import threads_for
from ..strata import Ratio
from .families import Family, Ordinal, Scores
from .integrand import Problem
from .laplace import Laplace
from .marginal import Deviance, Minimum, minimise_within
from .quadrature import Quadrature, design_rows, equal_values

Approximation = Literal["auto", "laplace", "quadrature"]

# Past these, quadrature costs much and Laplace's method is accurate: one subject's information,
# which sets the number of nodes, and the pairs of a subject's cells, per rating and in all.
_MOST_INFORMATION, _MOST_PAIRS_EACH, _MOST_PAIRS = 2_500, 12, 5e6
# For two nested terms: the distinct ratings times the root of both terms' information.
_MOST_NESTED_WORK = 10_000
# Quadrature leaves the other terms dense. It may add this many levels to the fewest possible.
_MOST_EXTRA_LEVELS = 500
# A coordinate this near to a bound is at it.
AT_BOUND = 1e-4
# A variance past this share of its ceiling goes there, if that costs no more than this deviance.
_LARGE_SHARE, _FLAT = 0.02, 1e-2
# Fixed effects are separated if their variance is this many times that of the latent scores.
_SEPARATED = 4.0


@dataclass(frozen=True, eq=False)
class LatentFit:
    """A fitted model, with the findings that should make a caller doubt it."""

    deviance: Deviance
    minimum: Minimum
    approximation: Approximation  # As it was asked for.
    by_quadrature: tuple[int, ...]  # These terms. Laplace's method integrates the others.
    components: Floats  # In the order of the design's names, so the latent error's is last.
    coefficients: Floats  # Of the design's fixed effects.
    covariance: Floats  # Of the coefficients, given the components and the shape.
    shape: Floats  # The gaps between thresholds, of which the first is 0; or the dispersion.
    at_ceiling: Flags  # The terms whose variance the data do not bound.
    separated: bool  # Some fixed effect has no finite estimate.
    unused_grades: Ints  # These have no thresholds.

    @property
    def problem(self) -> Problem:
        return self.deviance.problem

    @property
    def log_likelihood(self) -> float:
        """It is restricted if `deviance.restricted`, and then compares only equal fixed effects."""
        return -self.minimum.deviance / 2

    def one_grade(self, term: int) -> Flags:
        """Which levels of a term have the same grade throughout. For subjects, all is perfect
        agreement. Of counts only zeros are a grade, and of trials only none or all."""
        problem = self.problem
        (values, trials), levels = problem.scores, problem.design.terms[term]
        totals = levels.totals(values)
        if isinstance(problem.family, Ordinal):
            return np.asarray(levels.counts * levels.totals(values**2) == totals**2)
        full = levels.totals(trials) if problem.family.link else 0
        return np.asarray((totals == 0) | (totals == full))

    def observed_icc(self, ratio: Ratio) -> float:
        """The ratio that the model implies on the scale of the scores. It is NaN for grades.

        There a term's component is what two scores gain in covariance by sharing it too. The terms
        that more of the averaged ratings share come first, and those outside the ratio are fixed.
        """
        problem, weights = self.problem, (ratio.signal + ratio.noise)[:-1]
        order = np.lexsort((-ratio.signal[:-1], -weights))
        shared = np.where(weights > 0, self.components[:-1], 0)[order].cumsum()
        gains = np.diff(problem.family.covariances(shared, problem.mean, self.shape), prepend=0)
        return float(ratio.of(np.append(gains[order.argsort()], gains[-1])))


def _quadrature_terms(problem: Problem) -> tuple[int, ...]:
    """The subjects' term and any inner one for quadrature, or none if the design forbids it."""
    design = problem.design
    terms, indices = design.terms, range(len(design.terms))
    finest = max(indices, key=lambda k: terms[k].levels)
    outer = [k for k in indices if k != finest and design.nesting[finest, k]]
    options = [(k, finest) for k in sorted(outer, key=lambda k: -terms[k].levels)[:1]]
    most_levels = choose_partition(design).dense_levels + _MOST_EXTRA_LEVELS
    information = problem.family.information(problem.scores)
    for chosen in (*options, (finest,)):
        subject, others = terms[chosen[0]], [k for k in indices if k not in chosen]
        rows = design_rows(problem, others)
        cells = crossing(terms[finest], rows)
        pairs = (np.bincount(cells.level_of(subject)) ** 2).sum()
        # An inner term needs one η in each level, and its grid multiplies the work.
        if len(chosen) == 2 and (
            cells.levels > terms[finest].levels
            or crossing(rows, equal_values(*problem.scores)).levels
            * np.sqrt(subject.totals(information).max() * cells.totals(information).max())
            > _MOST_NESTED_WORK
        ):
            continue
        if (
            subject.totals(information).max() <= _MOST_INFORMATION
            and pairs <= max(_MOST_PAIRS, _MOST_PAIRS_EACH * design.size)
            and sum(terms[k].levels for k in others) <= most_levels
        ):
            return chosen
    return ()


def _checked(problem: Problem) -> tuple[Problem, Ints]:
    """The problem with its grades numbered without gaps, and the grades that nobody gave."""
    family, scores, design = problem.family, problem.scores, problem.design
    for row in np.flatnonzero(family.misfits(scores))[:1]:
        raise IccError(
            f"Rating {row + 1} is {scores.values[row]:g}, but each {family.name} score must be "
            f"{family.requirement}. Correct it, or choose another family."
        )
    if np.ptp(scores.values / scores.trials) == 0:
        raise IccError("Every score is the same, so there is no ICC. Check the column of scores.")
    if not design.fixed.names or (
        isinstance(family, Ordinal)
        and np.abs(design.fixed.remove_from(np.ones(design.size))).max() > 1e-8
    ):
        raise IccError("This model needs an intercept. Remove the 0 or -1 from the formula.")
    for term in design.terms:
        if family.link and term.totals(scores.trials).max() == 1:
            raise IccError(
                f"Each level of {term.name!r} has one rating, so its variance cannot be told from "
                "the latent error's. Remove the term, or add ratings."
            )
    if not isinstance(family, Ordinal):
        return problem, np.empty(0, dtype=int)
    used, grades = np.unique(scores.values.astype(int), return_inverse=True)
    renumbered = replace(problem, scores=scores._replace(values=grades.astype(float)))
    return renumbered, np.setdiff1d(np.arange(used[-1]), used)


def _estimate(deviance: Deviance) -> Minimum:
    """The least deviance. One that falls ever more slowly as the error shrinks is followed on."""
    bounds = deviance.lowest, deviance.highest
    minimum = minimise_within(deviance, deviance.start, bounds)
    variances = deviance.components(minimum.point)[:-1]
    if variances.max() > _LARGE_SHARE * deviance.ceiling:
        far = deviance.with_variances(minimum.point, variances * deviance.ceiling / variances.max())
        far = np.clip(far, *bounds)
        value, _ = deviance(far)
        if value < minimum.deviance + _FLAT:
            return Minimum(far, value, minimum.converged)
    return minimum


def fit_latent(
    design: Design,
    family: Family,
    values: Floats,
    trials: Floats | None = None,
    offset: Floats | None = None,
    *,
    approximation: Approximation = "auto",
    progress: Callable[[], object] = lambda: None,
) -> LatentFit:
    """Fit a model to successes, counts, or grades numbered from 0.

    "laplace" and "quadrature" maximise the likelihood, as R does. "auto" uses quadrature where the
    design allows, and maximises the restricted likelihood. `progress` is called at each pass over
    the data, also in any later interval or test.
    """
    trials = np.ones(design.size) if trials is None else trials
    scores = Scores(np.asarray(values, float), np.asarray(trials, float))
    offset = np.zeros(design.size) if offset is None else offset
    problem, unused = _checked(Problem(design, family, scores, offset))
    chosen = () if approximation == "laplace" else _quadrature_terms(problem)
    if approximation == "quadrature" and not chosen:
        raise IccError("This design is too large for quadrature. Use Laplace's approximation.")
    subjects = list(chosen) or choose_partition(design).absorbed
    with threads_for(design):
        integrand = Quadrature(problem, *chosen) if chosen else Laplace(problem)
        deviance = Deviance(problem, integrand, subjects, approximation == "auto", progress)
        minimum = _estimate(deviance)
        parameters = deviance.parameters(minimum.point)
        mode = deviance.mode(parameters)
        covariance = deviance.covariance(parameters, mode)

    count, components = len(design.terms), deviance.components(minimum.point)
    components[:-1][(minimum.point - deviance.lowest)[:count] < AT_BOUND] = 0
    from_basis = np.linalg.inv(design.fixed.triangle) * np.sqrt(design.size)
    return LatentFit(
        deviance,
        minimum,
        approximation,
        chosen,
        components,
        from_basis @ (parameters.coefficients + mode.effects[-len(covariance) :]),
        from_basis @ covariance @ from_basis.T,
        parameters.shape,
        at_ceiling=(deviance.highest - minimum.point)[:count] < AT_BOUND,
        separated=bool(np.linalg.eigvalsh(covariance)[-1] > _SEPARATED * components.sum()),
        unused_grades=unused,
    )
