"""Read one sheet of an xls or ods workbook."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from ..._errors import IccError
from . import limits
from .cells import Cell, Grid, Meanings, build_grid
from .hidden import Span, note_hidden
from .libraries import library, reading
from .merged import Merge, fill_down
from .sheets import choose_sheet, note_hidden_sheet, trimmed
from .typed import as_cell

OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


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
                limits.check_shape(self.row * self.width, self.width)
            down = int(attributes.get("table:number-rows-spanned", 1))
            if down > 1 and attributes.get("table:number-columns-spanned", "1") == "1":
                self.merges.append(Merge(first, self.row, self.row + down - 1))


def _ods_outlines(content: bytes) -> dict[str, _Outline]:
    """This also checks the size, before calamine writes out cells that the file only counts."""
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
        limits.check_archive(archive)
        with archive.open("content.xml") as xml:
            parser.ParseFile(xml)
    return outlines


def read_other_workbook(
    content: bytes, sheet: str | int | None, meanings: Meanings, notes: list[str]
) -> Grid:
    is_xls = content.startswith(OLD_OFFICE_SIGNATURE)
    if is_xls and "EncryptedPackage".encode("utf-16-le") in content:
        raise IccError("The workbook has a password. Save it with none, or as CSV.")
    name = "xls" if is_xls else "ods"
    calamine = library("python_calamine", name)
    with reading(f"{name} workbook"):
        outlines = {} if is_xls else _ods_outlines(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        title = choose_sheet(
            book.sheet_names, lambda t: _records(book.get_sheet_by_name(t)), sheet, meanings, notes
        )
        chosen = book.get_sheet_by_name(title)
        grid = build_grid(_records(chosen), None, meanings, notes)
        if book.sheets_metadata[book.sheet_names.index(title)].visible != (
            calamine.SheetVisibleEnum.Visible
        ):
            note_hidden_sheet(title, notes)
        outline = outlines.get(title, _Outline())
        note_hidden(outline.hidden, grid, notes)
        merges = outline.merges or [
            Merge(left + 1, top + 1, bottom + 1)
            for (top, left), (bottom, right) in chosen.merged_cell_ranges or ()
            if left == right
        ]
        return fill_down(grid, merges, notes)


def _records(sheet: Any) -> Iterator[list[Cell]]:
    for row in sheet.to_python(skip_empty_area=False):
        yield trimmed([as_cell(value) for value in row])
