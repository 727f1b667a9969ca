"""One sheet of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from ..._util.errors import IccError
from ..._util.messages import cell_listing, file_option, quote, row_listing
from .grid import (
    EMPTY,
    FRACTION,
    NUMBER,
    UNSAVED_FORMULA,
    Cell,
    DeclaredCodes,
    Grid,
    TypedCell,
    as_cell,
    build_grid,
)
from .loading import ZIP_SIGNATURE, check_archive, check_shape, reading_errors, require_library

# openpyxl's read-only mode drops the flags for hidden rows and columns, so they come from the XML.
_HIDDEN = re.compile(rb"""\shidden=["'](?:1|true)["']""")
_TAG = re.compile(rb"<(?:\w+:)?(row|col)(\s[^<>]*)?>")
_NUMBERED = re.compile(rb"""\s(r|min|max)=["'](\d+)["']""")
_DOWN_ONE_COLUMN = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d+):\1(\d+)["']""")
_PREVIEW_ROWS = 200
OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


class Span(NamedTuple):
    """Hidden rows or columns, numbered from 1."""

    axis: str  # "row" or "col"
    first: int
    last: int


def note_hidden(spans: list[Span], grid: Grid, notes: list[str]) -> None:
    if not spans:
        return
    filled = grid.cells.kind[grid.codes] != EMPTY
    hidden = np.zeros(len(grid.rows), dtype=bool)
    for axis, first, last in spans:
        if axis == "row":
            hidden[slice(*np.searchsorted(grid.rows, [first, last + 1]))] = True
    rows = grid.rows[hidden & filled.any(axis=1)]
    if rows.size:
        notes.append(
            f"The sheet hides or filters out {row_listing(rows.astype(int))}, read here like any "
            "other. To leave rows out, delete them."
        )
    column_spans = [(first, last) for axis, first, last in spans if axis == "col"]
    used = np.flatnonzero(filled.any(axis=0)) + 1
    columns = [at for at in used if any(first <= at <= last for first, last in column_spans)]
    if columns:
        notes.append(
            f"The sheet hides column{'s' if len(columns) > 1 else ''} "
            f"{cell_listing(columns, quoted=False)}, read here like any other. To leave a column "
            f"out, use {file_option('ignore')}."
        )


def xlsx_hidden(xml: bytes) -> Iterator[Span]:
    if not _HIDDEN.search(xml):
        return
    row = 0
    for match in _TAG.finditer(xml):
        tag, attributes = match[1], match[2] or b""
        numbers = {name: int(value) for name, value in _NUMBERED.findall(attributes)}
        if tag == b"row":
            row = first = last = numbers.get(b"r", row + 1)
        else:
            first, last = numbers.get(b"min", 0), numbers.get(b"max", 0)
        if _HIDDEN.search(attributes):
            yield Span(tag.decode(), first, last)


class Merge(NamedTuple):
    """Cells merged down one column, numbered from 1. Those merged across stay as in a CSV."""

    column: int
    first_row: int
    last_row: int


def xlsx_merges(xml: bytes) -> Iterator[Merge]:
    for letters, first, last in _DOWN_ONE_COLUMN.findall(xml):
        column = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
        yield Merge(column, int(first), int(last))


def fill_down(grid: Grid, merges: Iterable[Merge], notes: list[str]) -> Grid:
    codes = grid.codes
    copied: dict[int, list[int]] = {}
    for column, first, last in merges:
        top, end = np.searchsorted(grid.rows, [first, last + 1])
        within = end - top > 1 and grid.rows[top] == first and column <= codes.shape[1]
        if within and codes[top, column - 1]:
            codes[top:end, column - 1] = codes[top, column - 1]
            copied.setdefault(column, []).extend(grid.rows[top + 1 : end].tolist())
    if copied:
        notes.append(
            f"Merged cells in column {cell_listing(sorted(copied), quoted=False)} were read in "
            "each row that they span."
        )
    return replace(grid, cells=replace(grid.cells, copied=copied))


