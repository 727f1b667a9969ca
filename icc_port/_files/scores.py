"""Turn columns into numbers, with one decimal mark for all of them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from .._doubts import Doubt, input_doubt
from .._errors import IccError
from .grid.cells import (
    NUMBER,
    TEXT,
    UNSAVED_FORMULA,
    Cells,
    Floats,
    Integers,
    evident_mark,
    missing_codes,
    with_measures,
)
from .grid.measures import LEVEL, TIME
from .levels import marks_like_levels
from .messages import option, quote
from .table import Column, Table
from .units import unit_findings

_CHOOSE_MARK = f"{option('decimal', '.')} or {option('decimal', ',')}"


def to_numbers(
    table: Table,
    columns: Sequence[Column],
    decimal: str | None,
    groups: Integers | None = None,
    missing_values: Iterable[str] = (),
) -> Floats:
    """The columns side by side as floats, with NaN where a value is missing.

    They must have one unit, or one for each of the `groups` that the rows are in.
    `missing_values` are further to those that the grid was read with.
    """
    cells = columns[0].cells
    codes = np.column_stack([column.codes for column in columns])
    used = np.zeros(len(cells.kind), dtype=bool)
    used[codes] = True
    cells = with_measures(cells, np.flatnonzero(used & (cells.kind == TEXT)))
    distinct = np.flatnonzero(used & (cells.kind == NUMBER))
    text, point, comma = (
        cells.text[distinct],
        cells.with_point[distinct],
        cells.with_comma[distinct],
    )
    if decimal is None:
        decimal = _decimal_mark(table, cells, distinct)
    values = (cells.with_point if decimal == "." else cells.with_comma)[codes]

    bad = np.column_stack([column.present for column in columns]) & ~np.isfinite(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise _bad_cell(columns[column], row, decimal, int(bad.sum()))
    separator = re.compile(r"\d[, '’]\d" if decimal == "." else r"\d[. '’]\d")
    large = np.abs(point if decimal == "." else comma) >= 1000
    # A workbook's own numbers read the same under both marks, and have no separators.
    typed = (point != comma) | (table.delimiter is not None)
    if grouped := next(filter(separator.search, text[large & typed]), None):
        table.notes.append(f"Numbers like {quote(grouped)} were read with a thousands separator.")
    coded = np.isin(values, (*cells.missing_codes, *missing_codes(missing_values)))
    # The code 999 is not the time 16:39, though that is 999 seconds.
    coded[coded] = ~np.isin(cells.unit[codes[coded]], (TIME, LEVEL))
    values[coded] = np.nan
    if any(cells.unit[distinct]):
        for finding in dict.fromkeys(unit_findings(columns, cells, values, groups)):
            if isinstance(finding, Doubt):
                table.doubts.append(finding)
            else:
                table.notes.append(finding)
    if LEVEL in cells.unit[distinct]:
        _doubt_lost_level(table, columns, text)
    _doubt_copies(table, columns)
    return values


def _doubt_lost_level(table: Table, columns: Sequence[Column], levels: Iterable[str]) -> None:
    for column in columns:
        if (marked := marks_like_levels(column, levels)).any():
            at = marked.argmax()
            cause = f"{column.place(at)}: {quote(column.text[at])} was read as a missing score."
            remedy = f"If it is a level, add it to {option('levels')}."
            table.doubts.append(input_doubt("missing_level", cause, remedy))
            return


def _doubt_copies(table: Table, columns: Sequence[Column]) -> None:
    for column in columns:
        rows = column.cells.copied.get(column.position)
        if rows and (copies := np.isin(column.rows, rows) & column.present).any():
            table.doubts.append(
                input_doubt(
                    "copied_scores",
                    f"{column.place(copies.argmax())} shares one score with the row above, and it "
                    "counts in each.",
                    "Give each rating a cell of its own.",
                )
            )
            return


def _decimal_mark(table: Table, cells: Cells, distinct: Integers) -> str:
    text = cells.text[distinct]
    point, comma = cells.with_point[distinct], cells.with_comma[distinct]
    mark = evident_mark(point, comma)
    either = np.isfinite(point) & np.isfinite(comma) & (point != comma)
    if mark is None and either.any():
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
        if mark == "." and table.delimiter not in (",", " "):
            _point_out_thousands(table, cells, example)
    if mark == ",":
        table.notes.append("Commas in numbers were read as decimal marks.")
    return mark or "."


def _point_out_thousands(table: Table, cells: Cells, example: str) -> None:
    """Every point has three digits after it. Only the file's other numbers can show why."""
    elsewhere = evident_mark(cells.with_point, cells.with_comma)
    cause = (
        f"The point in numbers like {quote(example)} was read as decimal. If it marks thousands, "
        "the scores and their errors are 1,000 times too small."
    )
    remedy = f"Name the decimal mark with {_CHOOSE_MARK}."
    if elsewhere == ",":
        table.doubts.append(input_doubt("thousands_mark", cause, remedy))
    elif elsewhere is None:
        table.notes.append(f"{cause} {remedy}")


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
    if LEVEL in column.cells.unit:
        return IccError(
            f"{found} is none of the levels. Add it to {option('levels')} or to "
            f"{option('missing_values')}."
        )
    more = f" ({total} such cells in all)" if total > 1 else ""
    return IccError(
        f"{found} is not a usable number{more}. Correct it, list it in "
        f"{option('missing_values')}, or leave the column out with {option('ignore')}."
    )
