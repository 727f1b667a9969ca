"""The ICC without each subject, or without each rater.

A complete table has closed forms. Otherwise each figure is a true refit while that is quick; in a
large study all are approximated, and the most influential are then refitted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._data.cells import Cells, cells_of, group_sums, subset_ratings
from .._data.design import Term
from .._data.ratings import Ratings
from .._fit.anova import replicated_anova, two_way_strata
from .._fit.effects import TermEffects, random_effects
from .._fit.fit import ONE_WAY, REPLICATED, TWO_WAY, Estimator, Fit, estimate_of
from .._fit.leave_one_out import table_without_each
from .._fit.rater_models import fit_table, two_way_design
from .._fit.strata import Ratio, clipped, from_odds
from .._util.arrays import Flags, Floats, quotient
from .._util.errors import IccError

# The work allowed for refits, in ratings fitted: a second or two. A fit has a fixed cost too.
_BUDGET, _FIXED_COST = 1_000_000, 2_500
_LEAST_REFITS = 2
# One of so few takes too much of the study along for an approximation.
_ALWAYS_REFITTED = 10


def _variance_change(squares: float, df: float, lost: Floats, lost_df: Floats) -> Floats:
    """The change in a pooled variance; none if no degrees of freedom are left."""
    return np.where(df > lost_df, quotient(squares - lost, df - lost_df) - squares / max(df, 1), 0)


def _one_way_changes(cells: Cells, subject_variance: float) -> tuple[Floats, Floats]:
    """What leaving out each rater adds to the variances between and within subjects."""
    subject, rater, counts = cells.subject, cells.rater, cells.counts
    sizes = group_sums(subject, counts)
    means = group_sums(subject, counts * cells.means) / sizes
    deviations = cells.means - means[subject]
    means -= means.mean()
    left = sizes[subject] - counts
    stays, divisor = left > 0, np.maximum(left, 1)

    squares, df = counts @ deviations**2 + cells.squares.sum(), sizes.sum() - len(sizes)
    lost = cells.squares + counts * sizes[subject] / divisor * deviations**2
    lost_df = group_sums(rater, counts - ~stays)
    within = _variance_change(squares, df, group_sums(rater, lost), lost_df)
    error = squares / df

    def parts(mean: Floats, size: Floats) -> Floats:
        """A subject's terms of the weighted sums behind the variance between subjects."""
        weight = (max(subject_variance, 0) + error / size) ** -2.0
        return np.array([weight, weight * mean**2, weight / size])

    before = parts(means, sizes)
    after = stays * parts(means[subject] - counts * deviations / divisor, divisor)
    whole = before.sum(axis=1)
    rest = whole[:, None] + [group_sums(rater, row) for row in after - before[:, subject]]
    between = (rest[1] - (error + within) * rest[2]) / rest[0]
    return between - (whole[1] - error * whole[2]) / whole[0], within


def _rater_change(effects: TermEffects, variance: float) -> Floats:
    """What leaving out each rater adds to the raters' variance, allowing for shrinkage."""
    d, biases, uncertainty = len(effects.effects), effects.effects, effects.conditional_sd**2
    parts = d / (d - 1) * (biases - biases.mean()) ** 2 + uncertainty
    if not parts.any():
        return np.zeros(d)
    return np.asarray(variance * (parts.mean() - parts) / ((d - 2) * parts.mean()))


def changes_without_each_rater(ratings: Ratings, fit: Fit, effects: TermEffects | None) -> Floats:
    """What leaving out each rater adds to the components, by moments: (raters, components).

    The others' biases stay fixed at `effects`, which leaves a one-way layout with closed forms.
    A one-way fit has no `effects`, and takes replicates as ratings.
    """
    unit = float(np.abs(fit.components).sum())
    scores = ratings.scores - ratings.scores.mean()
    cells = cells_of(ratings, scores / unit**0.5)
    shares = fit.components / unit
    if effects is None:
        return unit * np.column_stack(_one_way_changes(cells, shares[0]))
    ones = np.ones(len(cells.means))
    unbiased = cells.means - effects.effects[cells.rater] / unit**0.5
    averaged = Cells(cells.subject, cells.rater, ones, unbiased, 0 * ones)
    between, within = _one_way_changes(averaged, shares[0])
    changes = [between, _rater_change(effects, shares[1]), within]
    if ratings.replicated:
        lost = group_sums(cells.rater, cells.squares), group_sums(cells.rater, cells.counts - 1)
        residual = _variance_change(lost[0].sum(), lost[1].sum(), *lost)
        changes[2:] = within - residual * (1 / cells.counts).mean(), residual
    return unit * np.column_stack(changes)


def rater_change_without_each_subject(ratings: Ratings, fit: Fit) -> Floats:
    """What leaving out each subject adds to the raters' variance, to first order."""
    components, cells = fit.evidence.components, cells_of(ratings)
    subjects, raters, *_ = random_effects(two_way_design(ratings), ratings.scores, components)
    noise = components[2:-1].sum() + components[-1] / cells.counts
    if not (raters.effects.any() and noise.all()):
        return np.zeros(ratings.subject.levels)
    residuals = cells.means - subjects.effects[cells.subject] - raters.effects[cells.rater]
    residuals -= np.average(residuals, weights=noise.min() / noise)
    # What a score says of its rater's bias, once the subject has taken its share.
    share = 1 / (noise * group_sums(cells.subject, 1 / noise)[cells.subject])
    share *= components[0] / (components[0] + share * noise)
    d = len(raters.effects)
    precision = 1 / components[1] + group_sums(cells.rater, (1 - share) / noise) * d / (d - 1)
    bias_shifts = residuals / (noise * precision[cells.rater])
    moved = group_sums(cells.subject, raters.effects[cells.rater] * bias_shifts)
    return np.asarray(-2 * moved * (components[1] / (raters.effects @ raters.effects)))


