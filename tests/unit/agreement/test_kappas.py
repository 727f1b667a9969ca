"""Agreement on categories: published values, intervals, comparisons and explanations."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import icc_port
from benchmarks.coverage import categories as simulation
from icc_port import IccError, agreement, compare
from reference.data.categories import category_tables

TABLES = {data.name.removeprefix("categories_"): data.matrix for data in category_tables()}
GAPS, GRADES = TABLES["gaps_40x5"], TABLES["grades_30x4"]
COHEN_1968 = [[88, 10, 2], [14, 40, 6], [18, 10, 12]]
# Published values are given to three decimals.
PRINTED = 5e-4


@pytest.mark.parametrize(
    ("weights", "alpha"),
    [("nominal", 0.743), ("ordinal", 0.815), ("interval", 0.849), ("ratio", 0.797)],
)
def test_krippendorffs_example(weights, alpha):
    found = agreement(TABLES["krippendorff"], weights=weights)["krippendorff"]
    assert found.estimate == pytest.approx(alpha, abs=PRINTED)


@pytest.mark.parametrize(
    ("weights", "kappa"), [("nominal", 0.492), ([[0, 1, 3], [1, 0, 6], [3, 6, 0]], 0.348)]
)
def test_cohens_example(weights, kappa):
    found = agreement(COHEN_1968, layout="cross_table", weights=weights)["cohen"]
    assert found.estimate == pytest.approx(kappa, abs=PRINTED)


@pytest.mark.parametrize("name", agreement(GRADES))
def test_the_standard_error_is_the_delta_methods(name):
    """Against the numerical effect of one more copy of each subject among many copies."""
    table, copies = TABLES["krippendorff"], 300

    def with_copies(extra):
        more = np.vstack([np.tile(table, (copies, 1)), extra])
        return agreement(more, weights="linear")[name].estimate

    effects = copies * (np.array([with_copies(row) for row in table]) - with_copies(table[:0]))
    n = 11 if name == "krippendorff" else 12
    found = agreement(table, weights="linear")[name].standard_error
    # A forward difference is wrong by the order of its step, which is 1 / copies.
    assert found == pytest.approx(math.sqrt(effects @ effects * n / (n - 1)), rel=1 / copies)


def test_the_wald_interval_and_test_are_students():
    kappa = agreement(GRADES)["fleiss"]
    law = stats.t(29, kappa.estimate, kappa.standard_error)
    assert tuple(kappa.confidence_interval(0.9, "wald")) == pytest.approx(law.interval(0.9))
    assert kappa.test(0.3, method="wald").pvalue == pytest.approx(law.cdf(0.3))
    assert kappa.test(0.9, method="wald").pvalue == pytest.approx(law.cdf(0.9))


@pytest.mark.parametrize("method", ["robust_fixed", "robust"])
def test_the_test_agrees_with_its_interval(method):
    kappa = agreement(GAPS)["gwet"]
    low, high = kappa.confidence_interval(0.8, method)
    assert kappa.test(low, method=method).pvalue == pytest.approx(0.1)
    assert kappa.test(high, method=method).pvalue == pytest.approx(0.9)


def test_each_disagreement_lowers_the_limit_and_none_is_above_the_binomial_bound():
    lows = []
    for differ in range(6):
        table = [[20, differ], [0, 20 - differ]]
        lows.append(agreement(table, layout="cross_table")["percent"].confidence_interval().low)
    assert np.all(np.diff(lows) < 0)
    assert 0.85 < lows[0] < 0.025 ** (1 / 40)


def test_the_variance_over_raters_is_the_jackknifes():
    without = [agreement(np.delete(GAPS, j, axis=1))["percent"].estimate for j in range(5)]
    assert agreement(GAPS)["percent"]._parts.rater_variance[0] == pytest.approx(4 * np.var(without))
    # For a kappa, chance is taken to first order, which errs by about 1 / subjects.
    without = [agreement(np.delete(GAPS, j, axis=1))["fleiss"].estimate for j in range(5)]
    found = agreement(GAPS)["fleiss"]._parts.rater_variance[0]
    assert found == pytest.approx(4 * np.var(without), rel=2 / 40)


def test_raters_in_general_need_three_and_none_who_is_in_every_pair():
    with pytest.raises(IccError, match="three or more named raters"):
        agreement(GRADES[:, :2])["cohen"].confidence_interval(method="robust")
    star = GRADES[:, :3].copy()
    star[::2, 1] = star[1::2, 2] = np.nan
    assert tuple(agreement(star)["fleiss"].confidence_interval(method="robust")) == (-1, 1)


def test_the_sentence_names_the_coefficient_and_whom_it_speaks_for():
    kappa = agreement(GRADES, weights="linear")["cohen"]
    these, general = (kappa.confidence_interval(method=m) for m in ("recommended", "robust"))
    assert kappa.report() == (
        f"Conger's kappa with linear weights was {kappa.estimate:.2f} (95% CI {these.low:.2f} to "
        f"{these.high:.2f}, robust interval for these 4 raters), from 30 subjects and 4 "
        f"categories. For raters in general the robust interval was {general.low:.2f} to "
        f"{general.high:.2f}."
    )
    two = agreement(GRADES[:, :2])
    assert [two[name].report()[:10] for name in ("cohen", "fleiss")] == ["Cohen's ka", "Scott's pi"]
    assert "general" not in two["cohen"].report()


def test_the_frame_and_summary_show_the_coefficients_own_results():
    found = agreement(GAPS, weights="ordinal")
    row, alpha = found.to_frame(0.9, null=0.3).loc["krippendorff"], found["krippendorff"]
    assert (row.low, row.high) == tuple(alpha.confidence_interval(0.9))
    assert (row.general_low, row.general_high) == tuple(alpha.confidence_interval(0.9, "robust"))
    assert (row.estimate, row.pvalue) == (alpha.estimate, alpha.test(0.3).pvalue)
    assert f"{row.low:.3f} to {row.high:.3f}" in found.summary(0.9)
    assert "Categories: 1.0, 2.0, 3.0" in found.summary()
    assert max(map(len, found.summary().splitlines())) <= 80
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


def test_a_dominant_category_is_doubted_only_where_it_explains_a_low_kappa():
    found = agreement([[90, 4], [5, 1]], layout="cross_table")
    (doubt,) = found.doubts
    assert (doubt.kind, found["cohen"].doubts, found["gwet"].doubts) == (
        "dominant_category",
        (doubt,),
        (),
    )
    assert "Gwet's AC1 (0.90)" in doubt.remedy
    for table in [[90, 1], [1, 8]], [[30, 20], [20, 30]], [[60, 18], [18, 4]]:
        assert agreement(table, layout="cross_table").doubts == ()


def test_one_category_in_use_leaves_the_kappas_undefined():
    found = agreement([["no"] * 3] * 20, categories=["no", "yes"])
    assert found.to_frame().estimate.isna().tolist() == [False, True, True, False, False, True]
    assert tuple(found["fleiss"].confidence_interval()) == (-1, 1)
    assert "undefined" in found["fleiss"].report()
    assert found["gwet"].confidence_interval().low < found["gwet"].estimate == 1
    with pytest.raises(IccError, match="undefined"):
        compare(found["fleiss"], found["gwet"], paired=True)


@pytest.mark.parametrize("weights", ["linear", "quadratic", "ordinal", "ratio"])
def test_rounding_error_does_not_define_a_kappa_of_one_category(weights):
    for subjects in range(3, 12):
        found = agreement([[2, 2, 2]] * subjects, categories=[1, 2, 3, 7], weights=weights)
        assert all(math.isnan(found[name].estimate) for name in ("cohen", "fleiss", "krippendorff"))


def test_the_categories_kappas_average_to_fleisss():
    found = agreement(GRADES)
    table = found.by_category()
    mean = np.average(table.kappa, weights=table.share * (1 - table.share))
    assert mean == pytest.approx(found["fleiss"].estimate)
    specific = agreement(COHEN_1968, layout="cross_table").by_category().specific_agreement
    assert specific.tolist() == pytest.approx([2 * 88 / 220, 2 * 40 / 120, 2 * 12 / 60])


def test_a_pair_is_cohens_kappa_on_the_subjects_that_both_rated():
    pairs = agreement(GAPS, weights="quadratic").pairs()
    both = GAPS[:, [1, 3]][np.isfinite(GAPS[:, [1, 3]]).all(axis=1)]
    kappa = agreement(both, weights="quadratic")["cohen"]
    expected = [len(both), kappa.observed, kappa.estimate, *kappa.confidence_interval()]
    assert len(pairs) == 10
    assert pairs.loc[1, 3].tolist() == pytest.approx(expected)
    assert agreement(GAPS).pairs(raters=[3, 1]).index.tolist() == [(3, 1)]


def test_a_rater_against_the_rest_is_kappa_of_their_stacked_pairs():
    stacked = np.vstack([GRADES[:, [2, other]] for other in (0, 1, 3)])
    found = agreement(GRADES)
    assert found.raters().kappa[2] == pytest.approx(icc_port.r.irr_kappa2(stacked).value)
    assert np.array_equal(found.confusion(2), pd.crosstab(*stacked.T))


def test_raters_who_share_no_subjects_have_no_kappa():
    found = agreement([[1, 1, None], [2, 2, None], [2, 1, None], [None, None, 2]])
    assert found.raters().kappa.isna().tolist() == [False, False, True]
    assert found.pairs().kappa.isna().tolist() == [False, True, True]


def test_the_confusion_table_and_its_plot():
    found = agreement(COHEN_1968, layout="cross_table", categories=["a", "$b", "c"])
    assert found.confusion().to_numpy().tolist() == COHEN_1968
    assert agreement(GRADES).confusion().to_numpy().sum() == 30 * 4 * 3
    ax = icc_port.plot.confusion(found, ax=Figure().add_subplot())
    assert [int(cell.get_text()) for cell in ax.texts] == np.ravel(COHEN_1968).tolist()
    assert ax.images[0].get_array()[0].tolist() == [0.88, 0.1, 0.02]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["a", "$b", "c"]
    with pytest.raises(IccError, match="takes the result of agreement"):
        icc_port.plot.confusion(found["cohen"])


def test_separate_samples_combine_their_margins():
    first, second = agreement(GRADES)["fleiss"], agreement(GAPS)["fleiss"]
    one, other = first.confidence_interval(), second.confidence_interval()
    found = compare(first, second, paired=False)
    below = math.hypot(first.estimate - one.low, other.high - second.estimate)
    above = math.hypot(one.high - first.estimate, second.estimate - other.low)
    difference = first.estimate - second.estimate
    assert (found.low, found.high) == pytest.approx((difference - below, difference + above))
    assert "each coefficient's robust limits" in found.summary()
    assert found.scope == "It is for these 4 raters and these 5 raters."


def test_a_comparison_says_when_the_coefficients_are_unlike():
    kappa = agreement(GRADES)["fleiss"]
    for other, title in (
        (agreement(GRADES)["gwet"], "Gwet's AC1 on 4"),
        (agreement(GRADES, weights="linear")["fleiss"], "Fleiss's kappa with linear weights on 4"),
        (agreement(GRADES > 2)["fleiss"], "Fleiss's kappa on 2"),
    ):
        scope = compare(kappa, other, paired=True).scope
        assert scope.endswith(f"Fleiss's kappa on 4 categories and {title} categories.")


def test_pairing_goes_by_label_and_narrows_the_interval():
    frame = pd.DataFrame(GRADES)
    first, second = (agreement(frame[raters])["cohen"] for raters in ([0, 1, 2], [0, 1, 3]))
    paired, separate = (compare(first, second, paired=flag) for flag in (True, False))
    assert separate.low < paired.low < paired.high < separate.high
    reversed_rows = agreement(frame[[0, 1, 3]][::-1])["cohen"]
    assert compare(first, reversed_rows, paired=True).low == pytest.approx(paired.low)
    assert compare(first, second, paired=True, method="robust").low <= paired.low
    at_pvalue = compare(first, second, paired=True, confidence_level=1 - paired.pvalue)
    assert min(abs(at_pvalue.low), abs(at_pvalue.high)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: agreement(GRADES[:20])["fleiss"], "only the first has 10 subjects"),
        (lambda: agreement(COHEN_1968, layout="cross_table")["cohen"], "cross-table does not give"),
        (lambda: icc_port.icc(GRADES)["ICC2"], "not one of each"),
    ],
)
def test_what_cannot_be_compared(other, message):
    with pytest.raises(IccError, match=message):
        compare(agreement(GRADES)["fleiss"], other(), paired=True)


@pytest.mark.slow
def test_the_intervals_cover_where_walds_does_not():
    """With 600 studies, a true coverage of 0.95 falls under 0.93 about once in a hundred."""
    rng = np.random.default_rng(7)
    rare = simulation.simulated(rng, np.array([0.95, 0.05]), np.array([0.03, 0.05]))
    found = simulation.coverage(rng, simulation.Population(rare, 2), "cohen", 20, 600)
    assert found["robust_fixed"] >= 0.93 > 0.7 > found["wald"]

    many = simulation.simulated(rng, np.full(30, 1 / 30), np.full(4, 0.05))
    many[rng.random(many.shape) < 0.2] = simulation.MISSING
    source = simulation.Population(many, 30, "quadratic")
    assert simulation.coverage(rng, source, "krippendorff", 30, 600)["robust_fixed"] >= 0.93

    error = rng.lognormal(-1.2, 0.5, 100)
    crowd = simulation.Population(simulation.simulated(rng, np.full(3, 1 / 3), error, 2000), 3)
    found = simulation.coverage(rng, crowd, "fleiss", 100, 600, raters=5)
    assert found["robust"] >= 0.93 > found["robust_fixed"]

    three = simulation.Population(crowd.table[:, :3], 3)
    assert simulation.coverage(rng, three, "gwet", 100, 100)["ratio"] <= 1.15
    found = simulation.difference_coverage(rng, three, "cohen", 40, 300, paired=True)
    assert found["robust_fixed"] >= 0.93
