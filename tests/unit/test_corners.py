"""Branches that ordinary data never take."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icc_port
from icc_port import IccError
from icc_port._estimation.reml import balanced, search, two_way
from icc_port._estimation.reml.steps import bounded_step
from icc_port._estimation.stacked import routes
from icc_port._estimation.stacked import search as stacked_search
from icc_port._estimation.strata import share
from icc_port._results.captioned import Figures
from tests.support.data import B_WITH_GAP, COLUMNS, DESIGNS, B, formula_of, long_form, simulate

TWO_WAY = formula_of(["subject", "rater"])


def test_an_error_far_below_the_subjects_spread_is_not_taken_for_rounding():
    errors = 2.0**-30 * np.array([1, -1, 2, -2])
    table = np.array([[0.0], [1], [2], [4]]) + np.column_stack([errors, -errors])
    expected = np.var(2 * errors, ddof=1) / 2
    assert icc_port.icc(table).components["residual"] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("subject", [1e-4, 1e-2, 0.1])
def test_arteagas_limits_are_zero_below_the_f_tests_lower_quantile(subject):
    assert subject < stats.f.ppf(0.025, 11, 11)
    study = icc_port.from_mean_squares(
        subject=subject, rater=5, residual=1, n_subjects=12, n_raters=2
    )
    assert tuple(study["ICC(A,1)"].confidence_interval(method="arteaga")) == (0, 0)


def test_unclipped_limits_stay_negative_beside_a_reml_estimate_of_zero():
    table = np.array([[1, 5], [5, 2], [2, 4], [4, 3], [3, 3], [4, 5]])
    f = table.sum(axis=1).var() / np.diff(table).var()
    bounds = f / stats.f.ppf([0.975, 0.025], 5, 5)
    c = icc_port.icc(table, estimator="reml")["ICC(C,1)"]
    assert c.estimate == 0
    assert tuple(c.confidence_interval(clip=False)) == pytest.approx((bounds - 1) / (bounds + 1))


def test_the_robust_intervals_units_are_the_signals_though_another_term_has_more_levels():
    data = simulate({"subject": 12, "rater": 30}, ["subject", "rater"], 0)
    model = icc_port.fit(TWO_WAY, data.assign(y=np.exp(data["y"])))
    default, subjects, raters = (
        tuple(model.icc("subject", units=units).confidence_interval(method="robust"))
        for units in (None, "subject", "rater")
    )
    assert default == subjects != raters


def test_a_balanced_fit_with_no_negative_component_needs_no_search():
    model = icc_port.fit(TWO_WAY, long_form(np.array(B) / 100))
    assert model.optimizer.iterations == 0


def test_a_balanced_fit_without_error_has_no_finite_criterion():
    table = np.add.outer([1, 4, 6], [0, 2])
    assert icc_port.fit(TWO_WAY, long_form(table)).reml_criterion == -np.inf


@pytest.mark.parametrize(
    ("design", "seed", "variances"),
    [("replicated", 425, [1, 0.01, 0.01]), ("three-way", 23, [0.01, 1e5, 100, 1e5, 1, 0.1])],
)
def test_a_sparse_design_without_error_still_has_a_covariance(design, seed, variances):
    levels, terms = DESIGNS[design]
    data = simulate(levels, terms, seed, [*variances, 0], missing=0.6)
    model = icc_port.fit(formula_of(terms), data)
    assert ((np.diag(model.covariance) > 0) == (model.components > 0)).all()


def test_a_bounded_step_meets_the_conditions_for_a_maximum():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(3000, 7, 7)) + 2 * rng.normal(size=(3000, 7, 1))
    curvature, score = roots @ roots.swapaxes(1, 2), rng.normal(size=(3000, 7))
    lowest = -rng.random((3000, 7)) * (rng.random((3000, 7)) < 0.5)
    step = bounded_step(curvature, score, lowest)
    slope = score - (curvature @ step[..., None])[..., 0]
    assert (step >= lowest).all()
    # Rounding, times condition numbers of up to about 1e9.
    assert np.where(step > lowest, np.abs(slope), slope).max() < 1e-6


def test_a_feature_that_does_not_converge_gets_a_status_and_no_number(monkeypatch):
    monkeypatch.setattr(stacked_search, "_MOST_EVALUATIONS", 1)
    monkeypatch.setattr(search, "MAX_ITERATIONS", 1)
    found = icc_port.icc_many(np.array([B_WITH_GAP, B]))
    assert found["status"].tolist() == ["not_converged", "ok"]
    assert found["estimate"].isna().tolist() == [True, False]


def test_a_model_without_fixed_effects_has_no_standard_errors():
    model = icc_port.fit("y ~ 0 + (1|subject)", long_form(B))
    assert len(model.fixed_standard_errors) == 0


def test_a_zero_by_hendersons_method_alone_is_noted():
    table = [[np.nan, 5, 1], [5, 3, 3], [4, 2, 5], [1, 2, 2], [3, 3, 1]]
    henderson, reml = (icc_port.icc(table, estimator=by)["ICC2"] for by in ("anova", "reml"))
    assert henderson.estimate == 0 < reml.estimate
    assert "ICC(A,1) is 0 by Henderson's method, but above 0 by REML." in henderson.notes
    neither = icc_port.icc([[np.nan, 5, 1], [5, 1, 3], [1, 3, 5], [3, 4, 2]], estimator="anova")
    assert [note for note in neither["ICC2"].notes if "above 0" in note] == []


def test_a_chain_of_ratings_leaves_no_error_term():
    chain = np.array([[1, 2, np.nan], [np.nan, 5, 7]])
    with pytest.raises(IccError, match="Too many ratings are missing"):
        icc_port.r.psych_icc(chain, lmer=False, missing=False)


def test_features_left_with_one_rater_or_one_subject_are_not_estimable():
    stack = np.array([B, B, B], dtype=float)
    stack[0, :, 1:] = stack[1, 1:] = np.nan
    for form in "ICC(1,1)", "ICC(A,1)":
        assert icc_port.icc_many(stack, form)["status"].tolist() == [*["not_estimable"] * 2, "ok"]


def test_gwets_model_1b_needs_subjects_seen_by_several_raters():
    data = pd.DataFrame({"subject": np.arange(8) // 2, "rater": np.arange(8) // 4, "y": range(8)})
    with pytest.raises(IccError, match="each subject goes with one rater only"):
        icc_port.gwet(data, "1B", **COLUMNS)


def test_a_facet_may_not_take_the_name_of_a_result():
    model = icc_port.fit(formula_of(["subject", "g"]), long_form(B).rename(columns={"rater": "g"}))
    with pytest.raises(IccError, match="A facet cannot be named 'g'"):
        model.decision_study("subject", {"g": [2]})


def test_the_sensitivity_curve_runs_from_zero_to_three_in_twentieths():
    psi = icc_port.icc(B)["ICC(A,1)"].sensitivity()["psi"]
    assert psi.tolist() == pytest.approx(np.arange(61) / 20)


def test_a_measure_prints_as_its_number():
    sem = icc_port.icc(B)["ICC(A,1)"].sem()
    assert float(str(sem)) == sem.estimate


def test_the_page_gives_each_raters_own_repeats():
    trials = np.array([[1, 2], [5, 3], [8, 9], [4, 4], [7, 10]])
    data = long_form(np.stack([trials, trials[:, ::-1] + np.arange(5)[:, None] % 2], axis=1))
    own = icc_port.icc(data, **COLUMNS).to_html().partition("own repeated scores")[2]
    assert f">{trials.var(axis=1, ddof=1).mean() ** 0.5:.2f}<" in own.split("</table>")[0]


def test_a_balanced_search_counts_its_steps(monkeypatch):
    monkeypatch.setattr(balanced, "MAX_ITERATIONS", 1)
    with pytest.warns(icc_port.IccWarning, match="did not converge"):
        model = icc_port.fit(TWO_WAY, long_form([[1, 2], [5, 4], [9, 8], [3, 4]]))
    assert model.optimizer.iterations == 1


@pytest.mark.parametrize("method", ["arteaga", "asymptotic", "fixed_raters", "trained_raters"])
def test_the_intervals_for_few_raters_do_not_depend_on_the_order_of_terms(method):
    first, second = (
        icc_port.fit(formula_of(terms), long_form(B))
        .icc("subject")
        .confidence_interval(0.9, method)
        for terms in (["subject", "rater"], ["rater", "subject"])
    )
    assert tuple(first) == pytest.approx(tuple(second))


def test_limits_that_are_zero_over_zero_leave_the_whole_range():
    study = icc_port.from_mean_squares(subject=0, rater=5, residual=0, n_subjects=9, n_raters=3)
    assert tuple(study["ICC(C,1)"].confidence_interval(clip=False)) == (0, 1)


@pytest.mark.parametrize("model", ["1A", "1B"])
def test_gwets_one_factor_models_are_paired_by_the_labels_of_their_factor(model):
    data = simulate({"subject": 9, "rater": 9}, ["subject", "rater"], 0)
    other = data.assign(y=data["y"] + np.random.default_rng(1).normal(size=81))
    first, *seconds = (
        icc_port.gwet(d, model, **COLUMNS)[f"ICC({model},1)"]
        for d in (data, other, other.sample(frac=1, random_state=0))
    )
    in_order, shuffled = (icc_port.compare(first, second, paired=True) for second in seconds)
    assert (shuffled.low, shuffled.high) == pytest.approx((in_order.low, in_order.high))


@pytest.mark.parametrize("table", [B, B_WITH_GAP])
@pytest.mark.parametrize("scale", [1e200, -1e200, 1e-200, -1e-200])
def test_a_feature_on_any_scale_and_of_either_sign_has_the_same_icc(table, scale):
    from_zero = np.array(table) - 1.0
    plain, scaled = icc_port.icc_many(np.array([from_zero, scale * from_zero]))["estimate"]
    assert scaled == pytest.approx(plain, abs=1e-6)  # Where two searches stop.


def test_a_feature_whose_subjects_all_share_a_covariate_is_fitted_without_it():
    scores = simulate({"subject": 24, "rater": 3}, ["subject", "rater"], 0)["y"].to_numpy()
    table, treated = scores.reshape(24, 3).copy(), 1.0 * (np.arange(24) >= 20)
    table[20:] = table[0, 0] = np.nan
    found = icc_port.icc_many(table[None], covariates=pd.DataFrame({"treated": treated}))
    assert found["estimate"].item() == pytest.approx(icc_port.icc(table[:20])["ICC2"].estimate)


@pytest.mark.parametrize("form", ["ICC(1,1)", "ICC(A,1)"])
@pytest.mark.parametrize("gaps", ["none", "scattered", "whole subjects", "one of each subject's"])
def test_ordinary_features_need_no_fit_of_their_own(form, gaps, monkeypatch):
    rng = np.random.default_rng(0)
    stack = rng.normal(size=(50, 30, 1)) + rng.normal(size=(50, 30, 3)) + [0, 1, 2]
    missing = {
        "none": np.zeros((30, 3), dtype=bool),
        "scattered": rng.random((50, 30, 3)) < 0.1,
        "whole subjects": rng.random((50, 30, 1)) < 0.1,
        "one of each subject's": np.arange(30)[:, None] % 3 == np.arange(3),
    }
    monkeypatch.delattr(routes, "_alone")
    found = icc_port.icc_many(np.where(missing[gaps], np.nan, stack), form, method="mls")
    assert found["estimate"].notna().all()


def test_three_ratings_are_enough_for_one_variance():
    model = icc_port.fit("y ~ (1|s)", {"s": [0, 0, 1], "y": [1, 2, 9]})
    # Two contrasts: the difference within the pair, and the pair's mean less the third.
    residual = (2 - 1) ** 2 / 2
    subject = ((9 - 1.5) ** 2 - 1.5 * residual) / 2
    assert model.components.tolist() == pytest.approx([subject, residual], rel=1e-6)


def test_the_short_two_way_search_counts_its_steps(monkeypatch):
    steps, step = [], two_way._step
    monkeypatch.setattr(two_way, "_step", lambda taylor: steps.append(1) or step(taylor))
    data = simulate({"subject": 30, "rater": 4}, ["subject", "rater"], 0, missing=0.1)
    assert icc_port.fit(TWO_WAY, data).optimizer.iterations == len(steps) > 0


def test_a_figure_that_rounds_to_zero_has_no_sign():
    assert Figures(5)(-0.001) == "0.00"


def test_gwets_note_on_his_divisor_passes_over_a_variance_of_zero():
    study = icc_port.gwet([[0, 2], [1, 3], [2, 4]])
    assert study.components["subject"] == 0
    assert [note for note in study.notes if "unbiased" in note] == []


def test_a_share_does_not_turn_positive_past_its_pole():
    assert share(np.array([-1.0, -3.0]), np.array([2.0, 2.0])).tolist() == [-1, -np.inf]


def test_gwets_moments_are_not_doubted_inside_the_interval_of_reml():
    table = [[np.nan, 7, 6], [3, np.nan, 5], [3, 4, 1], [5, 2, 4], [4, 3, 5]]
    study, reml = icc_port.gwet(table, "2"), icc_port.icc(table)
    subject, _, residual = np.maximum(study.components, 0)
    low, high = reml["ICC3"].confidence_interval(method="mls")
    assert low < subject / (subject + residual) < high
    assert abs(subject / (subject + residual) - reml["ICC3"].estimate) > 0.05
    assert study.doubts == ()
