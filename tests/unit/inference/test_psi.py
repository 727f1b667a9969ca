"""The ratio ψ of rater variance to error variance, and how the limits depend on it."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import icc_port
from icc_port import IccError
from icc_port._inference.distributions import noncentral_f_survival
from tests.support.data import B_WITH_GAP, SHROUT_FLEISS, B
from tests.support.shrout_fleiss import AGREEMENT, CONSISTENCY, STUDY, E, R, limits_given, mean_of
from tests.support.studies import PERFECT, ZERO, two_way_study

ROUNDING = 1e-11
ROOT = 1e-8  # Limits found by a root finder.


def test_psi_and_its_limits_solve_the_non_central_f_equation():
    psi = AGREEMENT.psi(0.9)
    assert psi == pytest.approx((R - E) / (6 * E), rel=ROUNDING)
    tails = stats.ncf.cdf(R / E, 3, 15, 3 * 6 * np.array([psi.low, psi.high]))
    assert_allclose(tails, [0.95, 0.05], atol=ROOT)


def test_psi_at_its_ends():
    assert (ZERO.psi().estimate, ZERO.psi().low) == (0, 0)
    assert icc_port.icc([[1, 4], [3, 6], [4, 7]])["ICC2"].psi() == math.inf
    assert (PERFECT.psi().low, PERFECT.psi().high) == (0, math.inf)


@pytest.mark.parametrize(("form", "k"), [("ICC(A,1)", 1), ("ICC(A,k)", 4)])
def test_sensitivity_curve(form, k):
    curve = STUDY[form].sensitivity(confidence_level=0.9)
    assert curve["psi"].iloc[[0, -1]].tolist() == [0, 3]
    expected = [mean_of(k, limits_given(psi, 0.9)) for psi in curve["psi"]]
    assert_allclose(curve[["low", "high"]], expected, rtol=ROUNDING)


@pytest.mark.parametrize(("form", "k"), [("ICC(A,1)", 1), ("ICC(A,k)", 4)])
@pytest.mark.parametrize("threshold", [1e-4, 0.2, 0.34])
def test_largest_psi_is_where_the_lower_limit_meets_the_threshold(form, k, threshold):
    psi = STUDY[form].largest_psi(threshold)
    assert mean_of(k, limits_given(psi)[0]) == pytest.approx(threshold, rel=ROOT)


def test_largest_psi_with_missing_ratings_lies_on_the_curve():
    c = icc_port.icc(B_WITH_GAP)["ICC2"]
    assert c.sensitivity(c.largest_psi(0.3))["low"].item() == pytest.approx(0.3, rel=ROOT)


def test_largest_psi_when_none_or_any_will_do():
    assert AGREEMENT.largest_psi(limits_given(0)[0] + 1e-6) is None
    assert PERFECT.largest_psi() == math.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (CONSISTENCY.psi, r"needs agreement.*ICC\(A,1\)"),
        (CONSISTENCY.sensitivity, r"needs agreement.*ICC\(A,1\)"),
        (CONSISTENCY.largest_psi, r"needs agreement.*ICC\(A,1\)"),
        (lambda: icc_port.icc(B_WITH_GAP)["ICC2"].psi(), r"complete table"),
        (lambda: AGREEMENT.sensitivity([1, -1]), r"0 or more, such as"),
        (lambda: AGREEMENT.sensitivity("wide"), r"0 or more, such as"),
        (lambda: AGREEMENT.largest_psi(75), r"threshold must be a number in \(0, 1\)"),
        (lambda: AGREEMENT.averaged(0), r"raters must be a number in \[1, "),
        (lambda: AGREEMENT.raters_needed(1), r"target must be a number in \(0, 1\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(IccError, match=message):
        call()


def test_psi_with_replicates_counts_the_interaction_as_error():
    rows = [[10, 16], [12, 16], [20, 22], [18, 25], [15, 14], [15, 17], [30, 38], [27, 36]]
    scores = np.reshape(rows, (4, 2, 2))  # Subject, trial, rater.
    cells = scores.mean(axis=1)
    within = scores.var(axis=1, ddof=1).mean()
    crossed = np.var(cells[:, 0] - cells[:, 1], ddof=1)
    between = 8 * cells.mean(axis=0).var(ddof=1)
    rater, interaction = (between - crossed) / 8, (crossed - within) / 2

    study = icc_port.icc(pd.DataFrame(rows).assign(id=np.arange(8) // 2), subject="id")
    ax = icc_port.plot.sensitivity(study["ICC(A,1)"], ax=Figure().subplots())
    (line,) = (line for line in ax.lines if line.get_gid() == "psi")
    assert line.get_xdata()[0] == pytest.approx(rater / (interaction + within))


def test_a_lower_limit_that_just_reaches_the_threshold_allows_a_psi_of_zero():
    icc = icc_port.icc(SHROUT_FLEISS)["ICC(A,1)"]
    assert icc.largest_psi(icc.sensitivity([0])["low"].item()) == 0


@pytest.mark.parametrize("noncentrality", [0.5, 38, 40, 300, 1998, 2002, 30_000])
def test_the_non_central_f_is_the_whole_series_on_each_side_of_a_change_of_method(noncentrality):
    df1, df2, index = 3, 50_000, np.arange(20_000)
    statistic = (noncentrality + df1 + np.array([[-1], [0], [2]]) * noncentrality**0.5) / df1
    weights = stats.poisson.pmf(index, noncentrality / 2)
    # As betas, since scipy 1.15's F is off by 3e-11 at this df2.
    tails = stats.beta.sf(df1 * statistic / (df2 + df1 * statistic), df1 / 2 + index, df2 / 2)
    found = noncentral_f_survival(statistic[:, 0], df1, df2, noncentrality)
    # scipy's Poisson weights are differences of logarithms near 1e5, good to about 1e-11.
    assert found == pytest.approx(tails @ weights / weights.sum(), abs=1e-11)


def test_the_sensitivity_curve_runs_from_zero_to_three_in_twentieths():
    psi = icc_port.icc(B)["ICC(A,1)"].sensitivity()["psi"]
    assert psi.tolist() == pytest.approx(np.arange(61) / 20)


@pytest.mark.parametrize("rater", [1e12, 1e15])
def test_where_raters_dwarf_the_error_only_the_error_leaves_psi_uncertain(rater):
    psi = two_way_study(4, rater=rater)["ICC(A,1)"].psi()
    expected = rater / 12 * stats.chi2.ppf([0.025, 0.975], 22) / 22
    # The raters' own mean square varies by about 2 / √(2 rater) of itself, which adds in squares.
    assert [psi.low, psi.high] == pytest.approx(expected, rel=1e-9)
