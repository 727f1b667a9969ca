"""Raters who seem to use other units than the rest, such as inches among centimetres.

A rater is found only if two comparisons agree. One is with the median rater, whom an odd rater
cannot move. The other is with the other raters' mean for the same subjects, which allows for a
rater who was given unusual subjects.
"""

import numpy as np

from .._arrays import quotient
from .._data.ratings import Ratings
from .._doubts import Doubt
from .._intervals.distributions import t_upper
from .._options import listing
from .._types import Flags, Floats, Ints
from .cells import beside_the_others, cells_of, labelled
from .correlation import correlations

_FALSE_ALARMS, _LEAST_SHARED = 0.001, 5
# Raters on one scale seldom differ by this factor, in their mean or in their SD.
_UNLIKE = 1.5
# A slope must be estimated above the first of these, and be beyond doubt above the second.
_STEEP, _HONEST_SLOPE = 1.7, 1.25
# Means this many SDs apart belong to scores that hardly overlap.
_APART = 4
# Units, unlike a bias, also make the side with the higher mean at least this much more spread.
_SPREAD_FOLLOWS = 1.4


def _means_and_sds(values: Floats, rater: Ints, counts: Floats) -> tuple[Floats, Floats]:
    means = quotient(np.bincount(rater, values, len(counts)), counts)
    squares = np.bincount(rater, (values - means[rater]) ** 2, len(counts))
    return means, np.sqrt(quotient(squares, counts))


def _factor(ratio: Floats) -> Floats:
    """The ratio or its inverse, whichever is the larger."""
    return np.maximum(ratio, quotient(1, ratio))


def _unlike_the_median(values: Floats, usable: Flags) -> Flags:
    """The lower median is taken, so that it is one rater's own value."""
    median = np.quantile(values[usable], 0.5, method="lower")
    return np.asarray(_factor(quotient(values, median)) > _UNLIKE)


def find_other_units(ratings: Ratings) -> dict[int, str]:
    """The raters found, each with their mean and SD beside the others' in words."""
    if ratings.rater is None:
        return {}
    unit, d = np.abs(ratings.scores).max(), ratings.rater.levels
    cells = cells_of(ratings, ratings.scores / unit)
    own, rest, rater = beside_the_others(cells.subject, cells.rater, cells.means)
    r, n = correlations(own, rest, rater, d)
    (mean, sd), (their_mean, their_sd) = (_means_and_sds(x, rater, n) for x in (own, rest))
    usable = (n >= _LEAST_SHARED) & (r != 0)
    if not usable.any():
        return {}

    # The slope of the more spread scores on the less spread. Error can only make it smaller.
    spread, df = np.where(usable, _factor(quotient(sd, their_sd)), 1), np.maximum(n - 2, 1)
    margin = t_upper(_FALSE_ALARMS / d, df) * spread * np.sqrt((1 - r**2) / df)
    steep = (r * spread > _STEEP) & (r * spread - margin > _HONEST_SLOPE)
    found = steep & _unlike_the_median(sd, usable)
    # The ratio of means speaks even where raters agree poorly, but needs a true zero.
    if ratings.scores.min() >= 0:
        apart = np.abs(mean - their_mean) > _APART * np.maximum(sd, their_sd)
        unlike = _factor(quotient(mean, their_mean)) > _UNLIKE
        wider = np.where(mean > their_mean, quotient(sd, their_sd), quotient(their_sd, sd))
        found |= apart & unlike & (wider > _SPREAD_FOLLOWS) & _unlike_the_median(mean, usable)
    return {
        j: f"a mean of {unit * mean[j]:.4g} and an SD of {unit * sd[j]:.3g}, against "
        f"{unit * their_mean[j]:.4g} and {unit * their_sd[j]:.3g}"
        for j in np.flatnonzero(found & usable).tolist()
    }


def rater_in_other_units(ratings: Ratings) -> Doubt | None:
    found = find_other_units(ratings)
    if not found:
        return None
    labels, (first, *more) = labelled(ratings.rater_labels, "rater"), found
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