def choose_sheet(
    titles: list[str],
    records_of: Callable[[str], Iterable[Sequence[Cell]]],
    wanted: str | int | None,
    meanings: DeclaredCodes,
    notes: list[str],
) -> str:
    """The title of the sheet that is `wanted`, or else of the only one with numbers."""
    if wanted is not None:
        by_key = {str(number): title for number, title in enumerate(titles, 1)}
        if isinstance(wanted, str):
            by_key.update({title.strip().casefold(): title for title in titles})
        if (key := str(wanted).strip().casefold()) not in by_key:
            raise IccError(
                f"There is no sheet {quote(wanted)}. Give {file_option('sheet')} a number from 1 "
                f"or one of {cell_listing(titles)}."
            )
        return by_key[key]
    if len(titles) == 1:
        return titles[0]
    previews = {
        title: build_grid(islice(records_of(title), _PREVIEW_ROWS), None, meanings, [])
        for title in titles
    }
    filled = [title for title, preview in previews.items() if preview.codes.size]
    scored = {t: (g.cells.kind[g.codes] == NUMBER).any(axis=1).sum() for t, g in previews.items()}
    tables = [title for title in filled if scored[title] > 1] or filled or titles[:1]
    if len(tables) > 1:
        raise IccError(
            f"Several sheets hold data: {cell_listing(tables)}. Choose one, as in "
            f"{file_option('sheet', tables[0])}."
        )
    if others := [title for title in filled if title != tables[0]]:
        notes.append(
            f"Sheet {quote(tables[0])} was read; no table of numbers is in {cell_listing(others)}."
        )
    return tables[0]


def note_hidden_sheet(title: str, notes: list[str]) -> None:
    notes.append(f"Sheet {quote(title)}, which was read, is hidden.")


def trimmed(record: list[Cell]) -> list[Cell]:
    while record and record[-1] == "":
        record.pop()
    return record


@dataclass
class _Outline:
    """What calamine does not tell of an ods sheet."""

    merges: list[Merge] = field(default_factory=list)
    hidden: list[Span] = field(default_factory=list)
    row: int = 0
    height: int = 1  # of the current row, which may stand for many
    column: int = 0
    width: int = 0

    def add(self, tag: str, attributes: dict[str, str]) -> None:
        hides = attributes.get("table:visibility", "visible") != "visible"
        if tag == "table:table-row":
            self.height = int(attributes.get("table:number-rows-repeated", 1))
            self.row, self.column = self.row + self.height, 0
            if hides:
                self.hidden.append(Span("row", self.row - self.height + 1, self.row))
        elif tag in ("table:table-column", "table:table-cell", "table:covered-table-cell"):
            first = self.column + 1
            self.column += int(attributes.get("table:number-columns-repeated", 1))
            if hides:
                self.hidden.append(Span("col", first, self.column))
            if any(name.startswith("office:") for name in attributes):
                self.width = max(self.width, self.column)
                check_shape(self.row * self.width, self.width)
            down = int(attributes.get("table:number-rows-spanned", 1))
            if down > 1 and attributes.get("table:number-columns-spanned", "1") == "1":
                self.merges.append(Merge(first, self.row, self.row + down - 1))


def _ods_outlines(content: bytes) -> dict[str, _Outline]:
    """Each sheet's outline, its size checked before calamine writes out every repeated cell."""
    outlines: dict[str, _Outline] = {}
    current = _Outline()

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal current
        if tag == "table:table":
            current = outlines[attributes.get("table:name", "")] = _Outline()
        current.add(tag, attributes)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive)
        with archive.open("content.xml") as xml:
            parser.ParseFile(xml)
    return outlines


