"""Each column gets its true role, or the reader says that it cannot tell."""

import io
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from icc_port import icc
from icc_port._errors import IccError
from icc_port._files import read_ratings

EXAMPLE = Path(__file__).parents[2] / "examples" / "shrout_fleiss.csv"
WIDE = pd.read_csv(EXAMPLE)
JUDGES = WIDE.drop(columns="subject")
NAMED = JUDGES.set_axis(["Ann", "Bob", "Max", "Di"], axis=1)
NUMBERED = JUDGES.set_axis([1, 2, 3, 4], axis=1)
LONG = WIDE.melt("subject", var_name="rater", value_name="score")
CODED = LONG.assign(rater=LONG["rater"].str[-1].astype(int))
IDS = [101, 102, 105, 107, 108, 110]


def csv(frame, **options):
    return frame.to_csv(**{"index": False, **options})


def read(table, **options):
    frame = read_ratings(io.StringIO(table if type(table) is str else csv(table)), **options)
    found = frame.attrs["icc_port"]
    roles = tuple(found[key] for key in ("layout", "subject", "rater", "score"))
    return frame, roles, " ".join(found["notes"])


def with_first(name, values, frame=JUDGES):
    return pd.concat([pd.Series(values, name=name), frame], axis=1)


@pytest.mark.parametrize(
    ("table", "options", "note"),
    [
        (WIDE, {}, ""),
        (JUDGES, {}, ""),
        (NAMED, {}, ""),
        (WIDE.iloc[:, ::-1], {"raters": list(JUDGES)}, ""),
        (with_first("PatientID", IDS), {}, ""),
        (with_first("wine", list("uvwxyz")), {}, ""),
        (with_first("subject", IDS, NUMBERED), {}, ""),
        (csv(JUDGES, index=True), {}, ""),
        (JUDGES.add_prefix("total_"), {}, ""),
        (with_first("film", IDS), {"subject": "FILM"}, ""),
        (csv(with_first("film", IDS), header=False), {"subject": 1, "header": False}, ""),
        (WIDE.assign(bmi=22.5), {"ignore": "bmi"}, ""),
        (csv(JUDGES, header=False), {}, "Row 1 was read as data"),
        (csv(WIDE, header=False), {}, "counts the rows"),
        (NUMBERED, {}, "read as column names"),
        (csv(NUMBERED, index=True), {}, "read as column names"),
        (with_first("film", range(1, 7), NUMBERED), {}, "counts the rows"),
        (csv(WIDE, index=True), {}, "row names"),
        (
            csv(JUDGES.set_axis(range(1, 7)), index=True, index_label=False, sep=" "),
            {},
            "row names",
        ),
        (WIDE.assign(Average=JUDGES.mean(axis=1)), {}, "'Average' as a summary"),
        (WIDE.assign(SD=JUDGES.std(axis=1).round(2)), {}, "'SD' as a summary"),
        (WIDE.assign(age=IDS, Remarks="ok"), {}, "'Remarks', 'age' as background"),
        (WIDE.assign(site_id=IDS), {}, "'site_id' as an ID"),
        (JUDGES.assign(status="ok"), {}, "'status' as text"),
        (WIDE.assign(judge5=""), {}, "'judge5' as empty"),
        (csv(WIDE) + "Total (n=6),46,15,26,40\n", {}, "row 8 as a summary"),
        (csv(WIDE) + "SD,1.6,1.6,1.6,2.5\n", {}, "row 8 as a summary"),
        (csv(JUDGES) + "46,15,26,40\n", {}, "row 8 as a summary"),
    ],
)
def test_wide(table, options, note):
    frame, roles, notes = read(table, **options)
    assert_array_equal(frame, JUDGES)
    assert set(frame.dtypes) == {np.dtype(float)}
    assert roles == ("wide", None, None, None)
    assert note in notes if note else not notes


def test_wide_with_replicate_rows():
    frame, roles, notes = read(pd.concat([WIDE, WIDE]))
    assert roles == ("wide", "subject", None, None)
    assert list(frame) == list(WIDE)
    assert "repeated ratings" in notes


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("header", [("subject", "rater", "score"), ("patient", "doctor", "mm")])
@pytest.mark.parametrize(
    "table", [LONG, CODED, LONG.assign(subject="s" + LONG["subject"].astype(str))]
)
def test_long_in_any_order(table, header, order):
    table = table.set_axis(header, axis=1).sample(frac=1, random_state=0)
    frame, roles, notes = read(table.iloc[:, list(order)])
    assert roles == ("long", *header)
    assert_array_equal(frame[list(header[:2])], table.iloc[:, :2].astype(str))
    assert_array_equal(frame[header[2]], table[header[2]])
    assert not notes


@pytest.mark.parametrize(
    ("table", "options", "columns", "note"),
    [
        (LONG[["subject", "score"]], {}, ("subject", None, "score"), ""),
        (pd.concat([CODED.assign(replicate=n) for n in (1, 2)]), {}, LONG.columns, ""),
        (pd.concat([LONG, LONG.head(1)]), {}, LONG.columns, "first in row 26"),
        (csv(LONG, index=True), {}, LONG.columns, "row names"),
        (LONG.assign(id=range(24)), {}, LONG.columns, "no account of 'id'"),
        (
            CODED.set_axis(["Wine", "Judge", "Scores"], axis=1),
            {},
            ("Wine", "Judge", "Scores"),
            "'Wine' as the subject",
        ),
        (
            csv(CODED, header=False),
            {"layout": "long"},
            ("column 1", "column 2", "column 3"),
            "Took",
        ),
        (
            CODED.set_axis(list("xyz"), axis=1),
            {"subject": "x", "rater": "y", "score": "z"},
            "xyz",
            "",
        ),
    ],
)
def test_other_long_tables(table, options, columns, note):
    frame, roles, notes = read(table, **options)
    assert roles == ("long", *columns)
    assert_array_equal(frame[roles[3]].head(24), LONG["score"])
    assert note in notes if note else not notes


@pytest.mark.parametrize("spelling", ["Judge 1", "judge1.", "ｊｕｄｇｅ１"])
def test_spellings_of_one_rater_are_merged(spelling):
    frame, _, notes = read(csv(LONG).replace("2,judge1", f"2,{spelling}"))
    assert list(frame["rater"]) == list(LONG["rater"])
    assert f"merged: 'judge1', {spelling!r}" in notes


@pytest.mark.parametrize(("row", "slip"), [("2,jugde1", "jugde1"), ("22,judge1", "22")])
def test_a_mistyped_label_is_pointed_out(row, slip):
    _, _, notes = read(csv(LONG).replace("2,judge1", row))
    assert f"far fewer rows than the others: {slip!r}." in notes


def test_similar_labels_with_ratings_of_their_own_stay_apart():
    frame, _, notes = read(csv(LONG).replace("judge2", "JUDGE1"))
    assert frame["rater"].nunique() == 4
    assert "kept apart" in notes


def test_na_among_initials_is_a_rater():
    frame, _, notes = read("subject,rater,score\n1,NA,3\n1,JB,4\n2,NA,5\n2,JB,7\n")
    assert list(frame["rater"]) == ["NA", "JB"] * 2
    assert "initials" in notes


@pytest.mark.parametrize("table", [WIDE, LONG, CODED])
def test_icc_takes_what_was_read(table):
    # psych::ICC
    assert icc(read(table)[0])["ICC(A,1)"].estimate == pytest.approx(0.2897637795)
