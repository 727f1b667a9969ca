"""Coverage of studies drawn here with numpy, apart from the library's own simulator."""

import numpy as np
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
