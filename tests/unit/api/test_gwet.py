"""Gwet's models: their estimates, definitions, notes and refusals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError
from tests.support.case_files import CASE_COLUMNS, case
from tests.support.data import COLUMNS, SHROUT_FLEISS, B, long_form
from tests.support.tolerances import SIX_PLACES, three_places
from tests.support.wording import flat, kinds


def replicated(n, d, interaction=2.0, missing=0.0):
    rng = np.random.default_rng(0)
    table = rng.normal(0, 7**0.5, (n, 1, 1)) + rng.normal(0, interaction**0.5, (n, d, 1))
    table = table + rng.normal(size=(n, d, 2)) + np.arange(d)[:, None]
    return long_form(np.where(rng.random(table.shape) < missing, np.nan, table))


def numbers(measure):
    return [measure, measure.low, measure.high]


@pytest.mark.parametrize(
    ("model", "components", "estimate"),
    [("1A", [1.244444, 6.263889], 0.165742), ("1b", [4.818519, 3.575], 0.574076)],
)
def test_gwets_models_agree_with_irricc(model, components, estimate):
    study, name = icc_port.gwet(SHROUT_FLEISS, model), model.upper()
    assert list(study) == [f"ICC({name},1)", f"ICC({name},k)"]
    assert study.components.tolist() == pytest.approx(components, abs=SIX_PLACES)
    assert study[f"icc({model},1)"].estimate == pytest.approx(estimate, abs=SIX_PLACES)


def test_gwet_and_the_textbook_differ_on_incomplete_data_as_their_r_packages_do():
    table = np.array(SHROUT_FLEISS, float)
    table[[0, 3, 3], [1, 0, 2]] = np.nan
    assert icc_port.gwet(table)["ICC(1A,1)"].estimate == pytest.approx(0.308247, abs=SIX_PLACES)
    textbook = icc_port.icc(table, estimator="anova")["ICC(1,1)"]
    assert textbook.estimate == pytest.approx(0.304122, abs=SIX_PLACES)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_sem_is_the_root_of_interaction_plus_error(missing):
    sem = icc_port.gwet(replicated(3000, 2, missing=missing), "3", **COLUMNS)["ICC(3,1)"].sem()
    assert sem == pytest.approx(3**0.5, abs=0.06)  # Three standard errors.
    assert sem.low < 3**0.5 < sem.high < 1.8


@pytest.mark.parametrize("method", [None, "mls", "robust"])
@pytest.mark.parametrize("form", ["ICC(3,1)", "ICC(C,k)"])
def test_the_sem_and_its_limits_are_those_of_consistency(form, method):
    frame = replicated(40, 3)
    own, usual = icc_port.gwet(frame, "3", **COLUMNS), icc_port.icc(frame, **COLUMNS)
    found, expected = (numbers(study[form].sem(method=method)) for study in (own, usual))
    assert_allclose(found, expected, rtol=1e-9)  # Rounding.


def test_the_description_and_a_doubt_tell_the_two_definitions_apart():
    frame = replicated(200, 2)
    study, usual = icc_port.gwet(frame, "3", **COLUMNS), icc_port.icc(frame, **COLUMNS)
    own = study["ICC(3,1)"]
    assert own is study["ICC(C,1)"]
    assert (own.name, own.description) == ("ICC(C,1)", "Gwet's model 3, single rating")
    assert "Gwet's model 3" in own.report()
    (doubt,) = study.doubts
    assert (doubt.kind, doubt.about_input) == ("gwet_definition", False)
    assert f"is {own.estimate:.3f} by Gwet's" in doubt
    assert f"is {usual['ICC(C,1)'].estimate:.3f}." in doubt


def test_there_is_no_doubt_where_the_definitions_agree():
    assert icc_port.gwet(replicated(200, 3, interaction=0), "3", **COLUMNS).doubts == ()
    additive = icc_port.gwet(replicated(200, 2), "3", interaction=False, **COLUMNS)
    assert additive["ICC(3,1)"].description == "consistency, single rating"


def test_gwets_models_allow_for_judges_who_differ_by_subject():
    columns = {**CASE_COLUMNS, "rater": "judge"}
    random, fixed = (icc_port.gwet(case("sparse_judges"), model, **columns) for model in "23")
    subject, rater, error = random.components
    # q is given to five places.
    expected = pytest.approx(subject / (subject + 0.29949 * rater + error / 3), abs=5e-6)
    assert random["ICC(Q,k)"].estimate == expected
    assert "ICC(Q,k) own raters" in flat(random.summary())
    assert "ICC(C,k) assumes that the same raters" in flat(fixed.summary())
    assert "from the REML fit" in fixed["ICC3"].report()


def test_a_negative_error_by_moments_is_not_taken_for_perfect_scores():
    rng = np.random.default_rng(7)
    table = 3 * rng.normal(size=(20, 1)) + 3 * rng.normal(size=(1, 4)) + rng.normal(size=(20, 4))
    table[:8, 0] = table[12:, 3] = np.nan
    study = icc_port.gwet(table, "2", interaction=False)
    assert study.components["residual"] < 0
    assert kinds(study) == ["noisy_moments"]
    # lme4's sigma for y ~ (1|subject) + (1|rater).
    assert study["intra-rater"].sem() == three_places(0.8952)


def test_gwets_models_with_raters_who_share_no_subject():
    table = np.array([[1, 2], [4, 3], [6, 8], [11, 13], [17, 16], [12, 10]])
    apart = np.where(np.kron(np.eye(2), np.ones((3, 2))), np.tile(table, 2), np.nan)
    random, fixed = (icc_port.gwet(apart, model) for model in "23")
    assert "2 sets with no subject in common" in flat(random.summary())
    assert "all put down to the raters" in flat(fixed.summary())
    # R's anova(lm(y ~ rater + subject)) has mean squares of 16.3333 and 1.6667.
    assert fixed.components.tolist() == three_places([(16.3333 - 1.6667) / 2, 1.6667])


@pytest.mark.parametrize("model", ["2", "3"])
def test_gwets_models_on_opposed_and_on_errorless_raters(model):
    (doubt,) = icc_port.gwet(case("opposed"), model).doubts
    assert "ICC(C,1) is -0.921" in doubt
    assert "scale is reversed" in doubt
    errorless = icc_port.gwet(np.add.outer([0.1, 0.7, 1.3, 2.9, 4.3], [0, 0.3, 1.1]), model)
    assert "no_error" in kinds(errorless)
    assert "negative" not in errorless.summary()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("1A", "as error"),
        ("1B", "as signal"),
        (2, "as signal in intra"),
        ("3", "neither as signal"),
    ],
)
def test_gwets_models_say_how_rater_bias_counts(model, words):
    assert words in flat(icc_port.gwet(case("intra_by_rater"), model, **CASE_COLUMNS).summary())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (B, {"model": "2", "interaction": True}, "scored some subject twice"),
        (B, {"model": "1A", "interaction": False}, "for models 2 and 3"),
        (B, {"model": "3", "interaction": "no"}, "True or False"),
        (long_form(B), {"model": "3", "subject": "subject", "score": "y"}, "or use model 1A"),
    ],
)
def test_gwets_models_refuse_what_the_design_cannot_give(data, options, message):
    with pytest.raises(IccError, match=message):
        icc_port.gwet(data, **options)


def test_gwets_model_1b_needs_subjects_seen_by_several_raters():
    data = pd.DataFrame({"subject": np.arange(8) // 2, "rater": np.arange(8) // 4, "y": range(8)})
    with pytest.raises(IccError, match="each subject goes with one rater only"):
        icc_port.gwet(data, "1B", **COLUMNS)


def test_gwets_note_on_his_divisor_passes_over_a_variance_of_zero():
    study = icc_port.gwet([[0, 2], [1, 3], [2, 4]])
    assert study.components["subject"] == 0
    assert [note for note in study.notes if "unbiased" in note] == []


def test_gwets_moments_are_not_doubted_inside_the_interval_of_reml():
    table = [[np.nan, 7, 6], [3, np.nan, 5], [3, 4, 1], [5, 2, 4], [4, 3, 5]]
    study, reml = icc_port.gwet(table, "2"), icc_port.icc(table)
    subject, _, residual = np.maximum(study.components, 0)
    low, high = reml["ICC3"].confidence_interval(method="mls")
    assert low < subject / (subject + residual) < high
    assert abs(subject / (subject + residual) - reml["ICC3"].estimate) > 0.05
    assert study.doubts == ()


@pytest.mark.parametrize(("n", "noted"), [(12, False), (11, True)])
def test_gwets_divisor_is_noted_from_a_difference_of_five_per_cent(n, noted):
    """The subjects share two raters, but for one whose second rater scores nobody else."""
    subjects, raters = np.repeat(np.arange(n), 2), np.tile([0, 1], n)
    raters[1] = 2
    data = pd.DataFrame({"s": subjects, "r": raters, "y": 3 * subjects + np.arange(2 * n) % 3})
    # Gwet's k0 is the number of raters here, where the unbiased divisor has the group size.
    factor = (2 * n - 2) / (2 * n - 3)
    assert (factor > 1.05) == noted

    notes = icc_port.gwet(data, subject="s", rater="r", score="y").notes
    assert any(f"subject variance is {factor:.2f} times the" in note for note in notes) == noted


@pytest.mark.parametrize(("model", "method"), [("1A", "gwet"), ("1B", "gwet"), ("2", "mls")])
def test_the_default_interval_of_gwets_models_with_a_gap(model, method):
    table = np.array(SHROUT_FLEISS, dtype=float)
    table[0, 1] = np.nan
    assert icc_port.gwet(table, model)[f"ICC({model},1)"].confidence_interval().method == method
