"""Many features as a stack of subject by rater tables, read a few at a time."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._doubts import voice
from .._errors import IccError
from .._options import as_list, listing
from .columns import as_frame, holds_numbers, is_table, is_xarray
from .covariates import covariate_table, matched
from .feature_axes import axis_doubts
from .feature_columns import frame_stack
from .labelled import axes_in_order
from .layout import FeatureStack, Layout
from .sliced import features_per_chunk, in_memory, labelled_range, labels_along


def _layout(shape: tuple[int, ...]) -> Layout:
    _, n, d, m = (*shape, 1)[:4]
    if min(n, d) < 2 or m < 1:
        raise IccError(
            f"An ICC needs at least two subjects and two raters, but (features, subjects, raters) "
            f"is {shape}. Check the order of the axes."
        )
    return Layout((n, d, m))


def _check_array(dtype: Any, shape: tuple[int, ...]) -> None:
    if len(shape) not in (3, 4) or not holds_numbers(np.dtype(dtype)):
        raise IccError(
            f"icc_many() needs numbers of shape (features, subjects, raters), with any replicates "
            f"on a fourth axis, not {dtype} of shape {shape}. Reshape the array, or use icc() for "
            "one table."
        )


def _unmasked(data: Any, depth: int = 2) -> Any:
    """NaN for what is masked in a list of tables or of their rows: numpy would drop the masks."""
    if isinstance(data, np.ma.MaskedArray):
        return in_memory(data)
    if depth and isinstance(data, list | tuple):
        return [_unmasked(part, depth - 1) for part in data]
    return data


def array_stack(data: Any) -> FeatureStack:
    """Of anything with a shape and slices; other things are converted whole."""
    array = data
    if not (hasattr(data, "shape") and hasattr(data, "__getitem__")):
        try:
            array = np.array(_unmasked(data), dtype=float)
        except (TypeError, ValueError):
            array = np.array(data, dtype=object)
    if np.isnan(array.shape).any():
        raise IccError("The array's shape is unknown. For Dask, call compute_chunk_sizes() first.")
    shape, dtype = tuple(array.shape), getattr(array, "dtype", None)
    _check_array(dtype if isinstance(dtype, np.dtype) else in_memory(array[:1]).dtype, shape)
    layout, labels = _layout(shape), pd.RangeIndex(shape[0], name="feature")
    chunk = features_per_chunk(array, layout.scores)
    return FeatureStack(layout, labels, lambda start, stop: in_memory(array[start:stop]), chunk)


def _one_array(data: Any, scores: Sequence[Hashable] | None) -> Any:
    """A Dataset's variables along a dimension of their own. One of one dimension is a table."""
    if not isinstance(data, Mapping):
        if scores is not None:
            raise IccError("A DataArray has no columns for scores= to name. Select with .sel().")
        return data
    dataset: Any = data
    tables = [name for name, variable in dataset.items() if variable.ndim > 1]
    names = tables if scores is None else as_list(scores)
    if not set(names) <= set(tables) or len({frozenset(dataset[n].dims) for n in names}) != 1:
        raise IccError(
            f"The features must be variables with the same dimensions. Choose some of "
            f"{listing(tables)} with scores=."
        )
    return dataset[names].to_dataarray("variable" if "feature" in dataset.sizes else "feature")


def _labelled_stack(
    array: Any, subject: Any, rater: Any, replicate: Any, covariates: Any
) -> FeatureStack:
    """Every dimension that has no role counts features."""
    last = () if replicate is None else (replicate,)
    if last and (replicate not in array.dims or replicate in (subject, rater)):
        raise IccError(f"replicate={replicate!r} must be another of {listing(array.dims)}.")
    if array.ndim - len(last) > 3 and None in (subject, rater):
        raise IccError(
            f"The dimensions {listing(array.dims)} can be read in several ways. Name subject= and "
            "rater=, and replicate= if there is one; the others count features."
        )
    _check_array(array.dtype, array.shape[:3] if array.ndim - len(last) > 2 else array.shape[:2])
    table = axes_in_order(array.isel(dict.fromkeys(last, 0)), subject, rater)
    order, depth = (*table.dims, *last), table.ndim - 2
    labels = labels_along(array, order[:depth])
    layout = _layout((len(labels), *(array.sizes[name] for name in order[depth:])))
    chunk = features_per_chunk(table, layout.scores, math.prod(table.shape[1:depth]))
    stack = FeatureStack(layout, labels, partial(labelled_range, array, order, depth), chunk)
    if subject is None and rater is None:
        voice(axis_doubts(stack), strict=False)
    if covariates is None:
        return stack
    facts, name = covariate_table(covariates), order[depth]
    if name in array.indexes and (name in facts or not isinstance(facts.index, pd.RangeIndex)):
        facts = matched(facts, [name], array.indexes[name])
    return stack.adjusted_for(facts)


def feature_stack(
    data: Any,
    subject: Any = None,
    rater: Any = None,
    scores: Sequence[Hashable] | None = None,
    replicate: Hashable | None = None,
    covariates: Any = None,
) -> FeatureStack:
    if is_xarray(data) and (hasattr(data, "dtype") or len(data.sizes) > 1):
        return _labelled_stack(_one_array(data, scores), subject, rater, replicate, covariates)
    if replicate is not None:
        raise IccError(
            "replicate= names a dimension of a DataArray. In an array replicates go on a fourth "
            "axis, and in a long table they are the rows that share a subject and rater."
        )
    tabular = not isinstance(data, FeatureStack) and is_table(data)
    if tabular and subject is not None:
        return frame_stack(as_frame(data), subject, rater, scores, covariates)
    if tabular or any(x is not None for x in (subject, rater, scores)):
        raise IccError(
            "icc_many() takes a long DataFrame with subject=, or with both subject= and rater=; or "
            "a (features, subjects, raters) array with neither."
        )
    if isinstance(data, FeatureStack):  # From a caller that knows its axes.
        stack = data
    else:
        voice(axis_doubts(stack := array_stack(data)), strict=False)
    return stack if covariates is None else stack.adjusted_for(covariate_table(covariates))
