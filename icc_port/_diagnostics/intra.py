"""Each rater's agreement with their own repeated scores."""

import numpy as np
import pandas as pd

from .._data.design import Term, random_design
from .._data.ratings import Ratings
from .._estimation.fit import fit_design
from .._estimation.strata import clipped
from .._intervals import table
from .._intervals.one_way import ONE_WAY_RATIO
from .._types import Floats, Ints
from .cells import means_and_squares, raters_of

COLUMNS = ("repeat_sd", "intra_icc", "intra_low", "intra_high")


def _own_study(subjects: Ints, scores: Floats, alpha: float) -> list[float]:
    """What `icc` gives as ICC(1,1) for these scores alone, with its exact interval."""
    subject = Term(("subject",), pd.factorize(subjects)[0])
    df = len(scores) - subject.levels
    if not df:
        return [np.nan] * len(COLUMNS)
    spread = float(np.sqrt(means_and_squares(subject, scores - scores[0])[1].sum() / df))
    if subject.levels < 2 or not np.ptp(scores):
        return [spread, np.nan, np.nan, np.nan]
    fit = fit_design(random_design(subject), scores, "anova" if subject.uniform else "reml")
    limits = table.limits("exact", fit, ONE_WAY_RATIO, alpha)
    return [spread, *(float(clipped(x)) for x in (ONE_WAY_RATIO.of(fit.components), *limits))]


def intra_rater(ratings: Ratings, alpha: float) -> dict[str, Floats]:
    rater = raters_of(ratings)
    order = rater.codes.argsort(kind="stable")
    rows = [
        _own_study(ratings.subject.codes[own], ratings.scores[own], alpha)
        for own in np.split(order, rater.counts.cumsum()[:-1].astype(int))
    ]
    return dict(zip(COLUMNS, np.array(rows).T, strict=True))
