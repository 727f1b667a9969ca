"""A name means the same role in a file, an array and a frame, and every function checks alike."""

import io

import numpy as np
import pandas as pd
import pytest

from icc_port import IccError, IccWarning, fit, icc, icc_each, icc_many, read_ratings
from tests.support.data import SHROUT_FLEISS, long_form
from tests.support.tolerances import FOUR_PLACES

A1 = pytest.approx(0.2898, abs=FOUR_PLACES)  # psych's ICC2 for Shrout and Fleiss's table.
TABLE = np.array(SHROUT_FLEISS, float)
LONG = long_form(SHROUT_FLEISS)
CROSSED = "y ~ (1|subject) + (1|rater)"
BOTH_NAMED = [("doctor", "child"), ("Nurse ID", "animal"), ("assessor", "record"), ("rater", "id")]
ONE_NAMED = [("therapist", "knee"), ("who", "child")]


def raters_first(dimensions):
    return pytest.importorskip("xarray").DataArray(TABLE.T, dims=dimensions)


@pytest.mark.parametrize("names", BOTH_NAMED + ONE_NAMED)
def test_dimensions_have_the_roles_that_they_have_in_a_file(names):
    array = raters_first(names)
    text = array.to_dataframe("score").to_csv()
    for data in (read_ratings(io.StringIO(text)), array, array.T):
        assert icc(data)["ICC2"].estimate == A1
        assert list(icc_each(data)["estimate"]) == [A1]
    stack = array.expand_dims(region=2)
    for data in (stack, stack.T):
        assert list(icc_each(data, by="region")["estimate"]) == [A1, A1]
    assert list(icc_many(stack)["estimate"]) == [A1, A1]


@pytest.mark.parametrize("names", [("observer", "teacher"), ("operator", "device")])
def test_one_who_may_be_rated_is_no_rater_beside_one_who_rates(names):
    array = raters_first(names)
    assert [icc(data)["ICC2"].estimate for data in (array, array.T)] == [A1, A1]


def test_a_method_beside_subjects_and_sessions_counts_features():
    stack = raters_first(("session", "child")).T.expand_dims(method=2)
    assert list(icc_many(stack)["estimate"]) == [A1, A1]


@pytest.mark.parametrize("names", [("trial", "knee"), ("week", "knee"), ("teacher", "session")])
def test_subjects_named_like_occasions_are_doubted_until_stated(names):
    array = raters_first(names)
    stack = array.expand_dims(region=1)
    for analyse, data in ((icc, array), (icc_each, array), (icc_many, stack)):
        with pytest.warns(IccWarning, match="was taken as a subject.*subject= and rater="):
            analyse(data)
    assert icc(array, subject=names[1])["ICC2"].estimate == A1


@pytest.mark.parametrize("names", BOTH_NAMED)
def test_a_wide_frame_is_turned_if_both_axes_say_so(names):
    frame = pd.DataFrame(TABLE.T).rename_axis(index=names[0], columns=names[1])
    study = icc(frame)
    assert study["ICC2"].estimate == A1
    assert any(f"each {names[1]!r} is a subject" in note for note in study.notes)
    assert list(icc_each(frame)["estimate"]) == [A1]


@pytest.mark.parametrize("names", ONE_NAMED)
def test_a_wide_frame_is_doubted_if_one_axis_says_so(names):
    frame = pd.DataFrame(TABLE.T).rename_axis(index=names[0], columns=names[1])
    with pytest.warns(IccWarning, match=r"pass data\.T"):
        assert icc(frame).n_subjects == 4


@pytest.mark.parametrize("rater", ["doctor", "method"])
def test_the_raters_level_of_the_columns(rater):
    trials = np.stack([TABLE, TABLE + TABLE[::-1] / 4], axis=1)
    columns = pd.MultiIndex.from_product([["am", "pm"], range(4)], names=["when", rater])
    with pytest.warns(IccWarning, match="'am', 'pm' as their repeated scores"):
        ratings = icc(pd.DataFrame(trials.reshape(6, 8), columns=columns)).ratings
    assert list(ratings.groupby("rater")["score"].sum()) == list(trials.sum(axis=(0, 1)))


def test_the_subjects_level_of_the_index():
    rows = pd.MultiIndex.from_product([range(6), [1, 2]], names=["child", "trial"])
    frame = pd.DataFrame(np.repeat(TABLE, 2, axis=0) + np.eye(12, 4), index=rows)
    with pytest.warns(IccWarning, match="pass subject='child'"):
        icc(frame)
    with pytest.warns(IccWarning, match="each 'child', 'trial' as a rater"):
        doubts = icc(frame.T.rename_axis("doctor")).doubts
    assert "transposed" in [doubt.kind for doubt in doubts]


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"subject": "knee", "rater": "rater"}, "There is no column 'knee'"),
        ({"subject": "rater", "rater": "rater"}, "name a column twice, 'rater'"),
    ],
)
def test_every_function_refuses_bad_roles_alike(roles, message):
    for analyse, scores in ((icc, {"score": "y"}), (icc_each, {}), (icc_many, {})):
        with pytest.raises(IccError, match=message):
            analyse(LONG, **roles, **scores)


def test_a_response_cannot_group_itself():
    with pytest.raises(IccError, match="name a column twice, 'y'"):
        fit("y ~ (1|subject) + (1|y)", LONG)


@pytest.mark.parametrize("formula", [CROSSED, "log(y) ~ rater + (1|subject)", "y ~ (1|a) + (1|b)"])
def test_a_model_doubts_the_code_that_a_study_doubts(formula):
    coded = LONG.assign(y=LONG["y"].mask(LONG.index == 5, 999))
    with pytest.warns(IccWarning, match="999"):
        study = icc(coded, subject="subject", rater="rater", score="y")
    coded = coded.assign(a=coded["rater"], b=coded["subject"])
    with pytest.warns(IccWarning, match="999"):
        model = fit(formula, coded)
    assert model.doubts[0] == study.doubts[0]
    with pytest.raises(IccError, match="999"):
        fit(formula, coded, strict=True)


def test_a_model_doubts_two_spellings_of_a_rater():
    with pytest.warns(IccWarning, match="'Ann' and 'ann'"):
        fit(CROSSED, LONG.assign(rater=["Ann", "ann", "Bob", "Cy"] * 6))


@pytest.mark.parametrize("seed", range(10))
def test_skewed_responses_are_no_codes(seed):
    rng = np.random.default_rng(seed)
    means = np.exp(rng.normal(2, 1, (30, 1)) + rng.normal(0, 0.3, (30, 3)))
    for scores in (means.round(1), rng.poisson(means)):
        assert not any(doubt.about_input for doubt in fit(CROSSED, long_form(scores)).doubts)
