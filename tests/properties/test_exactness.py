"""Exact intervals have exact tails, tests agree with them, and equivalent routes meet."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import icc_port
from tests.properties.strategies import (
    LAYOUTS,
    Anova,
    anovas,
    any_level,
    fewer,
    study_of,
    tables,
    usual_levels,
)
from tests.support.data import COLUMNS, long_form

# Closed forms by two routes; a limit near 1 loses digits when turned back into odds.
ROUNDING = 1e-9


def f_interval(ratio, df, size, level):
    """Shrout and Fleiss's limits for a ratio of two mean squares, held at zero."""
    f = ratio / stats.f.ppf([(1 + level) / 2, (1 - level) / 2], *df)
    return np.maximum((f - 1) / (f + size - 1), 0)


@given(tables(subjects=(2, 30)), usual_levels)
def test_the_one_way_pivot_leaves_half_of_alpha_beyond_each_limit(table, level):
    n, d = table.shape
    low, high = icc_port.icc(table)["ICC(1,1)"].confidence_interval(level, clip=False)
    f, pivot = stats.f_oneway(*table).statistic, stats.f(n - 1, n * (d - 1))
    tails = (
        pivot.sf(f * (1 - low) / (1 + (d - 1) * low)),
        pivot.cdf(f * (1 - high) / (1 + (d - 1) * high)),
    )
    assert tails == pytest.approx([(1 - level) / 2] * 2, abs=ROUNDING)


@pytest.mark.parametrize("method", ["exact", "mls", "satterthwaite"])
@fewer(2)
@given(t=anovas(), level=st.floats(0.5, 0.9999))
def test_on_two_strata_the_approximations_are_the_exact_f_interval(method, t, level):
    study = t.study()
    for form, error, df in (("ICC(1,1)", t.within, t.n * (t.d - 1)), ("ICC(C,1)", t.e, t.df[2])):
        expected = f_interval(t.s / error, (t.n - 1, df), t.d, level)
        found = tuple(study[form].confidence_interval(level, method))
        assert found == pytest.approx(expected, abs=ROUNDING), form


def assert_dual(coefficient, level):
    """The null at a limit has p = α/2 or 1 - α/2, and a limit of 0 means p(0) is past that."""
    limits = coefficient.confidence_interval(level)
    for limit, tail in zip(limits, ((1 - level) / 2, (1 + level) / 2), strict=True):
        pvalue = coefficient.test(null=limit).pvalue
        if limit == 0:
            assert pvalue >= tail - ROUNDING, coefficient.name
        else:
            assert pvalue == pytest.approx(tail, abs=ROUNDING), coefficient.name


@pytest.mark.parametrize("layout", LAYOUTS)
@fewer(3)
@given(data=st.data(), level=usual_levels)
def test_the_test_rejects_just_the_nulls_below_an_exact_interval(layout, data, level):
    """Not so for Satterthwaite's: its test matches df at the null, its interval at the estimate."""
    table = data.draw(tables(layout))
    study = study_of(table)
    forms = ["ICC(1,1)", "ICC(1,k)"] + ["ICC(C,1)", "ICC(C,k)"] * (layout == "complete")
    gwets = [icc_port.gwet(long_form(table), model, **COLUMNS) for model in ("1A", "1B")]
    for coefficient in (*(study[form] for form in forms), *gwets[0].values(), *gwets[1].values()):
        assert_dual(coefficient, level)


@pytest.mark.parametrize("method", ["mls", "arteaga", "trained_raters"])
@fewer(2)
@given(t=anovas())
def test_agreement_leaves_zero_at_the_level_where_the_test_rejects(method, t):
    pvalue = np.clip(stats.f.sf(t.s / t.e, t.df[0], t.df[2]), 1e-6, 0.1)
    agreement = t.agreement()
    for alpha in 2 * pvalue * np.array([0.999, 1.001]):
        low = agreement.confidence_interval(1 - alpha, method).low
        assert (low > 0) == (agreement.test().pvalue < alpha / 2)


@given(anovas(), st.floats(0, 0.99))
def test_the_agreement_test_is_mcgraw_and_wongs(t, null):
    a = t.d * null / (t.n * (1 - null))
    terms = np.array([a * t.r, (1 + a * (t.n - 1)) * t.e])
    df = terms.sum() ** 2 / (terms**2 / t.df[1:]).sum()
    expected = stats.f.sf(t.s / terms.sum(), t.n - 1, df)
    assert t.agreement().test(null).pvalue == pytest.approx(expected, abs=ROUNDING)


@pytest.mark.parametrize("model", ["1A", "1B"])
@fewer(2)
@given(table=tables(subjects=(2, 20)), level=usual_levels)
def test_gwet_is_shrout_and_fleiss_on_complete_data(model, table, level):
    t = Anova.of(table if model == "1A" else table.T)
    f, df = t.s / t.within, (t.n - 1, t.n * (t.d - 1))
    study = icc_port.gwet(table, model)
    for size, name in ((t.d, f"ICC({model},1)"), (1, f"ICC({model},k)")):
        c = study[name]
        expected = max((f - 1) / (f + size - 1), 0), *f_interval(f, df, size, level)
        assert (c.estimate, *c.confidence_interval(level)) == pytest.approx(expected, abs=ROUNDING)
        assert c.test().pvalue == pytest.approx(stats.f.sf(f, *df), abs=ROUNDING)


@pytest.mark.parametrize("layout", LAYOUTS)
@fewer(5)
@given(data=st.data(), level=any_level, raters=st.floats(1, 100))
def test_average_forms_are_the_spearman_brown_transform(layout, data, level, raters):
    table = data.draw(tables(layout))
    study, present = study_of(table), np.isfinite(np.atleast_3d(table))
    per_subject = stats.hmean(present.sum(axis=(1, 2)))
    raters_per_subject = stats.hmean(present.any(axis=2).sum(axis=1))
    for kind, k in (("1", per_subject), ("A", raters_per_subject), ("C", raters_per_subject)):
        single = study[f"ICC({kind},1)"]
        for mean, size in ((study[f"ICC({kind},k)"], k), (single.averaged(raters), raters)):
            for method in single.methods:
                one = np.array([single.estimate, *single.confidence_interval(level, method)])
                found = mean.estimate, *mean.confidence_interval(level, method)
                assert found == pytest.approx(size * one / (1 + (size - 1) * one), abs=ROUNDING)


@pytest.mark.parametrize("form", ["ICC(A,1)", "ICC(A,k)"])
def test_a_vanishing_null_is_the_zero_null(form):
    """Dividing by it overflows, which must not reach the user as a warning."""
    coefficient = Anova(n=5, d=2, s=9.0, r=2.0, e=0.0).study()[form]
    assert coefficient.test(null=1e-310).pvalue == coefficient.test(null=0).pvalue == 0
