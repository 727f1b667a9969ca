"""Turn columns into numbers, with one decimal mark for all of them."""

import re
from collections.abc import Sequence

import numpy as np

from .._errors import IccError
from .grid.cells import NUMBER, UNSAVED_FORMULA, Floats
from .messages import option, quote
from .table import Column, Table

_USUAL_MISSING_CODES = (-9999, -999, -99, -9, 99, 999, 9999)
_CHOOSE_MARK = f"{option('decimal', '.')} or {option('decimal', ',')}"


def to_numbers(table: Table, columns: Sequence[Column], decimal: str | None) -> Floats:
    """The columns side by side as floats, with NaN where a value is missing."""
    cells = columns[0].cells
    codes = np.column_stack([column.codes for column in columns])
    used = np.zeros(len(cells.kind), dtype=bool)
    used[codes] = True
    distinct = np.flatnonzero(used & (cells.kind == NUMBER))
    text, point, comma = (
        cells.text[distinct],
        cells.with_point[distinct],
        cells.with_comma[distinct],
    )
    if decimal is None:
        decimal = _decimal_mark(table, list(text), point, comma)
    values = (cells.with_point if decimal == "." else cells.with_comma)[codes]

    bad = np.column_stack([column.present for column in columns]) & ~np.isfinite(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise _bad_cell(columns[column], row, decimal, int(bad.sum()))
    separator = re.compile("[, '’]" if decimal == "." else "[. '’]")
    large = np.abs(point if decimal == "." else comma) >= 1000
    # A workbook's own numbers read the same under both marks, and have no separators.
    typed = (point != comma) | (table.delimiter is not None)
    if grouped := next(filter(separator.search, text[large & typed]), None):
        table.notes.append(f"Numbers like {quote(grouped)} were read with a thousands separator.")
    values[np.isin(values, cells.missing_codes)] = np.nan
    _note_missing_code(values, table.notes)
    return values


def _decimal_mark(table: Table, text: list[str], point: Floats, comma: Floats) -> str:
    for_point = np.isfinite(point) & np.isnan(comma)
    for_comma = np.isfinite(comma) & np.isnan(point)
    either = np.isfinite(point) & np.isfinite(comma) & (point != comma)
    if for_point.any() or for_comma.any():
        mark = "," if for_comma.sum() > for_point.sum() else "."
    elif either.any():
        example = text[either.argmax()]
        mark = "," if "," in example else "."
        # Beside 987, the cell 1.234 may well be over a thousand.
        in_hundreds = np.any((point == comma) & (np.abs(point) >= 100))
        mixed = len({"," in text[i] for i in np.flatnonzero(either)}) > 1
        usual = table.delimiter == ";" if mark == "," else True
        if mixed or not usual or (in_hundreds and table.delimiter != ","):
            raise IccError(
                f"{quote(example)} could have a decimal mark or a thousands separator. Name the "
                f"decimal mark with {_CHOOSE_MARK}."
            )
        if mark == "." and table.delimiter == ";":
            table.notes.append(f"The point in numbers like {quote(example)} was read as decimal.")
    else:
        return "."
    if mark == ",":
        table.notes.append("Commas in numbers were read as decimal marks.")
    return mark


def unsaved_formula(column: Column, index: int | np.integer) -> IccError:
    return IccError(
        f"{column.place(index)} has a formula with no saved value. Open the workbook in a "
        "spreadsheet program and save it again."
    )


def _bad_cell(column: Column, index: int, decimal: str, total: int) -> IccError:
    text = column.text[index]
    if text == UNSAVED_FORMULA:
        return unsaved_formula(column, index)
    found = f"{column.place(index)}: {quote(text)}"
    if np.isfinite(column.rough_values[index]):
        return IccError(
            f"{found} does not fit the decimal mark {decimal!r}. Use one mark throughout, or "
            f"name it with {_CHOOSE_MARK}."
        )
    more = f" ({total} such cells in all)" if total > 1 else ""
    return IccError(
        f"{found} is not a usable number{more}. Correct it, list it in "
        f"{option('missing_values')}, or leave the column out with {option('ignore')}."
    )


def _note_missing_code(values: Floats, notes: list[str]) -> None:
    suspect = np.isin(values, _USUAL_MISSING_CODES)
    others = values[~suspect & ~np.isnan(values)]
    if not suspect.any() or not others.size:
        return
    low, high = float(others.min()), float(others.max())
    for code in np.unique(values[suspect]):
        if not low - (high - low) <= code <= high + 2 * (high - low):
            notes.append(
                f"The value {code:g} is far from all others and was kept. If it means missing, "
                f"use {option('missing_values', f'{code:g}')}."
            )
