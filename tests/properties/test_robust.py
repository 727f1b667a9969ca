"""The robust interval, the strata without each subject behind it, and comparisons."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import icc_port
from icc_port._fit.anova import pool_to_one_way, replicated_anova
from icc_port._fit.leave_one_out import left_out_of_rows, table_without_each
from icc_port._inference.distributions import (
    f_upper,
    mean_square_lower,
    mean_square_upper,
    tabulated,
)
from tests.properties.strategies import (
    LAYOUTS,
    awkward_tables,
    fewer,
    powers_of_ten,
    seeds,
    skewed_tables,
    study_of,
    usual_levels,
)
from tests.support.data import COLUMNS, long_form

# Sums taken in another order; REML searches stop within their tolerance.
ROUNDING, SEARCH = 1e-9, 1e-5
BALANCED = st.sampled_from(["complete", "replicated"])


def robust(coefficient, level=0.95):
    return tuple(coefficient.confidence_interval(level, "robust"))


@fewer(4)
@given(BALANCED.flatmap(skewed_tables))
def test_strata_without_each_subject_are_those_of_the_smaller_table(table):
    table = np.atleast_3d(table)
    strata = replicated_anova(table)
    refits = [replicated_anova(np.delete(table, i, axis=0)) for i in range(len(table))]
    rounding = ROUNDING * strata.mean_squares.sum()
    found = table_without_each(strata, table)
    assert_allclose(found.components, [each.components for each in refits], atol=rounding)
    one_way = pool_to_one_way(strata)
    found = (1 + left_out_of_rows(one_way, table).changes.T) * one_way.mean_squares
    assert_allclose(found, [pool_to_one_way(each).mean_squares for each in refits], atol=rounding)


def error_of_one_step(rng, n):
    """Of the subject and error variances without each subject, relative to what refits change."""
    scores = 1.5 * rng.lognormal(0, 0.75, (n, 1)) + rng.lognormal(0, 0.75, (n, 4)) + [0, 1, 0, 2]
    gaps = rng.random((n, 4)) < 0.2
    gaps[np.arange(n), np.arange(n) % 4] = False
    scores[gaps] = np.nan
    fit = icc_port.icc(scores)["ICC2"]._source.fit
    without_each = np.where(np.eye(n, dtype=bool)[..., None], np.nan, scores)
    refits = icc_port.icc_many(without_each, components=True, estimates_only=True, progress=False)
    moves = (refits[list(fit.names)].to_numpy() - fit.components)[:, ::2]
    errors = fit.units.left_out.component_changes[:, ::2] - moves
    return (np.linalg.norm(errors, axis=0) / np.linalg.norm(moves, axis=0)).max()


def test_with_gaps_one_newton_step_tends_to_the_refit_as_subjects_are_added():
    rng = np.random.default_rng(0)
    few, many = (np.median([error_of_one_step(rng, n) for _ in range(7)]) for n in (20, 320))
    # Expected for observed information errs by order 1/√n. A wrong step's error would not fall.
    assert many < few * (20 / 320) ** 0.5


@pytest.mark.parametrize("layout", LAYOUTS)
@fewer(8)
@given(data=st.data(), level=usual_levels, estimator=st.sampled_from(["auto", "anova", "reml"]))
def test_robust_limits_hold_the_estimate_and_the_mls_limits(layout, data, level, estimator):
    study = study_of(data.draw(awkward_tables(layout)), estimator=estimator)
    for c in study.values():
        (low, high), plain = robust(c, level), c.confidence_interval(level, "mls")
        assert low <= min(c.estimate, plain.low), c.name
        assert high >= max(c.estimate, plain.high), c.name
        sem, plain = c.sem(level, method="robust"), c.sem(level)
        assert 0 <= sem.low <= plain.low <= sem <= plain.high <= sem.high, c.name


@pytest.mark.parametrize("model", ["1A", "1B", "2", "3"])
@fewer(10)
@given(st.sampled_from(LAYOUTS).flatmap(skewed_tables))
def test_so_they_do_in_gwets_models(model, table):
    for c in icc_port.gwet(long_form(table), model, **COLUMNS).values():
        (low, high), plain = robust(c), c.confidence_interval(method="mls")
        assert 0 <= low <= min(c.estimate, plain.low), c.name
        assert 1 >= high >= max(c.estimate, plain.high), c.name


@pytest.mark.parametrize(
    ("quantile", "count"), [(f_upper, 2), (mean_square_lower, 1), (mean_square_upper, 1)]
)
@fewer(10)
@given(seeds, powers_of_ten(-8, -0.4), powers_of_ten(0, 6), st.booleans())
def test_tabulated_quantiles_are_the_direct_ones(quantile, count, seed, tail, most, one_constant):
    df = most ** np.random.default_rng(seed).random((count, 1000))
    df[0] = df[0, 0] if one_constant else df[0]
    # The series keeps each term above 1e-13, of up to 900.
    assert_allclose(tabulated(quantile, tail, *df), quantile(tail, *df), rtol=1e-10)


def test_a_batch_large_enough_to_be_tabulated_gives_what_each_table_gives_alone():
    rng = np.random.default_rng(0)
    stack = 2 * rng.exponential(size=(1500, 20, 1)) + rng.standard_t(4, (1500, 20, 5))
    found = icc_port.icc_many(stack, method="robust")[["low", "high"]]
    assert_allclose(found[:20], [robust(icc_port.icc(x)["ICC2"]) for x in stack[:20]], atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
@fewer(20)
@given(st.sampled_from(LAYOUTS).flatmap(skewed_tables), seeds, usual_levels)
def test_a_comparison_is_antisymmetric_and_agrees_with_its_test(paired, table, seed, level):
    noisier = table + np.random.default_rng(seed).normal(0, np.nanstd(table), table.shape)
    one, other = study_of(table)["ICC3"], study_of(noisier)["ICC3"]
    found, turned = (
        icc_port.compare(*pair, paired=paired, confidence_level=level)
        for pair in ((one, other), (other, one))
    )
    assert -1 <= found.low <= found.estimate == one.estimate - other.estimate <= found.high <= 1
    assert (-turned.high, -turned.low) == pytest.approx((found.low, found.high), abs=ROUNDING)
    assert turned.pvalue == pytest.approx(found.pvalue, rel=1e-6)  # Where the root search stops.
    assert (found.pvalue < 1 - level) == (found.low > 0 or found.high < 0)
