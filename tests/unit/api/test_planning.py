"""Sample sizes, checked on scores simulated and analysed here with numpy alone."""

import numpy as np
import pytest
from scipy import stats

import icc_port
from icc_port import (
    IccError,
    demonstration_probability,
    design_effect,
    expected_width,
    power,
    sample_size,
)
from tests.support.data import SHROUT_FLEISS

STUDIES = 10_000
POWER_ERROR = 4 * np.sqrt(0.8 * 0.2 / STUDIES)  # Four Monte Carlo errors.
WIDTH_ERROR = 0.02  # Relative: four Monte Carlo errors of a median width, at most.


def single_rating(icc, k):
    return icc / (k - (k - 1) * icc)


def scores(icc, n, d, psi=0.0):
    rng = np.random.default_rng(0)
    table = rng.standard_normal((STUDIES, n, d))
    table += rng.normal(0, np.sqrt(icc / (1 - icc) * (1 + psi)), (STUDIES, n, 1))
    return table + rng.normal(0, np.sqrt(psi), (STUDIES, 1, d))


def limits(form, icc, n, d, psi=0.0, psi_range=(0, 0), confidence_level=0.95):
    """The exact F limits, widened over the range of ψ as in section 4 of Rousson et al."""
    k, one_way = d if form.endswith("k)") else 1, form.startswith("ICC(1")
    table = scores(single_rating(icc, k), n, d, psi)
    errors, df = table - table.mean(axis=2, keepdims=True), n * (d - 1)
    if not one_way:
        errors, df = errors - errors.mean(axis=1, keepdims=True), (n - 1) * (d - 1)
    ratio = d * table.mean(axis=2).var(axis=1, ddof=1) / ((errors**2).sum(axis=(1, 2)) / df)
    quantiles = stats.f.interval(confidence_level, n - 1, df)
    high, low = (
        k * np.maximum(ratio / quantile - 1, 0) / d / (1 + assumed)
        for quantile, assumed in zip(quantiles, psi_range, strict=True)
    )
    return low / (1 + low), high / (1 + high)


@pytest.mark.parametrize(("raters", "expected"), [(3, [130, 68]), (5, [88, 51])])
def test_bonetts_formula_agrees_with_nest_in_r_where_it_is_enough(raters, expected):
    assert [sample_size(icc, raters, width=0.2) for icc in (0.5, 0.7)] == expected


def test_bonetts_addition_for_two_raters():
    assert sample_size(0.85, 2, width=0.3) == 19  # 14.1 + 5 times 0.85.
    assert sample_size(0.7, 2, width=0.2) == 105  # 100.9 + 5 times 0.7.
    assert sample_size(0.5, 2, width=0.2) == 218  # Nest's, with nothing added.


@pytest.mark.parametrize("form", ["ICC(1,1)", "ICC(C,1)"])
@pytest.mark.parametrize(
    ("icc", "raters", "width"),
    [(0.85, 2, 0.3), (0.99, 2, 0.1), (0.69, 2, 0.5), (0.9, 3, 0.2), (0.95, 4, 0.2), (0.97, 8, 0.1)],
)
def test_the_number_is_enough_where_bonetts_formula_falls_short(form, icc, raters, width):
    low, high = limits(form, icc, sample_size(icc, raters, width=width, form=form), raters)
    monte_carlo_errors = 4 * np.std(high - low) / np.sqrt(STUDIES)
    assert np.mean(high - low) < 1.04 * width + monte_carlo_errors


PLANS = [
    ("ICC(1,k)", {}),
    ("ICC(C,k)", {"confidence_level": 0.9}),
    ("ICC(A,1)", {"psi": 0.5, "psi_range": (0.5, 0.5)}),
    ("ICC(A,k)", {"psi": 0.2, "psi_range": (0, 0.3)}),
]


@pytest.mark.parametrize(("form", "options"), PLANS)
def test_fewest_subjects_for_a_median_width(form, options):
    n = sample_size(0.8, 3, width=0.3, form=form, **options)
    enough, short = (
        -np.median(np.subtract(*limits(form, 0.8, size, 3, **options))) for size in (n, n - 1)
    )
    assert enough < 0.3 * (1 + WIDTH_ERROR)
    assert short > 0.3 * (1 - WIDTH_ERROR)


@pytest.mark.parametrize(("form", "options"), [("ICC(1,1)", {}), ("ICC(C,1)", {}), *PLANS])
def test_fewest_subjects_for_power(form, options):
    n = sample_size(0.85, 3, threshold=0.65, form=form, **options)
    enough, short = (
        np.mean(limits(form, 0.85, size, 3, **options)[0] > 0.65) for size in (n, n - 1)
    )
    assert enough > 0.8 - POWER_ERROR
    assert short < 0.8 + POWER_ERROR


