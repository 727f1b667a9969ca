"""Reading compressed, Parquet, JSON, SPSS, Stata and SAS files."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from icc_port import IccError, IccWarning, read_ratings
from icc_port._io.formats import loading
from tests.support.data import B

WIDE = pd.DataFrame(B, columns=["Ann", "Bob", "Cy"], dtype=float)
WIDE.insert(0, "subject", [*"vwxyz"])
RECORDS = [
    {"item": item, "judge": judge, "score": score}
    for item, row in zip("vwxyz", B, strict=True)
    for judge, score in zip("abc", row, strict=True)
]


def read(content, **options):
    return read_ratings(io.BytesIO(content), **options)


def zipped(*contents):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"study/{number}.csv", content)
    return stream.getvalue()


def lines(records):
    return "\n".join(map(json.dumps, records)).encode()


@pytest.fixture
def written(tmp_path):
    def write(frame, kind, **options):
        path = tmp_path / "ratings"
        if kind == "parquet":
            pytest.importorskip("pyarrow")
            frame.to_parquet(path, **options)
        else:
            getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")(frame, str(path), **options)
        return path.read_bytes()

    return write


packers = pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
binary_formats = pytest.mark.parametrize("kind", ["sav", "dta", "xport", "parquet"])


@packers
def test_packed_files(pack, monkeypatch):
    text = WIDE.to_csv(index=False).encode()
    assert_array_equal(read(pack(text)), B)
    monkeypatch.setattr(loading, "MAX_BYTES", 1000)
    with pytest.raises(IccError, match="unpacked file is over"):
        read(pack(text + b"\n" * 1000))


def test_a_zip_of_several_files():
    with pytest.raises(IccError, match=r"'study/0\.csv', 'study/1\.csv', not one table"):
        read(zipped(b"1", b"2"))


@binary_formats
def test_binary_formats(written, kind, monkeypatch):
    content = written(WIDE, kind)
    frame = read(content)
    assert_array_equal(frame, B)
    assert (list(frame.index), list(frame.columns)) == ([*"vwxyz"], ["Ann", "Bob", "Cy"])
    with pytest.raises(IccError, match="damaged"):
        read(content[:150])
    monkeypatch.setattr(loading, "MAX_CELLS", 15)
    with pytest.raises(IccError, match="over the limit"):
        read(content)


@pytest.mark.parametrize(
    ("content", "module", "package"),
    [
        (b"$FL2", "pyreadstat", "pyreadstat"),
        (b"PAR1\x15", "pyarrow.parquet", "pyarrow"),
        (b"\xd0\xcf\x11\xe0", "python_calamine", "python-calamine"),
    ],
)
def test_a_missing_library_gives_the_command(monkeypatch, content, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(IccError, match=f"Run pip install {package},"):
        read(content)


def with_cell(value):
    frame = WIDE.astype({"Bob": type(value) if isinstance(value, float) else object})
    frame.loc[1, "Bob"] = value
    return frame


def test_declared_missing_values(written):
    expected = with_cell(np.nan).iloc[:, 1:]
    for ranges in ([99], [{"lo": 90, "hi": 100}]):
        frame = read(written(with_cell(99.0), "sav", missing_ranges={"Bob": ranges}))
        assert_array_equal(frame, expected)
        assert "declares missing in 'Bob'" in frame.attrs["icc_port"]["notes"][0]
    stata = written(with_cell("a"), "dta", missing_user_values={"Bob": ["a"]})
    assert_array_equal(read(stata), expected)


def test_value_labels_name_raters_and_leave_scores_alone(written):
    long = pd.DataFrame(RECORDS).assign(judge=[1, 2, 3] * 5)
    labels = {"judge": {1: "Ann", 2: "Bob", 3: "Cy"}, "score": {1: "Poor", 9: "Excellent"}}
    frame = read(written(long, "sav", variable_value_labels=labels))
    assert list(frame["judge"][:3]) == ["Ann", "Bob", "Cy"]
    assert_array_equal(frame["score"], np.ravel(B))
    labels["judge"][3] = "Ann"
    assert read(written(long, "sav", variable_value_labels=labels))["judge"].nunique() == 3


def test_a_labelled_code_off_the_scale_is_doubted(written):
    content = written(with_cell(14.0), "sav", variable_value_labels={"Bob": {14: "Not seen"}})
    with pytest.warns(IccWarning, match="'Not seen' is scored as 14"):
        read(content)
    for mark in (14, "not seen"):
        assert_array_equal(read(content, missing_values=mark), with_cell(np.nan).iloc[:, 1:])


def test_spss_durations_do_not_wrap_at_a_day(written):
    hours = WIDE.set_index("subject") * 5 * 3600
    formats = dict.fromkeys(hours, "TIME8")
    assert_array_equal(read(written(hours.reset_index(), "sav", variable_format=formats)), hours)


def test_parquet_types(written):
    ids = pd.Index([110101199003070000 + 11 * i for i in range(5)], name="subject")
    frame = WIDE.drop(columns="subject").set_axis(ids)
    frame["Ann"] = [Decimal(score) for score in frame["Ann"]]
    frame["Bob"] = frame["Bob"].astype("Int8")
    frame["seen"] = datetime.date(2024, 1, 2)
    for rows in (frame, frame.iloc[[0, 2, 1, 3, 4]]):
        found = read(written(rows, "parquet", row_group_size=2))
        assert_array_equal(found.sort_index(), B)
        assert list(found.index) == [str(label) for label in rows.index]


def test_a_missing_code_in_single_precision(written):
    content = written(with_cell(99.9).astype({"Bob": "float32"}), "parquet")
    assert_array_equal(read(content, missing_values=99.9), with_cell(np.nan).iloc[:, 1:])


def test_parquet_is_measured_unpacked(written, monkeypatch):
    content = written(WIDE.assign(text=[letter * 9000 for letter in "abcde"]), "parquet")
    monkeypatch.setattr(loading, "MAX_BYTES", len(content))
    with pytest.raises(IccError, match="unpacked file is over"):
        read(content)


@pytest.mark.parametrize("orient", ["records", "columns", "split", "table"])
def test_json_as_pandas_writes_it(orient):
    content = WIDE.to_json(orient=orient, indent=1).encode()
    assert_array_equal(read(content, subject="subject", raters=["Ann", "Bob", "Cy"]), B)


def test_json_lines_with_nested_and_absent_fields():
    records = [{**record, "score": {"value": record["score"]}} for record in RECORDS]
    del records[1]["score"]
    frame = read(gzip.compress(lines(records)), subject="item", rater="judge", score="score.value")
    assert_array_equal(frame["score.value"], [B[0][0], np.nan, *np.ravel(B)[2:]])


def test_json_lines_pasted_from_a_chat():
    frame = read(b"```json\n// judged twice\n" + lines(RECORDS) + b"\n```\n")
    assert_array_equal(frame["score"], np.ravel(B))


def test_a_list_of_ratings_in_each_record():
    tasks = [
        {"item": item, "size": at, "by": [{"judge": j, "score": s} for j, s in enumerate(row)]}
        for at, (item, row) in enumerate(zip("vwxyz", B, strict=True))
    ]
    roles = {"subject": "item", "rater": "by.judge"}
    assert_array_equal(read(lines(tasks), **roles, score="by.score")["by.score"], np.ravel(B))
    with pytest.warns(IccWarning, match="shares one score"):
        read(lines(tasks), **roles, score="size")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(RECORDS[:2]) + b'\n{"item": oops}', "not valid JSON.*line 3"),
        (lines([*RECORDS[:2], 7]), "Record 3 .* not an object"),
        (b'{"a":' * 100_000, "too deeply|not valid JSON"),
    ],
    ids=["broken", "no object", "deep"],
)
def test_bad_json(content, message):
    with pytest.raises(IccError, match=message):
        read(content)
