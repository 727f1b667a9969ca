"""Array types, and arithmetic that broadcasts over many studies."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Limits = tuple[Floats, Floats]
Index = int | tuple[()]  # A position in a stack of studies; () for a study alone.


def as_floats(values: ArrayLike) -> Floats:
    """The values as a float array, or one number as a numpy scalar."""
    return np.asarray(values, dtype=float)[()]


def square_matrix(values: Any, size: int) -> Floats | None:
    """A copy of the values as a `size` by `size` matrix of finite numbers; None if they are not."""
    try:
        matrix = np.array(values, dtype=float)
    except (TypeError, ValueError):
        return None
    return matrix if matrix.shape == (size, size) and np.isfinite(matrix).all() else None


def clip_between(
    values: ArrayLike, low: float = -math.inf, high: float = math.inf, undefined: float = math.nan
) -> Floats:
    """The values clipped to [low, high], with `undefined` in place of NaN."""
    bounded = np.minimum(np.maximum(values, low), high)
    return bounded if math.isnan(undefined) else np.where(np.isnan(bounded), undefined, bounded)[()]


def quotient(above: ArrayLike, below: ArrayLike) -> Floats:
    """Division that gives infinity or NaN without a warning."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return as_floats(above) / as_floats(below)


def diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=-2, axis2=-1)


def sum_last(values: Floats) -> Floats:
    """The sum over the last axis. If that is short, this is faster than `sum`."""
    return as_floats(np.einsum("...i->...", values))


def dot(left: Floats, right: Floats) -> Floats:
    """The inner product over the last axis."""
    if left.ndim == 1:  # Shared by all studies, for which this is several times as fast.
        return right @ left
    return np.asarray(np.einsum("...i,...i->...", left, right))


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]
