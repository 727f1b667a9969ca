"""Read one sheet of an xlsx workbook into rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ..._errors import IccError
from ..messages import listing, option, quote
from . import limits
from .cells import NUMBER, UNSAVED_FORMULA, Cell, Grid, Meanings, build_grid
from .hidden import note_hidden
from .measures import FRACTION, Valued
from .merged import fill_down, xlsx_merges
from .typed import as_cell

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PREVIEW_ROWS = 200


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP_SIGNATURE, _OLD_OFFICE_SIGNATURE))


def read_workbook(
    content: bytes, sheet: str | int | None, meanings: Meanings, notes: list[str]
) -> Grid:
    if content.startswith(_OLD_OFFICE_SIGNATURE):
        raise IccError(
            "The input is an old .xls workbook or has a password. Save it as xlsx with no "
            "password, or as CSV."
        )
    try:
        # openpyxl warns of styles and extensions that it drops; only the values matter here.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            has_formulas = _inspect_archive(content)
            chosen = _choose(_open(content, data_only=True).worksheets, sheet, notes)
            formulas = _open(content, data_only=False)[chosen.title] if has_formulas else None
            grid = build_grid(_records(chosen, formulas), None, meanings, notes)
            if chosen.sheet_state != "visible":
                notes.append(f"Sheet {quote(chosen.title)}, which was read, is hidden.")
            # openpyxl has no public way to a sheet's XML.
            with chosen._get_source() as xml:
                source = xml.read()
            note_hidden(source, grid, notes)
            return fill_down(grid, xlsx_merges(source), notes)
    except IccError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl share no error type
        raise IccError(
            f"The input is damaged or is no xlsx workbook ({quote(error)}). Save it again as "
            "xlsx or CSV."
        ) from error


def _inspect_archive(content: bytes) -> bool:
    """Check the unpacked size, and tell whether any sheet has a formula."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        limits.check_bytes(sum(part.file_size for part in parts), "The unpacked workbook")
        for part in parts:
            if "sheet" in part.filename:
                with archive.open(part) as stream:
                    if re.search(rb"[<:]f[ >]", stream.read(part.file_size)):
                        return True
    return False


def _open(content: bytes, *, data_only: bool) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise IccError(
            "Reading xlsx needs openpyxl. Run pip install openpyxl, or save the sheet as CSV."
        ) from None
    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
    )
    for sheet in book.worksheets:
        # Some programs declare too small a range, which would cut the table short.
        sheet.reset_dimensions()
    return book


def _choose(sheets: list[Any], wanted: str | int | None, notes: list[str]) -> Any:
    if wanted is not None:
        by_key = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        if isinstance(wanted, str):
            by_key.update({sheet.title.strip().casefold(): sheet for sheet in sheets})
        if (key := str(wanted).strip().casefold()) not in by_key:
            raise IccError(
                f"There is no sheet {quote(wanted)}. Give {option('sheet')} a number from 1 or "
                f"one of {listing(sheet.title for sheet in sheets)}."
            )
        return by_key[key]
    if len(sheets) == 1:
        return sheets[0]
    previews = {
        sheet: build_grid(islice(_records(sheet), _PREVIEW_ROWS), None, Meanings(), [])
        for sheet in sheets
    }
    filled = [sheet for sheet, preview in previews.items() if preview.codes.size]
    tables = [sheet for sheet in filled if _holds_numbers(previews[sheet])] or filled or sheets[:1]
    if len(tables) > 1:
        raise IccError(
            f"Several sheets hold data: {listing(sheet.title for sheet in tables)}. Choose one, "
            f"as in {option('sheet', tables[0].title)}."
        )
    if others := [sheet.title for sheet in filled if sheet is not tables[0]]:
        notes.append(
            f"Sheet {quote(tables[0].title)} was read; no table of numbers is in {listing(others)}."
        )
    return tables[0]


def _holds_numbers(grid: Grid) -> bool:
    return bool((grid.cells.kind[grid.codes] == NUMBER).any(axis=1).sum() > 1)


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
        while record and record[-1] == "":
            record.pop()
        yield record


def _plain(cell: Any) -> Cell:
    value = as_cell(cell.value)
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return Valued(f"{100 * value:.12g}%", value, FRACTION)
    return value
