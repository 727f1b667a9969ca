"""Doubts about single raters: reversed scales, copies, other units and near-constant scores."""

import numpy as np
import pandas as pd
from scipy import special

from .._data.cells import (
    Cells,
    cells_of,
    correlations,
    cross_product,
    label_index,
    raters_of,
    scores_and_others_means,
    standardised,
    subset_ratings,
)
from .._data.design import Term
from .._data.ratings import Ratings
from .._fit.fit import Estimator, estimate_of
from .._fit.rater_models import fit_ratings
from .._fit.ratios import form_ratio
from .._fit.strata import clipped
from .._inference.distributions import correlation_cdf, t_upper
from .._screening.scale import is_short_scale
from .._util.arrays import Flags, Floats, Ints, quotient
from .._util.errors import Doubt, IccError
from .._util.messages import count_of, listing

# Each of two tests for a reversed rater raises a false alarm in at most this share of studies.
_REVERSED_FALSE_ALARMS = 0.0015
# A correlation this unlikely is negative, but not beyond doubt when there are many raters.
_NEGATIVE = 0.025
_NEARLY_ONE = 1 - 1e-12

_COPY_FALSE_ALARMS, _COPY_LEAST_SHARED = 1e-4, 5
# Two careful raters may have this many times the other pairs' odds of giving the same score. On a
# short scale they can be all but perfect.
_CAREFUL, _CAREFUL_ON_SHORT_SCALE = 3, 10
# The search for copies needs matrices of raters by raters.
_MOST_RATERS = 2000
_SAME_SCORE = 1e-12  # As a share of the largest score.

_UNITS_FALSE_ALARMS, _UNITS_LEAST_SHARED = 0.001, 5
# Raters on one scale seldom differ by this factor, in their mean or in their SD.
_UNLIKE = 1.5
# A slope must be estimated above the first of these, and be beyond doubt above the second.
_STEEP, _HONEST_SLOPE = 1.7, 1.25
# Means this many SDs apart belong to scores that hardly overlap.
_APART = 4
# Units, unlike a bias, also make the side with the higher mean at least this much more spread.
_SPREAD_FOLLOWS = 1.4

_NARROW_FALSE_ALARMS, _LEAST_SUBJECTS = 0.001, 5
# Squares under this share of all the scores' variance are rounding.
_SQUARED_ROUNDING = 1e-20


def _with_the_others(cells: Cells, scores: Floats, among: Flags) -> tuple[Floats, Floats]:
    """Each rater's correlation with the mean of the others `among` them, and over how many."""
    used = among[cells.rater]
    own, rest, rater = scores_and_others_means(cells.subject[used], cells.rater[used], scores[used])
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


def _on_one_scale(ratings: Ratings) -> tuple[Cells, Floats]:
    """Cells, standardised by rater so that one's wide range cannot turn the others' mean round."""
    cells, d = cells_of(ratings), raters_of(ratings).levels
    scores = cells.means / np.abs(cells.means).max(initial=1e-300)
    return cells, standardised(scores, cells.rater, d)


def find_reversed(ratings: Ratings) -> dict[int, float]:
    """The raters who run backwards, the clearest first, with their correlations.

    A rater is found whose correlation with the others is negative beyond doubt, or is negative
    and beyond doubt below theirs with each other. The search goes on without that rater.
    """
    (cells, scores), d = _on_one_scale(ratings), raters_of(ratings).levels
    among, level = np.ones(d, dtype=bool), _REVERSED_FALSE_ALARMS / d
    found: dict[int, float] = {}
    r, n = _with_the_others(cells, scores, among)
    while d - len(found) > 2:
        chances = correlation_cdf(r, n)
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
        rest = subset_ratings(ratings, ~np.isin(raters_of(ratings).codes, raters))
        fit = fit_ratings(rest, estimator)[1]
    except IccError:
        return ""
    if fit is None:
        return ""
    icc = clipped(estimate_of(fit, form_ratio("agreement", len(fit.names))))
    return f" Without {'them' if raters[1:] else 'that rater'}, ICC(A,1) is {icc:.3f}."


