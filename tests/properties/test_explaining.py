"""The tables by rater, subject and pair, and limits of agreement, against their definitions."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import icc_port
from tests.properties.strategies import (
    LAYOUTS,
    degenerate_tables,
    fewer,
    powers_of_ten,
    study_of,
    tables,
    usual_levels,
)

# Two evaluations of one formula differ by rounding; two REML searches by their stopping rule.
ROUNDING, REML = 1e-9, 1e-5
any_table = st.sampled_from(LAYOUTS).flatmap(tables)


def cube(table):
    return table.reshape(*table.shape[:2], -1)


def first_pair(table):
    """The first two raters' scores on the subjects that both scored."""
    pair = cube(table)[:, :2]
    return pair[~np.isnan(pair).all(axis=2).any(axis=1)]


def refitted(table, axis, form, **options):
    def without(level):
        try:
            return study_of(np.delete(table, level, axis), **options)[form].estimate
        except icc_port.IccError:
            return np.nan

    return [without(level) for level in range(table.shape[axis])]


@fewer(3)
@given(
    st.sampled_from(["complete", "replicated"]).flatmap(lambda kind: tables(kind, (3, 6))),
    st.sampled_from(["ICC1", "ICC2", "ICC3", "ICC1k", "ICC2k", "ICC(Q,k)"]),
    st.sampled_from(["anova", "reml"]),
)
def test_the_closed_forms_are_refits(table, form, estimator):
    study = study_of(table, estimator=estimator)
    for axis, found in enumerate((study.subjects(form), study.raters(form))):
        expected = refitted(table, axis, form, estimator=estimator)
        assert_allclose(found["icc_without"], expected, atol=1e-7)  # Balanced REML stops at 1e-9.
        assert not found["approximate"].any()


@fewer(15)
@given(tables("incomplete", (4, 6)), st.sampled_from(["ICC2", "ICC3k"]))
def test_small_studies_with_gaps_are_refitted(table, form):
    study = study_of(table)
    for axis, found in enumerate((study.subjects(form), study.raters(form))):
        assert_allclose(found["icc_without"], refitted(table, axis, form), atol=REML)
        assert_allclose(found["n"], (~np.isnan(table)).sum(axis=1 - axis))
        assert_allclose(found["mean"], np.nanmean(table, axis=1 - axis), atol=ROUNDING)


@fewer(4)
@given(tables())
def test_bias_is_the_shrunken_difference_of_means(table):
    study = study_of(table, estimator="reml")
    found, variances = study.raters(), study.components
    shrinkage = variances["rater"] / (variances["rater"] + variances["residual"] / len(table))
    assert_allclose(found["bias"], shrinkage * (table.mean(axis=0) - table.mean()), atol=1e-7)
    assert (found["bias_low"] <= found["bias"]).all()
    assert (found["bias"] <= found["bias_high"]).all()
    assert (found["bias_low"] < found["bias_high"]).all()
    assert_allclose(study.subjects()["sd"], table.std(axis=1, ddof=1), rtol=ROUNDING)


def dense_criterion(table, errors, subject_variance):
    """Minus twice the restricted log-likelihood, with the raters fixed."""
    subject, rater, _ = np.nonzero(~np.isnan(cube(table)))
    y, x = table[~np.isnan(table)], np.eye(table.shape[1])[rater]
    v = subject_variance * (subject[:, None] == subject) + np.diag(errors[rater])
    inverse = np.linalg.inv(v)
    normal = x.T @ inverse @ x
    residuals = y - x @ np.linalg.solve(normal, x.T @ inverse @ y)
    return np.linalg.slogdet(v)[1] + np.linalg.slogdet(normal)[1] + residuals @ inverse @ residuals


@fewer(10)
@given(st.sampled_from(["complete", "incomplete"]).flatmap(lambda kind: tables(kind, (8, 10))))
def test_error_variances_are_at_a_maximum_of_the_likelihood(table):
    from scipy.optimize import minimize_scalar

    errors = study_of(table).raters()["error_sd"].to_numpy() ** 2 + 1e-7
    assume(np.isfinite(errors).all())
    best = minimize_scalar(lambda sd: dense_criterion(table, errors, sd**2), (0.5, 5))
    for change in 0.02 * errors.mean() * np.vstack([np.eye(len(errors)), -np.eye(len(errors))]):
        if (errors + change).min() > 0:
            assert dense_criterion(table, errors + change, best.x**2) > best.fun - REML


@fewer(10)
@given(tables("replicated", (8, 10)))
def test_repeats_that_say_nothing_new_leave_the_error_as_it_was(table):
    once = table[..., 0]
    copies = np.broadcast_to(once[..., None], table.shape)
    expected, found = (study_of(scores).raters()["error_sd"] for scores in (once, copies))
    assert_allclose(found**2, expected**2, atol=1e-3 * once.var())  # The criterion is flat.


