"""Columns of a caller's table as checked scores and labels."""

from collections.abc import Hashable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._screening.factors import renumbered
from .._util.arrays import Flags, Floats, Ints
from .._util.errors import Doubt, IccError, input_doubt
from .._util.messages import listing
from .._util.options import as_list

# Beyond these, variances leave the range of double precision.
LARGEST_SCORE, SMALLEST_SPREAD = 1e140, 1e-140


def column_of(frame: pd.DataFrame, name: Any) -> "pd.Series[Any]":
    """The column of this name, or else the level of the index."""
    if not isinstance(name, Hashable) or name not in frame.columns:
        if isinstance(name, str) and frame.index.names.count(name) == 1:
            return pd.Series(frame.index.get_level_values(name), frame.index)
        raise IccError(f"There is no column {name!r}. The columns are {listing(frame.columns)}.")
    column = frame[name]
    if not isinstance(column, pd.Series):
        raise IccError(f"More than one column is named {name!r}. Rename all but one.")
    return column


def drop_columns(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    """The frame less these columns. Under a header of several levels, the top one names them."""
    top = frame.columns.get_level_values(0)
    return frame.loc[:, ~(top.isin(names) | frame.columns.to_flat_index().isin(names))]


def holds_numbers(dtype: Any) -> bool:
    return bool(dtype.kind in "biuf")


def scores_of(column: "pd.Series[Any]", remedy: str = "") -> Floats:
    """The column as floats with NaN for missing. Text and infinities are refused."""
    if not holds_numbers(column.dtype):
        for row, value in column.dropna().items():
            if not isinstance(value, Real | Decimal | np.bool_):
                raise IccError(
                    f"Column {column.name!r} holds {value!r} in row {row!r}, which is not a "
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
    kind, plain = column.dtype.kind, isinstance(column.dtype, np.dtype)
    try:
        if plain or kind not in "Oiu":
            return pd.factorize(column.to_numpy())
        # As an array, whole numbers with a gap would be floats, and long IDs would run together.
        codes, labels = pd.factorize(column.array)
        return codes, labels if kind == "O" else np.asarray(labels)
    except TypeError:
        raise IccError(
            f"Column {column.name!r} holds lists or other values that cannot be labels. "
            "Use text or numbers."
        ) from None


def labels_of(frame: pd.DataFrame, names: Sequence[Hashable], needed: Flags) -> tuple[Ints, Any]:
    """Codes and labels for the combinations of these columns. `needed` rows must have one."""
    parts = []
    for part in names:
        column = column_of(frame, part)
        parts.append(codes_of(column))
        unlabelled = (parts[-1][0] < 0) & needed
        if unlabelled.any():
            raise IccError(
                f"Row {row_label(column, int(unlabelled.argmax()))!r} has a score but no label in "
                f"column {part!r}. Fill in the label or remove the row."
            )
    return parts[0] if len(parts) == 1 else _joined(parts)


def _joined(parts: list[tuple[Ints, Any]]) -> tuple[Ints, Any]:
    labelled = np.all([codes >= 0 for codes, _ in parts], axis=0)
    joint = np.zeros(labelled.sum(), dtype=np.intp)
    for codes, labels in parts:
        joint = pd.factorize(joint * len(labels) + codes[labelled])[0]
    first = np.flatnonzero(labelled)[np.unique(joint, return_index=True)[1]]
    words = (map(str, pd.Index(labels)[codes[first]]) for codes, labels in parts)
    every_row = np.full(len(labelled), -1)
    every_row[labelled] = joint
    return every_row, np.array(list(map(" / ".join, zip(*words, strict=True))), dtype=object)


def rounded_labels(frame: pd.DataFrame, names: Sequence[Hashable]) -> list[Doubt]:
    """Doubt labels stored as floats that are too large to keep every digit."""
    doubts = []
    for name in names:
        column = column_of(frame, name)
        if column.dtype.kind == "f":
            values = np.asarray(column.dropna())
            if values.dtype.kind == "f" and (np.spacing(np.abs(values)) > 1).any():
                cause = (
                    f"Column {name!r} holds labels such as {values.max():.0f} as floats, which "
                    "lose their last digits, so different labels may count as one."
                )
                remedy = 'Load the column as text, or with dtype="Int64".'
                doubts.append(input_doubt("rounded_labels", cause, remedy))
    return doubts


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


def _own_levels(frame: pd.DataFrame) -> list[Any] | None:
    """The order that columns of ordered words carry themselves."""
    orders = [
        list(dtype.categories)
        for dtype in frame.dtypes
        if isinstance(dtype, pd.CategoricalDtype)
        and dtype.ordered
        and not holds_numbers(dtype.categories.infer_objects().dtype)
    ]
    if any(order != orders[0] for order in orders):
        raise IccError(
            "The columns of scores have different ordered categories. Give the whole scale with "
            "levels=, lowest first."
        )
    return orders[0] if orders else None


def levels_as_numbers(
    frame: pd.DataFrame, levels: Sequence[Hashable] | None
) -> tuple[pd.DataFrame, list[str]]:
    """Columns of scores with their levels as 1, 2, 3 and so on, and a note if they have any."""
    if (order := _own_levels(frame) if levels is None else as_list(levels)) is None:
        return frame, []
    scale = pd.Index(order, dtype=object)
    if len(scale) < 2 or not scale.is_unique or isinstance(levels, set | frozenset):
        raise IccError(f"levels= must list two or more, each once and lowest first, not {order}.")
    ranks = np.empty(frame.shape)
    for at, (name, column) in enumerate(frame.items()):
        found = scale.get_indexer(pd.Index(column, dtype=object))
        if (unknown := (found < 0) & column.notna().to_numpy()).any():
            row = int(unknown.argmax())
            raise IccError(
                f"Column {name!r} holds {column.tolist()[row]!r} in row "
                f"{row_label(column, row)!r}, which is none of the levels {listing(order)}. Add "
                "it to levels=, or mark it missing with NaN."
            )
        ranks[:, at] = np.where(found < 0, np.nan, found + 1)
    note = f"Levels were scored in equal steps from 1: {listing(order)}."
    return pd.DataFrame(ranks, frame.index, frame.columns), [note]