@dataclass(frozen=True, eq=False)
class InfluenceTarget:
    """The coefficient to follow, and `refit`, which estimates it from other ratings."""

    name: str  # The form's.
    estimate: float  # With all the ratings.
    fit: Fit
    ratio: Ratio
    k: float  # The number of ratings averaged.
    refit: Callable[[Ratings], float]

    @property
    def one_way(self) -> bool:
        return self.fit.kind.one_way


@dataclass(frozen=True, eq=False)
class Influence:
    icc: Floats  # NaN where what is left has no such ICC.
    approximate: Flags  # Where it is neither a closed form nor a refit.


def _table_components(target: InfluenceTarget, table: Floats, *, by_rater: bool) -> Floats:
    """A complete table's components without each subject or rater, in closed form."""
    estimator: Estimator = "anova" if target.fit.estimator == "anova" else "reml"
    by_unit = table.swapaxes(0, 1) if by_rater else table
    strata = table_without_each(replicated_anova(by_unit), by_unit)
    if by_rater:
        n, d, m = table.shape
        order = [1, 0, *range(2, len(strata.df))]
        strata = two_way_strata(strata.mean_squares[:, order], n, d - 1, m)
    return fit_table(strata, estimator).model(target.one_way).components


def _relative_k(ratings: Ratings, term: Term, target: InfluenceTarget) -> Floats:
    """k without each level of `term`, over k itself. k is a harmonic mean over the subjects."""
    units = ratings.subject.counts
    if ratings.rater is not None:
        cells = cells_of(ratings)
        taken = cells.counts if target.one_way else np.ones(len(cells.counts))
        units = group_sums(cells.subject, taken)
    lost: Floats = np.ones(len(units))
    change: Floats = -1 / units
    if term is not ratings.subject:
        before = units[cells.subject]
        left = before - taken
        lost = group_sums(cells.rater, left == 0)
        change = group_sums(cells.rater, (left > 0) / np.maximum(left, 1) - 1 / before)
    return quotient(1 - lost / len(units), 1 + change / (1 / units).sum())


def _icc_of(components: Floats, ratings: Ratings, term: Term, target: InfluenceTarget) -> Floats:
    single = clipped(estimate_of(replace(target.fit, components=components), target.ratio))
    if target.k == 1:
        return single
    return from_odds(quotient(single, 1 - single) * target.k * _relative_k(ratings, term, target))


def _approximated(
    ratings: Ratings, term: Term, target: InfluenceTarget, effects: TermEffects | None
) -> Floats:
    """The components without each level of `term`, with no refit."""
    fit = target.fit
    # Of Gwet's models, only 1A and 2 have the terms that the approximations expect.
    expected = ONE_WAY if target.one_way else REPLICATED if ratings.replicated else TWO_WAY
    if fit.units is None or fit.names != expected:
        raise IccError(
            f"{target.name} has no quick approximation, and {term.levels:,} refits may take long. "
            "Pass exact=True to make them."
        )
    if term is ratings.subject:
        changes = fit.units.left_out.component_changes
        if not target.one_way:  # That step leaves the raters' variance fixed.
            changes[:, 1] += rater_change_without_each_subject(ratings, fit)
    else:
        changes = changes_without_each_rater(ratings, fit, None if target.one_way else effects)
    components = fit.components + changes
    return np.maximum(components, 0) if fit.estimator == "reml" else components


def _refitted(ratings: Ratings, term: Term, level: int, target: InfluenceTarget) -> float:
    try:
        return target.refit(subset_ratings(ratings, term.codes != level))
    except IccError:
        return np.nan


def _affordable_refits(ratings: Ratings) -> int:
    smaller = min(ratings.subject.levels, 1 if ratings.rater is None else ratings.rater.levels)
    cost = _FIXED_COST + len(ratings.scores) + smaller**3 // 1000
    return max(_BUDGET // cost, _LEAST_REFITS)


def leave_one_out_iccs(
    ratings: Ratings,
    term: Term,
    target: InfluenceTarget,
    *,
    exact: bool = False,
    effects: TermEffects | None = None,
) -> Influence:
    """The ICC without each level of `term`: the subjects, or the raters with biases `effects`."""
    fit, count = target.fit, term.levels
    icc, approximate = np.full(count, np.nan), np.zeros(count, dtype=bool)
    refits = count
    if fit.design is None and fit.scores is not None and fit.estimator != "gwet" and count > 2:
        components = _table_components(target, fit.scores, by_rater=term is not ratings.subject)
        # Taking a gross outlier's part out of a sum of squares leaves mostly rounding.
        icc, refits = _icc_of(components, ratings, term, target), 1
    elif not exact and count > max(_affordable_refits(ratings), _ALWAYS_REFITTED):
        components = _approximated(ratings, term, target, effects)
        icc, refits = _icc_of(components, ratings, term, target), _affordable_refits(ratings)
        approximate[:] = True
    for level in np.argsort(-np.abs(icc - target.estimate), kind="stable")[:refits]:
        icc[level], approximate[level] = _refitted(ratings, term, level, target), False
    return Influence(icc, approximate)