@fewer(10)
@given(st.sampled_from(["replicated", "replicated with gaps"]).flatmap(tables))
def test_a_raters_own_icc_is_that_of_their_scores_alone(table):
    own = table[:, -1][~np.isnan(table[:, -1]).all(axis=1)]
    counts = (~np.isnan(own)).sum(axis=1)
    assume(len(own) > 1 and counts.max() > 1)
    equal = len(set(counts)) == 1
    own = own[~np.isnan(own)].reshape(len(own), -1) if equal else own
    expected = icc_port.icc(own)["ICC(A,1)" if equal else "ICC(1,1)"]
    found = study_of(table).raters().iloc[-1]
    assert_allclose(
        found[["intra_icc", "intra_low", "intra_high"]].astype(float),
        [expected.estimate, *expected.confidence_interval()],
        atol=REML,
    )


@fewer(3)
@given(tables("incomplete") | tables(), usual_levels)
def test_a_pair_is_described_by_its_own_scores(table, level):
    pair = first_pair(table)[..., 0]
    assume(len(pair) > 2)
    study, (a, b) = study_of(table), pair.T
    row, limits = study.pairs().loc[0, 1], study.limits_of_agreement(0, 1, level, proportion=0.9)
    concordance = 1 - ((a - b) ** 2).mean() / ((a[:, None] - b) ** 2).mean()
    expected = {
        "n": len(a),
        "bias": (a - b).mean(),
        "sd": (a - b).std(ddof=1),
        "correlation": np.corrcoef(a, b)[0, 1],
        "concordance": concordance,
        "icc": icc_port.icc(pair)["ICC(A,1)"].estimate,
        "icc_consistency": icc_port.icc(pair)["ICC(C,1)"].estimate,
    }
    assert row.to_dict() == pytest.approx(expected, abs=ROUNDING)
    assert study.concordance(0, 1) == pytest.approx(concordance, abs=ROUNDING)
    paired = stats.ttest_rel(a, b).confidence_interval(level)
    assert_allclose([limits.bias.low, limits.bias.high], paired, atol=1e-8)  # SciPy's t quantile.
    normal = stats.norm(expected["bias"], expected["sd"])
    assert_allclose(normal.cdf([limits.lower, limits.upper]), [0.05, 0.95], atol=ROUNDING)


@fewer(4)
@given(tables("replicated"))
def test_with_replicates_a_pair_describes_single_scores(table):
    study, pair = study_of(table), study_of(table[:, :2])
    variances = pair.components
    spread = np.sqrt(2 * (variances["subject:rater"] + variances["residual"]))
    assert study.limits_of_agreement(0, 1).sd == pytest.approx(spread, rel=ROUNDING)
    assume(variances.min() >= 0)  # icc() holds a negative component at zero.
    assert study.pairs()["icc"].iloc[0] == pytest.approx(pair["ICC2"].estimate, abs=ROUNDING)


def numbers(measure):
    return np.array([measure, measure.low, measure.high])


@fewer(4)
@given(any_table, powers_of_ten(-60, 60))
def test_limits_follow_the_order_the_unit_and_the_logarithm(table, unit):
    assume(len(first_pair(table)) > 2)
    study, scaled = study_of(table), study_of(table * unit)
    limits, turned = study.limits_of_agreement(0, 1), scaled.limits_of_agreement(1, 0)
    ratios = study_of(np.exp(table / 10)).limits_of_agreement(0, 1, log=True)
    for name, opposite in ("bias", "bias"), ("lower", "upper"), ("upper", "lower"):
        found = numbers(getattr(limits, name))
        assert found[1] < found[0] < found[2]
        assert_allclose(-numbers(getattr(turned, opposite))[[0, 2, 1]] / unit, found, atol=1e-8)
        assert_allclose(numbers(getattr(ratios, name)), np.exp(found / 10), rtol=ROUNDING)
    concordance = numbers(study.concordance(0, 1))
    assert -1 <= concordance[1] <= concordance[0] <= concordance[2] <= 1
    assert_allclose(numbers(scaled.concordance(1, 0)), concordance, atol=ROUNDING)


@fewer(4)
@given(any_table, st.sampled_from(["ICC1", "ICC2", "ICC3k"]), powers_of_ten(-60, 60))
def test_the_cv_is_the_sem_over_the_mean_and_less_sure(table, form, unit):
    scores = (table - np.nanmin(table)) * unit
    coefficient = study_of(scores)[form]
    cv, plain = coefficient.cv(), numbers(coefficient.sem()) / np.nanmean(scores)
    assert cv == pytest.approx(plain[0], rel=ROUNDING)
    assert 0 <= cv.low <= plain[1] * (1 + ROUNDING)
    assert cv.high >= plain[2] * (1 - ROUNDING)


@fewer(3)
@given(st.sampled_from(LAYOUTS).flatmap(degenerate_tables))
def test_degenerate_tables_give_bounded_figures_or_a_clear_error(table):
    study = study_of(table)
    for frame in study.raters(), study.subjects(), study.pairs():
        assert not np.isinf(frame.astype(float)).any().any()
        iccs = frame.filter(regex="icc|intra")
        assert not ((iccs < 0) | (iccs > 1)).any().any()
    for ask in (
        lambda: study.limits_of_agreement(0, 1).upper,
        lambda: study.concordance(0, 1),
        study["ICC2"].cv,
    ):
        try:
            found = ask()
        except icc_port.IccError:
            continue
        assert found.low - ROUNDING <= found <= found.high + ROUNDING
