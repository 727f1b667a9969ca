"""The ICC without each subject, or without each rater.

A complete table has closed forms. Otherwise each figure is a true refit while that is quick; in a
large study all are approximated, and the most influential are then refitted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import quotient
from .._data.design import Term
from .._data.ratings import Ratings
from .._errors import IccError
from .._estimation.anova import replicated_anova, two_way_strata
from .._estimation.effects import TermEffects
from .._estimation.estimate import estimate_of
from .._estimation.fit import ONE_WAY, Fit
from .._estimation.strata import Ratio, clipped, from_odds
from .._estimation.studies import REPLICATED, TWO_WAY, fit_table
from .._estimation.units import table_without_each
from .._types import Flags, Floats
from .cells import cells_of, part_of, sums
from .rater_moments import changes_without_each_rater, rater_change_without_each_subject

# The work allowed for refits, in ratings fitted: a second or two. A fit has a fixed cost too.
_BUDGET, _FIXED_COST = 1_000_000, 2_500
_LEAST_REFITS = 2
# One of so few takes too much of the study along for an approximation.
_ALWAYS_REFITTED = 10


@dataclass(frozen=True, eq=False)
class Target:
    """The coefficient to follow, and `refit`, which estimates it from other ratings."""

    name: str
    estimate: float
    fit: Fit
    ratio: Ratio
    k: float
    refit: Callable[[Ratings], float]

    @property
    def one_way(self) -> bool:
        return self.fit.groups is not None


@dataclass(frozen=True, eq=False)
class Without:
    icc: Floats  # NaN where what is left has no such ICC.
    approximate: Flags


def _table_components(target: Target, table: Floats, *, by_rater: bool) -> Floats:
    from_anova = target.fit.estimator == "anova"
    turned = table.swapaxes(0, 1) if by_rater else table
    strata = table_without_each(replicated_anova(turned), turned)
    if by_rater:
        n, d, m = table.shape
        order = [1, 0, *range(2, len(strata.df))]
        strata = two_way_strata(strata.mean_squares[:, order], n, d - 1, m)
    return fit_table(strata, "anova" if from_anova else "reml")[not target.one_way].components


def _relative_k(ratings: Ratings, term: Term, target: Target) -> Floats:
    """k without each level of `term`, over k itself. k is a harmonic mean over the subjects."""
    units = ratings.subject.counts
    if ratings.rater is not None:
        cells = cells_of(ratings)
        taken = cells.counts if target.one_way else np.ones(len(cells.counts))
        units = sums(cells.subject, taken)
    lost: Floats = np.ones(len(units))
    change: Floats = -1 / units
    if term is not ratings.subject:
        before = units[cells.subject]
        left = before - taken
        lost = sums(cells.rater, left == 0)
        change = sums(cells.rater, (left > 0) / np.maximum(left, 1) - 1 / before)
    return quotient(1 - lost / len(units), 1 + change / (1 / units).sum())


def _icc_of(components: Floats, ratings: Ratings, term: Term, target: Target) -> Floats:
    single = clipped(estimate_of(replace(target.fit, components=components), target.ratio))
    if target.k == 1:
        return single
    return from_odds(quotient(single, 1 - single) * target.k * _relative_k(ratings, term, target))


def _approximated(
    ratings: Ratings, term: Term, target: Target, effects: TermEffects | None
) -> Floats:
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
        if not target.one_way:  # That step holds the raters' variance.
            changes[:, 1] += rater_change_without_each_subject(ratings, fit)
    else:
        changes = changes_without_each_rater(ratings, fit, None if target.one_way else effects)
    components = fit.components + changes
    return np.maximum(components, 0) if fit.estimator == "reml" else components


def _refitted(ratings: Ratings, term: Term, level: int, target: Target) -> float:
    try:
        return target.refit(part_of(ratings, term.codes != level))
    except IccError:
        return np.nan


def _affordable_refits(ratings: Ratings) -> int:
    smaller = min(ratings.subject.levels, 1 if ratings.rater is None else ratings.rater.levels)
    cost = _FIXED_COST + len(ratings.scores) + smaller**3 // 1000
    return max(_BUDGET // cost, _LEAST_REFITS)


def without_each(
    ratings: Ratings,
    term: Term,
    target: Target,
    *,
    exact: bool = False,
    effects: TermEffects | None = None,
) -> Without:
    """`term` is the subjects or the raters; for the raters, `effects` are their biases."""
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
    return Without(icc, approximate)
