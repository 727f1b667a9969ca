"""Arithmetic that broadcasts over many studies, and stays quick for one.

A ufunc call on one number costs a microsecond, and a study's table makes hundreds.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ._types import Floats

_SMALL, _MOST_REMEMBERED = 64, 256


def as_floats(values: ArrayLike) -> Floats:
    """An array, or for one number a numpy scalar."""
    if type(values) is np.float64:
        return cast(Floats, values)
    return np.asarray(values, dtype=float)[()]


def held(
    values: ArrayLike, low: float = -math.inf, high: float = math.inf, undefined: float = math.nan
) -> Floats:
    """The values held between `low` and `high`, with `undefined` in place of NaN."""
    if isinstance(values, float):
        one = undefined if values != values else low if values <= low else min(values, high)
        return cast(Floats, np.float64(one))
    bounded = np.minimum(np.maximum(values, low), high)
    return bounded if math.isnan(undefined) else np.where(np.isnan(bounded), undefined, bounded)


def quotient(above: ArrayLike, below: ArrayLike) -> Floats:
    """Division that gives infinity or NaN without a warning."""
    if isinstance(above, float) and isinstance(below, float) and below:
        return cast(Floats, np.float64(float(above) / float(below)))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return as_floats(np.divide(above, below))


def remembered(function: Callable[..., Floats]) -> Callable[..., Floats]:
    """Keep the latest results for small arguments: studies of one design ask the same things."""
    known: dict[tuple[object, ...], Floats] = {}

    @wraps(function)
    def look_up(*arrays: Floats) -> Floats:
        key: tuple[object, ...] = ()
        for array in arrays:
            if array.size > _SMALL:
                return function(*arrays)
            key += array.shape, array.tobytes()
        result = known.get(key)
        if result is None:
            if len(known) >= _MOST_REMEMBERED:
                known.clear()
            result = known[key] = function(*arrays)
            result.setflags(write=False)
        return result

    return look_up


def diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=-2, axis2=-1)


def outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]
