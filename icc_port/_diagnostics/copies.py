"""Raters whose scores are an exact copy of another's."""

import numpy as np
import pandas as pd

from .._data.ratings import Ratings
from .._doubts import Doubt
from .._options import counted, listing
from .._types import Floats, Ints
from .cells import Cells, cells_of, cross_product, labelled, spread_out
from .scale import is_short

_FALSE_ALARMS, _LEAST_SHARED = 1e-4, 5
# Two careful raters may have this many times the other pairs' odds of giving the same score. On a
# short scale they can be all but perfect.
_CAREFUL, _CAREFUL_ON_SHORT_SCALE = 3, 10
# The search holds matrices of raters by raters.
_MOST_RATERS = 2000


def _together(groups: Ints, cells: Cells) -> Floats:
    """For each pair of raters, in the upper triangle, how many groups hold a cell of both."""
    ones = np.ones(len(groups))
    table = spread_out(Cells(groups, cells.rater, ones, ones, ones), ones)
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
    identical = (ties == shared) & (shared >= _LEAST_SHARED)
    if not identical.any():
        return []
    short, tied, compared = is_short(ratings.scores), ties[~identical], shared[~identical]
    if compared.any():
        odds = (tied.sum() + 1) / (compared.sum() - tied.sum() + 1)
    elif short:
        return []
    else:
        odds = 1 / len(distinct)
    odds *= _CAREFUL_ON_SHORT_SCALE if short else _CAREFUL
    pairs = np.count_nonzero(shared >= _LEAST_SHARED)
    least = np.log(_FALSE_ALARMS / pairs) / np.log(odds / (1 + odds))
    found = np.argwhere(identical & (shared > least)).tolist()
    return [(first, second, int(shared[first, second])) for first, second in found]


def copied_rater(ratings: Ratings) -> Doubt | None:
    copies = find_copies(ratings)
    if not copies:
        return None
    (first, second, count), *more = copies
    labels = labelled(ratings.rater_labels, "rater")
    one, other = (listing(labels[[rater]].tolist()) for rater in (first, second))
    also = f", and likewise for {counted(len(more), 'other pair')}" if more else ""
    return Doubt(
        "copied_rater",
        f"Raters {one} and {other} gave exactly the same score to all {count:,} subjects that "
        f"they share{also}. A copy makes the ICC too high.",
        "Check whether scores were entered twice or one rater saw the other's. If so, leave the "
        "copy out.",
    )
