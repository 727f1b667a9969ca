"""The papers' equations, written as printed.

Tables of two or three digits cannot see one degree of freedom in thirty, nor a rule that is
seldom used. These cases can.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icc_port

# Closed forms by two routes differ by rounding alone.
ROUNDING = 1e-10
N, D, S, R, E = 7, 3, 40.0, 6.0, 1.0
ALPHA = 0.1
TAILS = np.array([ALPHA / 2, 1 - ALPHA / 2])


@pytest.fixture
def agreement():
    study = icc_port.from_mean_squares(subject=S, rater=R, residual=E, n_subjects=N, n_raters=D)
    return study["ICC(A,1)"]


def limits(icc, method, **options):
    return list(icc.confidence_interval(1 - ALPHA, method, **options))


def limit_given_psi(tail, psi):
    a = (stats.f.ppf(tail, (N - 1) * (D - 1), N - 1) * S - E) / (D * E)
    return a / (a + psi + 1)


def test_rousson_section_2(agreement):
    icc = (S - E) / (S + (D - 1) * E + D / N * (R - E))
    a, b = D * icc * R, (N * (1 + (D - 1) * icc) - D * icc) * E
    v = (a + b) ** 2 / (a**2 / (D - 1) + b**2 / ((N - 1) * (D - 1)))
    f = stats.f.ppf(TAILS[::-1], N - 1, v)
    expected = N * (S - f * E) / (N * S + f * (D * R + (D * N - D - N) * E))
    assert agreement.estimate == pytest.approx(icc, rel=ROUNDING)
    assert limits(agreement, "fleiss_shrout") == pytest.approx(expected, rel=ROUNDING)


def test_rousson_section_3(agreement):
    expected = (S - E) / (S + D * (D - 1) * R / (N * stats.chi2.ppf(TAILS, D - 1)) + (D - 1) * E)
    assert limits(agreement, "asymptotic") == pytest.approx(expected, rel=ROUNDING)


def test_rousson_section_4(agreement):
    expected = limit_given_psi(TAILS, np.array([2, 0.5]))
    found = limits(agreement, "trained_raters", psi=(0.5, 2))
    assert found == pytest.approx(expected, rel=ROUNDING)


def test_rousson_section_5(agreement):
    """Two intervals at 1 - α/2 make one at 1 - α."""
    psi = agreement.psi(1 - ALPHA / 2)
    ends, tails = np.array([psi.high, psi.low]), np.array([ALPHA / 4, 1 - ALPHA / 4])
    below = stats.ncf.cdf(R / E, D - 1, (N - 1) * (D - 1), (D - 1) * N * ends)
    assert below == pytest.approx(tails, rel=1e-8)  # The accuracy of scipy's series.
    expected = limit_given_psi(tails, ends)
    assert limits(agreement, "fixed_raters") == pytest.approx(expected, rel=ROUNDING)


def generic(icc, signal_variance, noise_variance):
    components = {"signal": icc, "residual": 1 - icc}
    model = icc_port.from_components(components, np.diag([signal_variance, noise_variance]))
    return model.icc("signal")


@pytest.mark.parametrize(("matched", "used"), [(3.0, 3.0), (0.4, 1.0)])
def test_demetrashvili_equation_9_and_its_floor(matched, used):
    f = stats.f.ppf(TAILS, used, 8)
    found = limits(generic(0.3, 2 * 0.3**2 / matched, 2 * 0.7**2 / 8), "reml_f")
    assert found == pytest.approx(0.3 * f / (0.3 * f + 0.7), rel=ROUNDING)


@pytest.mark.parametrize(
    ("icc", "a_plus_b", "a", "b"),
    [
        pytest.param(0.3, 10, 3, 7, id="one mode"),
        pytest.param(0.2, 2, 0.4, 1.6, id="J shape is kept"),
        pytest.param(0.4, 1.5, 0.6, 1, id="U shape, low"),
        pytest.param(0.5, 1.5, 0.75, 1, id="U shape, at one half"),
        pytest.param(0.6, 1.5, 1, 0.6, id="U shape, high"),
        pytest.param(0.2, -0.5, 0.25, 1, id="negative, low"),
        pytest.param(0.8, -0.5, 1, 0.25, id="negative, high"),
        pytest.param(0.02, 0.1, 0.01, 1, id="floor on a"),
        pytest.param(0.98, 0.1, 1, 0.01, id="floor on b"),
    ],
)
def test_demetrashvili_section_2_2(icc, a_plus_b, a, b):
    variance = icc * (1 - icc) / (a_plus_b + 1)
    # At a lower level the floored limits would miss the estimate, and be widened to hold it.
    found = generic(icc, variance / (1 - icc) ** 2, 0).confidence_interval(0.96, "beta")
    assert list(found) == pytest.approx(stats.beta.ppf([0.02, 0.98], a, b), rel=ROUNDING, abs=0)


@pytest.mark.parametrize("method", ["reml_f", "beta"])
@pytest.mark.parametrize(("icc", "zero"), [(0, True), (0.0099, True), (0.0101, False)])
def test_demetrashvili_equation_14(method, icc, zero):
    df = 9
    f = stats.f.ppf(ALPHA, 1, df)
    found = limits(generic(icc, icc**2, 2 * (1 - icc) ** 2 / df), method)
    assert (found == pytest.approx([0, (1 - f) / (1 + df / 2 * f)], rel=ROUNDING)) == zero


@pytest.mark.parametrize("model", ["1A", "1B"])
def test_gwet_equations_7_3_to_7_5_with_gaps_and_replicates(model):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"i": rng.integers(6, size=40), "j": rng.integers(4, size=40)})
    data["y"] = data["i"] + data["j"] + rng.standard_normal(40)
    group, other = ("i", "j") if model == "1A" else ("j", "i")
    counts, totals = pd.crosstab(data[group], data[other]), data.groupby(group)["y"].sum()
    n, m, k0 = len(counts), len(data), (counts**2 / counts.sum()).to_numpy().sum()
    t2y, t2s = (data["y"] ** 2).sum(), (totals**2 / counts.sum(axis=1)).sum()
    error = (t2y - t2s) / (m - n)
    signal = (t2s - totals.sum() ** 2 / m - (n - 1) * error) / (m - k0)

    study = icc_port.gwet(data, model, subject="i", rater="j", score="y")
    assert study.components.tolist() == pytest.approx([signal, error], rel=ROUNDING)
    assert study[f"ICC({model},1)"].estimate == pytest.approx(
        signal / (signal + error), rel=ROUNDING
    )
    assert t2y < (totals**2).sum(), "T2s as worded in the text would make equation 7.4 negative"
