"""Arrays that may not fit in memory, read a range of features at a time."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats

# A stored chunk is read whole, so that it is unpacked only once, if it has no more scores.
_SCORES_PER_READ = 8_000_000


def in_memory(part: Any) -> Floats:
    """A slice of any array, in its own type. Masked scores become NaN."""
    part = np.asanyarray(part.compute() if hasattr(part, "compute") else part)
    if isinstance(part, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(part.astype(float), np.nan))
    return np.asarray(part)


def features_per_chunk(array: Any, scores: int, per_row: int = 1) -> int:
    """From the length of a stored chunk along the first axis, as HDF5, Zarr and Dask give it."""
    chunks = getattr(array, "chunks", None)
    length = int(np.max(chunks[0])) * per_row if chunks else 1
    return max(min(length, _SCORES_PER_READ // scores), 1)


def labelled_range(
    array: Any, order: tuple[Hashable, ...], depth: int, start: int, stop: int
) -> Floats:
    """Features of a DataArray, counted along the first `depth` dimensions of `order`."""
    inner = math.prod(array.sizes[name] for name in order[1:depth])
    first, last = start // inner, -(-stop // inner)
    if inner <= stop - start:
        part = in_memory(array.isel({order[0]: slice(first, last)}).compute().transpose(*order))
        return part.reshape(-1, *part.shape[depth:])[start - first * inner : stop - first * inner]
    parts = []
    for at in range(first, last):
        ends = max(start - at * inner, 0), min(stop - at * inner, inner)
        parts.append(labelled_range(array.isel({order[0]: at}), order[1:], depth - 1, *ends))
    return np.concatenate(parts)


def labels_along(array: Any, names: tuple[Hashable, ...]) -> "pd.Index[Any]":
    """The coordinates of a DataArray's features."""
    indexes = [array.get_index(name) for name in names]
    return indexes[0] if len(names) == 1 else pd.MultiIndex.from_product(indexes, names=names)
