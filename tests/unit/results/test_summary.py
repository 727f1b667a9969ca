"""A result as a summary, as HTML and as a sentence for a paper."""

import html
import re

import pytest

import icc_port
from tests.support.data import B_WITH_GAP, COLUMNS, SHROUT_FLEISS, B, long_form
from tests.support.results import RESULTS, awkward_model, every_result, imported
from tests.support.wording import flat


@every_result
def test_summary_fits_80_columns_holds_the_notes_and_is_the_repr(make):
    result = make()
    summary = result.summary()
    assert max(map(len, summary.splitlines())) <= 80
    assert all(flat(note) in flat(summary) for note in result.notes)
    assert repr(result) == str(result) == summary


def test_summary_names_each_form_in_words_and_both_notations():
    summary = icc_port.icc(SHROUT_FLEISS).summary(method="satterthwaite")
    lines = [flat(line) for line in summary.splitlines()]
    # The figures are psych's.
    for expected in (
        "Layout: wide; 6 subjects, 4 raters, 24 ratings used, 0 missing",
        "ICC(1,1) = ICC(1) one-way 1 0.166 0.000 to 0.723",
        "ICC(A,1) = ICC(2,1) agreement 1 0.290 0.019 to 0.761",
        "ICC(C,1) = ICC(3,1) consistency 1 0.715 0.342 to 0.946",
        "ICC(1,k) = ICC(k) one-way 4 0.443 0.000 to 0.912",
        "ICC(A,k) = ICC(2,k) agreement 4 0.620 0.071 to 0.927",
        "ICC(C,k) = ICC(3,k) consistency 4 0.909 0.676 to 0.986",
        "ICC(1,1) satterthwaite 1.795 5 18 0.1648",
        "ICC(A,1) satterthwaite 11.03 5 15 0.0001",
    ):
        assert any(line.startswith(expected) for line in lines), expected


@pytest.mark.parametrize(
    ("result", "estimator"),
    [
        ("anova", "ANOVA\n"),
        ("reml", "REML\n"),
        ("henderson", "ANOVA (Henderson's method I)"),
        ("gwet", "Gwet's moment method"),
        ("model", "REML, criterion"),
    ],
)
def test_summary_names_the_estimator(result, estimator):
    assert f"Estimator: {estimator}" in RESULTS[result]().summary()


def test_summary_and_frame_follow_level_null_and_forms():
    study, options = icc_port.icc(B), {"null": 0.6, "forms": ["icc2"]}
    summary = flat(study.summary(0.9, method="satterthwaite", **options))
    assert re.search(r"90% interval Recommended ICC\(A,1\) .* 0\.812 0\.448 to 0\.965", summary)
    assert re.search(r"p \(ICC > 0\.6\) ICC\(A,1\) .* 4 6\.66 0\.1262", summary)
    assert "ICC(C,1)" not in summary
    frame = study.to_frame(0.9, **options)
    assert (frame.index.name, frame.index.tolist()) == ("form", ["ICC(A,1)"])
    expected = {"estimate": 0.8120, "low": 0.4485, "high": 0.9650, "method": "satterthwaite"}
    expected |= {"statistic": 2.6685, "df1": 4, "df2": 6.6597, "pvalue": 0.1262}
    assert frame.columns.tolist() == list(expected)
    assert frame.iloc[0].to_dict() == pytest.approx(expected, abs=5e-5)  # R's, to four places.


def test_a_method_serves_the_forms_it_applies_to_and_states_its_assumption():
    study, options = icc_port.icc(B), {"method": "trained_raters", "psi": (0, 2)}
    assert study.to_frame(**options)["method"].tolist() == ["exact", "trained_raters", "exact"] * 2
    for result in (study, study["ICC2"]):
        assert "rater variance is 0 to 2 times the error" in flat(result.summary(**options))


@pytest.mark.parametrize(
    ("subject", "shown"), [(1.08, "was 0.004 ("), (1.002, "was 0.0001 ("), (9981, "was 0.998 (")]
)
def test_an_icc_never_passes_for_zero_or_one(subject, shown):
    # The one-way ICC is (F - 1) / (F + 19).
    study = icc_port.from_mean_squares(subject=subject, residual=1, n_subjects=200, n_raters=20)
    assert shown in study["ICC1"].report()
    assert shown.split()[1] in study.summary()


def test_html_escapes_labels():
    name = "<b>A&B</b>"
    data = long_form(B_WITH_GAP).replace({"subject": {1: name}})
    study = icc_port.icc(data, missing="drop_subjects", **COLUMNS)
    for result in (study, study["ICC2"], awkward_model(name), awkward_model(name).icc(name)):
        page = result._repr_html_()
        assert re.findall("<[^>]*>", page) == ["<pre>", "</pre>"]
        assert name in html.unescape(page)


def test_report_is_a_sentence_for_a_paper():
    c = icc_port.icc(SHROUT_FLEISS)["ICC(A,1)"]
    assert c.report() == (
        "The intraclass correlation (ICC(A,1); agreement, single rating) was 0.29 (95% CI 0.02 to "
        "0.76, Satterthwaite interval), estimated by ANOVA from 24 ratings of 6 subjects by 4 "
        "raters."
    )
    trained = c.report(method="trained_raters")
    assert "0.21 to 0.95" in trained  # From the R package biostatUZH.
    assert "variance ratio of 0 to 1" in trained
    assert "90% CI 0.45 to 0.97" in icc_port.icc(B)["ICC2"].report(0.9)
    assert imported(4).icc("subject").report().endswith("estimated by REML.")
