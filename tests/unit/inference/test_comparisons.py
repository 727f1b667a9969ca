"""Comparing two ICCs, from paired or separate samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icc_port
from icc_port import IccError, compare
from icc_port._fit.anova import replicated_anova
from icc_port._fit.rater_models import fit_table
from icc_port._fit.ratios import form_ratio
from icc_port._inference.difference import ComparedIcc, correlation_of, difference_limits
from tests.support.case_files import RETEST, study_of
from tests.support.data import COLUMNS, long_form, simulate
from tests.support.shrout_fleiss import MEAN_SQUARES
from tests.support.studies import seeded_table

ROUNDING = 1e-9


def test_paired_subjects_are_matched_by_label_not_by_order():
    before, after = long_form(seeded_table(1)), long_form(seeded_table(2, error=0.6))
    first = icc_port.icc(before, **COLUMNS)["ICC2"]
    backwards = after.assign(subject=pd.Categorical(after["subject"], range(39, -1, -1)))[::-1]
    found, again = (
        compare(first, icc_port.icc(data, **COLUMNS)["ICC2"], paired=True)
        for data in (after, backwards)
    )
    assert (again.low, again.high) == pytest.approx((found.low, found.high), abs=ROUNDING)
    model = icc_port.fit("y ~ (1|subject) + (1|rater)", backwards).icc("subject")
    assert compare(first, model, paired=True).correlation == pytest.approx(found.correlation)
    assert found.correlation > 0.2


def test_the_p_value_is_the_level_at_which_a_limit_is_zero():
    pair = icc_port.icc(seeded_table(1))["ICC3"], icc_port.icc(seeded_table(2, error=0.7))["ICC3"]
    found = compare(*pair, paired=True)
    at_p = compare(*pair, paired=True, confidence_level=1 - found.pvalue)
    assert at_p.high == pytest.approx(0, abs=ROUNDING)
    assert f"= {found.estimate:.3f}, 95% interval {found.low:.3f} to" in str(found)
    assert compare(pair[0], pair[0], paired=True).pvalue == 1


def test_a_comparison_holds_its_level_when_the_studies_share_most_errors():
    rng, count, iccs = np.random.default_rng(0), 3000, (0.95, 0.85)
    subjects, errors, others = (rng.standard_t(5, (count, 30, d, 1)) for d in (1, 2, 2))
    pair = []
    mostly_the_same = np.where(rng.random(errors.shape) < 0.9, errors, others)
    for icc, error in zip(iccs, (errors, mostly_the_same), strict=True):
        tables = icc**0.5 * subjects + (1 - icc) ** 0.5 * error
        fit = fit_table(replicated_anova(tables), "anova", tables).two_way
        pair.append(ComparedIcc(fit, form_ratio("consistency", 3), 1, "robust"))
    low, high = difference_limits(*pair, 0.05, correlation_of(*pair, np.arange(30)))
    covered = (low <= iccs[0] - iccs[1]) & (iccs[0] - iccs[1] <= high)
    assert covered.sum() >= stats.binom.ppf(0.001, count, 0.95)


def test_published_tables_can_be_compared_as_separate_samples():
    published, own = (
        icc_port.from_mean_squares(**MEAN_SQUARES)["ICC3"],
        icc_port.icc(seeded_table(0))["ICC3"],
    )
    assert compare(published, own, paired=False).method == "mls"
    with pytest.raises(IccError, match=r"paired comparison needs the ratings.*paired=False"):
        compare(published, own, paired=True)


@pytest.mark.parametrize(
    ("raters", "method", "used", "said"),
    [
        (
            (2, 2),
            None,
            "robust",
            'raters in general. With so few raters, use method="robust_fixed"',
        ),
        ((2, 2), "recommended", "robust_fixed", "for these 2 raters or occasions."),
        ((6, 3), "recommended", "robust_fixed", "these 6 raters or occasions and these 3 raters"),
        ((5, 6), "recommended", "robust", "It is for raters in general."),
    ],
)
def test_a_comparison_of_agreement_says_whom_it_is_for(raters, method, used, said):
    studies = [icc_port.icc(seeded_table(seed, d=d)) for seed, d in enumerate(raters)]
    found = compare(*(study["ICC2"] for study in studies), paired=True, method=method)
    assert found.method == used
    assert said in " ".join(found.summary().split())
    consistency = compare(*(study["ICC3"] for study in studies), paired=True, method=method)
    assert (consistency.method, consistency.scope) == ("robust", "")


def test_comparisons_that_cannot_be_made():
    study = icc_port.icc(seeded_table(0))
    c, fewer = study["ICC2"], icc_port.icc(seeded_table(0)[:-2])["ICC2"]
    with pytest.raises(IccError, match=r"only the second has 2 subjects \(38, 39\)"):
        compare(fewer, c, paired=True)
    with pytest.raises(IccError, match=r"two coefficients, not a Study"):
        compare(study, c, paired=True)
    with pytest.raises(IccError, match=r"paired is True for the same subjects"):
        compare(c, c, paired="yes")


@pytest.mark.filterwarnings("ignore::icc_port.IccWarning")
def test_subjects_that_share_a_label_cannot_be_paired():
    twice = icc_port.icc(pd.DataFrame(seeded_table(0), index=[*range(39), 5]))["ICC2"]
    once = icc_port.icc(seeded_table(1)[:39])["ICC2"]
    for pair in (twice, twice), (twice, once), (once, twice):
        with pytest.raises(IccError, match=r"some share a label: 5\. "):
            compare(*pair, paired=True)


@pytest.mark.parametrize("model", ["1A", "1B"])
def test_gwets_one_factor_models_are_paired_by_the_labels_of_their_factor(model):
    data = simulate({"subject": 9, "rater": 9}, ["subject", "rater"], 0)
    other = data.assign(y=data["y"] + np.random.default_rng(1).normal(size=81))
    first, *seconds = (
        icc_port.gwet(d, model, **COLUMNS)[f"ICC({model},1)"]
        for d in (data, other, other.sample(frac=1, random_state=0))
    )
    in_order, shuffled = (icc_port.compare(first, second, paired=True) for second in seconds)
    assert (shuffled.low, shuffled.high) == pytest.approx((in_order.low, in_order.high))


@pytest.mark.parametrize("forms", [("ICC2", "ICC3"), ("ICC3", "ICC2")])
def test_a_comparison_with_consistency_has_the_scope_of_agreement(forms):
    first, second = map(study_of(RETEST).get, forms)
    found = icc_port.compare(first, second, paired=True, method="recommended")
    assert (found.method, found.scope) == ("robust", "It is for raters in general.")
