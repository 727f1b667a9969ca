"""Missing ratings: how they are marked, and using, dropping or refusing them."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan

import icc_port
from icc_port import IccError
from tests.support.data import B_WITH_GAP, COLUMNS, B, long_form
from tests.support.tolerances import FOUR_PLACES, SIX_PLACES
from tests.support.wording import noted

GAP = np.isnan(B_WITH_GAP)
NO_COMPLETE_ROW = [
    [2, 3, nan, nan],
    [nan, 6, 7, nan],
    [nan, nan, 9, 8],
    [4, nan, nan, 6],
    [1, nan, 3, nan],
    [nan, 7, nan, 6],
]


@pytest.mark.parametrize(
    "table",
    [
        np.where(GAP, None, B).tolist(),
        np.ma.masked_array(B, GAP),
        pd.DataFrame(B_WITH_GAP).astype("Int64"),
        pd.DataFrame(B_WITH_GAP).astype("Float64").astype(object),
    ],
    ids=["None", "masked", "nullable", "pandas.NA"],
)
def test_marks_for_missing(table):
    study = icc_port.icc(table)
    assert (study.n_ratings, study.n_missing) == (14, 1)
    assert study["ICC2"].estimate == pytest.approx(0.8154, abs=FOUR_PLACES)


with_one_gap = pytest.mark.parametrize(
    ("data", "columns"),
    [(B_WITH_GAP, {}), (long_form(B_WITH_GAP), COLUMNS), (long_form(B_WITH_GAP).dropna(), COLUMNS)],
    ids=["wide", "long with a blank", "long without the row"],
)


@with_one_gap
def test_dropping_subjects_agrees_with_irr_and_names_them(data, columns):
    study = icc_port.icc(data, missing="drop_subjects", **columns)
    assert study["ICC2"].estimate == pytest.approx(0.8495, abs=FOUR_PLACES)
    assert (study.estimator, study.n_subjects, study.n_ratings) == ("anova", 4, 12)
    assert "Dropped 1 incomplete subject: 1." in study.notes


@with_one_gap
@pytest.mark.parametrize("call", [icc_port.icc, icc_port.gwet])
def test_refusing_missing_ratings(call, data, columns):
    with pytest.raises(IccError, match=r'1 rating missing, for subject 1\. Pass missing="keep"'):
        call(data, missing="raise", **columns)


@pytest.mark.parametrize("missing", ["keep", "drop_subjects", "raise"])
def test_complete_tables_pass_every_rule(missing):
    study = icc_port.icc(B, missing=missing)
    assert study["ICC2"].estimate == pytest.approx(0.812010, abs=SIX_PLACES)


def test_dropping_nearly_all_subjects_is_an_error():
    with pytest.raises(IccError, match=r'leaves 1 subject.*missing="keep"'):
        icc_port.icc([[1, 2], [3, np.nan], [np.nan, 5]], missing="drop_subjects")


def test_empty_rows_and_columns_are_left_out_with_a_note():
    study = icc_port.icc(np.pad(np.array(B, float), 1, constant_values=np.nan))
    assert (study.estimator, study.n_subjects, study.n_raters) == ("anova", 5, 3)
    assert "Left out 2 subjects with no rating used." in study.notes
    assert "Left out 2 raters with no rating used." in study.notes


@pytest.mark.parametrize("layout", ["wide", "long with blanks", "long without rows"])
@pytest.mark.parametrize(
    ("table", "used", "expected"), [(NO_COMPLETE_ROW, 12, 0.8213), (B_WITH_GAP, 14, 0.8154)]
)
def test_incomplete_tables_use_every_score(table, used, expected, layout):
    long = long_form(table) if layout == "long with blanks" else long_form(table).dropna()
    study = icc_port.icc(table) if layout == "wide" else icc_port.icc(long, **COLUMNS)
    assert (study.estimator, study.n_ratings) == ("reml", used)
    assert study.n_missing == np.size(table) - used
    assert study["ICC(A,1)"].estimate == pytest.approx(expected, abs=FOUR_PLACES)
    assert noted(study, "missing at random")