@pytest.mark.parametrize(("form", "lost"), [("ICC(1,1)", 0), ("ICC(C,1)", 1)])
@pytest.mark.parametrize("wanted", [0.5, 0.9])
def test_power_is_that_of_the_exact_f_test_to_the_subject(form, lost, wanted):
    n = np.arange(2, 500)
    df, shrink = (n - 1, n - lost), (1 + 2 * 0.6 / 0.4) / (1 + 2 * 0.8 / 0.2)
    powers = stats.f.sf(stats.f.ppf(0.975, *df) * shrink, *df)
    assert sample_size(0.8, 2, threshold=0.6, power=wanted, form=form) == n[powers >= wanted][0]


def test_a_plan_that_assumes_nothing_of_the_raters_is_for_mls():
    plan = {"icc": 0.8, "raters": 8, "form": "ICC(A,1)", "psi": 0.5}

    def analysed(n):
        return icc_port.icc_many(scores(0.8, n, 8, 0.5), "ICC(A,1)", method="mls")

    n = sample_size(**plan, threshold=0.55)
    assert (analysed(n)["low"] > 0.55).mean() > 0.8 - POWER_ERROR
    assert (analysed(n - 1)["low"] > 0.55).mean() < 0.8 + POWER_ERROR
    n = sample_size(**plan, width=0.3)
    enough, short = (analysed(size).eval("high - low").median() for size in (n, n - 1))
    assert enough < 0.3 * (1 + WIDTH_ERROR)
    assert short > 0.3 * (1 - WIDTH_ERROR)


def test_two_raters_are_not_enough_however_many_the_subjects():
    # Rousson et al., Table 3: with endless subjects the power here is 0.06.
    plan = {"icc": 0.9, "raters": 2, "threshold": 0.75, "form": "ICC(A,1)", "psi": 1}
    with pytest.raises(IccError, match="No number of subjects is enough with 2 raters") as caught:
        sample_size(**plan)
    assert "Add raters" in str(caught.value)
    assert f"with psi known, {sample_size(**plan, psi_range=1)} subjects" in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 0.1, "form": "ICC2", "psi": 1}, r"No number.*a width of 0\.1.*Add raters"),
        (
            {"threshold": 0.75, "form": "ICC2", "psi": 0.1, "psi_range": (0, 3)},
            r"No number.*too wide\. Narrow psi_range",
        ),
        ({"threshold": 0.8}, r"No number.*0\.8 exceeds 0\.8\. Lower the threshold"),
        ({"threshold": 0.79999}, r"over 1,000,000 subjects.*Ask for less"),
        ({"width": 1e-300}, r"over 1,000,000 subjects.*Ask for less"),
        ({}, r"either width=.*or threshold="),
        ({"width": 0.2, "threshold": 0.5}, r"not both"),
        ({"width": 0}, r"width must be a number in \(0, 1\)"),
        ({"threshold": 0.5, "power": 80}, r"power must be a number in \(0, 1\)"),
        ({"width": 0.2, "icc": 1}, r"icc must be a number in \[0, 1\)"),
        ({"width": 0.2, "raters": 1}, r"raters must be a whole number of at least 2"),
        ({"width": 0.2, "form": "intra-rater"}, r"not one of the six\. Use 'ICC\(1,1\)'"),
        ({"width": 0.2, "form": "ICC2"}, r"psi.*is needed for the agreement forms"),
        ({"width": 0.2, "psi": 1}, r"for no others.*Change form= or psi="),
        ({"width": 0.2, "form": "ICC2", "psi": 2, "psi_range": (0, 1)}, r"outside.*Widen"),
        ({"width": 0.2, "confidence_level": 95}, r"write 0\.95"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(IccError, match=message):
        sample_size(**{"icc": 0.8, "raters": 3} | options)


@pytest.mark.parametrize(
    ("icc", "raters", "psi", "printed"),
    [(0.8, 2, 3, 0.03), (0.9, 3, 1, 0.12), (0.95, 4, 1 / 3, 0.81), (0.8, 100, 3, 0.70)],
)
def test_demonstration_probability_is_roussons_table_3(icc, raters, psi, printed):
    found = demonstration_probability(icc, raters, psi)
    assert found == pytest.approx(printed, abs=0.005)  # Printed to two places.


def test_demonstration_probability_is_the_power_when_only_the_raters_are_uncertain():
    subject, rater, error = 0.85, 0.1, 0.05
    raters = np.random.default_rng(0).normal(0, np.sqrt(rater), (STUDIES, 6))
    most = 5 * raters.var(axis=1, ddof=1) / stats.chi2.ppf(0.05, 5)
    shown = np.mean(subject / (subject + most + error) > 0.6)
    found = demonstration_probability(0.85, 6, psi=2, threshold=0.6, confidence_level=0.9)
    assert found == pytest.approx(shown, abs=4 * 0.5 / np.sqrt(STUDIES))  # Monte Carlo errors.


def test_demonstration_probability_at_its_ends():
    assert demonstration_probability(0.75, 3, psi=1) == pytest.approx(0.025, rel=1e-12)  # Rounding.
    assert demonstration_probability(0.76, 3, psi=0) == 1
    assert demonstration_probability(0.74, 3, psi=0) == 0
    assert demonstration_probability(0.3, 3, psi=0.1) == 0


@pytest.mark.parametrize(
    "bad", [{"icc": 1}, {"raters": 1}, {"psi": -1}, {"threshold": 75}, {"confidence_level": 95}]
)
def test_demonstration_probability_names_the_bad_argument(bad):
    with pytest.raises(IccError, match=f"^{next(iter(bad))} must be"):
        demonstration_probability(**{"icc": 0.9, "raters": 3, "psi": 1} | bad)


@pytest.mark.parametrize(("form", "options"), [("ICC(1,1)", {}), ("ICC(C,1)", {}), *PLANS])
def test_width_and_power_at_a_given_size(form, options):
    # With four subjects, the one-way and two-way degrees of freedom are far apart.
    low, high = limits(form, 0.9, 4, 2, **options)
    plan, widths = {"icc": 0.9, "raters": 2, "subjects": 4, "form": form, **options}, high - low
    error = 4 / np.sqrt(STUDIES)  # Four Monte Carlo errors, per standard deviation.
    assert expected_width(**plan) == pytest.approx(widths.mean(), abs=error * widths.std())
    narrower = np.mean(widths < expected_width(**plan, quantile=0.3))
    assert narrower == pytest.approx(0.3, abs=error / 2)
    assert power(**plan, threshold=0.3) == pytest.approx(np.mean(low > 0.3), abs=error / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: power(0.8, 3, 1, 0.5), r"subjects must be a whole number of at least 2"),
        (lambda: power(0.8, 3, 10**7, 0.5), r"at most 1,000,000 subjects.*Give fewer"),
        (lambda: power(0.8, 3, 20, 1), r"threshold must be a number in \[0, 1\)"),
        (lambda: expected_width(0.8, 3, 20, form="ICC2"), r"psi.*is needed for the agreement"),
        (lambda: expected_width(0.8, 3, 20, quantile=80), r"quantile must be a number in \(0, 1"),
        (lambda: design_effect(-0.1, 20), r"icc must be a number in \[0, 1\].*Coefficient"),
        (lambda: design_effect(0.1, []), r"cluster_size must be a number in \[1, "),
        (lambda: design_effect(0.1, [5, 9], cv=0.5), r"already say.*Give their mean"),
        (lambda: design_effect(0.1, 5, method="mls"), r"no interval\. Pass a Coefficient"),
    ],
)
def test_bad_plans(call, message):
    with pytest.raises(IccError, match=message):
        call()


