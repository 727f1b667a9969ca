"""Containers, missing ratings, extreme scales, and the caller's data left alone."""

import copy
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import icc_port
from icc_port import IccError
from tests.support.data import B_WITH_GAP, COLUMNS, SHROUT_FLEISS, B, long_form

# Half a unit in the last place of a figure that R printed to so many decimals.
FOUR_PLACES, SIX_PLACES = 5e-5, 5e-7
GAP = np.isnan(B_WITH_GAP)
TWO_WAY = "y ~ (1|subject) + (1|rater)"


@pytest.mark.parametrize(
    "table",
    [
        tuple(map(tuple, B)),
        np.array(B, np.uint8) * np.uint8(28),  # Sums and differences would wrap round.
        np.array(B, np.float16),
        np.asfortranarray(B),
        [[Decimal(score) for score in row] for row in B],
        dict(zip("xyz", np.transpose(B), strict=True)),
        pd.DataFrame(B, index=list("aabbc"), columns=list("xxy")),
        pd.DataFrame(B).astype("category"),
    ],
    ids=["tuples", "uint8", "float16", "fortran", "decimal", "dict", "same labels", "category"],
)
def test_containers(table):
    assert icc_port.icc(table)["ICC2"].estimate == pytest.approx(0.812010, abs=SIX_PLACES)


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


def test_ratings_come_back_under_their_labels():
    wide = pd.DataFrame(B_WITH_GAP, index=list("edcba"), columns=["Cy", "Ann", "Bo"])
    back = icc_port.icc(wide).ratings.pivot(index="subject", columns="rater", values="score")
    assert_array_equal(back.loc[wide.index, wide.columns], wide)


def use(study):
    return study.summary(), [c.intervals() for c in study.values()]


@pytest.mark.parametrize(
    "call",
    [
        lambda table: use(icc_port.icc(table)),
        lambda table: use(icc_port.icc(table, estimator="anova")),
        lambda table: use(icc_port.icc(table, missing="drop_subjects")),
        lambda table: use(icc_port.gwet(table, "1B")),
        icc_port.r.irr_icc,
        lambda table: icc_port.r.psych_icc(table, check_keys=True),
    ],
)
@pytest.mark.parametrize("scores", [B, B_WITH_GAP], ids=["complete", "gap"])
def test_wide_data_are_never_modified(call, scores):
    array, frame = np.array(scores, float), pd.DataFrame(scores, dtype=float)
    nested = copy.deepcopy(scores)
    for table in (array, frame, nested):
        call(table)
        assert_array_equal(table, scores)
    assert array.flags.writeable
    assert not frame.attrs


@pytest.mark.parametrize(
    "call",
    [
        lambda data: use(icc_port.icc(data, **COLUMNS)),
        lambda data: use(icc_port.gwet(data, **COLUMNS)),
        lambda data: icc_port.fit("log(y) ~ factor(rater) + (1|subject)", data).summary(),
        lambda data: icc_port.simulate_coverage(
            data, {"subject": 1, "residual": 1}, n_simulations=2
        ),
    ],
)
def test_long_data_are_never_modified(call):
    data = long_form(B_WITH_GAP).sample(frac=1, random_state=0)
    data["subject"] = pd.Categorical(data["subject"], categories=range(8))
    before = data.copy(deep=True)
    call(data)
    assert_frame_equal(data, before, check_exact=True)


def test_later_changes_to_the_data_do_not_reach_a_result():
    table = np.array(B_WITH_GAP)
    study = icc_port.icc(table, estimator="anova")  # Its REML fit is put off until needed.
    table[:] = 0
    assert study.summary() == icc_port.icc(B_WITH_GAP, estimator="anova").summary()


def coefficients(result):
    return result.values() if isinstance(result, icc_port.Study) else [result.icc("subject")]


def unit_free(result):
    return np.concatenate(
        [
            [c.estimate, c.standard_error, c.test(0.1).pvalue, *c.intervals().to_numpy().ravel()]
            for c in coefficients(result)
        ]
    )


ANALYSES = {
    "anova": lambda table: icc_port.icc(table, estimator="anova"),
    "reml": lambda table: icc_port.icc(table, estimator="reml"),
    "gwet 1A": icc_port.gwet,
    "gwet 1B": lambda table: icc_port.gwet(table, "1B"),
    "fit": lambda table: icc_port.fit(TWO_WAY, long_form(table)),
    "fit with a covariate": lambda table: icc_port.fit("y ~ rater + (1|subject)", long_form(table)),
}
moved = pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-100), (0, 1e100)])
# The scores are integers, so adding 1e9 rounds none; a mean beside 1e9 is good to about 1e-7.
MOVED = 1e-6


@moved
@pytest.mark.parametrize("gap", [False, True], ids=["complete", "gap"])
@pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)
def test_offset_and_scale_change_only_the_units(analyse, gap, offset, scale):
    table = np.array(SHROUT_FLEISS, float)
    if gap:
        table[0, 1] = np.nan
    plain, other = analyse(table), analyse(table * scale + offset)
    assert_allclose(unit_free(other), unit_free(plain), atol=MOVED, equal_nan=False)
    assert_allclose(other.components / scale**2, plain.components, rtol=MOVED)
    for ours, theirs in zip(coefficients(other), coefficients(plain), strict=True):
        assert ours.sem().high / scale == pytest.approx(theirs.sem().high, rel=MOVED)
    assert max(map(len, other.summary().splitlines())) <= 80


@moved
def test_the_ports_of_r_survive_offset_and_scale(offset, scale):
    table = np.array(B) * scale + offset
    values = [icc_port.r.psych_icc(table, lmer=lmer).results["ICC"].iloc[1] for lmer in (0, 1)]
    values.append(icc_port.r.irr_icc(table, "twoway", "agreement").value)
    assert values == pytest.approx([0.812010] * 3, abs=SIX_PLACES)
