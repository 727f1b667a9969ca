"""The scale that scores lie on."""

import numpy as np

from .._types import Floats

# A remainder under this share of the scores' range is rounding, in single precision too.
_ROUNDING = 1e-6


def step_of(scores: Floats) -> float:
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
