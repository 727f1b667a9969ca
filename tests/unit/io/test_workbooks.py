"""Reading Excel and OpenDocument workbooks."""

import datetime
import io
import sys
import zipfile

import openpyxl
import pytest
from numpy.testing import assert_array_equal

from icc_port._io.formats import loading
from icc_port._io.reader import read_ratings
from icc_port._util.errors import IccError, IccWarning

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
        (io.BytesIO(b"\xd0\xcf\x11\xe0" + bytes(600)), "damaged|pip install"),
        (io.BytesIO(b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le")), "password"),
    ):
        with pytest.raises(IccError, match=message):
            read_ratings(stream)


def test_unpacked_size_limit(monkeypatch):
    monkeypatch.setattr(loading, "MAX_BYTES", 100_000)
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


def merged(rows, *ranges):
    book = openpyxl.load_workbook(workbook(data=rows))
    for cells in ranges:
        book["data"].merge_cells(cells)
    book.save(stream := io.BytesIO())
    return io.BytesIO(stream.getvalue())


LONG = [["subject", "rater", "score"], [1, "A", 2], [1, "B", 3], [2, "A", 7], [2, "B", 9]]


def test_a_merged_label_holds_for_each_row():
    frame = read_ratings(merged(LONG, "A2:A3", "A4:A5"))
    assert list(frame["subject"]) == ["1", "1", "2", "2"]


def test_a_merged_score_is_doubted():
    with pytest.warns(IccWarning, match="Row 3, column 'score' shares one score"):
        read_ratings(merged(LONG, "C2:C3"))


def test_times_and_durations_are_seconds():
    rows = [
        ROWS[0],
        [1, datetime.time(0, 1, 23, 400_000), datetime.time(0, 1, 25)],
        [2, datetime.timedelta(hours=25), datetime.timedelta(hours=26)],
        [3, datetime.time(12), datetime.time(13)],
    ]
    expected = [[83.4, 85], [90_000, 93_600], [43_200, 46_800]]
    assert_array_equal(read_ratings(workbook(data=rows)), expected)


def test_percents_beside_plain_numbers_are_doubted():
    book = openpyxl.load_workbook(
        workbook(data=[ROWS[0], [1, 0.5, 0.4], [2, 0.7, 0.8], [3, 0.2, 30]])
    )
    for cell in ("B2", "C2", "B3", "C3", "B4"):
        book["data"][cell].number_format = "0%"
    book.save(stream := io.BytesIO())
    with pytest.warns(IccWarning) as caught:
        frame = read_ratings(io.BytesIO(stream.getvalue()), raters=["Ann", "Bob"])
    assert any("'30' is no percentage" in str(warning.message) for warning in caught)
    assert list(frame["Ann"]) == [0.5, 0.7, 0.2]


def ods(*rows):
    """Each row is its XML attributes and cells."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row {more}>{cells}</table:table-row>" for more, cells in rows)
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return io.BytesIO(stream.getvalue())


def ods_cell(value, more=""):
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    start = f"<table:table-cell office:value-type={kind} {more}>"
    return f"{start}<text:p>{value}</text:p></table:table-cell>"


def test_ods_with_merged_and_hidden_cells():
    pytest.importorskip("python_calamine")
    cells = [[ods_cell(value) for value in row] for row in LONG]
    cells[1][0] = ods_cell(1, 'table:number-rows-spanned="2"')
    cells[2][0] = "<table:covered-table-cell/>"
    rows = [("", "".join(row)) for row in cells]
    rows[3] = ('table:visibility="filter"', rows[3][1])
    padding = '<table:table-cell table:number-columns-repeated="1024"/>'
    frame = read_ratings(ods(*rows, ('table:number-rows-repeated="1048000"', padding)))
    assert list(frame["subject"]) == ["1", "1", "2", "2"]
    assert list(frame["score"]) == [2, 3, 7, 9]
    assert "hides or filters out row 4," in frame.attrs["icc_port"]["notes"][0]


def test_ods_cells_that_are_only_counted_meet_the_limit():
    pytest.importorskip("python_calamine")
    many = ods_cell(1, 'table:number-columns-repeated="1000"')
    with pytest.raises(IccError, match="over the limit"):
        read_ratings(ods(('table:number-rows-repeated="1000000"', many)))


def test_xls_with_merged_cells_behind_a_sheet_of_notes():
    pytest.importorskip("python_calamine")
    frame = read_ratings("tests/support/merged_subjects.xls")
    assert list(frame["subject"]) == ["1", "1", "2", "2"]
    assert list(frame["score"]) == [2, 3, 7, 9]