def read_other_workbook(
    content: bytes, sheet: str | int | None, meanings: DeclaredCodes, notes: list[str]
) -> Grid:
    is_xls = content.startswith(OLD_OFFICE_SIGNATURE)
    if is_xls and "EncryptedPackage".encode("utf-16-le") in content:
        raise IccError("The workbook has a password. Save it with none, or as CSV.")
    name = "xls" if is_xls else "ods"
    calamine = require_library("python_calamine", name)
    with reading_errors(f"{name} workbook"):
        outlines = {} if is_xls else _ods_outlines(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles, sheet_named = book.sheet_names, book.get_sheet_by_name
        title = choose_sheet(
            titles, lambda t: _calamine_records(sheet_named(t)), sheet, meanings, notes
        )
        chosen = sheet_named(title)
        grid = build_grid(_calamine_records(chosen), None, meanings, notes)
        visibility = book.sheets_metadata[titles.index(title)].visible
        if visibility != calamine.SheetVisibleEnum.Visible:
            note_hidden_sheet(title, notes)
        outline = outlines.get(title, _Outline())
        note_hidden(outline.hidden, grid, notes)
        merges = outline.merges or [
            Merge(left + 1, top + 1, bottom + 1)
            for (top, left), (bottom, right) in chosen.merged_cell_ranges or ()
            if left == right
        ]
        return fill_down(grid, merges, notes)


def _calamine_records(sheet: Any) -> Iterator[list[Cell]]:
    for row in sheet.to_python(skip_empty_area=False):
        yield trimmed([as_cell(value) for value in row])


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP_SIGNATURE, OLD_OFFICE_SIGNATURE))


def read_workbook(
    content: bytes, sheet: str | int | None, meanings: DeclaredCodes, notes: list[str]
) -> Grid:
    with reading_errors("xlsx workbook"):
        if not _is_xlsx(content):
            return read_other_workbook(content, sheet, meanings, notes)
        has_formulas = _inspect_archive(content)
        book = _open(content, data_only=True)
        titles = [each.title for each in book.worksheets]
        title = choose_sheet(titles, lambda t: _xlsx_records(book[t]), sheet, meanings, notes)
        formulas = _open(content, data_only=False)[title] if has_formulas else None
        grid = build_grid(_xlsx_records(book[title], formulas), None, meanings, notes)
        if book[title].sheet_state != "visible":
            note_hidden_sheet(title, notes)
        # openpyxl has no public way to a sheet's XML.
        with book[title]._get_source() as stream:
            xml = stream.read()
        note_hidden(list(xlsx_hidden(xml)), grid, notes)
        return fill_down(grid, xlsx_merges(xml), notes)


def _is_xlsx(content: bytes) -> bool:
    if content.startswith(OLD_OFFICE_SIGNATURE):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return "content.xml" not in archive.namelist()


def _inspect_archive(content: bytes) -> bool:
    """Check the unpacked size, and tell whether any sheet has a formula."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive)
        for part in archive.infolist():
            if "sheet" in part.filename:
                with archive.open(part) as stream:
                    if re.search(rb"[<:]f[ >]", stream.read(part.file_size)):
                        return True
    return False


def _open(content: bytes, *, data_only: bool) -> Any:
    book = require_library("openpyxl", "xlsx").load_workbook(
        io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
    )
    for sheet in book.worksheets:
        # Some programs declare too small a range, which would cut the table short.
        sheet.reset_dimensions()
    return book


def _xlsx_records(sheet: Any, formulas: Any = None) -> Iterator[list[Cell]]:
    formula_rows = None if formulas is None else formulas.iter_rows()
    seen = 0
    for row in sheet.iter_rows():
        seen += len(row) or 1
        check_shape(seen)
        record = [_plain(cell) for cell in row]
        for position, cell in enumerate(next(formula_rows) if formula_rows else ()):
            # A formula whose saved result is empty text has the type "str".
            if cell.data_type == "f" and record[position] == "" and row[position].data_type == "n":
                record[position] = UNSAVED_FORMULA
        yield trimmed(record)


def _plain(cell: Any) -> Cell:
    value = as_cell(cell.value)
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return TypedCell(f"{100 * value:.12g}%", value, FRACTION)
    return value
