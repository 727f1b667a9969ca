"""Build a frame with no decision on its layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._errors import IccError
from .labels import to_labels
from .scores import to_numbers
from .table import Column, Table, check_distinct


def plain_frame(
    table: Table, labels: Sequence[str], numeric: Sequence[str], decimal: str | None
) -> pd.DataFrame:
    check_distinct(table.columns, exactly=True)
    factors = {table.find(name, ""): name for name in labels}
    numbers = {table.find(name, ""): name for name in numeric}
    ready: dict[Column, NDArray[Any]] = {}
    if numbers:
        ready.update(zip(numbers, to_numbers(table, list(numbers), decimal).T, strict=True))
    ready.update(zip(factors, map(np.asarray, to_labels(list(factors), table.notes)), strict=True))
    # A formula refers to a column as the caller spelt it.
    spelling = {**factors, **numbers}
    return pd.DataFrame(
        {
            spelling.get(c, c.name): ready[c] if c in ready else as_found(table, c, decimal)
            for c in table.columns
        }
    )


def as_found(table: Table, column: Column, decimal: str | None) -> NDArray[Any]:
    """Floats if every value is a number, otherwise text."""
    notes: list[str] = []
    try:
        if column.mostly_text:
            return _as_text(column)
        values = to_numbers(Table([column], table.delimiter, notes), [column], decimal)[:, 0]
    except IccError as error:
        table.notes.append(f"Column {column.position} was kept as text. {error}")
        return _as_text(column)
    table.notes.extend(note for note in notes if note not in table.notes)
    return values


def _as_text(column: Column) -> NDArray[np.object_]:
    return np.where(column.present, column.text, np.array(np.nan, dtype=object))