def reversed_rater_doubt(ratings: Ratings, estimator: Estimator | None = None) -> Doubt | None:
    """The doubt, if a rater runs backwards. Of two raters neither can be blamed."""
    if ratings.rater is None or ratings.rater.levels < 3:
        return None
    found = find_reversed(ratings)
    if not found:
        return None
    raters = sorted(found)
    names = listing(label_index(ratings.rater_labels, "rater")[raters].tolist(), 5)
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


def _together(groups: Ints, cells: Cells) -> Floats:
    """For each pair of raters, in the upper triangle, how many groups contain a cell of both."""
    ones = np.ones(len(groups))
    table = Cells(groups, cells.rater, ones, ones, ones).matrix(ones)
    return np.triu(cross_product(table, table), 1)


def find_copies(ratings: Ratings) -> list[tuple[int, int, int]]:
    """The pairs who tie on every shared subject, beyond chance: both raters, and the count.

    Chance is judged by how often the other pairs tie. With no other pair to go by, it is judged by
    the number of distinct scores, and on a short scale not at all.
    """
    if ratings.rater is None or ratings.rater.levels > _MOST_RATERS:
        return []
    cells = cells_of(ratings)
    values, distinct = pd.factorize(cells.means)
    shared = _together(cells.subject, cells)
    ties = _together(pd.factorize(cells.subject * len(distinct) + values)[0], cells)
    identical = (ties == shared) & (shared >= _COPY_LEAST_SHARED)
    if not identical.any():
        return []
    short, tied, compared = is_short_scale(ratings.scores), ties[~identical], shared[~identical]
    if compared.any():
        odds = (tied.sum() + 1) / (compared.sum() - tied.sum() + 1)
    elif short:
        return []
    else:
        odds = 1 / len(distinct)
    odds *= _CAREFUL_ON_SHORT_SCALE if short else _CAREFUL
    pairs = np.count_nonzero(shared >= _COPY_LEAST_SHARED)
    least = np.log(_COPY_FALSE_ALARMS / pairs) / np.log(odds / (1 + odds))
    found = np.argwhere(identical & (shared > least)).tolist()
    return [(first, second, int(shared[first, second])) for first, second in found]


def copied_rater_doubt(ratings: Ratings) -> Doubt | None:
    """The doubt, if one rater's scores are an exact copy of another's."""
    copies = find_copies(ratings)
    if not copies:
        return None
    (first, second, count), *more = copies
    labels = label_index(ratings.rater_labels, "rater")
    one, other = (listing(labels[[rater]].tolist()) for rater in (first, second))
    also = f", and likewise for {count_of(len(more), 'other pair')}" if more else ""
    return Doubt(
        "copied_rater",
        f"Raters {one} and {other} gave exactly the same score to all {count:,} subjects that "
        f"they share{also}. A copy makes the ICC too high.",
        "Check whether scores were entered twice or one rater saw the other's. If so, leave the "
        "copy out.",
    )


def _means_and_sds(values: Floats, rater: Ints, counts: Floats) -> tuple[Floats, Floats]:
    means = quotient(np.bincount(rater, values, len(counts)), counts)
    squares = np.bincount(rater, (values - means[rater]) ** 2, len(counts))
    return means, np.sqrt(quotient(squares, counts))


def _factor(ratio: Floats) -> Floats:
    """The ratio or its inverse, whichever is the larger."""
    return np.maximum(ratio, quotient(1, ratio))


def _unlike_the_median(values: Floats, usable: Flags) -> Flags:
    """Whose value is far from the lower median, which is always one rater's own value."""
    median = np.quantile(values[usable], 0.5, method="lower")
    return np.asarray(_factor(quotient(values, median)) > _UNLIKE)


