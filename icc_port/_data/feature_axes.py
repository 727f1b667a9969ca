"""Signs that an array's axes are not (features, subjects, raters, replicates)."""

import numpy as np

from .._doubts import Doubt, input_doubt
from .._options import counted
from .layout import FeatureStack

# Studies beyond these are rarer than arrays whose axes are in another order.
_MANY_RATERS, _FEW_SUBJECTS, _MANY_REPLICATES, _MANY_SUBJECTS = 50, 4, 10, 20_000
# With fewer features or subjects than these, the two are not suspected of being swapped.
_SOME_FEATURES, _SOME_SUBJECTS = 8, 100
# Features that differ by less than this share of the variance are as alike as two people's scans.
_ALIKE = 0.1


def _features_are_alike(stack: FeatureStack) -> bool:
    """Whether the first few give each subject much the same score, though not the very same."""
    scores = stack.read(0, _SOME_FEATURES).reshape(_SOME_FEATURES, stack.layout.shape[0], -1)
    first = scores[..., 0].astype(float)
    first = first[:, np.isfinite(first).all(axis=0)]
    if first.shape[1] < _SOME_SUBJECTS / 2:
        return False
    with np.errstate(all="ignore"):
        differences = (first - first[0]).var(axis=0, ddof=1).mean()
        return bool(0 < differences < _ALIKE * first.var())


def _subjects_first(stack: FeatureStack) -> bool:
    """Shape alone seldom tells (subjects, voxels, sessions) from a large study of few features."""
    count, n = len(stack.labels), stack.layout.shape[0]
    if count < _SOME_FEATURES or n < max(_SOME_SUBJECTS, 2 * count):
        return False
    return n >= _MANY_SUBJECTS or _features_are_alike(stack)


def axis_doubts(stack: FeatureStack) -> list[Doubt]:
    count, (n, d, m) = len(stack.labels), stack.layout.shape
    if count < 2:  # An axis of one was put there on purpose.
        return []
    features_last = d > max(count, n, _MANY_RATERS)
    if features_last or (n <= _FEW_SUBJECTS and d > max(2 * n, 7)) or m > _MANY_REPLICATES:
        move = "np.moveaxis(data, -1, 0) brings the last axis to the front"
    elif _subjects_first(stack):
        move = "np.swapaxes(data, 0, 1) exchanges the first two"
    else:
        return []
    sizes = f"{counted(count, 'feature')}, {counted(n, 'subject')} and {counted(d, 'rater')}"
    cause = f"The axes look misplaced: they were read as {sizes}"
    cause += f", with {counted(m, 'replicate')}." if m > 1 else "."
    remedy = (
        f"The order is (features, subjects, raters); {move}. If the order is right, ignore this."
    )
    return [input_doubt("misplaced_axes", cause, remedy)]
