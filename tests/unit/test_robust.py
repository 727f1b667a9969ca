"""The robust interval at its edges, comparisons, and the doubts about shape."""

import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icc_port
from icc_port import IccError, compare
from icc_port._estimation.anova import replicated_anova
from icc_port._estimation.ratios import form_ratio
from icc_port._estimation.studies import fit_table
from icc_port._intervals.difference import Compared, correlation_of, difference_limits
from tests.support.data import COLUMNS, SHROUT_FLEISS, long_form, simulate

ROUNDING = 1e-9
OUTLIER = pd.read_csv(Path(__file__).parents[1] / "cases" / "outlier.csv")
ANOVA = {"subject": 11.24, "rater": 32.49, "residual": 1.02, "n_subjects": 6, "n_raters": 4}


def table(seed, n=40, d=3, error=1.0, subjects=0):
    truth = np.random.default_rng(subjects).normal(0, 2, (n, 1))
    return truth + np.random.default_rng([seed, 1]).normal(0, error, (n, d))


def limits(coefficient):
    return tuple(coefficient.confidence_interval(method="robust"))


def kinds(data):
    return [doubt.kind for doubt in icc_port.icc(data).doubts]


def test_without_ratings_the_error_says_so():
    c = icc_port.from_mean_squares(**ANOVA)["ICC2"]
    components = icc_port.from_components({"s": 4, "residual": 1}, np.eye(2)).icc("s")
    for ask in (
        lambda: limits(c),
        lambda: limits(components),
        lambda: c.sem(method="robust"),
        lambda: c.coverage(methods="robust"),
        lambda: compare(c, c, paired=False, method="robust"),
    ):
        with pytest.raises(IccError, match=r"needs the ratings themselves.*Use one of"):
            ask()


@pytest.mark.parametrize(
    "scores",
    [[[1, 2], [5, 8]], [[k**2, k**2] for k in range(30)]],
    ids=["two", "no disagreement on a fine scale"],
)
def test_where_the_jackknife_fails_nothing_is_ruled_out(scores):
    c = icc_port.icc(scores)["ICC3"]
    assert limits(c) == (0, 1)
    assert (c.sem(method="robust").low, c.sem(method="robust").high) == (0, math.inf)


def test_an_outlier_opens_the_interval_that_normal_theory_keeps_narrow():
    c = icc_port.icc(OUTLIER)["ICC2"]
    assert c.confidence_interval().low > 0.95
    assert limits(c)[0] < 0.338  # psych's ICC2 without the first subject.


def test_the_minimal_detectable_change_scales_the_robust_sem():
    c = icc_port.icc(np.exp(table(0) / 2))["ICC3"]
    sem, change = c.sem(method="robust"), c.minimal_detectable_change(method="robust")
    factor = stats.norm.ppf(0.975) * math.sqrt(2)
    assert (change.low, change.high) == pytest.approx((factor * sem.low, factor * sem.high))
    assert sem.high > c.sem().high
    with pytest.raises(IccError, match=r"'mls', 'robust'"):
        c.sem(method="beta")


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_units_decide_whose_shape_counts(missing):
    data = simulate({"site": 20, "s": 4, "trial": 2}, ["site", "site:s"], 1, missing=missing)
    data["y"] += 15.0 * (data["site"] == 0)
    model = icc_port.fit("y ~ (1|site/s)", data)
    terms = list(model.components.index[:-1])
    by_site, by_subject = (limits(model.icc(terms, units=units)) for units in ("site", "s:site"))
    assert by_site == limits(model.icc(terms))
    assert by_site[0] < by_subject[0] - 0.1
    with pytest.raises(IccError, match=r"units names 'trial', which is no random term"):
        model.icc(terms, units="trial")


def test_a_pickled_study_keeps_its_subjects():
    study = icc_port.icc(table(0))
    assert limits(pickle.loads(pickle.dumps(study))["ICC2"]) == limits(study["ICC2"])


def test_paired_subjects_are_matched_by_label_not_by_order():
    before, after = long_form(table(1)), long_form(table(2, error=0.6))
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
    pair = icc_port.icc(table(1))["ICC3"], icc_port.icc(table(2, error=0.7))["ICC3"]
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
        fit = fit_table(replicated_anova(tables), "anova", tables)[1]
        pair.append(Compared(fit, form_ratio("consistency", 3), 1, "robust"))
    low, high = difference_limits(*pair, 0.05, correlation_of(*pair, np.arange(30)))
    covered = (low <= iccs[0] - iccs[1]) & (iccs[0] - iccs[1] <= high)
    assert covered.sum() >= stats.binom.ppf(0.001, count, 0.95)


