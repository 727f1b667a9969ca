"""What a coefficient derives: intervals side by side, ψ, errors of measurement, more raters."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icc_port
from icc_port import IccError
from tests.support.data import B_WITH_GAP, SHROUT_FLEISS, B

ROUNDING = 1e-11
ROOT = 1e-8  # Limits found by a root finder.
# The Shrout-Fleiss table's mean squares from R's aov: subjects, raters, error, within subjects.
S, R, E, W = 1349 / 120, 2339 / 72, 367 / 360, 451 / 72
STUDY = icc_port.icc(SHROUT_FLEISS)
AGREEMENT, CONSISTENCY = STUDY["ICC(A,1)"], STUDY["ICC(C,1)"]
PSYCH = np.array([0.289763779528, 0.0187865133747, 0.761084369649])  # ICC2 and its limits.
PERFECT = icc_port.icc([[1, 1], [4, 4], [6, 6]])["ICC(A,1)"]
ZERO = icc_port.icc([[1, 5], [5, 2], [2, 4], [4, 3], [3, 3]])["ICC(A,1)"]


def mean_of(k, icc):
    return k * icc / (1 + (k - 1) * icc)


def limits_given(psi, level=0.95):
    """Rousson et al., section 4."""
    odds = (S / E / stats.f.ppf([(1 + level) / 2, (1 - level) / 2], 5, 15) - 1) / 4
    return odds / (odds + 1 + psi)


def test_an_interval_unpacks_and_names_its_method():
    interval = AGREEMENT.confidence_interval(method="fleiss_shrout")
    assert_allclose(interval, PSYCH[1:], atol=ROUNDING)
    assert (interval.method, interval.confidence_level) == ("satterthwaite", 0.95)
    assert AGREEMENT.confidence_interval(method="gui").method == "mls"


def test_unclipped_limits_are_as_r_prints_them():
    f = S / W / stats.f.ppf(0.975, 5, 18)
    low = STUDY["ICC1"].confidence_interval(clip=False).low
    assert low == pytest.approx((f - 1) / (f + 3), rel=ROUNDING)
    assert low < STUDY["ICC1"].confidence_interval().low == 0


GENERIC = {"satterthwaite", "mls", "reml_f", "beta"}
FEW_RATERS = {"zou_mcdermott_3", "zou_mcdermott_4", "arteaga", "asymptotic"}
SCOPES = {"trained_raters", "fixed_raters", "robust_trained", "robust_fixed"}


@pytest.mark.parametrize(
    ("table", "form", "own"),
    [
        (B, "ICC1", {"exact", "searle", "gwet", "fisher", "smith"}),
        (B, "ICC2k", SCOPES | FEW_RATERS),
        (B, "ICC3", {"exact"}),
        (B_WITH_GAP, "ICC2", SCOPES),
        (B_WITH_GAP, "ICC3", set()),
    ],
)
def test_intervals_lists_each_method_that_applies(table, form, own):
    c = icc_port.icc(table)[form]
    found = c.intervals(0.8)
    assert set(found.index) == GENERIC | own | {"robust"}
    for method, row in found.iterrows():
        low, high = c.confidence_interval(0.8, method)
        assert row.to_dict() == {"low": low, "high": high, "width": high - low}


def test_intervals_passes_psi_to_trained_raters():
    found = AGREEMENT.intervals(psi=(0.5, 2)).loc["trained_raters", ["low", "high"]]
    assert_allclose(found, [limits_given(2)[0], limits_given(0.5)[1]], rtol=ROUNDING)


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


@pytest.mark.parametrize(
    ("form", "variance", "df"), [("ICC3", E, 15), ("ICC3k", E / 4, 15), ("ICC1", W, 18)]
)
def test_sem_of_one_mean_square_has_chi_square_limits(form, variance, df):
    sem = STUDY[form].sem(0.9)
    expected = np.sqrt(variance * df / np.array([df, *stats.chi2.ppf([0.95, 0.05], df)]))
    assert_allclose([sem, sem.low, sem.high], expected, rtol=ROUNDING)
    assert sem.confidence_level == 0.9


def test_sem_of_agreement_counts_the_raters_and_has_graybill_wang_limits():
    terms, df = np.array([R / 6, 5 * E / 6]), np.array([3, 15])
    below, above = (np.hypot(*terms * (df / stats.chi2.ppf(p, df) - 1)) for p in (0.975, 0.025))
    expected = np.sqrt(terms.sum() + np.array([0, -below, above]))
    sem = AGREEMENT.sem()
    assert_allclose([sem, sem.low, sem.high], expected, rtol=ROUNDING)


def test_sem_from_components_has_satterthwaite_limits():
    model = icc_port.from_components({"subject": 9, "residual": 4}, np.diag([3, 2 * 4**2 / 20]))
    sem = model.icc("subject").sem()
    expected = 2 * np.sqrt(20 / np.array([20, *stats.chi2.ppf([0.975, 0.025], 20)]))
    assert_allclose([sem, sem.low, sem.high], expected, rtol=ROUNDING)


@pytest.mark.parametrize(("interval_level", "tail"), [(None, 0.05), (0.99, 0.005)])
def test_minimal_detectable_change(interval_level, tail):
    change = CONSISTENCY.minimal_detectable_change(0.9, interval_level=interval_level)
    variances = E * 15 / np.array([15, *stats.chi2.ppf([1 - tail, tail], 15)])
    expected = stats.norm.ppf(0.95) * np.sqrt(2 * variances)
    assert_allclose([change, change.low, change.high], expected, rtol=ROUNDING)


@pytest.mark.parametrize("form", ["ICC(A,1)", "ICC(A,k)"])
@pytest.mark.parametrize("k", [1, 2.5, 10])
def test_averaged_is_spearman_brown_of_the_single_rating(form, k):
    c = STUDY[form].averaged(raters=k)
    assert c.name == f"ICC(A,{k})"
    assert_allclose([c.estimate, *c.confidence_interval()], mean_of(k, PSYCH), atol=ROUNDING)


def test_the_test_of_an_average_takes_its_null_on_that_scale():
    # McGraw & Wong (1996), Table 8.
    assert STUDY["ICC3k"].test(0.7).statistic == pytest.approx(S / E * 0.3, rel=ROUNDING)


@pytest.mark.parametrize("form", ["ICC(A,1)", "ICC(A,k)"])
@pytest.mark.parametrize("target", [0.1, 0.75, 0.9])
def test_raters_needed_is_the_fewest_that_reach_the_target(form, target):
    needed = STUDY[form].raters_needed(target)
    fewest = [next(k for k in range(1, 999) if mean_of(k, icc) >= target) for icc in PSYCH]
    assert [needed, needed.high, needed.low] == fewest


def test_raters_needed_at_the_ends():
    half = icc_port.from_mean_squares(subject=3, residual=1, n_subjects=9, n_raters=2)["ICC1"]
    assert half.raters_needed(0.8) == 4  # Exactly: 4 × 0.5 / (1 + 3 × 0.5).
    assert ZERO.raters_needed(0.8) == math.inf
    assert PERFECT.raters_needed(0.999) == 1
