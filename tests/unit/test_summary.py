"""Results as text, as HTML and as objects."""

import copy
import dataclasses
import html
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import icc_port
from tests.support.data import B_WITH_GAP, COLUMNS, SHROUT_FLEISS, B, long_form

LONG_NAME = "a name that goes on " * 6


def awkward_model(name):
    data = long_form(B_WITH_GAP).assign(label=lambda data: name + data["rater"].astype(str))
    return icc_port.fit(f"y ~ label + (1|`{name}`)", data.rename(columns={"subject": name}))


def imported(subject):
    return icc_port.from_components({"subject": subject, "residual": 1}, np.eye(2) * 1e-6)


RESULTS = {
    "anova": lambda: icc_port.icc(SHROUT_FLEISS),
    "reml": lambda: icc_port.icc(B_WITH_GAP),
    "henderson": lambda: icc_port.icc(B_WITH_GAP, estimator="anova"),
    "replicates": lambda: icc_port.icc(long_form(np.dstack([B, B_WITH_GAP])), **COLUMNS),
    "gwet": lambda: icc_port.gwet(B_WITH_GAP, "1B"),
    "huge": lambda: icc_port.from_mean_squares(
        subject=1e200, rater=1e-9, residual=1, n_subjects=10**6, n_raters=12_345
    ),
    "model": lambda: awkward_model(LONG_NAME),
    "coefficient": lambda: awkward_model(LONG_NAME).icc(LONG_NAME),
    "components": lambda: imported(4),
}
every_result = pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)


def flat(text):
    return " ".join(text.split())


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


def test_asymptotic_interval_comes_with_a_note():
    study = icc_port.icc(SHROUT_FLEISS)
    for result in (study, study["ICC(A,1)"]):
        assert flat(result.summary(method="asymptotic")).count("very many subjects") == 1
        assert "very many subjects" not in flat(result.summary())


@pytest.mark.parametrize(("subject", "noted"), [(0, True), (0.005, True), (0.011, False)])
def test_zero_rule_comes_with_a_note(subject, noted):
    c = imported(subject).icc("subject")
    for text in (" ".join(c.notes), c.averaged(9).summary(), c.summary(method="reml_f")):
        assert ("under 0.01 as zero" in flat(text)) == noted


def test_the_zero_rule_is_stretched_to_the_estimate_where_it_is_the_default():
    c = imported(0.005).icc("subject")
    assert c.confidence_interval(method="reml_f").high < c.estimate
    assert c.confidence_interval().high == c.estimate
    assert "widened to reach the estimate" in c.notes[0]


def test_zero_rule_is_noted_only_for_the_methods_that_have_it():
    study = icc_port.icc([[1, 4], [5, 3], [2, 2], [4, 3], [3, 5]])
    assert "under 0.01 as zero" in flat(study.summary(method="beta"))
    assert "under 0.01 as zero" not in flat(study.summary())


def test_raters_with_no_subject_in_common_are_noted():
    table = np.full((10, 6), np.nan)
    table[:5, :3], table[5:, 3:] = B, B[::-1]
    assert "2 sets with no subject in common" in " ".join(icc_port.icc(table).notes)
    assert "in common" not in " ".join(icc_port.icc(B_WITH_GAP).notes)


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


@every_result
@pytest.mark.parametrize("used", [False, True], ids=["fresh", "used"])
def test_results_pickle(make, used):
    result = make()
    if used:
        result.summary()
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_small_results_pickle_and_copy():
    c = icc_port.icc(B)["ICC2"]
    for value in (c.confidence_interval(), c.test(), c.sem()):
        assert repr(pickle.loads(pickle.dumps(value))) == repr(copy.deepcopy(value)) == repr(value)


def test_errors_pickle_so_that_workers_can_raise_them():
    with pytest.raises(icc_port.IccError) as caught:
        icc_port.icc(B)["ICC9"]
    assert str(pickle.loads(pickle.dumps(caught.value))).startswith("There is no form 'ICC9'")


def test_results_are_frozen():
    study = icc_port.icc(B)
    c, model = study["ICC2"], awkward_model("who")
    targets = [(study, "notes"), (c, "k"), (c, "estimate"), (model, "formula")]
    for result, field in [*targets, (c.confidence_interval(), "low"), (c.test(), "pvalue")]:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, field, 0)
    with pytest.raises(AttributeError):
        c.sem().low = 0
    with pytest.raises(TypeError):
        study["ICC2"] = c


@pytest.mark.parametrize(
    ("result", "read"),
    [
        ("reml", lambda study: study.components),
        ("reml", lambda study: study.anova),
        ("reml", lambda study: study.ratings),
        ("reml", lambda study: study["ICC2"].intervals()),
        ("model", lambda model: model.covariance),
        ("model", lambda model: model.fixed_effects),
    ],
)
def test_editing_a_returned_table_leaves_the_result_alone(result, read):
    result = RESULTS[result]()
    before, edited = read(result).copy(), read(result)
    edited.iloc[:] = -1
    assert_array_equal(read(result), before)


def test_a_frame_is_an_ordinary_frame_and_the_caller_s_own():
    study = icc_port.icc(B)
    frame = study.to_frame()
    ordinary = pd.DataFrame(frame.to_dict("list"), index=pd.Index(list(study), name="form"))
    pd.testing.assert_frame_equal(frame, ordinary)
    frame.loc["ICC(1,1)", ["low", "method"]] = 9.0, "mine"
    frame.index.name = frame.columns.name = "changed"
    frame.insert(0, "extra", 1)
    pd.testing.assert_frame_equal(study.to_frame(), ordinary)
