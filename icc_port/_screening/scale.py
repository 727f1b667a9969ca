"""The scale that scores lie on."""

import numpy as np

from .._util.arrays import Floats

# A remainder under this share of the scores' range is rounding, in single precision too.
_ROUNDING = 1e-6
# The most steps from the lowest score to the highest.
_SHORT, _SHORT_WITH_FLOOR = 10, 20


def scale_step(scores: Floats) -> float:
    """The largest step of which all differences between scores are multiples: 1 for grades.

    It is found by Euclid's algorithm, and is negligible for scores that were not rounded.
    """
    gaps = np.diff(np.unique(scores))
    least, step = _ROUNDING * gaps.sum(), 0.0
    while len(gaps := gaps[gaps > least]):
        previous, step = step, float(gaps.min())
        gaps = np.append(gaps, previous)
        gaps = np.abs(gaps - step * np.round(gaps / step))
    return step


def is_few_whole_numbers(scores: Floats) -> bool:
    """Whether the scores could be codes for categories."""
    return bool(scores.size and np.all(scores == np.floor(scores))) and is_short_scale(scores)


def is_short_scale(scores: Floats) -> bool:
    """Whether the scores are grades on a short scale, such as 1 to 5, or 0 to 100 in tens.

    A somewhat longer scale counts too if its floor is the commonest score, unless the scores could
    be counts.
    """
    step, lowest = scale_step(scores), scores.min()
    steps = round(np.ptp(scores) / step) if step else 0
    if steps <= _SHORT:
        return True
    could_be_counts = lowest == 0 and step == 1
    if steps > _SHORT_WITH_FLOOR or could_be_counts:
        return False
    return bool(np.unique(scores, return_counts=True)[1].argmax() == 0)
