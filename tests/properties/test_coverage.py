"""Coverage of studies drawn here with numpy, apart from the library's own simulator."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icc_port

pytestmark = pytest.mark.slow

LEVEL, TAIL = 0.9, 0.05


def chance_range(studies):
    """The miss rates on one side that an exact interval gives in all but 1 run in 10,000."""
    return np.array(stats.binom.interval(1 - 1e-4, studies, TAIL)) / studies


def draw(studies, n, d, icc, psi, seed):
    """Scores with unit error variance, and no rater effects yet."""
    rng = np.random.default_rng(seed)
    subjects = rng.normal(0, np.sqrt(icc / (1 - icc) * (1 + psi)), (studies, n, 1))
    return subjects + rng.standard_normal((studies, n, d)), rng


def miss_rates(limits, icc):
    limits = np.asarray(limits)
    assert np.isfinite(limits).all()
    return np.array([(icc < limits[:, 0]).mean(), (limits[:, 1] < icc).mean()])


def batch_miss_rates(scores, icc, form="ICC(A,1)", **options):
    found = icc_port.icc_many(scores, form, confidence_level=LEVEL, **options)
    return miss_rates(found[["low", "high"]], icc)


def assert_exact(rates, studies):
    least, most = chance_range(studies)
    assert ((least <= rates) & (rates <= most)).all(), rates


@pytest.mark.parametrize(("n", "d", "icc"), [(2, 2, 0.5), (5, 3, 0.05), (25, 2, 0.9), (8, 6, 0.4)])
def test_the_balanced_one_way_interval_is_exact(n, d, icc):
    scores, _ = draw(40_000, n, d, icc, psi=0, seed=1)
    assert_exact(batch_miss_rates(scores, icc, "ICC(1,1)"), len(scores))


@pytest.mark.parametrize(("n", "d"), [(4, 2), (30, 2), (10, 5)])
@pytest.mark.parametrize("psi", [0, 1 / 3, 10])
def test_trained_raters_is_exact_at_the_true_psi(n, d, psi):
    scores, rng = draw(40_000, n, d, 0.8, psi, seed=2)
    scores += rng.normal(0, np.sqrt(psi), (len(scores), 1, d))
    assert_exact(batch_miss_rates(scores, 0.8, method="trained_raters", psi=psi), len(scores))


@pytest.mark.parametrize(("psi", "side"), [(4, 0), (0, 1)])
def test_trained_raters_fails_on_one_side_when_psi_is_outside_its_range(psi, side):
    scores, rng = draw(4000, 30, 2, 0.8, psi, seed=3)
    scores += rng.normal(0, np.sqrt(psi), (len(scores), 1, 2))
    rates = batch_miss_rates(scores, 0.8, method="trained_raters", psi=(1, 2))
    least, most = chance_range(len(scores))
    assert rates[side] > most
    assert rates[1 - side] < least


@pytest.mark.parametrize(("n", "d", "psi"), [(30, 2, 0), (30, 2, 1), (5, 3, 1 / 3), (10, 5, 10)])
def test_fixed_raters_is_conservative(n, d, psi):
    scores, _ = draw(1500, n, d, 0.8, psi, seed=4)
    scores += np.sqrt(psi) * stats.zscore(np.arange(d), ddof=1)
    assert (batch_miss_rates(scores, 0.8, method="fixed_raters") <= TAIL).all()


def assert_covers(found, truth, level):
    """At least `level`, but for the chance of 1 run in 1,000."""
    covered = (found["low"] <= truth) & (truth <= found["high"])
    assert covered.sum() >= stats.binom.ppf(0.001, len(found), level)


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("skewed", ["subjects", "errors"])
def test_robust_fixed_covers_skewed_scores(skewed, missing):
    rng, size = np.random.default_rng(1), (2000, 24, 2)
    effects = {"subjects": rng.normal(size=(*size[:2], 1)), "errors": rng.normal(size=size)}
    effects[skewed] = np.exp(0.75 * effects[skewed]) / stats.lognorm(0.75).std()
    scores = 3 * effects["subjects"] + [-0.5, 0.5] + effects["errors"]
    scores[rng.random(size) < missing] = np.nan
    assert_covers(icc_port.icc_many(scores, method="robust_fixed"), 9 / (9 + 0.5 + 1), 0.93)


@pytest.mark.parametrize("design", ["two pairs apart", "one rating"])
def test_robust_fixed_covers_an_offset_that_is_barely_seen(design):
    scores, _ = draw(1000, 40, 4, 0.9, 0, seed=6)
    if design == "one rating":
        offsets, scores[:, 1:, 3] = np.array([0, 0, 0, 4]), np.nan
    else:
        offsets, scores[:, :20, 2:], scores[:, 20:, :2] = np.array([0, 0, 3, 3]), np.nan, np.nan
    found = icc_port.icc_many(scores + offsets, method="robust_fixed")
    assert_covers(found, 9 / (10 + offsets.var(ddof=1)), 0.93)


@pytest.mark.parametrize(("n", "least"), [(30, 0.76), (100, 0.83)])
def test_robust_fixed_says_something_of_two_raters(n, least):
    scores, _ = draw(20_000, n, 2, 0.9, 0, seed=2)
    assert icc_port.icc_many(scores, method="robust_fixed")["low"].median() >= least


@pytest.mark.parametrize("d", [3, 6])
def test_robust_covers_raters_who_differ_in_slope_and_error(d):
    rng, size = np.random.default_rng(3), (1500, 200, d)
    slopes, levels, logs = rng.normal(size=(3, size[0], 1, d))
    scores = 2 * rng.normal(size=(*size[:2], 1)) * (1 + 0.2 * slopes) + 0.5 * levels
    scores += np.exp(0.3 * logs - 0.3**2) * rng.normal(size=size)
    truth = 4 / (4 * (1 + 0.2**2) + 0.25 + 1)
    assert_covers(icc_port.icc_many(scores, method="robust"), truth, 0.92)


@pytest.mark.parametrize("method", ["robust", "robust_fixed"])
@pytest.mark.parametrize("rate", [0.01, 0.04])
def test_near_perfect_grades_are_covered(rate, method):
    rng, size = np.random.default_rng(4), (2000, 40, 2)
    slips = rng.choice([-1, 0, 1], size, p=[rate / 2, 1 - rate, rate / 2])
    scores = 1.0 * rng.integers(5, size=(*size[:2], 1)) + slips
    assert_covers(icc_port.icc_many(scores, method=method), 2 / (2 + rate), 0.93)


def test_comparing_these_raters_has_power():
    rng, count = np.random.default_rng(5), 150
    found = []
    for subjects in rng.normal(size=(count, 50, 1)):
        first, second = (
            icc_port.icc(icc**0.5 * subjects + (1 - icc) ** 0.5 * rng.normal(size=(50, 2)))["ICC2"]
            for icc in (0.9, 0.7)
        )
        result = icc_port.compare(first, second, paired=True, method="robust_fixed")
        found.append({"low": result.low, "high": result.high})
    found = pd.DataFrame(found)
    assert_covers(found, 0.2, 0.93)
    assert (found["low"] > 0).sum() >= stats.binom.ppf(0.001, count, 0.75)
