"""A negative ICC: when it is clipped to 0, and when it keeps its sign."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icc_port
from icc_port._fit.strata import share
from tests.support.case_files import DYADS, study_of
from tests.support.studies import NEGATIVE, panel, two_way_study
from tests.support.tolerances import FOUR_PLACES
from tests.support.wording import flat, noted, span

ROUNDING = 1e-12


def test_negative_component_gives_zero_with_a_note_and_keeps_the_raw_value():
    study = icc_port.icc(NEGATIVE)
    assert [c.estimate for c in study.values()] == [0] * 6
    assert all(noted(c, "subject variance is estimated as negative") for c in study.values())
    assert study["ICC(C,1)"].raw_estimate == pytest.approx(-0.9211, abs=FOUR_PLACES)


def test_average_form_past_the_pole_is_zero_where_r_prints_seven():
    average = icc_port.icc(NEGATIVE)["ICC(A,k)"]
    assert average.estimate == 0
    assert average.raw_estimate == pytest.approx(7.0, rel=ROUNDING)


def test_unclipped_limits_stay_negative_beside_a_reml_estimate_of_zero():
    table = np.array([[1, 5], [5, 2], [2, 4], [4, 3], [3, 3], [4, 5]])
    f = table.sum(axis=1).var() / np.diff(table).var()
    bounds = f / stats.f.ppf([0.975, 0.025], 5, 5)
    c = icc_port.icc(table, estimator="reml")["ICC(C,1)"]
    assert c.estimate == 0
    assert tuple(c.confidence_interval(clip=False)) == pytest.approx((bounds - 1) / (bounds + 1))


def test_a_share_does_not_turn_positive_past_its_pole():
    assert share(np.array([-1.0, -3.0]), np.array([2.0, 2.0])).tolist() == [-1, -np.inf]


@pytest.mark.parametrize(
    ("subject", "barely", "negative"), [(1.01, False, False), (1, True, False), (0.7, True, True)]
)
def test_notes_on_a_subject_variance_at_and_around_zero(subject, barely, negative):
    icc = two_way_study(subject)["ICC(C,1)"]
    notes = " ".join(icc.notes)
    assert ("The subjects barely differ" in notes) == barely
    assert ("subject variance is estimated as negative (-0.1)" in notes) == negative
    assert ("ICC(C,1) is -0.111 before it is held at 0" in notes) == negative
    assert ("before it is held" in notes) == ("before it was held" in icc.report()) == negative
    assert ("; -0.11 before it was held at 0" in icc.report()) == negative
    assert "before it was held" not in icc.averaged(2).report()


@pytest.mark.parametrize("method", [[], ["--method", "exact"], ["--method", "mls"]])
def test_a_clearly_negative_icc_keeps_its_sign(outputs, method):
    text, page, fields, row = outputs(DYADS, "--form", "ICC1", "--report", *method)
    for output in text, page, fields["report"], row["report"], row["recommended_report"]:
        assert "was -0.39 (95% CI -0.62 to -0.09, exact F interval)" in output  # psych
    for output in text, page:
        assert "ICC(1,1) = -0.390" in output
        assert "0.000 to 0.000" not in output
        assert "barely differ" not in output
    each = icc_port.icc_each(icc_port.read_ratings(DYADS), "ICC1").iloc[0]
    for name, value in {"estimate": -0.39, "low": -0.62, "high": -0.09}.items():
        found = fields["recommended"][name], row[f"recommended_{name}"], each[f"recommended_{name}"]
        assert [round(float(number), 2) for number in found] == [value] * 3
        assert fields[name] == float(row[name]) == each[name] == 0


def test_the_recommended_frame_keeps_the_sign_and_the_default_one_does_not():
    study = study_of(DYADS)
    row = study.to_frame(method="recommended").loc["ICC(1,1)"]
    assert [round(row[name], 2) for name in ("estimate", "low", "high")] == [-0.39, -0.62, -0.09]
    assert row["method"] == "exact"
    assert row["pvalue"] == pytest.approx(stats.f.sf(row["statistic"], 39, 40))
    assert (study.to_frame()[["estimate", "low", "high"]] == 0).all(axis=None)


def test_what_goes_with_a_negative_icc_does_not_contradict_it(outputs):
    text, page, *_ = outputs(DYADS, text_flags=["--rater-table"])
    for output in text, page:
        assert "With all of them, ICC(A,1) is 0 or below." in output
        assert "clipped at 0 hides this. A negative ICC can be real" in output
    _, _, fields, _ = outputs(DYADS, "--form", "ICC1", "--sem", page=False)
    sem = fields["recommended"]["sem"]
    exact = sem["estimate"] * np.sqrt(40 / stats.chi2.ppf([0.975, 0.025], 40))
    assert [sem["low"], sem["high"]] == pytest.approx(exact)


def test_a_component_that_is_zero_but_for_rounding_is_not_negative():
    # With one disagreement, the rater and error mean squares are equal.
    study = study_of("tests/cases/one_disagreement.csv")
    assert study.components["rater"] == 0
    assert "negative" not in study.summary()
    assert "rater 0 0.0%" in flat(study.summary())


def test_a_negative_mean_is_one_less_the_inverse_of_f_until_the_pole():
    study = study_of(DYADS)
    f = study["ICC1"].test().statistic
    expected = 1 - stats.f.ppf([0.975, 0.025], 39, 40) / f
    assert [*study["ICC1k"].confidence_interval(0.95, "recommended", False)] == pytest.approx(
        expected
    )
    assert f"was {1 - 1 / f:.2f} (95% CI {span(expected, 2)}" in study["ICC1k"].report()
    # The pole for three is at -0.5, between the lower limit and the estimate.
    assert "was -5.32 (95% CI -inf to -0.35" in study["ICC1"].averaged(3).report()


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3", "ICC3k"])
@pytest.mark.parametrize("rows", [slice(None), slice(3, None)], ids=["complete", "gaps"])
def test_reml_stops_at_zero_but_the_report_does_not(form, rows):
    data = pd.read_csv(DYADS).sort_values("partner")[rows]
    roles = {"subject": "dyad", "rater": "partner", "score": "housework"}
    c = icc_port.icc(data, **roles, estimator="reml")[form]
    sentence = c.report(method="recommended")
    estimate, low, high = map(float, re.findall(r"-\d\.\d\d", sentence))
    assert low < estimate < high < 0 == c.estimate
    assert "method of moments" in sentence
    pairs = data.pivot(index="dyad", columns="partner", values="housework")
    # With equal means and variances, each single-rating form is the pairs' correlation.
    assert estimate / (c.k - (c.k - 1) * estimate) == pytest.approx(pairs.corr()[1][2], abs=0.05)


def test_an_icc_that_only_an_outlier_makes_negative_is_not_called_clearly_so():
    c = icc_port.icc(np.vstack([panel(2), [[20, -20]]]))["ICC1"]
    interval = c.confidence_interval(method="recommended", clip=False)
    assert c.confidence_interval(clip=False).high < 0 < interval.high
    assert interval.method == "robust"


def test_a_large_offset_does_not_shrink_a_negative_interval_to_a_point():
    scores = pd.read_csv(DYADS)["housework"].to_numpy().reshape(-1, 2)
    centred = scores - 0.9 * scores.mean(axis=1, keepdims=True)
    c = icc_port.icc(centred + np.array([0, 3]))["ICC2"]
    assert c.confidence_interval(clip=False).high < c.raw_estimate  # As R has it.
    low, high = c.confidence_interval(method="recommended", clip=False)
    assert low < c.raw_estimate < high < 0