@pytest.mark.parametrize("form", ["ICC(A,1)", "ICC(C,1)", "ICC(1,k)"])
def test_a_design_effect_needs_a_one_way_icc_of_a_single_member(form):
    with pytest.raises(IccError, match=r"two members of one cluster.*Pass study\['ICC\(1,1\)'\]"):
        design_effect(icc_port.icc(SHROUT_FLEISS)[form], 20)


def test_a_design_effect_carries_the_limits_of_its_icc():
    effect = design_effect(icc_port.icc(SHROUT_FLEISS)["ICC(1,1)"], 11)
    # psych prints 0.1657, from -0.1329 to 0.7226: four places, times ten.
    assert (effect, effect.low, effect.high) == pytest.approx((2.657, 1, 8.226), abs=5e-4)


@pytest.mark.parametrize("n", [5, 8])
@pytest.mark.parametrize(("form", "spent"), [("ICC(1,k)", 0), ("ICC(C,k)", 1)])
def test_the_planned_width_has_the_degrees_of_freedom_of_its_form(form, spent, n):
    """The limits are 1 - quantile / F, so the median width is the width at the median F."""
    f = stats.f(n - 1, n - spent)
    width = (f.ppf(0.975) - f.ppf(0.025)) * (1 - 0.97) / f.median()
    # The plan takes the median over 4,096 studies, which is good to well under 1%.
    subjects = [icc_port.sample_size(0.97, 2, width=width * by, form=form) for by in (1.01, 0.99)]
    assert subjects == [n, n + 1]


def test_a_known_psi_is_never_blamed():
    with pytest.raises(IccError, match="over 1,000,000 subjects"):
        icc_port.sample_size(0.7501, 3, threshold=0.75, form="ICC(A,1)", psi=1, psi_range=1)
