"""How the intervals of Rousson et al. depend on ψ and on the number of subjects."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from tests.properties.strategies import (
    LAYOUTS,
    Anova,
    anovas,
    any_level,
    degenerate_tables,
    fewer,
    powers_of_ten,
    psis,
    study_of,
    tables,
    usual_levels,
)

# Closed forms by two routes, or at two nearly equal values of ψ.
ROUNDING = 1e-9


def draw_agreement(data, layout):
    return study_of(data.draw(tables(layout) | degenerate_tables(layout)))["ICC(A,1)"]


@pytest.mark.parametrize("layout", LAYOUTS)
@fewer(2)
@given(data=st.data(), level=any_level)
def test_neither_limit_rises_with_psi(layout, data, level):
    curve = draw_agreement(data, layout).sensitivity([0, *np.logspace(-3, 6, 46)], level)
    assert (np.diff(curve[["low", "high"]], axis=0) <= ROUNDING).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@fewer(3)
@given(data=st.data(), level=any_level, ends=st.lists(psis, min_size=4, max_size=4).map(sorted))
def test_a_wider_range_of_psi_gives_a_wider_interval(layout, data, level, ends):
    agreement = draw_agreement(data, layout)
    inner, outer = (
        agreement.confidence_interval(level, "trained_raters", psi=psi)
        for psi in (ends[1:3], ends[::3])
    )
    assert outer.low <= inner.low + ROUNDING
    assert inner.high <= outer.high + ROUNDING


@given(anovas(), usual_levels)
def test_without_rater_variance_it_is_the_exact_consistency_interval(t, level):
    f = t.s / t.e / stats.f.ppf([(1 + level) / 2, (1 - level) / 2], t.df[0], t.df[2])
    found = t.agreement().confidence_interval(level, "trained_raters", psi=(0, 0))
    assert tuple(found) == pytest.approx(np.maximum((f - 1) / (f + t.d - 1), 0), abs=ROUNDING)


@fewer(3)
@given(st.sampled_from(LAYOUTS).flatmap(tables), st.floats(0.05, 0.95))
def test_the_lower_limit_meets_the_threshold_at_the_largest_psi(table, threshold):
    agreement = study_of(table)["ICC(A,1)"]
    psi = agreement.largest_psi(threshold)
    low = agreement.confidence_interval(method="trained_raters", psi=psi or 0).low
    if psi is None:
        assert low < threshold
    else:
        assert low == pytest.approx(threshold, abs=ROUNDING)


@pytest.mark.parametrize("method", ["arteaga", "mls"])
@fewer(2)
@given(d=st.integers(2, 10), icc=st.floats(0.2, 0.95), psi=powers_of_ten(-1, 1), level=usual_levels)
def test_the_limits_approach_the_asymptotic_ones(method, d, icc, psi, level):
    for n in (10**2, 10**4, 10**6):
        t = Anova(n, d, 1 + d * icc / (1 - icc) * (1 + psi), 1 + n * psi, 1.0)
        found, limit = (t.agreement().confidence_interval(level, m) for m in (method, "asymptotic"))
        # What `asymptotic` ignores is the sampling error of S / E. Its log has a standard error
        # of at most 2 / √n, z is at most 3.3, and the ICC moves by less than log(S / E) does.
        assert tuple(found) == pytest.approx(tuple(limit), abs=6.6 / np.sqrt(n))


def rater_f_cdf(t, psi):
    """The non-central F distribution of R / E. scipy's series fails long before λ = 1e12."""
    _, df1, df2 = t.df
    noncentrality = df1 * t.n * psi
    if noncentrality == 0:
        return stats.f.cdf(t.r / t.e, df1, df2)
    if noncentrality < 1e4:
        return stats.ncf.cdf(t.r / t.e, df1, df2, noncentrality)
    # The numerator is (Z + √λ)² plus a central chi-square: sum over normal scores of both.
    z = np.linspace(-8, 8, 161)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    central = stats.chi2.isf(stats.norm.sf(z), df1 - 1) if df1 > 1 else 0 * z
    ratio = df1 * t.r / t.e / df2
    if noncentrality > df2:  # Integrate the wider of the two exactly, to keep the sum smooth.
        numerator = (z[:, None] + np.sqrt(noncentrality)) ** 2 + central
        return weights @ stats.chi2.sf(numerator / ratio, df2) @ weights
    room = ratio * stats.chi2.isf(stats.norm.sf(z), df2)[:, None] - central
    return weights @ stats.norm.cdf(np.sqrt(room) - np.sqrt(noncentrality)) @ weights


@given(
    n=powers_of_ten(0.31, 6).map(round),
    d=st.integers(2, 10),
    psi=st.just(0.0) | powers_of_ten(-7, 6),
    level=usual_levels,
)
@example(n=10**6, d=2, psi=1e6, level=0.95)
@example(n=10**6, d=10, psi=1e6, level=0.95)
@example(n=10**6, d=3, psi=0.0, level=0.95)
@example(n=2, d=2, psi=1e6, level=0.95)
@example(n=30, d=2, psi=100.0, level=0.95)
def test_the_limits_for_psi_have_exact_tails_over_the_whole_range(n, d, psi, level):
    t = Anova(n, d, 10.0, 1 + n * psi, 1.0)
    found = t.agreement().psi(level)
    assert found.estimate == pytest.approx(psi, rel=ROUNDING, abs=1e-15)
    for limit, p in ((found.low, (1 + level) / 2), (found.high, (1 - level) / 2)):
        if limit == 0:
            assert rater_f_cdf(t, 0) <= p + ROUNDING
        else:
            assert rater_f_cdf(t, limit) == pytest.approx(p, abs=ROUNDING)
