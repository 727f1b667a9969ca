"""Every output gives the same result: the recommended one, or that of the method asked for."""

import csv
import html
import io
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icc_port
from icc_port import IccError
from icc_port._cli import main
from tests.support.data import COLUMNS, SHROUT_FLEISS, long_form

RETEST, DYADS = "tests/cases/retest.csv", "tests/cases/dyads.csv"
KNEES = "examples/simulated_knee_flexion.csv"
TWO_WAY = "degrees ~ (1|patient) + (1|therapist)"
THESE_TWO = "these 2 raters or occasions"


def flat(text):
    return " ".join(text.split())


def span(interval, digits=3):
    low, high = interval
    return f"{low:.{digits}f} to {high:.{digits}f}"


def study_of(path):
    return icc_port.icc(icc_port.read_ratings(path))


def panel(raters, subjects=20):
    rng = np.random.default_rng(raters)
    effects = rng.normal(0, 2, (subjects, 1)) + rng.normal(0, 0.5, raters)
    return effects + rng.normal(size=(subjects, raters))


@pytest.fixture
def outputs(capsys, tmp_path, monkeypatch):
    """The text, the page's text, and the first form's JSON and CSV, for one command."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)  # A page without plots is quick.

    def run(*words):
        assert main([str(word) for word in words]) == 0
        return capsys.readouterr().out

    def of(*words, page=True, text_flags=()):
        path = tmp_path / "page.html"
        path.write_text("<body>")
        text = run(*words, *text_flags, *(["--html", path] if page else []))
        body = path.read_text(encoding="utf-8").partition("<body>")[2]
        document = json.loads(run(*words, "--format", "json"))
        return (
            flat(text),
            flat(html.unescape(re.sub("<.*?>", " ", body))),
            (document.get("coefficients") or document["analyses"])[0],
            next(csv.DictReader(io.StringIO(run(*words, "--format", "csv")))),
        )

    return of


@pytest.mark.parametrize("path", [RETEST, "tests/cases/retest_gaps.csv"])
def test_a_retest_study_has_one_answer_in_every_output(outputs, path):
    c, method = study_of(path)["ICC2"], "robust_fixed"
    these, general = (c.confidence_interval(method=name) for name in (method, "robust"))
    # Rousson's fixed-raters target, by independent code, is about 0.83 to 0.94.
    assert [*these] == pytest.approx([0.83, 0.94], abs=0.02)
    pvalue, sem = c.test(0.8, method=method).pvalue, c.sem(method=method)
    sentence, change = c.report(method="recommended"), c.minimal_detectable_change(method=method)
    text, page, fields, row = outputs(path, "--form", "ICC2", "--sem", "--report", "--null", 0.8)

    assert text.startswith(f"ICC(A,1) = {c.estimate:.3f}, 95% interval {span(these)} ({method})")
    assert span(these) in page.partition("How the data were read")[0]
    for output in text, page:
        assert f"for {THESE_TWO} For raters in general: {span(general)} (robust)." in output
        assert "Two raters cannot show how other raters differ" in output
        assert sentence in output
        assert f"{pvalue:.4f}" in output
    assert f"{span(these, 2)}, robust fixed-raters interval for {THESE_TWO}" in sentence
    assert f"{sem.low:.4g} to {sem.high:.4g}" in text
    assert span((change.low, change.high), 2) in page
    assert change.high < 15  # For raters in general it is 96.

    expected = {"estimate": c.estimate, "low": these.low, "high": these.high, "method": method}
    expected |= {"scope": THESE_TWO, "pvalue": pvalue}
    expected |= {"general_low": general.low, "general_high": general.high}
    each = icc_port.icc_each(icc_port.read_ratings(path), null=0.8).iloc[0]
    assert {name: each[f"recommended_{name}"] for name in expected} == pytest.approx(expected)
    limits = {"estimate": sem.estimate, "low": sem.low, "high": sem.high}
    assert fields["recommended"] == expected | {"sem": limits, "report": sentence}
    expected |= {"sem": sem.estimate, "sem_low": sem.low, "sem_high": sem.high, "report": sentence}
    last = [(f"recommended_{name}", str(value)) for name, value in expected.items()]
    assert list(row.items())[-len(last) :] == last


def test_the_released_fields_stay_with_the_conventional_method(outputs):
    c = study_of(RETEST)["ICC2"]
    flags = "--form", "ICC2", "--sem", "--report", "--null", 0.75
    _, _, fields, row = outputs(RETEST, *flags, page=False)
    for found in fields, row:
        assert found["method"] == "satterthwaite"
        numbers = [float(found[name]) for name in ("low", "high", "pvalue")]
        assert numbers == [*c.confidence_interval(), c.test(0.75).pvalue]
        assert "0.82 to 0.94, Satterthwaite interval)" in found["report"]  # psych
    assert fields["sem"]["high"] == float(row["sem_high"]) == c.sem().high


@pytest.mark.parametrize(
    ("method", "psi", "scope", "paragraph"),
    [
        ("robust", None, "raters in general", "random effects for subjects and raters"),
        ("robust_trained", (0, 2), "other raters, assuming", "assumed to be 0 to 2 times"),
        ("fixed_raters", None, THESE_TWO, "fixed effects for raters"),
        ("mls", None, "raters in general", "random effects for subjects and raters"),
    ],
)
def test_the_method_asked_for_leads_everywhere(outputs, method, psi, scope, paragraph):
    c, asked = study_of(RETEST)["ICC2"], {"method": method, "psi": psi}
    interval, sem = c.confidence_interval(**asked), c.sem(**asked)
    flags = ["--form", "ICC2", "--sem", "--report", "--null", 0.75, "--method", method]
    text, page, fields, row = outputs(RETEST, *flags, *(["--psi", *psi] if psi else []))
    assert text.startswith(f"ICC(A,1) = 0.896, 95% interval {span(interval)} ({method})")
    best = span(c.confidence_interval(method="recommended"))
    for output in text, page:
        assert f"single rating, for {scope}" in output
        assert f"Recommended, for {THESE_TWO}: {best}" in output
        assert c.report(**asked) in output
    assert span((sem.low, sem.high), 2) in page
    assert paragraph in page
    assert ("jackknife over subjects" in page) == method.startswith("robust")
    assert (" F df1 df2 " in text) != method.startswith("robust")
    assert fields["sem"]["high"] == float(row["sem_high"]) == sem.high
    assert fields["pvalue"] == float(row["pvalue"]) == c.test(0.75, **asked).pvalue


@pytest.mark.parametrize("null", [0.05, 0.75, 0.87, 0.95])
@pytest.mark.parametrize("method", ["robust", "robust_fixed", "robust_trained", "recommended"])
def test_a_robust_pvalue_agrees_with_its_interval_in_every_form(method, null):
    frame = study_of(RETEST).to_frame(method=method, null=null)
    assert ((frame["pvalue"] < 0.025) == (frame["low"] > null)).all()
    agreement = "robust_fixed" if method == "recommended" else method
    assert frame["method"].tolist() == ["robust", agreement, "robust"] * 2


def test_each_csv_row_of_all_methods_has_its_own_pvalue(capsys):
    main([RETEST, "--form", "ICC2", "--all-methods", "--null", "0.75", "--format", "csv"])
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="method")
    assert rows.loc["satterthwaite", "pvalue"] < 0.025 < rows.loc["robust", "pvalue"]


@pytest.mark.parametrize(
    ("raters", "method", "scope"),
    [(4, "robust_fixed", "these 4 raters or occasions"), (5, "robust", "raters in general")],
)
def test_five_raters_speak_for_raters_in_general(monkeypatch, raters, method, scope):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    study = icc_port.icc(panel(raters))
    c, page = study["ICC2"], study.to_html()
    assert c.confidence_interval(method="recommended") == c.confidence_interval(method=method)
    for summary in flat(study.summary()), flat(c.summary()):
        assert f"({method}) Form: agreement, single rating, for {scope}" in summary
        assert ("For raters in general:" in summary) == (raters < 5)
        assert "Two raters" not in summary
        assert span(c.confidence_interval()) in summary
    assert "jackknife over raters" in page
    assert ("Rousson et al. (2003, section 5)" in page) == (raters < 5)


def test_a_form_that_is_not_the_result_still_has_its_scope():
    summary = flat(study_of(RETEST).summary(forms=["ICC3", "ICC2"]))
    assert summary.startswith("ICC(C,1) = 0.905")
    assert f"The agreement intervals are for {THESE_TWO}." in summary


def test_mean_squares_get_the_same_advice_for_normal_scores():
    study = icc_port.from_mean_squares(subject=30, rater=40, residual=1, n_subjects=30, n_raters=2)
    c, summary = study["ICC2"], flat(study.summary())
    assert f"{span(c.confidence_interval(method='fixed_raters'))} (fixed_raters)" in summary
    assert f"For raters in general: {span(c.confidence_interval(method='mls'))} (mls)" in summary
    assert c.largest_psi(method="recommended") == c.largest_psi()
    assert "every interval assumes normal scores" in summary
    assert "The F tests do not" in flat(study.summary(null=0.5))


def test_notes_advise_the_recommended_method():
    summary = flat(icc_port.icc(SHROUT_FLEISS).summary(method="asymptotic"))
    assert "Report the recommended interval, robust_fixed." in summary


def test_recommended_is_taken_wherever_a_method_is():
    study = study_of(RETEST)
    c, one_way = study["ICC2"], study["ICC1"]
    calls = {
        "robust_fixed": [c.sem, c.cv, c.minimal_detectable_change, c.test, c.report, c.summary],
        "robust_trained": [c.sensitivity, c.largest_psi],
        "robust": [one_way.sem, lambda method: icc_port.design_effect(one_way, 9, method=method)],
    }
    calls["robust_fixed"].append(lambda method: c.raters_needed(0.9, method=method))
    for method, functions in calls.items():
        for function in functions:
            assert repr(function(method="recommended")) == repr(function(method=method))
    assert c.cv(method="recommended").high < c.cv().high / 5


def test_psi_reaches_the_sem_and_is_refused_where_it_has_no_effect():
    c = study_of(RETEST)["ICC2"]
    narrow, wide = (c.sem(method="robust_trained", psi=(0, most)) for most in (1, 3))
    assert wide.high / narrow.high == pytest.approx(2**0.5)  # The variance is (1 + ψ) errors.
    for function in c.sem, c.test, c.cv, c.minimal_detectable_change, c.report:
        with pytest.raises(IccError, match="psi has no effect"):
            function(method="recommended", psi=1)


def test_a_two_way_formula_and_its_decision_study_agree_with_the_study(outputs):
    interval = study_of(KNEES)["ICC2"].averaged(3).confidence_interval(method="recommended")
    model = icc_port.fit(TWO_WAY, icc_port.read_ratings(KNEES))
    table = model.decision_study("patient", {"therapist": 3}, method="recommended")
    # Two REML searches stop at slightly different points.
    assert table.loc[0, ["phi_low", "phi_high"]].tolist() == pytest.approx([*interval], abs=1e-5)
    assert table.attrs["icc_port"]["scope"] == "these 3 raters or occasions"
    flags = "--formula", TWO_WAY, "--numerator", "patient", "--average-over", "therapist=3"
    text, _, fields, _ = outputs(KNEES, *flags, page=False)
    assert text.startswith(f"ICC = 0.972, 95% interval {span(interval)} (robust_fixed)")
    assert (fields["method"], fields["recommended"]["method"]) == ("mls", "robust_fixed")


def test_each_group_has_the_scope_of_its_own_raters(outputs, tmp_path):
    parts = [long_form(panel(raters)).assign(site=f"site{raters}") for raters in (2, 6)]
    pd.concat(parts).to_csv(tmp_path / "sites.csv", index=False)
    roles = "--subject", "subject", "--rater", "rater", "--score", "y", "--by", "site"
    text, _, fields, row = outputs(tmp_path / "sites.csv", *roles, page=False)
    c = icc_port.icc(parts[0], **COLUMNS)["ICC2"]
    these, general = (c.confidence_interval(method=name) for name in ("robust_fixed", "robust"))
    assert f"{span(these)} {span(general)}" in text
    assert f"'site2': The interval is robust_fixed, for {THESE_TWO}." in text
    assert "'site6': The interval is robust, for raters in general." in text
    assert fields["recommended"]["low"] == float(row["recommended_low"]) == pytest.approx(these.low)
    assert list(row).index("format_version") < list(row).index("recommended_estimate")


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


def test_a_raters_own_interval_is_the_recommended_one_of_their_trials(outputs):
    path = "tests/cases/trials_sorted.csv"
    own = pd.read_csv(path).query("rater == 'Ann'")
    c = icc_port.icc(own, subject="subject", rater="trial", score="score")["ICC2"]
    these, found = c.confidence_interval(method="robust_fixed"), study_of(path).raters()
    assert found.loc["Ann"].astype(float).tolist()[-3:] == pytest.approx([*these, 1])
    assert found.loc["Ann", "intra_low"] < 0.001 < 0.5 < these.low
    for output in outputs(path, text_flags=["--rater-table"])[:2]:
        assert "The intervals are the recommended ones, for these trials." in output
        assert f"0.781 {span(these)}" in output


def test_raters_with_unequal_repeats_or_none_have_their_own_method(outputs, tmp_path):
    data = pd.read_csv("tests/cases/trials_sorted.csv")
    ann = data.query("rater == 'Ann'")[1:]
    path = tmp_path / "unequal.csv"
    pd.concat([ann, data.query("rater == 'Bob' and trial == 'T1'")]).to_csv(path, index=False)
    c = icc_port.icc(ann, subject="subject", score="score")["ICC1"]
    text, *_ = outputs(path, text_flags=["--rater-table"], page=False)
    assert "The intervals are the recommended ones, for trials in general." in text
    assert f"{span(c.confidence_interval(method='robust'))} Bob - - -" in text


@pytest.mark.parametrize("forms", [("ICC2", "ICC3"), ("ICC3", "ICC2")])
def test_a_comparison_with_consistency_has_the_scope_of_agreement(forms):
    first, second = map(study_of(RETEST).get, forms)
    found = icc_port.compare(first, second, paired=True, method="recommended")
    assert (found.method, found.scope) == ("robust", "It is for raters in general.")


def test_the_caption_and_the_note_agree_on_the_offsets_of_unlinked_raters(outputs, tmp_path):
    table = panel(4)
    table[:10, :2] = table[10:, 2:] = np.nan
    long_form(table).dropna().to_csv(tmp_path / "sets.csv", index=False)
    roles = "--subject", "subject", "--rater", "rater", "--score", "y"
    text, *_ = outputs(tmp_path / "sets.csv", *roles, text_flags=["--rater-table"], page=False)
    assert text.count("An offset is from the mean of the rater's own set.") == 2
    assert "mean of these raters" not in text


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