def test_published_tables_can_be_compared_as_separate_samples():
    published, own = icc_port.from_mean_squares(**ANOVA)["ICC3"], icc_port.icc(table(0))["ICC3"]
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
    studies = [icc_port.icc(table(seed, d=d)) for seed, d in enumerate(raters)]
    found = compare(*(study["ICC2"] for study in studies), paired=True, method=method)
    assert found.method == used
    assert said in " ".join(found.summary().split())
    consistency = compare(*(study["ICC3"] for study in studies), paired=True, method=method)
    assert (consistency.method, consistency.scope) == ("robust", "")


@pytest.mark.parametrize(("d", "used"), [(2, "robust_fixed"), (4, "robust_fixed"), (5, "robust")])
def test_a_batch_gets_the_recommended_method_of_its_raters(d, used):
    scores = table(0, d=d)
    found = icc_port.icc_many(scores[None], method="recommended", null=0.6)
    alone = icc_port.icc(scores).to_frame(method=used, null=0.6).loc["ICC(A,1)"]
    assert found.attrs["method"] == used
    for column in "low", "high", "pvalue":
        assert found[column][0] == pytest.approx(alone[column], abs=ROUNDING)


@pytest.mark.parametrize(("largest", "noted"), [(500, True), (5, False)])
def test_very_unequal_groups_get_a_note_on_the_upper_limit(largest, noted):
    groups = np.repeat(np.arange(15), np.geomspace(1, largest, 15).round().astype(int))
    data = {"g": groups, "y": np.random.default_rng(0).normal(size=len(groups))}
    summary = icc_port.icc(data, subject="g", score="y").summary()
    assert ("groups are so unequal" in summary) == noted


@pytest.mark.parametrize(("differing", "said"), [(1, True), (20, False)])
def test_a_limit_from_a_count_of_disagreements_says_so(differing, said):
    grades = np.repeat(np.arange(40.0)[:, None] % 5, 2, axis=1)
    grades[:differing, 0] += (-1) ** np.arange(differing)
    study = icc_port.icc(grades)
    assert ("Disagreements are few" in study.summary()) == said
    assert ("Poisson bound" in study.to_html()) == said


def test_comparisons_that_cannot_be_made():
    study = icc_port.icc(table(0))
    c, fewer = study["ICC2"], icc_port.icc(table(0)[:-2])["ICC2"]
    with pytest.raises(IccError, match=r"only the second has 2 subjects \(38, 39\)"):
        compare(fewer, c, paired=True)
    with pytest.raises(IccError, match=r"two coefficients, not a Study"):
        compare(study, c, paired=True)
    with pytest.raises(IccError, match=r"paired is True for the same subjects"):
        compare(c, c, paired="yes")


@pytest.mark.filterwarnings("ignore::icc_port.IccWarning")
def test_subjects_that_share_a_label_cannot_be_paired():
    twice = icc_port.icc(pd.DataFrame(table(0), index=[*range(39), 5]))["ICC2"]
    once = icc_port.icc(table(1)[:39])["ICC2"]
    for pair in (twice, twice), (twice, once), (once, twice):
        with pytest.raises(IccError, match=r"some share a label: 5\. "):
            compare(*pair, paired=True)


def test_one_subject_that_carries_the_result_is_named_once():
    (doubt,) = icc_port.icc(OUTLIER.set_axis([f"p{i}" for i in range(20)])).doubts
    assert doubt.kind == "one_subject"
    assert "without subject 'p0', ICC(A,1) is 0.338, not 0.982" in doubt  # psych's values.


@pytest.mark.parametrize("gap", [False, True])
def test_so_is_one_mistyped_score(gap):
    scores = table(0)
    scores[7, 1] += 30
    scores[3, 0] = np.nan if gap else scores[3, 0]
    (doubt,) = icc_port.icc(scores).doubts
    assert "without subject 7 (number 8, counting from 1)" in doubt
    assert f"is {icc_port.icc(np.delete(scores, 7, axis=0))['ICC2'].estimate:.3f}" in doubt


def test_an_outlier_that_changes_little_carries_nothing():
    scores = table(0, n=2000)
    scores[0] = 14
    assert kinds(scores) == []


@pytest.mark.parametrize(
    "change", [lambda x: np.minimum(x, -1), lambda x: x > 2.5, lambda x: x * np.abs(x)]
)
def test_scores_far_from_normal_are_doubted(change):
    assert "not_normal" in kinds(1.0 * change(table(0, n=200)))


def test_the_shrout_fleiss_table_is_not_doubted():
    assert kinds(SHROUT_FLEISS) == []


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d"), [(15, 2), (40, 5)])
def test_normal_scores_are_seldom_doubted_for_their_shape(n, d):
    found = [kinds(table(seed, n, d, subjects=seed)) for seed in range(500)]
    doubted = sum(not {"not_normal", "one_subject"}.isdisjoint(each) for each in found)
    assert doubted <= stats.binom.ppf(0.999, 500, 0.03)
