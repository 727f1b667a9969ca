"""Raters who run backwards: they score high where the others score low."""

import numpy as np
from scipy import special

from .._data.ratings import Ratings
from .._doubts import Doubt
from .._errors import IccError
from .._estimation.estimate import estimate_of
from .._estimation.fit import Estimator
from .._estimation.ratios import form_ratio
from .._estimation.strata import clipped
from .._estimation.studies import fit_ratings
from .._options import listing
from .._types import Flags, Floats
from .cells import Cells, beside_the_others, cells_of, labelled, part_of, raters_of
from .correlation import chance_below, correlations, standardised

# Each of two tests raises a false alarm in at most this share of studies, over all raters.
_FALSE_ALARMS = 0.0015
# A correlation this unlikely is negative, but not beyond doubt when there are many raters.
_NEGATIVE = 0.025
_NEARLY_ONE = 1 - 1e-12


def _with_the_others(cells: Cells, scores: Floats, among: Flags) -> tuple[Floats, Floats]:
    """Each rater's correlation with the mean of the others `among` them, and over how many."""
    used = among[cells.rater]
    own, rest, rater = beside_the_others(cells.subject[used], cells.rater[used], scores[used])
    return correlations(own, rest, rater, len(among))


def _chance_apart(chance: float, n: float, rest: tuple[Floats, Floats]) -> float:
    """The probability that one rater falls this far below the rest, on Fisher's z scale."""
    r, counts = rest
    weights = np.maximum(counts - 3, 0)
    if not weights.any():
        return 1.0
    typical = weights @ np.arctanh(np.clip(r, -_NEARLY_ONE, _NEARLY_ONE)) / weights.sum()
    # Each pair of the rest enters two of their correlations, hence the 2.
    spread = np.sqrt(1 + 2 * (n - 3) / weights.sum())
    return float(special.ndtr((special.ndtri(chance) - np.sqrt(n - 3) * typical) / spread))


def find_backwards(ratings: Ratings) -> dict[int, float]:
    """The raters who run backwards, the clearest first, with their correlations.

    A rater is found whose correlation with the others is negative beyond doubt, or is negative
    and beyond doubt below theirs with each other. The search goes on without that rater.
    """
    cells, d = cells_of(ratings), raters_of(ratings).levels
    # On a common scale, so that one rater's wide range cannot turn the others' mean round.
    scores = standardised(cells.means / np.abs(cells.means).max(initial=1e-300), cells.rater, d)
    among, level = np.ones(d, dtype=bool), _FALSE_ALARMS / d
    found: dict[int, float] = {}
    r, n = _with_the_others(cells, scores, among)
    while d - len(found) > 2:
        chances = chance_below(r, n)
        worst = int(chances.argmin())
        if chances[worst] > _NEGATIVE:
            break
        among[worst] = False
        rest = _with_the_others(cells, scores, among)
        if min(chances[worst], _chance_apart(chances[worst], n[worst], rest)) > level:
            break
        found[worst] = float(r[worst])
        r, n = rest
    return found


def _agreement_without(ratings: Ratings, raters: list[int], estimator: Estimator | None) -> str:
    try:
        rest = part_of(ratings, ~np.isin(raters_of(ratings).codes, raters))
        fit = fit_ratings(rest, estimator)[1]
    except IccError:
        return ""
    if fit is None:
        return ""
    icc = clipped(estimate_of(fit, form_ratio("agreement", len(fit.names))))
    return f" Without {'them' if raters[1:] else 'that rater'}, ICC(A,1) is {icc:.3f}."


def backwards_rater(ratings: Ratings, estimator: Estimator | None = None) -> Doubt | None:
    """The doubt, if a rater runs backwards. Of two raters neither can be blamed."""
    if ratings.rater is None or ratings.rater.levels < 3:
        return None
    found = find_backwards(ratings)
    if not found:
        return None
    raters = sorted(found)
    names = listing(labelled(ratings.rater_labels, "rater")[raters].tolist(), 5)
    if len(raters) == 1:
        cause = (
            f"Rater {names} runs backwards, scoring high where the others score low "
            f"(correlation {found[raters[0]]:.2f})."
        )
    else:
        cause = f"Raters {names} run backwards, scoring high where the others score low."
    remedy = "Check for a reversed scale or a wrong sign, and correct the scores."
    if 2 * len(raters) >= ratings.rater.levels:
        remedy = f"The data cannot tell which side is right. {remedy}"
    return Doubt("backwards_rater", cause + _agreement_without(ratings, raters, estimator), remedy)
