"""Columns of a caller's table as checked scores and labels."""

from collections.abc import Hashable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._errors import IccError
from .._options import listing
from .._types import Floats, Ints
from .design import renumbered

# Beyond these, variances leave the range of double precision.
LARGEST_SCORE, SMALLEST_SPREAD = 1e140, 1e-140


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise IccError(f"The columns do not form a table ({error}). Check each.") from None
    raise IccError(
        f"Columns can be named only in a DataFrame, not in {type(data).__name__}. "
        "Pass a pandas DataFrame; read_ratings() makes one from a file."
    )


def column_of(frame: pd.DataFrame, name: Any) -> "pd.Series[Any]":
    if not isinstance(name, Hashable) or name not in frame.columns:
        raise IccError(f"There is no column {name!r}. The columns are {listing(frame.columns)}.")
    column = frame[name]
    if not isinstance(column, pd.Series):
        raise IccError(f"More than one column is named {name!r}. Rename all but one.")
    return column


def holds_numbers(dtype: Any) -> bool:
    return bool(dtype.kind in "biuf")


def _first_non_number(column: "pd.Series[Any]") -> tuple[Any, Any] | None:
    for row, value in column.dropna().items():
        if not isinstance(value, Real | Decimal | np.bool_):
            return row, value
    return None


def scores_of(column: "pd.Series[Any]", remedy: str = "") -> Floats:
    """The column as floats with NaN for missing. Text and infinities are refused."""
    if not holds_numbers(column.dtype):
        if found := _first_non_number(column):
            raise IccError(
                f"Column {column.name!r} holds {found[1]!r} in row {found[0]!r}, which is not a "
                f"number. Convert scores to numbers, with NaN for a missing one.{remedy}"
            )
        column = column.astype(object)
    plain = isinstance(column.dtype, np.dtype) and holds_numbers(column.dtype)
    try:
        values = column.to_numpy() if plain else column.to_numpy(float, na_value=np.nan)
    except OverflowError:
        raise IccError(
            f"Column {column.name!r} holds a whole number that is too large; scores must be finite "
            f"and below {LARGEST_SCORE:g}. Rescale the scores."
        ) from None
    scores = np.array(values, float)
    unusable = np.abs(scores) > LARGEST_SCORE
    if unusable.any():
        at = int(unusable.argmax())
        cure = "Rescale the scores" if np.isfinite(scores[at]) else "Replace an infinite score"
        raise IccError(
            f"Column {column.name!r} holds {scores[at]} in row {row_label(column, at)!r}; scores "
            f"must be finite and below {LARGEST_SCORE:g}. {cure}, or mark it missing with NaN."
        )
    return scores


def row_label(column: "pd.Series[Any]", position: int) -> Any:
    return column.index[position : position + 1].tolist()[0]


def codes_of(column: "pd.Series[Any]") -> tuple[Ints, Any]:
    """Each row's label as a number (-1 where missing), and the labels in that order."""
    coded = column.dtype.kind == "O" and not isinstance(column.dtype, np.dtype)
    try:
        return pd.factorize(column.array if coded else column.to_numpy())
    except TypeError:
        raise IccError(
            f"Column {column.name!r} holds lists or other values that cannot be labels. "
            "Use text or numbers."
        ) from None


def used_labels(codes: Ints, labels: Any) -> tuple[Ints, Any]:
    """The codes and labels without the labels that no row has."""
    used = np.bincount(codes, minlength=len(labels)) > 0
    return (codes, labels) if used.all() else (renumbered(codes), labels[used])


def check_variation(scores: Floats) -> None:
    spread = np.ptp(scores)
    if spread == 0:
        raise IccError(
            f"Every score is {scores[0]:g}: with no variation there is no ICC. "
            "Check that these are the right columns."
        )
    if spread < SMALLEST_SPREAD:
        raise IccError(f"The scores span only {spread:g}, too little to square. Rescale them.")
