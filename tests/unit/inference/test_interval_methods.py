"""Which interval methods apply to a coefficient, and the limits that they give."""

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icc_port
from icc_port import IccError
from tests.support.data import B_WITH_GAP, B, formula_of, long_form
from tests.support.shrout_fleiss import AGREEMENT, PSYCH, STUDY, S, W, limits_given
from tests.support.tolerances import FOUR_PLACES, SIX_PLACES

ROUNDING = 1e-11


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


@pytest.mark.parametrize("name", ["ICC(A,1)", "ICC(2,1)", "ICC2", "icc2"])
def test_any_level_and_any_null(name):
    c = icc_port.icc(B)[name]
    assert c.estimate == pytest.approx(0.812010, abs=SIX_PLACES)
    assert tuple(c.confidence_interval(0.90)) == pytest.approx((0.448453, 0.965004), abs=SIX_PLACES)
    test = c.test(null=0.6)
    assert (test.statistic, test.df1, test.df2, test.pvalue) == pytest.approx(
        (2.6685, 4, 6.6597, 0.1262), abs=FOUR_PLACES
    )


@pytest.mark.parametrize("subject", [1e-4, 1e-2, 0.1])
def test_arteagas_limits_are_zero_below_the_f_tests_lower_quantile(subject):
    assert subject < stats.f.ppf(0.025, 11, 11)
    study = icc_port.from_mean_squares(
        subject=subject, rater=5, residual=1, n_subjects=12, n_raters=2
    )
    assert tuple(study["ICC(A,1)"].confidence_interval(method="arteaga")) == (0, 0)


@pytest.mark.parametrize("method", ["arteaga", "asymptotic", "fixed_raters", "trained_raters"])
def test_the_intervals_for_few_raters_do_not_depend_on_the_order_of_terms(method):
    first, second = (
        icc_port.fit(formula_of(terms), long_form(B))
        .icc("subject")
        .confidence_interval(0.9, method)
        for terms in (["subject", "rater"], ["rater", "subject"])
    )
    assert tuple(first) == pytest.approx(tuple(second))


@pytest.mark.parametrize(
    ("table", "form", "options", "message"),
    [
        (B, "ICC2", {"method": "bootstrap"}, r"Unknown method 'bootstrap'.*'satterthwaite'"),
        (B, "ICC2", {"method": "exact"}, r"'exact' does not apply.*Use one of 'satterthwaite'"),
        (B, "ICC3", {"method": "trained_raters"}, r"needs agreement.*Use one of 'exact'"),
        (B, "ICC3", {"method": "fisher"}, r"needs a one-way model.*Use one of 'exact'"),
        (B_WITH_GAP, "ICC2", {"method": "arteaga"}, r"complete table.*Use one of .*'mls'"),
        (B, "ICC2", {"psi": 1}, r"psi has no effect.*trained_raters"),
        (B, "ICC2", {"method": "trained_raters", "psi": -1}, r"lower end of psi.*not -1"),
        (B, "ICC2", {"method": "trained_raters", "psi": (2, 1)}, r"upper end of psi.*not 1"),
        (B, "ICC2", {"method": "trained_raters", "psi": (0, 1, 2)}, r"a pair such as \(0, 1\)"),
    ],
)
def test_bad_methods(table, form, options, message):
    study = icc_port.icc(table)
    with pytest.raises(IccError, match=message):
        study[form].confidence_interval(**options)
    with pytest.raises(IccError, match=message):
        study.to_frame(forms=form, **options)
