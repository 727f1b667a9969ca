"""Whether error grows with the score, so that one figure cannot describe it."""

import numpy as np
import pandas as pd

from .._data.ratings import Ratings
from .._doubts import Doubt
from .._types import Floats
from .cells import means_and_squares
from .correlation import chance_below, correlation
from .scale import is_short

# With many subjects a slight trend is significant. It must also be this large, between the
# lowest and the highest third of the subjects.
_WORTH_SAYING = 1.5
_LEAST_SUBJECTS = 9


def _ranks(values: Floats) -> Floats:
    """Values that differ by rounding alone are tied."""
    relative = (values - values.min()) / (np.ptp(values) or 1)
    return pd.Series(relative.round(9)).rank().to_numpy()


def _levels_and_spreads(ratings: Ratings) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each subject with two scores, less the raters' bias."""
    subject, rater = ratings.subject, ratings.rater
    unit = np.abs(ratings.scores).max()
    scores, several = ratings.scores / unit, subject.counts > 1
    if rater is not None and rater.levels < len(scores):
        deviations = scores - (subject.totals(scores) / subject.counts)[subject.codes]
        biases = rater.totals(deviations) / np.maximum(
            rater.totals(1.0 * several[subject.codes]), 1
        )
        scores = scores - biases[rater.codes]
    means, squares = means_and_squares(subject, scores)
    spreads = np.sqrt(squares[several] / (subject.counts[several] - 1))
    return means[several], np.where(spreads > 1e-13, spreads, 0)


def growing_error(
    ratings: Ratings, false_alarms: float = 0.001, logs: str = "Analyse the scores' logarithms"
) -> Doubt | None:
    """The doubt, if subjects' spreads rise with their means by Spearman's one-sided test.

    `logs` says how to move to a log scale.
    """
    if (ratings.subject.counts > 1).sum() < _LEAST_SUBJECTS:
        return None
    scores = ratings.scores
    if is_short(scores):
        return None  # Near the floor of a short scale there is no room to err; logs cannot help.
    levels, spreads = _levels_and_spreads(ratings)
    ordered, third = spreads[levels.argsort(kind="stable")], len(levels) // 3
    low, high = ordered[:third].mean(), ordered[-third:].mean()
    if high <= _WORTH_SAYING * low:
        return None
    if chance_below(-correlation(_ranks(levels), _ranks(spreads)), len(levels)) > false_alarms:
        return None
    if low > 0:
        size = f"{high / low:.1f} times as large in the highest third of subjects as in the lowest"
    else:
        size = "absent in the lowest third of subjects"
    remedy = f"{logs}, which suits an error in proportion to the score."
    if scores.min() <= 0:
        remedy = (
            "Logarithms would suit such an error, but need scores above zero. Report it for low "
            "and high scores apart."
        )
    return Doubt(
        "error_grows",
        f"The error grows with the score: it is {size}. One figure for it is too large for low "
        "scores and too small for high ones.",
        remedy,
    )
