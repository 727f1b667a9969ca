"""Read one sheet of an xlsx workbook into rows of cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from . import limits
from .cells import UNSAVED_FORMULA, Cell, Grid, Meanings, build_grid
from .hidden import note_hidden, xlsx_hidden
from .libraries import library, reading
from .measures import FRACTION, Valued
from .merged import fill_down, xlsx_merges
from .other_workbooks import OLD_OFFICE_SIGNATURE, read_other_workbook
from .packed import ZIP_SIGNATURE
from .sheets import choose_sheet, note_hidden_sheet, trimmed
from .typed import as_cell


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP_SIGNATURE, OLD_OFFICE_SIGNATURE))


def read_workbook(
    content: bytes, sheet: str | int | None, meanings: Meanings, notes: list[str]
) -> Grid:
    with reading("xlsx workbook"):
        if not _is_xlsx(content):
            return read_other_workbook(content, sheet, meanings, notes)
        has_formulas = _inspect_archive(content)
        book = _open(content, data_only=True)
        titles = [each.title for each in book.worksheets]
        title = choose_sheet(titles, lambda title: _records(book[title]), sheet, meanings, notes)
        formulas = _open(content, data_only=False)[title] if has_formulas else None
        grid = build_grid(_records(book[title], formulas), None, meanings, notes)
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
        limits.check_archive(archive)
        for part in archive.infolist():
            if "sheet" in part.filename:
                with archive.open(part) as stream:
                    if re.search(rb"[<:]f[ >]", stream.read(part.file_size)):
                        return True
    return False


def _open(content: bytes, *, data_only: bool) -> Any:
    book = library("openpyxl", "xlsx").load_workbook(
        io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
    )
    for sheet in book.worksheets:
        # Some programs declare too small a range, which would cut the table short.
        sheet.reset_dimensions()
    return book


def _records(sheet: Any, formulas: Any = None) -> Iterator[list[Cell]]:
    formula_rows = None if formulas is None else formulas.iter_rows()
    seen = 0
    for row in sheet.iter_rows():
        seen += len(row) or 1
        limits.check_shape(seen)
        record = [_plain(cell) for cell in row]
        for position, cell in enumerate(next(formula_rows) if formula_rows else ()):
            # A formula whose saved result is empty text has the type "str".
            if cell.data_type == "f" and record[position] == "" and row[position].data_type == "n":
                record[position] = UNSAVED_FORMULA
        yield trimmed(record)


def _plain(cell: Any) -> Cell:
    value = as_cell(cell.value)
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return Valued(f"{100 * value:.12g}%", value, FRACTION)
    return value
