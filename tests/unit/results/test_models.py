"""What a fitted or an imported model gives: covariance, ratios and standard errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icc_port
from icc_port import IccError, IccWarning
from icc_port._fit.reml import balanced, newton
from tests.support.data import (
    B_WITH_GAP,
    DESIGNS,
    SHROUT_FLEISS,
    B,
    formula_of,
    long_form,
    simulate,
)
from tests.support.dense_reml import DenseReml

ROUNDING = 1e-10
TWO_WAY = "y ~ (1|subject) + (1|rater)"
NO_RATER_EFFECT = [[1, 2], [5, 4], [2, 3], [9, 7], [3, 4]]
FOUR = {"subject": 8.0, "rater": 4.0, "subject:rater": 2.0, "residual": 1.0}


@pytest.fixture
def model():
    return icc_port.fit(TWO_WAY, long_form(SHROUT_FLEISS))


@pytest.mark.parametrize("information", ["observed", "expected"])
@pytest.mark.parametrize(
    "table", [SHROUT_FLEISS, B_WITH_GAP, NO_RATER_EFFECT], ids=["balanced", "gap", "boundary"]
)
def test_covariance_is_the_inverse_information_off_the_boundary(table, information):
    data = long_form(table).dropna()
    model = icc_port.fit(TWO_WAY, data, information=information)
    components = model.components.to_numpy()
    matrix = getattr(DenseReml(data, ["subject", "rater"]), f"{information}_information")
    free, expected = np.ix_(components > 0, components > 0), np.zeros((3, 3))
    expected[free] = np.linalg.inv(matrix(components)[free])
    assert_allclose(model.covariance, expected, rtol=1e-6)  # The step at which REML stops.
    assert model.covariance.columns.tolist() == ["subject", "rater", "residual"]
    assert model.singular == (table is NO_RATER_EFFECT)


def test_a_boundary_fit_is_converged_and_noted():
    model = icc_port.fit(TWO_WAY, long_form(NO_RATER_EFFECT))
    assert model.components["rater"] == 0
    assert model.converged
    assert model.notes == ("The rater variance is estimated at zero, its boundary.",)


@pytest.mark.parametrize(
    ("engine", "table"), [(newton, B_WITH_GAP), (balanced, NO_RATER_EFFECT)], ids=["gap", "full"]
)
def test_non_convergence_is_never_silent(engine, table, monkeypatch):
    monkeypatch.setattr(engine, "MAX_ITERATIONS", 1)
    with pytest.warns(IccWarning, match="did not converge"):
        model = icc_port.fit(TWO_WAY, long_form(table))
    assert not model.converged
    assert "did not converge" in model.summary()
    assert "did not converge" in model.icc("subject").summary()
    with pytest.warns(IccWarning, match="did not converge"):
        study = icc_port.icc(table, estimator="reml")
    assert "did not converge" in study.summary()
    with pytest.warns(IccWarning, match="did not converge"):
        icc_port.r.psych_icc(table)


@pytest.mark.parametrize(
    ("options", "method", "psych"),
    [
        ({}, "satterthwaite", (0.2898, 0.0188, 0.7611)),
        ({"denominator": ["subject", "residual"]}, "exact", (0.7148, 0.3425, 0.9459)),
        ({"average_over": {"rater": 4}}, "satterthwaite", (0.6201, 0.0711, 0.9272)),
    ],
    ids=["ICC2", "ICC3", "ICC2k"],
)
def test_a_models_ratios_are_the_classic_forms(model, options, method, psych):
    c = model.icc("subject", **options)
    found = c.estimate, *c.confidence_interval(method=method)
    assert found == pytest.approx(psych, abs=5e-5)  # Printed to four places.
    assert c.confidence_interval().method == "mls"


@pytest.mark.parametrize(
    ("numerator", "options", "expected"),
    [
        ("subject", {}, 8 / 15),
        (["subject", "rater:subject"], {}, 10 / 15),
        (["subject", "subject"], {}, 8 / 15),
        ("subject", {"denominator": ["subject", "subject:rater", "residual"]}, 8 / 11),
        ("subject", {"average_over": {"rater": 2}}, 8 / (8 + 7 / 2)),
        ("subject", {"average_over": {"residual": 4}}, 8 / (14 + 1 / 4)),
        ("subject", {"average_over": {"rater": 2, "residual": 4}}, 8 / (8 + 6 / 2 + 1 / 8)),
        (["subject", "subject:rater"], {"average_over": {"rater": 2}}, 9 / (9 + 5 / 2)),
    ],
)
def test_any_sum_over_any_sum(numerator, options, expected):
    c = icc_port.from_components(FOUR, np.eye(4) / 10).icc(numerator, **options)
    assert c.estimate == pytest.approx(expected, rel=ROUNDING)
    low, high = c.confidence_interval()
    assert low < expected < high


def test_a_decision_study_has_intervals_and_is_not_called_a_single_rating():
    levels, terms = DESIGNS["three-way"]
    model = icc_port.fit(formula_of(terms), simulate(levels, terms, seed=3, missing=0.1))
    c = model.icc("subject", average_over={"rater": 3, "time": 2})
    divided = model.components / [1, 3, 2, 2, 6, 3, 6]
    assert c.estimate == pytest.approx(divided["subject"] / divided.sum(), rel=ROUNDING)
    low, high = c.confidence_interval()
    assert low <= c.estimate < high
    assert "time:rater/6" in c.description
    assert "single rating" not in c.report()


@pytest.mark.parametrize(
    ("numerator", "options", "message"),
    [
        ("patient", {}, r"numerator names 'patient'.*'subject', 'rater', 'residual'"),
        ([], {}, r"numerator is empty\. Name some"),
        (0, {}, r"numerator names 0"),
        ("subject", {"denominator": ["rater"]}, r"denominator lacks 'subject'.*Add it"),
        ("subject", {"denominator": "subject"}, r"ratio is 1\. Leave terms out"),
        ("subject", {"average_over": {"day": 2}}, r"names 'day'.*'rater'"),
        ("subject", {"average_over": {"rater": 0}}, r"\['rater'\] must be a number in \[1, "),
        ("subject", {"average_over": 3}, r"must map factors to counts"),
    ],
)
def test_bad_ratios(model, numerator, options, message):
    with pytest.raises(IccError, match=message):
        model.icc(numerator, **options)


def delta_method(function, values, covariance):
    """With derivatives by a complex step, which is exact to rounding."""
    gradient = np.array([function(values + 1e-30j * unit).imag for unit in np.eye(len(values))])
    return np.sqrt(gradient @ covariance @ gradient) / 1e-30


@pytest.mark.parametrize(
    ("form", "function"),
    [
        ("ICC(A,1)", lambda s: s[0] / s.sum()),
        ("ICC(C,1)", lambda s: s[0] / (s[0] + s[2])),
        ("ICC(A,k)", lambda s: s[0] / (s[0] + s[1:].sum() / 4)),
    ],
)
def test_standard_error_is_the_delta_methods(form, function):
    study = icc_port.icc(SHROUT_FLEISS)
    components = study.components.to_numpy()
    dense = DenseReml(long_form(SHROUT_FLEISS), ["subject", "rater"])
    covariance = np.linalg.inv(dense.observed_information(components))
    expected = delta_method(function, components, covariance)
    assert study[form].standard_error == pytest.approx(expected, rel=ROUNDING)


def test_standard_error_at_the_ends():
    assert np.isnan(icc_port.icc([[1, 5], [5, 2], [2, 4], [4, 3]])["ICC2"].standard_error)
    assert icc_port.icc([[1, 1], [4, 4], [6, 6]])["ICC2"].standard_error == 0


def test_from_components_reproduces_the_papers_example():
    # Demetrashvili et al., Tables 1 to 3. The F interval reads only the diagonal of Table 2.
    components = pd.Series(
        [1.409, 2.946, 0.755, 0.488, 0.655, 0.927], ["S", "T:S", "O", "T:O", "S:O", "Residual"]
    )
    covariance = np.diag([4.845, 3.925, 0.759, 0.209, 0.146, 0.086])
    found = (
        icc_port.from_components(components, covariance)
        .icc(["S", "T:S"])
        .confidence_interval(method="reml_f")
    )
    assert tuple(found) == pytest.approx((0.165, 0.857), abs=5e-4)  # Printed to three places.


def test_from_components_defaults_to_the_beta_with_the_estimates_mean_and_variance():
    values, covariance = np.array([4.0, 1.0]), np.array([[1.5, -0.05], [-0.05, 0.1]])
    c = icc_port.from_components({"subject": 4.0, "residual": 1.0}, covariance).icc("subject")
    deviation = delta_method(lambda s: s[0] / s.sum(), values, covariance)
    size = 0.8 * 0.2 / deviation**2 - 1
    assert c.standard_error == pytest.approx(deviation, rel=ROUNDING)
    assert c.methods == ("reml_f", "beta")
    expected = stats.beta.interval(0.95, 0.8 * size, 0.2 * size)
    assert tuple(c.confidence_interval()) == pytest.approx(expected, rel=ROUNDING)


def test_from_components_matches_a_covariance_by_its_labels(model):
    shuffled = model.covariance.iloc[[2, 0, 1], [1, 2, 0]]
    imported = icc_port.from_components(model.components, shuffled)
    assert_allclose(imported.covariance, model.covariance, rtol=ROUNDING)
    expected = model.icc("subject").intervals().loc[["reml_f", "beta"]]
    assert_allclose(imported.icc("subject").intervals(), expected, rtol=ROUNDING)


def test_from_components_says_what_needs_the_design():
    c = icc_port.from_components(FOUR, np.eye(4)).icc("subject")
    for call in (c.test, c.coverage):
        with pytest.raises(IccError, match=r"needs the design.*Use fit\(\)"):
            call()
    with pytest.raises(IccError, match=r"needs the data.*Use one of 'reml_f', 'beta'"):
        c.confidence_interval(method="mls")


@pytest.mark.parametrize(
    ("components", "covariance", "message"),
    [
        ([4, 1], np.eye(2), r"must map at least two terms.*as in"),
        ({"a": 4}, np.eye(1), r"must map at least two terms"),
        (pd.Series([4, 1], ["a", "a"]), np.eye(2), r"repeated.*Name each once"),
        ({"a": -1, "b": 1}, np.eye(2), r"'a' must be .*not -1.*REML estimates"),
        ({"a": 0, "b": 0}, np.eye(2), r"no variation"),
        ({"a": 4, "b": 1}, [1, 1], r"2 by 2 matrix.*order 'a', 'b'"),
        ({"a": 4, "b": 1}, [[1, 0], [0, np.nan]], r"finite numbers.*Give zeros"),
        ({"a": 4, "b": 1}, pd.DataFrame(np.eye(2)), r"labelled 'a', 'b'\. Relabel"),
        ({"a": 4, "b": 1}, [[1, 0.5], [0, 1]], r"not symmetric\. Fill in both"),
        ({"a": 4, "b": 1}, [[1, 2], [2, 1]], r"negative variance\. Check"),
    ],
)
def test_bad_components(components, covariance, message):
    with pytest.raises(IccError, match=message):
        icc_port.from_components(components, covariance)


def test_a_trials_summary_has_limits_standard_errors_and_both_iccs():
    model = icc_port.fit("outcome ~ arm + (1|cluster)", pd.read_csv("tests/cases/crt.csv"))
    assert model.unadjusted_icc() == pytest.approx(0.0585, abs=5e-5)  # performance, rounded.
    summary = " ".join(model.summary(0.9).split())
    assert "cluster is 0.0664 adjusted for the fixed effects, and 0.0585 unadjusted" in summary
    assert "arm[T.treated] 0.7496 0.1449" in summary  # As lme4 prints them.
    low, high = model.component_intervals(0.9).loc["cluster", ["low", "high"]]
    assert f"90% interval cluster 0.06846 6.6% {low:.4g} to {high:.4g}" in summary


def test_rater_effects_are_lme4s_and_survive_a_pickle_and_a_careless_caller(model):
    scribbled = model.random_effects["rater"]
    scribbled.iloc[:] = 0
    raters = pickle.loads(pickle.dumps(model)).random_effects["rater"]
    assert_allclose(raters["effect"], [2.3005, -2.7041, -0.9283, 1.3319], atol=5e-5)  # Rounded.
    assert_allclose(raters["conditional_sd"], 0.6845, atol=5e-5)
    assert "unadjusted" not in model.summary()


def test_effects_keep_labels_of_any_type_and_survive_a_table_without_error():
    data = long_form([[1, 2], [4, 5], [6, 7]])
    labels = {0: "a", 1: 7, 2: (1, 2)}
    model = icc_port.fit(TWO_WAY, data.assign(subject=data["subject"].map(labels.get)))
    effects = model.random_effects["subject"]["effect"].to_dict()
    # With no error nothing is shrunk. The floor on the residual costs ten digits.
    assert effects == pytest.approx({"a": -8 / 3, 7: 1 / 3, (1, 2): 7 / 3}, abs=1e-5)
    assert model.doubts[0].kind == "no_error"


def test_a_model_without_fixed_effects_has_no_standard_errors():
    model = icc_port.fit("y ~ 0 + (1|subject)", long_form(B))
    assert len(model.fixed_standard_errors) == 0
