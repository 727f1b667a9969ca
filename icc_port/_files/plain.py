"""Build a frame with no decision on its layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._errors import IccError
from .labels import note_rare_labels, to_labels
from .scores import to_numbers
from .summaries import rating_rows
from .table import Column, Table, check_distinct


def plain_frame(
    table: Table,
    labels: Sequence[str],
    numeric: Sequence[str],
    predictors: Sequence[str],
    decimal: str | None,
) -> pd.DataFrame:
    check_distinct(table.columns, exactly=True)
    groups, scores, fixed = (
        [table.find(name, "") for name in wanted] for wanted in (labels, numeric, predictors)
    )
    numbers = [*scores, *(c for c in fixed if c.has_numbers and not c.mostly_text)]
    factors = [c for c in dict.fromkeys([*groups, *fixed]) if c not in numbers]
    keep = np.ones(len(table.columns[0].rows), dtype=bool)
    if groups and scores:
        keep = rating_rows(groups, scores, table.notes)
    kept = {column: column.only(keep) for column in table.columns}
    ready: dict[Column, NDArray[Any]] = {
        column: to_numbers(table, [kept[column]], decimal)[:, 0] for column in numbers
    }
    merged = to_labels([kept[column] for column in factors], table.notes)
    for column, found in zip(factors, merged, strict=True):
        note_rare_labels(found, column.name, table.notes)
        ready[column] = np.asarray(found)
    # A formula refers to a column as the caller spelt it.
    spelling = dict(zip([*groups, *scores, *fixed], [*labels, *numeric, *predictors], strict=True))
    return pd.DataFrame(
        {
            spelling.get(c, c.name): ready[c] if c in ready else as_found(table, kept[c], decimal)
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