def _against_the_others(ratings: Ratings, raters: int) -> tuple[Flags, Flags, Flags, Floats]:
    """By rater: who can be compared, whose slope is steep, and whose mean is far off.

    Last come the raters' means and SDs, and the others' on the same subjects, as four rows.
    """
    unit = np.abs(ratings.scores).max()
    cells = cells_of(ratings, ratings.scores / unit)
    own, rest, rater = scores_and_others_means(cells.subject, cells.rater, cells.means)
    r, n = correlations(own, rest, rater, raters_of(ratings).levels)
    (mean, sd), (their_mean, their_sd) = (_means_and_sds(x, rater, n) for x in (own, rest))
    usable = (n >= _UNITS_LEAST_SHARED) & (r != 0)
    # The slope of the more spread scores on the less spread. Error can only make it smaller.
    spread, df = np.where(usable, _factor(quotient(sd, their_sd)), 1), np.maximum(n - 2, 1)
    margin = t_upper(_UNITS_FALSE_ALARMS / raters, df) * spread * np.sqrt((1 - r**2) / df)
    steep = (r * spread > _STEEP) & (r * spread - margin > _HONEST_SLOPE)
    apart = np.abs(mean - their_mean) > _APART * np.maximum(sd, their_sd)
    wider = np.where(mean > their_mean, quotient(sd, their_sd), quotient(their_sd, sd))
    apart &= (_factor(quotient(mean, their_mean)) > _UNLIKE) & (wider > _SPREAD_FOLLOWS)
    return usable, steep & usable, apart & usable, unit * np.array([mean, sd, their_mean, their_sd])


def find_other_units(ratings: Ratings) -> dict[int, str]:
    """The raters who seem to use other units, each with their mean and SD beside the others'.

    Two comparisons must agree: with the median rater, whom an odd rater cannot move, and with the
    others' mean for the same subjects, which allows for a rater who was given unusual subjects.
    """
    if ratings.rater is None:
        return {}
    usable, steep, apart, figures = _against_the_others(ratings, ratings.rater.levels)
    if not usable.any():
        return {}
    found = steep & _unlike_the_median(figures[1], usable)
    # The ratio of means speaks even where raters agree poorly, but needs a true zero.
    if ratings.scores.min() >= 0:
        found |= apart & _unlike_the_median(figures[0], usable)
    words = "a mean of {:.4g} and an SD of {:.3g}, against {:.4g} and {:.3g}"
    return {j: words.format(*figures[:, j]) for j in np.flatnonzero(found).tolist()}


def other_units_doubt(ratings: Ratings) -> Doubt | None:
    """The doubt, if a rater seems to use other units, such as inches among centimetres."""
    found = find_other_units(ratings)
    if not found:
        return None
    labels, (first, *more) = label_index(ratings.rater_labels, "rater"), found
    if len(labels) == 2:
        cause = "The two raters seem to use different units."
    elif more:
        cause = f"Raters {listing(labels[list(found)].tolist(), 5)} seem to use other units."
    else:
        cause = "One rater seems to use other units than the rest."
    name = listing(labels[[first]].tolist())
    return Doubt(
        "other_units",
        f"{cause} On the same subjects, {name} has {found[first]}. That lowers the ICC.",
        "Check the units, and convert all scores to one scale.",
    )


def may_have_rater_doubts(joined: Ratings, studies: int) -> Flags:
    """For studies side by side: false where no rater is reversed, a copy or in other units."""
    d = raters_of(joined).levels // studies
    _, steep, apart, _ = _against_the_others(joined, d)
    cells, scores = _on_one_scale(joined)
    suspect = steep | apart
    if d > 2:
        r, n = _with_the_others(cells, scores, np.ones(len(suspect), dtype=bool))
        suspect |= correlation_cdf(r, n) <= _NEGATIVE
    tables = np.full((studies, joined.subject.levels // studies, d), np.nan)
    tables.reshape(-1, d)[cells.subject, cells.rater % d] = cells.means
    for j in range(1, d):
        gaps = np.abs(tables[..., :j] - tables[..., j, None])
        suspect[j::d] |= (np.fmax.reduce(gaps, axis=1) < _SAME_SCORE).any(axis=-1)
    return np.asarray(suspect.reshape(studies, d).any(axis=-1))


def near_constant_raters(ratings: Ratings, subject_effects: Floats) -> Flags:
    """By rater: whether the scores vary less than their subjects' predicted effects alone."""
    cells = cells_of(ratings, ratings.scores - ratings.scores[0])
    rater = Term(("rater",), cells.rater)
    own, least = (
        rater.means_and_squares(values)[1]
        for values in (cells.means, subject_effects[cells.subject])
    )
    df = np.maximum(rater.counts - 1, 1)
    rare = special.chdtr(df, df * quotient(own, least)) < _NARROW_FALSE_ALARMS / rater.levels
    constant = own <= _SQUARED_ROUNDING * ratings.scores.var()
    return np.asarray((rare | constant) & (rater.counts >= _LEAST_SUBJECTS))
