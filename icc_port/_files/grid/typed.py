"""The values of formats that know their types, as cells."""

import datetime
import json
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from .cells import Cell, Grid, Integers, Meanings, examine, new_index
from .measures import TRUTH, Valued, clock


def as_cell(value: Any) -> Cell:
    if isinstance(value, str | Valued):
        return value
    if isinstance(value, bool):
        return Valued(str(value), value, TRUTH)
    if value is None or value != value:
        return ""
    if isinstance(value, int | float):
        return value
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, datetime.time):
        return clock(3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6)
    if isinstance(value, datetime.timedelta):
        return clock(value.total_seconds())
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return str(value).removesuffix(" 00:00:00")


def grid_of_columns(
    names: Sequence[str],
    columns: Iterable[tuple[Integers, Iterable[Any]]],
    meanings: Meanings,
    notes: list[str],
) -> Grid:
    """Each column is a code for each row, with -1 for missing, and the values so coded."""
    index = new_index()
    recoded = [
        np.array([*(index[as_cell(value)] for value in values), 0])[codes]
        for codes, values in columns
    ]
    heading = np.array([index[name] for name in names], dtype=np.intp)
    codes = np.vstack([heading, np.column_stack(recoded)]) if recoded else heading[None]
    cells = examine(list(index), codes, meanings, notes)
    rows = np.arange(len(codes))  # The names are in no row, so that records count from 1.
    return Grid(cells, codes, rows, np.full(len(codes), len(names)), None, named=True)
