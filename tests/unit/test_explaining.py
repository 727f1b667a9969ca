"""Raters, subjects, pairs and limits of agreement: known cases, large studies and refusals."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError
from icc_port._cli import main
from icc_port._data.ratings import as_ratings
from icc_port._diagnostics import rater_errors, without
from icc_port._diagnostics.backwards import find_backwards
from tests.support.data import COLUMNS, SHROUT_FLEISS, long_form

ODD = pd.read_csv("tests/cases/odd_rater.csv")
KNEES = "examples/simulated_knee_flexion.csv"


def normal_table(n, d, seed=0, subject_sd=2.0, missing=0.0, replicates=1):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(n, d, replicates)) + rng.normal(size=(d, 1))
    table += rng.normal(50, subject_sd, (n, 1, 1))
    table[rng.random((n, d)) < missing] = np.nan
    return table[..., 0] if replicates == 1 else table


def kinds(result):
    return [doubt.kind for doubt in result.doubts]


def backwards(data):
    (doubt,) = [doubt for doubt in icc_port.icc(data).doubts if doubt.kind == "backwards_rater"]
    return doubt


def test_each_raters_own_icc_is_psychs():
    frame = pd.read_csv("tests/cases/intra_by_rater.csv")
    found = icc_port.icc(frame, subject="subject", rater="rater", score="score").raters()
    assert found["intra_icc"].round(3).to_dict() == {"expert": 0.979, "novice": 0.519}
    assert found["icc_without"].isna().all()
    assert "too little is left" in found.attrs["notes"][-1]
    assert "follow column 'trial'" in found.attrs["notes"][-2]


def test_the_order_of_unequal_repeats_plays_no_part():
    frame = long_form(normal_table(12, 3, replicates=3)).iloc[10:].query("index % 7 > 0")
    found, turned = (icc_port.icc(rows, **COLUMNS).raters() for rows in (frame, frame[::-1]))
    assert "For 3 raters with unequal numbers" in found.attrs["notes"][-1]
    assert_allclose(turned["intra_icc"].sort_index(), found["intra_icc"].sort_index(), atol=1e-6)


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


def test_a_backwards_rater_is_named_with_the_icc_without_them():
    assert "'rater4' runs backwards" in backwards(ODD)
    assert "ICC(A,1) is 0.927" in backwards(ODD)
    assert icc_port.icc(ODD).raters().loc["rater4", "icc_without"] == pytest.approx(0.927, abs=5e-4)


def test_a_backwards_rater_is_found_with_gaps_and_on_a_wider_scale():
    gaps = ODD.mask(np.random.default_rng(0).random(ODD.shape) < 0.25)
    assert "'rater4' runs" in backwards(gaps)
    assert "Rater 2 runs" in backwards(ODD.to_numpy()[:, 1:] * [1, 1, 20])


def test_several_backwards_raters_are_named_and_a_tie_is_admitted():
    table = normal_table(30, 7) * [1, -1, 1, 1, -1, 1, 1]
    assert "Raters 1, 4 run backwards" in backwards(table)
    assert "cannot tell" not in backwards(table)
    assert "cannot tell which side" in backwards(table[:, 1:5])


@pytest.mark.slow
@pytest.mark.parametrize(("d", "subject_sd", "missing"), [(3, 0, 0), (8, 0.2, 0.3)])
def test_clean_tables_rarely_have_a_backwards_rater(d, subject_sd, missing):
    tables = (normal_table(15, d, seed, subject_sd, missing) for seed in range(4000))
    assert np.mean([bool(find_backwards(as_ratings(table))) for table in tables]) <= 0.005


@pytest.mark.parametrize(
    ("role", "form", "replicates"),
    [("raters", "ICC2", 1), ("raters", "ICC1k", 1), ("subjects", "ICC2", 1)]
    + [pytest.param(role, "ICC2", 2, marks=pytest.mark.slow) for role in ("raters", "subjects")],
)
def test_approximations_are_marked_and_follow_the_refits(monkeypatch, role, form, replicates):
    monkeypatch.setattr(without, "_BUDGET", 0)
    shape = (400, 12) if role == "raters" else (40, 5)
    table = normal_table(*shape, missing=0.4, replicates=replicates)
    ask = getattr(icc_port.icc(long_form(table), **COLUMNS), role)
    quick, exact = ask(form), ask(form, exact=True)
    change = (exact["icc_without"] - exact.attrs["estimate"]).abs()
    error = (quick["icc_without"] - exact["icc_without"]).abs()
    assert quick["approximate"].sum() == len(quick) - 2
    assert "approximation" in quick.attrs["notes"][-1]
    assert not exact["approximate"].any()
    assert error[change.idxmax()] == 0
    # A first-order step misses a part of each change that is of second order.
    assert error.max() < 0.15 * change.max()


def test_a_gross_outlier_leaves_no_rounding_in_the_icc_without_it():
    found = icc_port.icc([*SHROUT_FLEISS, [1e9, 2e9, 1e9, 3e9]]).subjects()
    assert found["icc_without"].iloc[-1] == pytest.approx(0.2898, abs=5e-5)


def test_sparse_and_dense_matrices_give_the_same_tables(monkeypatch):
    study = icc_port.icc(normal_table(300, 8, missing=0.5))
    results = []
    for share in 0, 1:
        monkeypatch.setattr("icc_port._diagnostics.cells._SPARSE_BELOW", share)
        results.append((study.pairs(), rater_errors.rater_errors(study._data).variances))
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
    monkeypatch.setattr(rater_errors, "_BUDGET", 0)
    rng, truth = np.random.default_rng(0), np.array([0.5, 1, 1, 1.5, 3])
    table = rng.normal(0, 30, (4000, 1)) + 10 * np.arange(5) + truth * rng.normal(size=(4000, 5))
    found = icc_port.icc(np.where(rng.random(table.shape) < 0.3, np.nan, table)).raters()
    assert "approximation" in found.attrs["notes"][0]
    assert_allclose(found["error_sd"], truth, atol=0.12)  # Three standard errors of the largest.


@pytest.mark.parametrize("model", ["1B", "3"])
def test_a_large_study_with_no_approximation_asks_before_refitting(monkeypatch, model):
    monkeypatch.setattr(without, "_BUDGET", 0)
    with pytest.raises(IccError, match="Pass exact=True"):
        icc_port.gwet(normal_table(20, 3, missing=0.1), model).subjects()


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


def test_subjects_need_no_rater_column():
    frame = long_form(SHROUT_FLEISS)
    found = icc_port.icc(frame, subject="subject", score="y").subjects()
    assert found.attrs["form"] == "ICC(1,1)"
    expected = icc_port.icc(SHROUT_FLEISS[1:])["ICC(1,1)"].estimate
    assert found["icc_without"].iloc[0] == pytest.approx(expected)


def test_growing_error_is_said_and_logs_mend_it():
    rng = np.random.default_rng(3)
    scores = np.exp(rng.normal(3, 1, (60, 1)) + rng.normal(0, 0.1, (60, 2)))
    study = icc_port.icc(scores)
    assert "error_grows" in kinds(study)
    assert "log=True" in study.limits_of_agreement().doubts[0].remedy
    assert study.limits_of_agreement().summary().startswith("Doubts\n- The error grows")
    assert kinds(study.limits_of_agreement(log=True)) == []
    assert "need scores above zero" in icc_port.icc(scores - 10).limits_of_agreement().doubts[0]


def test_scores_of_two_values_are_not_said_to_have_a_growing_error():
    assert "error_grows" not in kinds(icc_port.icc(1.0 * (normal_table(200, 3) > 53)))


def test_a_difference_in_scale_is_said():
    table = normal_table(50, 2, subject_sd=10)
    assert kinds(icc_port.icc(table).limits_of_agreement()) == []
    assert "difference_changes" in kinds(icc_port.icc(table * [1.3, 1]).limits_of_agreement())


def test_limits_use_the_shared_subjects_and_can_be_pickled():
    frame = pd.DataFrame({1: [3, 5, 8, 9, np.nan], 2: [2, 5, 6, 6, 4]}, list("abcde"))
    found = pickle.loads(pickle.dumps(icc_port.icc(frame).limits_of_agreement("2", 1)))
    assert (found.raters, found.n_subjects) == ((2, 1), 4)
    assert found.points["difference"].to_dict() == {"a": -1, "b": 0, "c": -2, "d": -3}
    assert "leave out 1 subject whom only one" in found.notes[0]


def test_a_models_cv_is_the_studys():
    frame = icc_port.read_ratings(KNEES)
    model = icc_port.fit("degrees ~ (1|patient) + (1|therapist)", frame).icc("patient").cv()
    study = icc_port.icc(frame)["ICC(A,1)"].cv()
    assert [model, model.low, model.high] == pytest.approx([study, study.low, study.high], 1e-5)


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


def test_the_command_gives_the_tables_as_text_and_json(capsys):
    flags = [KNEES, "--rater-table", "--limits-of-agreement", "Ben", "Ana", "--log"]
    study = icc_port.icc(icc_port.read_ratings(KNEES))
    assert main(flags) == 0
    shown = capsys.readouterr().out
    assert "ICC without" in shown
    assert "limits of agreement: 'Ben' over 'Ana'" in shown
    assert main([*flags, "--format", "json", "--form", "ICC3", "--level", "0.9"]) == 0
    document = json.loads(capsys.readouterr().out)
    raters = pd.DataFrame(document["rater_table"]["raters"]).set_index("rater")
    assert raters.to_dict() == study.raters("ICC3", 0.9).to_dict()
    lower = study.limits_of_agreement("Ben", "Ana", 0.9, log=True).lower
    assert document["limits_of_agreement"]["lower"]["low"] == lower.low


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--log", "needs --limits-of-agreement"),
        ("--limits-of-agreement Ana", "takes two raters"),
        ("--limits-of-agreement", "Name two of 'Ana'"),
        ("--rater-table --format csv", "Use --format json"),
        ("--rater-table --formula degrees~(1|patient)", "--formula does not name"),
    ],
)
def test_the_command_refuses_flags_that_do_not_fit(capsys, flags, message):
    assert main([KNEES, *flags.split()]) == 2
    assert message in capsys.readouterr().err
