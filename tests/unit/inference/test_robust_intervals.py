"""The robust interval: its units, its notes, and where the jackknife fails."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import icc_port
from icc_port import IccError, compare
from tests.support.case_files import OUTLIER
from tests.support.data import simulate
from tests.support.shrout_fleiss import MEAN_SQUARES
from tests.support.studies import TWO_WAY, seeded_table

ROUNDING = 1e-9


def limits(coefficient):
    return tuple(coefficient.confidence_interval(method="robust"))


def test_without_ratings_the_error_says_so():
    c = icc_port.from_mean_squares(**MEAN_SQUARES)["ICC2"]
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
    c = icc_port.icc(np.exp(seeded_table(0) / 2))["ICC3"]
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
    study = icc_port.icc(seeded_table(0))
    assert limits(pickle.loads(pickle.dumps(study))["ICC2"]) == limits(study["ICC2"])


@pytest.mark.parametrize(("d", "used"), [(2, "robust_fixed"), (4, "robust_fixed"), (5, "robust")])
def test_a_batch_gets_the_recommended_method_of_its_raters(d, used):
    scores = seeded_table(0, d=d)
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


def test_the_robust_intervals_units_are_the_signals_though_another_term_has_more_levels():
    data = simulate({"subject": 12, "rater": 30}, ["subject", "rater"], 0)
    model = icc_port.fit(TWO_WAY, data.assign(y=np.exp(data["y"])))
    default, subjects, raters = (
        tuple(model.icc("subject", units=units).confidence_interval(method="robust"))
        for units in (None, "subject", "rater")
    )
    assert default == subjects != raters
