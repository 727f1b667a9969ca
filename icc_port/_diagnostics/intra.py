"""Each rater's agreement with their own repeated scores."""

import numpy as np
import pandas as pd

from .._data.design import Term, random_design
from .._data.ratings import Ratings
from .._estimation.anova import two_way_anova
from .._estimation.fit import Fit, fit_design
from .._estimation.ratios import form_ratio
from .._estimation.strata import Ratio, clipped
from .._estimation.studies import fit_table
from .._intervals import table
from .._types import Floats, Ints
from .cells import means_and_squares, raters_of

_COLUMNS = ("repeat_sd", "intra_icc", "intra_low", "intra_high")


def _own_fit(subject: Term, scores: Floats) -> tuple[Fit, Ratio]:
    """ICC(A,1) of subjects by trials, the trials being in the order of the data.

    With unequal numbers of repeats their order does not say which trial is missing, so the model
    is one-way.
    """
    if not subject.uniform:
        return fit_design(random_design(subject), scores, "reml"), form_ratio("one-way", 2)
    by_trial = scores[subject.codes.argsort(kind="stable")].reshape(subject.levels, -1)
    return fit_table(two_way_anova(by_trial), "anova")[1], form_ratio("agreement", 3)


def _own_study(subjects: Ints, scores: Floats, alpha: float) -> list[float]:
    subject = Term(("subject",), pd.factorize(subjects)[0])
    df = len(scores) - subject.levels
    if not df:
        return [np.nan] * len(_COLUMNS)
    spread = float(np.sqrt(means_and_squares(subject, scores - scores[0])[1].sum() / df))
    if subject.levels < 2 or not np.ptp(scores):
        return [spread, np.nan, np.nan, np.nan]
    fit, ratio = _own_fit(subject, scores)
    limits = table.limits(table.conventional(fit, ratio), fit, ratio, alpha)
    return [spread, *(float(clipped(x)) for x in (ratio.of(fit.components), *limits))]


def intra_rater(ratings: Ratings, alpha: float) -> dict[str, Floats]:
    rater = raters_of(ratings)
    order = rater.codes.argsort(kind="stable")
    rows = [
        _own_study(ratings.subject.codes[own], ratings.scores[own], alpha)
        for own in np.split(order, rater.counts.cumsum()[:-1].astype(int))
    ]
    return dict(zip(_COLUMNS, np.array(rows).T, strict=True))
