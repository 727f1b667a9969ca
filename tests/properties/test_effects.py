"""What a model says beside its ICC, against defining equations on random designs."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError
from tests.support.data import DESIGNS, formula_of, simulate
from tests.support.dense_reml import DenseReml

SEARCH = 1e-5  # REML stops within 1e-6 of each component, and these are smooth in them.
ROUNDING = 1e-10
few = settings(max_examples=settings().max_examples // 4)
counts = st.integers(1, 12)


@st.composite
def fits(draw, designs=tuple(DESIGNS), fixed=("1", "x", "0 + x")):
    levels, terms = DESIGNS[draw(st.sampled_from(designs))]
    variances = [draw(st.sampled_from([0, 0.5, 4, 2000])) for _ in terms]
    seed, missing = draw(st.integers(0, 999)), draw(st.sampled_from([0, 0.15]))
    data = simulate(levels, terms, seed, [*variances, 1], missing)
    data["x"] = np.random.default_rng(seed).uniform(size=len(data))
    try:
        model = icc_port.fit(formula_of(terms, draw(st.sampled_from(fixed))), data)
    except IccError:  # The gaps have confounded two terms.
        assume(False)
    assume(model.components["residual"] > 0)
    return model, data, terms


def fixed_matrix(model, data):
    return data.assign(Intercept=1.0)[model.fixed_effects.index].to_numpy()


@few
@given(fits())
def test_effects_and_their_errors_are_those_of_the_dense_model(case):
    model, data, terms = case
    x, components = fixed_matrix(model, data), model.components.to_numpy()
    dense = DenseReml(data, terms, x)
    inverse, projection = np.linalg.inv(dense.covariance(components)), dense.projection(components)
    errors = np.sqrt(np.linalg.inv(x.T @ inverse @ x).diagonal())
    assert_allclose(model.fixed_standard_errors, errors, rtol=SEARCH)
    for term, variance in zip(terms, components, strict=False):
        groups, found = data.groupby(term.split(":")), model.random_effects[term]
        assert found.index.equals(groups.size().index)
        z = np.eye(groups.ngroups)[groups.ngroup()]
        left = (variance - variance**2 * (z * (m @ z)).sum(axis=0) for m in (inverse, projection))
        expected = np.column_stack([variance * z.T @ projection @ dense.y, *map(np.sqrt, left)])
        assert_allclose(found, expected, atol=SEARCH * np.sqrt(variance))


@few
@given(fits())
def test_the_unadjusted_icc_counts_what_the_fixed_effects_predict(case):
    model, data, terms = case
    predicted = np.var(fixed_matrix(model, data) @ model.fixed_effects, ddof=1)
    shares = model.components / (model.components.sum() + predicted)
    assert model.unadjusted_icc(terms[0]) == pytest.approx(shares[terms[0]], abs=ROUNDING)
    assert model.unadjusted_icc() == pytest.approx(shares[terms].sum(), abs=ROUNDING)
    assert model.unadjusted_icc() <= model.icc(terms).estimate + ROUNDING


@few
@given(fits(), st.sampled_from([1e-40, -3.0, 1e40]))
def test_component_limits_hold_the_estimate_nest_and_scale(case, factor):
    model, data, _ = case
    wide, narrow = model.component_intervals(0.99), model.component_intervals(0.8)
    ordered = [0 * wide["low"], wide["low"], narrow["low"], wide["variance"], narrow["high"]]
    assert (np.diff([*ordered, wide["high"]], axis=0) >= 0).all()
    scaled = icc_port.fit(model.formula, data.assign(y=factor * data["y"]))
    limits = scaled.component_intervals(0.99) / factor**2
    assert_allclose(limits, wide, rtol=SEARCH, atol=SEARCH * model.components.sum())


@few
@given(fits(["three-way"], ["1"]), counts, counts)
def test_a_decision_study_orders_its_coefficients(case, raters, times):
    model, grid = case[0], {"rater": [raters, raters + 1], "time": times}
    random, fixed, nested = (
        model.decision_study("subject", grid, **options)
        for options in ({}, {"fixed": "time"}, {"nested": {"rater": "subject", "time": "subject"}})
    )
    for table in random, fixed, nested:
        assert table.eval("g_low <= g <= g_high and phi_low <= phi <= phi_high").all()
        assert table.eval("phi <= g").all()
        assert table["phi"].diff().iloc[-1] >= -ROUNDING
    assert (fixed[["g", "phi"]] >= random[["g", "phi"]] - ROUNDING).all(axis=None)
    # Where every subject has other raters and times, all error is relative.
    assert_allclose(nested["g"], random["phi"], atol=ROUNDING)


@few
@given(fits(["two-way"], ["1"]), counts)
def test_with_one_facet_g_and_phi_are_the_classic_averaged_forms(case, raters):
    model, data, _ = case
    study = icc_port.icc(data, subject="subject", rater="rater", score="y", estimator="reml")
    (row,) = model.decision_study("subject", {"rater": raters}).to_dict("records")
    for name, form in ("g", "ICC(C,1)"), ("phi", "ICC(A,1)"):
        c = study[form].averaged(raters)
        found = row[name], row[f"{name}_low"], row[f"{name}_high"]
        assert found == pytest.approx(
            (c.estimate, *c.confidence_interval(method="mls")), abs=SEARCH
        )


@few
@given(st.floats(0.3, 0.98), st.integers(2, 8), st.floats(0.1, 0.5), st.sampled_from("13"))
def test_a_sample_size_buys_the_width_and_the_power_asked_for(icc, raters, width, model):
    plan = {"icc": icc, "raters": raters, "form": f"ICC{model}"}
    n = icc_port.sample_size(**plan, width=width)
    assert icc_port.expected_width(**plan, subjects=n) <= 1.04 * width
    n = icc_port.sample_size(**plan, threshold=icc - 0.1)
    assert icc_port.power(**plan, subjects=n, threshold=icc - 0.1) >= 0.8
    assert icc_port.power(**plan, subjects=n - 1, threshold=icc - 0.1) < 0.8
    assert icc_port.power(**plan, subjects=n, threshold=icc) == pytest.approx(0.025, rel=1e-8)


@given(st.floats(0, 1), st.lists(counts, min_size=1, max_size=6))
def test_the_design_effect_is_the_inflation_of_the_variance_of_a_mean(icc, sizes):
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    correlation = icc * (cluster[:, None] == cluster) + (1 - icc) * np.eye(len(cluster))
    expected = pytest.approx(correlation.sum() / len(cluster), rel=ROUNDING)
    assert icc_port.design_effect(icc, sizes) == expected
    assert (
        icc_port.design_effect(icc, np.mean(sizes), cv=np.std(sizes) / np.mean(sizes)) == expected
    )
