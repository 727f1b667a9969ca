"""Many features as a stack of subject by rater tables, read a few at a time."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import IccError
from .._options import as_list
from .._types import Floats, Ints
from .columns import column_of, holds_numbers, row_label
from .ratings import Ratings, as_ratings, labels_of


@dataclass(frozen=True, eq=False)
class FeatureStack:
    shape: tuple[int, int, int]
    labels: "pd.Index[Any]"
    # The tables of a range of features; None if the layout itself has gaps.
    read: Callable[[int, int], Floats] | None
    # One feature's scores, which `ratings_of` takes.
    read_one: Callable[[int], Floats]
    ratings_of: Callable[[Floats], Ratings]


def _from_array(data: Any) -> FeatureStack:
    try:
        array = data if isinstance(data, np.ndarray) else np.array(data, dtype=float)
    except (TypeError, ValueError):
        array = np.array(data, dtype=object)
    if array.ndim != 3 or not holds_numbers(array.dtype):
        raise IccError(
            f"icc_many() needs numbers of shape (features, subjects, raters), not {array.dtype} "
            f"of shape {array.shape}. Reshape the array, or use icc() for one table."
        )

    def read(start: int, stop: int) -> Floats:
        part = array[start:stop]
        masked = isinstance(part, np.ma.MaskedArray)
        return np.asarray(np.ma.filled(part.astype(float), np.nan) if masked else part)

    def read_one(feature: int) -> Floats:
        return np.asarray(read(feature, feature + 1)[0], dtype=float)

    count, n, d = array.shape
    labels = pd.RangeIndex(count, name="feature")
    return FeatureStack((count, n, d), labels, read, read_one, as_ratings)


def _feature_positions(
    frame: pd.DataFrame, labels: list[Hashable], scores: Sequence[Hashable] | None
) -> Ints:
    if not frame.columns.is_unique:
        column_of(frame, frame.columns[frame.columns.duplicated()][0])
    if scores is None:
        positions = np.flatnonzero(~frame.columns.isin(labels))
    else:
        names = as_list(scores)
        positions = frame.columns.get_indexer(pd.Index(names))
        if (positions < 0).any():
            column_of(frame, names[int(positions.argmin())])
    for name, dtype in frame.dtypes.iloc[positions].items():
        if not holds_numbers(dtype):
            raise IccError(
                f"Column {name!r} holds {dtype}, not numbers. Convert it, or list the features "
                "with scores=."
            )
    return positions


def _from_frame(
    frame: pd.DataFrame, subject: Hashable, rater: Hashable, scores: Sequence[Hashable] | None
) -> FeatureStack:
    every_row = np.ones(len(frame), dtype=bool)
    (rows, subjects), (columns, raters) = (labels_of(frame, n, every_row) for n in (subject, rater))
    n, d = len(subjects), len(raters)
    cells = rows * d + columns
    repeated = pd.Index(cells).duplicated()
    if repeated.any():
        raise IccError(
            f"Row {row_label(column_of(frame, subject), int(repeated.argmax()))!r} repeats a "
            "subject and rater. icc_many() takes one score for each; use icc() for replicates."
        )
    positions = _feature_positions(frame, [subject, rater], scores)

    def read(start: int, stop: int) -> Floats:
        tables = np.empty((stop - start, n * d))
        tables[:, cells] = frame.iloc[:, positions[start:stop]].to_numpy(float, na_value=np.nan).T
        return tables.reshape(-1, n, d)

    def read_one(feature: int) -> Floats:
        return np.asarray(frame.iloc[:, positions[feature]].to_numpy(float, na_value=np.nan))

    def ratings_of(values: Floats) -> Ratings:
        long = {"subject": rows, "rater": columns, "score": values}
        return as_ratings(long, "subject", "rater", "score")

    labels, complete = frame.columns[positions].rename("feature"), len(frame) == n * d
    shape = len(positions), n, d
    return FeatureStack(shape, labels, read if complete else None, read_one, ratings_of)


def feature_stack(
    data: Any, subject: Hashable | None, rater: Hashable | None, scores: Sequence[Hashable] | None
) -> FeatureStack:
    if isinstance(data, pd.DataFrame) and subject is not None and rater is not None:
        stack = _from_frame(data, subject, rater, scores)
    elif isinstance(data, pd.DataFrame) or any(x is not None for x in (subject, rater, scores)):
        raise IccError(
            "icc_many() takes a long DataFrame with both subject= and rater=, or a "
            "(features, subjects, raters) array with neither."
        )
    else:
        stack = _from_array(data)
    if min(stack.shape[1:]) < 2:
        raise IccError(
            f"An ICC needs at least two subjects and two raters, but (features, subjects, raters) "
            f"is {stack.shape}. Check the order of the axes."
        )
    return stack
