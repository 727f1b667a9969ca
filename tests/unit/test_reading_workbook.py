"""Workbooks give the same result as text, or a clear error."""

import datetime
import io
import sys
import zipfile

import openpyxl
import pytest
from numpy.testing import assert_array_equal

from icc_port._errors import IccError
from icc_port._files import read_ratings
from icc_port._files.grid import limits

ROWS = [["subject", "Ann", "Bob"], [1, 1.234, 987], [2, 4, "3"], [3, 7, 9]]
SCORES = [[1.234, 987], [4, 3], [7, 9]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return io.BytesIO(stream.getvalue())


def edited(stream, old, new):
    result = io.BytesIO()
    with zipfile.ZipFile(stream) as source, zipfile.ZipFile(result, "w") as target:
        parts = {name: source.read(name) for name in source.namelist()}
        assert any(old in content for content in parts.values())
        for name, content in parts.items():
            target.writestr(name, content.replace(old, new), zipfile.ZIP_DEFLATED)
    return io.BytesIO(result.getvalue())


def test_clean_sheet():
    frame = read_ratings(workbook(data=ROWS))
    assert_array_equal(frame, SCORES)
    assert list(frame.index) == ["1", "2", "3"]
    assert frame.attrs["icc_port"]["notes"] == ()


def test_table_away_from_the_corner_behind_a_sheet_of_notes():
    rows = [["Study"], [], *([None, *row] for row in ROWS)]
    frame = read_ratings(workbook(about=[["Read me"]], data=rows))
    assert_array_equal(frame, SCORES)
    assert "Sheet 'data' was read" in frame.attrs["icc_port"]["notes"][0]


def test_several_sheets_need_a_choice():
    sheets = {"first": ROWS[:3], "second": ROWS}
    with pytest.raises(IccError, match="--sheet first"):
        read_ratings(workbook(**sheets))
    with pytest.raises(IccError, match="no sheet 'third'"):
        read_ratings(workbook(**sheets), sheet="third")
    for sheet in ("Second", 3):
        assert_array_equal(read_ratings(workbook(**sheets), sheet=sheet), SCORES)


def test_declared_range_that_is_too_small():
    assert_array_equal(read_ratings(edited(workbook(data=ROWS), b"A1:C4", b"A1:B2")), SCORES)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=4+5", "no saved value"), (True, "'True'"), (datetime.date(2024, 1, 2), "'2024-01-02'")],
)
def test_cell_that_is_no_number(cell, message):
    with pytest.raises(IccError, match=f"Row 5, column 'Bob'.*{message}"):
        read_ratings(workbook(data=[*ROWS[:3], [], [3, 7, cell]]))


def test_formula_with_a_saved_value():
    book = workbook(data=[*ROWS[:3], [3, 7, "=4+5"]])
    assert_array_equal(read_ratings(edited(book, b"</f>", b"</f><v>9</v>")), SCORES)


def test_unsaved_formulas_in_a_summary_do_no_harm():
    rows = [[*ROWS[0], "mean"], *([*row, "=1+1"] for row in ROWS[1:]), ["Total", "=1", "=2"]]
    assert_array_equal(read_ratings(workbook(data=rows)), SCORES)


def test_unreadable_workbooks():
    for stream, message in (
        (workbook(), "empty"),
        (io.BytesIO(workbook(data=ROWS).read()[:900]), "damaged"),
        (edited(workbook(data=ROWS), b"</sheetData>", b"<"), "damaged"),
        (io.BytesIO(b"\xd0\xcf\x11\xe0" + bytes(600)), r"old \.xls"),
    ):
        with pytest.raises(IccError, match=message):
            read_ratings(stream)


def test_unpacked_size_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(IccError, match="unpacked workbook is over"):
        read_ratings(edited(workbook(data=ROWS), b"<sheetData>", b"<sheetData>" + b" " * 100_000))


def test_missing_extra(monkeypatch):
    book = workbook(data=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(IccError, match=r"pip install openpyxl"):
        read_ratings(book)


def test_hidden_cells_are_read_and_pointed_out():
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    for empty_or_not in (3, 30):
        book.active.row_dimensions[empty_or_not].hidden = True
    book.active.column_dimensions.group("C", "F", hidden=True)
    book.save(stream := io.BytesIO())
    frame = read_ratings(io.BytesIO(stream.getvalue()))
    assert_array_equal(frame, SCORES)
    rows, columns = frame.attrs["icc_port"]["notes"]
    assert "hides or filters out row 3," in rows
    assert "hides column 3," in columns


def test_a_hidden_sheet_is_pointed_out():
    book = edited(
        workbook(data=ROWS), b'sheetId="2" state="visible"', b'sheetId="2" state="hidden"'
    )
    assert read_ratings(book).attrs["icc_port"]["notes"] == (
        "Sheet 'data', which was read, is hidden.",
    )
