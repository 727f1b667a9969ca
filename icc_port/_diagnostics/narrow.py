"""Raters whose scores hardly follow the subjects, such as one who gives everyone a 3."""

import numpy as np
from scipy import special

from .._arrays import quotient
from .._data.design import Term
from .._data.ratings import Ratings
from .._types import Flags, Floats
from .cells import cells_of, means_and_squares

_FALSE_ALARMS, _LEAST_SUBJECTS = 0.001, 5
# Squares under this share of all the scores' variance are rounding.
_ROUNDING = 1e-20


def narrow_raters(ratings: Ratings, subject_effects: Floats) -> Flags:
    """Whose scores vary less than their subjects' predicted effects, which error cannot cause."""
    cells = cells_of(ratings, ratings.scores - ratings.scores[0])
    rater = Term(("rater",), cells.rater)
    own, least = (
        means_and_squares(rater, values)[1]
        for values in (cells.means, subject_effects[cells.subject])
    )
    df = np.maximum(rater.counts - 1, 1)
    rare = special.chdtr(df, df * quotient(own, least)) < _FALSE_ALARMS / rater.levels
    constant = own <= _ROUNDING * ratings.scores.var()
    return np.asarray((rare | constant) & (rater.counts >= _LEAST_SUBJECTS))
