"""The doubts about a fit on the latent scale."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from .._fit.latent.profile_likelihood import overdispersion
from .._fit.latent_scale import NOT_CONVERGED, LatentEvidence
from .._inference.advice import ENOUGH_RATERS
from .._util.errors import Doubt
from .._util.messages import count_of, listing, option

# Laplace's method is biased if a level has fewer events, or ratings times thresholds.
_ENOUGH_FOR_LAPLACE = 8
# The chances below which a rater's one grade, and the spread of counts, are no accident.
_RARE_RUN, _RARE_DISPERSION = 0.05, 0.01
# Counts are too regular if their variance is under this share of their mean.
_LEAST_DISPERSION = 0.8


def _boundary_doubts(evidence: LatentEvidence) -> Iterator[Doubt]:
    """Variances and fixed effects that have no finite estimate."""
    glmm, terms = evidence.glmm, evidence.glmm.problem.design.terms
    unanimous = [term.name for k, term in enumerate(terms) if glmm.one_grade(k).all()]
    if unanimous:
        cause = (
            f"All the scores of each {unanimous[0]} are the same, so its latent variance has no "
            "finite estimate. The figures show only where the search stopped."
        )
        yield Doubt("no_error", cause, "Check for copied scores, and report the interval alone.")
    elif unbounded := [terms[k].name for k in np.flatnonzero(glmm.at_ceiling)]:
        cause = (
            f"The data set no upper bound on the latent variance of {listing(unbounded)}, as when "
            "raters never disagree on the order of subjects. The estimate is at its ceiling."
        )
        yield Doubt("unbounded_variance", cause, "Report the interval, and not the estimate.")
    if glmm.separated and len(glmm.coefficients) > 1:
        cause = (
            "Some fixed effects predict the scores perfectly, so they have no finite estimates, "
            "and those rows say nothing about the ICC."
        )
        remedy = "Remove or merge the effects that have huge standard errors."
        yield Doubt("separation", cause, remedy)


def _one_grade_doubts(evidence: LatentEvidence, rater: int, labels: Any) -> Iterator[Doubt]:
    """Raters who gave one grade throughout: one of a few, or more often than chance explains."""
    problem = evidence.glmm.problem
    term, values = problem.design.terms[rater], problem.scores.values
    _, grade, counts = np.unique(values, return_inverse=True, return_counts=True)
    log_chance = term.totals(np.log(counts[grade] / len(values))) + np.log(term.levels)
    notable = (log_chance < np.log(_RARE_RUN)) | (term.levels < ENOUGH_RATERS)
    if (found := evidence.glmm.one_grade(rater) & notable & (term.counts > 1)).any():
        who = f"{count_of(int(found.sum()), 'level')} of {term.name!r}"
        raters = "Rater" if found.sum() == 1 else "Raters"
        who = who if labels is None else f"{raters} {listing(labels[found].tolist(), 5)}"
        cause = (
            f"{who} gave the same score throughout. Such scores do not order the subjects, and "
            "the model can only read them as a very strict or lenient rater's."
        )
        yield Doubt("one_grade", cause, "Check them, and compare the result without them.")


def _unused_grade_doubts(evidence: LatentEvidence) -> Iterator[Doubt]:
    """Gaps in the grades, wider than their usual step."""
    grades, steps = evidence.grades, np.diff(evidence.grades)
    if len(steps) and len(gaps := np.flatnonzero(steps > steps.min())):
        between = listing((f"{grades[at]:g} and {grades[at + 1]:g}" for at in gaps), 5, str)
        cause = f"Nobody gave a grade between {between}, so the model takes those as neighbours."
        remedy = "That does no harm if they are grades: check that none is a code for missing."
        yield Doubt("unused_grade", cause, remedy)


def _laplace_doubts(evidence: LatentEvidence) -> Iterator[Doubt]:
    """Terms whose levels have too few ratings for the approximation that integrated them."""
    glmm, problem = evidence.glmm, evidence.glmm.problem
    values, trials = problem.scores
    information = trials * max(len(evidence.grades) - 1, 1) if problem.family.link else values
    sparse = [
        term.name
        for k, term in enumerate(problem.design.terms)
        if k not in glmm.by_quadrature and np.median(term.totals(information)) < _ENOUGH_FOR_LAPLACE
    ]
    if sparse:
        cause = (
            f"Most levels of {listing(sparse)} have few ratings or events. Laplace's approximation "
            "can then put the ICC far too low, or with rare grades far too high."
        )
        remedy = "This design allows no other, so take the result as rough."
        if glmm.approximation == "laplace":
            remedy = f"Leave {option('approximation')} out, except to compare with R."
        yield Doubt("rough_approximation", cause, remedy)


def _overdispersion_doubts(evidence: LatentEvidence) -> Iterator[Doubt]:
    if evidence.options.family != "poisson":
        return
    with evidence.showing_progress():
        test = overdispersion(evidence.glmm)
    if test.pvalue < _RARE_DISPERSION:
        cause = (
            "The counts vary more than Poisson counts do (the negative binomial lowers the "
            f"deviance by {test.statistic:.1f}), so the ICC is too high, and too certain."
        )
        yield Doubt("overdispersed", cause, f"Use {option('family', 'negative_binomial')}.")


def _underdispersion_doubts(evidence: LatentEvidence) -> Iterator[Doubt]:
    """Fisher's dispersion test within a term's levels. Other effects only make it conservative."""
    problem = evidence.glmm.problem
    if problem.family.link:
        return
    counts = problem.scores.values
    for term in problem.design.terms:
        means = (term.totals(counts) / term.counts)[term.codes]
        used = means > 0
        statistic = ((counts - means)[used] ** 2 / means[used]).sum()
        df = (term.counts - 1)[term.totals(counts) > 0].sum()
        if statistic < _LEAST_DISPERSION * df and special.chdtr(df, statistic) < _RARE_DISPERSION:
            cause = (
                f"The counts of each {term.name} vary less than the model allows (their variance "
                f"is {statistic / df:.2f} times their mean), so the ICC is too low."
            )
            remedy = (
                f"For grades use {option('family', 'ordinal')}. If raters count the same things, "
                f"leave {option('family')} out."
            )
            yield Doubt("underdispersed", cause, remedy)
            return


def latent_doubts(evidence: LatentEvidence, rater: int | None, labels: Any) -> Iterator[Doubt]:
    """Every doubt about the fit. `rater` is the raters' term, and `labels` any names for them."""
    if not evidence.glmm.minimum.converged:
        yield NOT_CONVERGED
    yield from _boundary_doubts(evidence)
    if rater is not None:
        yield from _one_grade_doubts(evidence, rater, labels)
    yield from _unused_grade_doubts(evidence)
    yield from _laplace_doubts(evidence)
    yield from _overdispersion_doubts(evidence)
    yield from _underdispersion_doubts(evidence)
