"""Ratings that can give no ICC are refused with the cause and the remedy."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan

import icc_port
from icc_port import IccError, r
from tests.support.data import COLUMNS, B, long_form
from tests.support.studies import with_gap

LONG = long_form(B)
on_any_table = pytest.mark.parametrize(
    "call", [icc_port.icc, icc_port.gwet, r.irr_icc, r.psych_icc]
)
on_any_study = pytest.mark.parametrize("call", [icc_port.icc, icc_port.gwet])
ONE_EACH = [[3, nan], [nan, 5], [6, nan], [nan, 2], [7, nan]]


def b_with(value):
    return [*B[:3], [4, value, 5], B[4]]


BAD_TABLES = {
    "one subject": ([[1, 2, 3]], r"two subjects.*not 1\..*add more"),
    "no rows": (np.empty((0, 3)), r"two subjects.*not 0\..*add more"),
    "empty frame": (pd.DataFrame(), r"two subjects.*not 0\..*add more"),
    "one rater": ([[1], [2], [4]], r"two raters.*not 1\..*give each occasion a column"),
    "flat list": ([1, 2, 3], r"row per subject.*shape \(3,\).*same length"),
    "ragged": ([[1, 2], [3]], r"row per subject.*same length, with NaN"),
    "stack": (np.ones((2, 3, 2)), r"shape \(2, 3, 2\).*icc_many"),
    "file name": ("ratings.csv", r"not str.*read_ratings"),
    "none": (None, r"row per subject.*not NoneType"),
    "text": (b_with("six"), r"Column 1 holds 'six' in row 3.*Convert scores to numbers"),
    "number as text": (b_with("6"), r"Column 1 holds '6' in row 3.*Convert scores to numbers"),
    "complex": (b_with(6j), r"6j in row 3.*Convert scores to numbers"),
    "infinite": (b_with(np.inf), r"Column 1 holds inf in row 3.*mark it missing"),
    "infinite array": (np.array(b_with(-np.inf)), r"Column 1 holds -inf in row 3.*mark it missing"),
    "too large": (b_with(1e200), r"1e\+200 in row 3.*Rescale"),
    "too small": (np.array(B) * 1e-200, r"span only 8e-200.*Rescale"),
    "unequal columns": ({"a": [1, 2], "b": [1]}, r"do not form a table.*Check each"),
}


@on_any_table
@pytest.mark.parametrize(("table", "message"), BAD_TABLES.values(), ids=BAD_TABLES)
def test_bad_tables(call, table, message):
    with pytest.raises(IccError, match=message):
        call(table)


def test_integer_past_the_range_of_floats_is_refused():
    with pytest.raises(IccError, match="Rescale"):
        icc_port.icc(b_with(10**400))


BAD_LONG_DATA = {
    "unknown subject": (LONG, {"subject": "id"}, r"no column 'id'.*'subject', 'rater', 'y'"),
    "unknown rater": (LONG, {"rater": "Rater"}, r"no column 'Rater'.*'subject', 'rater', 'y'"),
    "unknown score": (LONG, {"score": "z"}, r"no column 'z'.*'subject', 'rater', 'y'"),
    "no score": (LONG, {"score": None}, r"score=, but it is not given\. Name it"),
    "no subject": (LONG, {"subject": None}, r"subject=, but it is not given\. Name it"),
    "one column twice": (LONG, {"rater": "subject"}, r"a column twice.*its own column"),
    "two of one name": (LONG[["subject", "rater", "y", "y"]], {}, r"named 'y'\. Rename"),
    "array": (LONG.to_numpy(), {}, r"not in ndarray.*Pass a pandas, polars"),
    "one subject": (LONG[:3], {}, r"two subjects.*not 1"),
    "one rater": (LONG.assign(rater="Ann"), {}, r"two raters.*not 1.*omit rater="),
    "no label": (
        LONG.assign(rater=LONG["rater"].mask(LONG.index == 7)),
        {},
        r"Row 7 .* no label in column 'rater'\. Fill in",
    ),
    "text": (LONG.assign(y="high"), {}, r"'y' holds 'high' in row 0.*Convert"),
    "dates": (LONG.assign(y=pd.Timestamp("2020-01-01")), {}, r"'y' holds Timestamp.*Convert"),
    "infinite": (LONG.replace({9.0: np.inf}), {}, r"'y' holds inf in row 8.*mark it missing"),
    "lists as labels": (LONG.assign(rater=[[1]] * 15), {}, r"'rater' holds lists.*Use text"),
    "missing rule": (LONG, {"missing": "drop"}, r"'drop'.*'keep', 'drop_subjects', 'raise'"),
}


@on_any_study
@pytest.mark.parametrize(("data", "options", "message"), BAD_LONG_DATA.values(), ids=BAD_LONG_DATA)
def test_bad_long_data(call, data, options, message):
    with pytest.raises(IccError, match=message):
        call(data, **COLUMNS | options)


def test_raters_nested_in_subjects_with_replicates_point_to_a_formula():
    data = pd.concat([LONG, LONG.assign(y=LONG["y"] + 1)]).assign(rater=[*range(15)] * 2)
    with pytest.raises(IccError, match=r"Each rater goes with one subject.*\(1\|subject/rater\)"):
        icc_port.icc(data, **COLUMNS)


def test_model_1b_needs_raters():
    with pytest.raises(IccError, match=r"Model 1B.*rater="):
        icc_port.gwet(LONG, "1B", subject="subject", score="y")


@pytest.mark.parametrize(
    "call",
    [
        icc_port.icc,
        icc_port.gwet,
        icc_port.r.irr_icc,
        icc_port.r.psych_icc,
        lambda table: icc_port.fit("y ~ (1|subject)", long_form(table)),
    ],
)
@pytest.mark.parametrize("table", [np.full((4, 3), 0.1), with_gap(np.zeros((4, 3)))])
def test_equal_scores_are_an_error(call, table):
    with pytest.raises(IccError, match="no variation there is no ICC"):
        call(table)


@pytest.mark.parametrize(
    "call",
    [
        icc_port.icc,
        icc_port.gwet,
        icc_port.r.psych_icc,
        lambda table: icc_port.icc(table, estimator="anova"),
        lambda table: icc_port.icc(long_form(table), subject="subject", score="y"),
        lambda table: icc_port.fit("y ~ (1|subject) + (1|rater)", long_form(table)),
    ],
)
def test_one_rating_per_subject_is_an_error(call):
    with pytest.raises(IccError, match=r"one rating per subject.*cannot be separated"):
        call(ONE_EACH)


def test_a_chain_of_ratings_leaves_no_error_term():
    chain = np.array([[1, 2, np.nan], [np.nan, 5, 7]])
    with pytest.raises(IccError, match="Too many ratings are missing"):
        icc_port.r.psych_icc(chain, lmer=False, missing=False)
