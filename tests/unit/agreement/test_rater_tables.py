"""The tables of raters and of pairs of raters, and the requests that they refuse."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError
from icc_port._fit import rater_variances
from tests.support.data import COLUMNS, SHROUT_FLEISS, long_form
from tests.support.studies import normal_table


def test_a_raters_view_of_a_subject_is_part_of_their_error():
    table = normal_table(1500, 2, replicates=3)
    table += np.random.default_rng(1).normal(0, 2, (1500, 2, 1))
    found = icc_port.icc(long_form(table), **COLUMNS).raters()
    assert_allclose(found["error_sd"], 5**0.5, atol=0.2)  # Three standard errors.


@pytest.mark.parametrize("slope", [0, 0.1])
def test_a_rater_who_hardly_varies_is_not_taken_for_the_truth(slope):
    table = normal_table(300, 4)
    table[:, 3] = 50 + slope * (table[:, 3] - 50)
    found = icc_port.icc(table).raters()
    assert "or not at all: 3." in " ".join(found.attrs["notes"])
    assert_allclose(found["error_sd"], [1, 1, 1, np.nan], atol=0.2)  # Three standard errors.


def test_raters_with_no_subject_in_common_are_not_compared():
    table = normal_table(20, 4)
    table[:12, 3] = table[12:, :3] = np.nan
    found = icc_port.icc(table).raters()
    assert "only within each of the 2 sets" in " ".join(found.attrs["notes"])
    assert found["error_sd"].isna().tolist() == [False, False, False, True]


def test_sparse_and_dense_matrices_give_the_same_tables(monkeypatch):
    study = icc_port.icc(normal_table(300, 8, missing=0.5))
    results = []
    for share in 0, 1:
        monkeypatch.setattr("icc_port._data.cells._SPARSE_BELOW", share)
        results.append((study.pairs(), rater_variances.rater_errors(study._data).variances))
    pd.testing.assert_frame_equal(results[0][0], results[1][0], rtol=1e-10)
    assert_allclose(results[0][1], results[1][1], rtol=1e-4)  # Where each search stops.


def test_what_cannot_be_estimated_is_missing_and_said():
    table = np.column_stack([SHROUT_FLEISS, [7, *[np.nan] * 5], [np.nan, 3, 5, 4, 8, 4]])
    study = icc_port.icc(table)
    assert study.raters()["error_sd"].isna().tolist() == [False] * 4 + [True, False]
    pairs = study.pairs()
    assert (4, 5) not in pairs.index
    assert pairs.attrs["notes"][0] == "Left out 1 pair with no subject in common."
    assert "undefined for 4 pairs" in pairs.attrs["notes"][1]
    assert pairs.loc[0, 4].dropna().to_dict() == pytest.approx({"n": 1, "bias": 2})


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_pair_who_agree_on_their_one_subject_have_no_concordance():
    pair = icc_port.icc([[1, 1, 1], [0, 0, np.nan], [2, 3, np.nan]]).pairs().loc[0, 2]
    assert pair.dropna().to_dict() == pytest.approx({"n": 1, "bias": 0})


def test_raters_linked_by_single_subjects_have_no_error_sd():
    table = np.array([[np.nan, 0.5, np.nan], [np.nan, 0.4, 0.8], [0.7, 0.8, np.nan]])
    found = icc_port.icc(table).raters()
    assert found["error_sd"].isna().all()
    assert "no error SD for 3 raters" in " ".join(found.attrs["notes"])


def test_very_many_raters_get_approximate_errors_near_the_truth(monkeypatch):
    monkeypatch.setattr(rater_variances, "_BUDGET", 0)
    rng, truth = np.random.default_rng(0), np.array([0.5, 1, 1, 1.5, 3])
    table = rng.normal(0, 30, (4000, 1)) + 10 * np.arange(5) + truth * rng.normal(size=(4000, 5))
    found = icc_port.icc(np.where(rng.random(table.shape) < 0.3, np.nan, table)).raters()
    assert "approximation" in found.attrs["notes"][0]
    assert_allclose(found["error_sd"], truth, atol=0.12)  # Three standard errors of the largest.


def test_a_rater_variance_of_zero_is_no_proof_of_no_bias():
    found = icc_port.icc([[1, 2], [4, 3], [6, 8], [9, 7]]).raters()
    assert "no proof" in found.attrs["notes"][0]
    # The sums of squares of raters and error pool to 5 on 4 df; a rater's distance from the mean
    # of the two has 1/8 of that variance. Shrinkage of 1e-5 stands in for none.
    margin = 1.959964 * (5 / 4 / 8) ** 0.5
    assert_allclose(found[["bias_low", "bias", "bias_high"]], [[-margin, 0, margin]] * 2, atol=1e-5)


@pytest.mark.parametrize("model", ["1A", "1B", "2", "3"])
def test_gwets_studies_follow_their_own_first_form(model):
    table = np.array(SHROUT_FLEISS, dtype=float)
    study, rest = icc_port.gwet(table, model), icc_port.gwet(table[:, 1:], model)
    found = study.raters()
    assert found["icc_without"].iloc[0] == rest[found.attrs["form"]].estimate
    assert_allclose(found["bias"], [2.3005, -2.7041, -0.9283, 1.3319], atol=5e-5)  # lme4


SQUARES = icc_port.from_mean_squares(subject=9, rater=3, residual=1, n_subjects=6, n_raters=4)
NO_RATERS = icc_port.icc(long_form(SHROUT_FLEISS), subject="subject", score="y")
STUDY = icc_port.icc(np.array(SHROUT_FLEISS) - 2)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (SQUARES.raters, "do not hold the ratings"),
        (SQUARES.subjects, "do not hold the ratings"),
        (SQUARES["ICC2"].cv, "needs the mean score"),
        (NO_RATERS.raters, "who gave each score"),
        (NO_RATERS.pairs, "who gave each score"),
        (NO_RATERS.limits_of_agreement, "who gave each score"),
        (STUDY.limits_of_agreement, "Name two of 0, 1, 2, 3"),
        (STUDY["ICC2"].cv, "true zero"),
        (lambda: STUDY.raters("intra-rater"), "repeated scores"),
        (lambda: STUDY.raters(confidence_level=95), "write 0.95"),
        (lambda: STUDY.concordance(0, "Zed"), "no rater 'Zed'"),
        (lambda: STUDY.concordance(1, 1), "named twice"),
        (lambda: STUDY.limits_of_agreement(0, 1, proportion=95), "proportion must be"),
        (lambda: STUDY.limits_of_agreement(0, 1, log=True), "4 scores of zero or less"),
        (icc_port.icc([[1, 2], [5, 8]]).limits_of_agreement, "2 subjects in common"),
        (icc_port.icc([[1, 2], [5, 2], [7, 2]]).concordance, "same score"),
    ],
)
def test_a_request_that_does_not_fit_says_why(ask, message):
    with pytest.raises(IccError, match=message):
        ask()
