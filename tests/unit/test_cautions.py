"""Legal calls whose result could mislead come with a warning, a note or a refusal."""

import io

import numpy as np
import pandas as pd
import pytest

import icc_port
from icc_port import IccError, IccWarning
from tests.support.data import COLUMNS, DESIGNS, SHROUT_FLEISS, B, formula_of, long_form, simulate

WIDE = pd.DataFrame(SHROUT_FLEISS, columns=["Ann", "Bob", "Cy", "Di"])


def test_a_mean_column_in_a_frame():
    with pytest.warns(IccWarning, match="'mean' looks like a summary"):
        icc_port.icc(WIDE.assign(mean=WIDE.mean(axis=1)))
    assert icc_port.icc(WIDE.add_suffix(" total")).n_raters == 4


def test_a_long_frame_with_no_columns_named():
    with pytest.warns(IccWarning, match="'s', 'r' look like the labels of a long table"):
        icc_port.icc(long_form(B).set_axis(["s", "r", "y"], axis=1))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_raters_that_differ_only_in_case_or_spaces(dtype):
    data = long_form(B)
    data["rater"] = pd.Series(["ann ", "Bob", "Cy"] + ["Ann", "Bob", "Cy"] * 4, dtype=dtype)
    with pytest.warns(IccWarning, match="'ann ' and 'Ann' in column 'rater' count as two"):
        assert icc_port.icc(data, **COLUMNS).n_raters == 4


def notes_on_reading(frame, **options):
    text = io.StringIO(frame.to_csv(index=False))
    return icc_port.read_ratings(text, **options).attrs["icc_port"]["notes"]


def test_a_rounded_mean_in_a_file():
    with pytest.warns(IccWarning, match="'final', which is the rounded mean"):
        notes_on_reading(WIDE.assign(final=WIDE.mean(axis=1).round().astype(int)))


def test_a_missing_code_makes_no_rater_look_odd():
    rng = np.random.default_rng(0)
    scores = (50 + 10 * rng.normal(size=(12, 1)) + rng.normal(size=(12, 3))).round(1)
    scores[scores[:, 1].argmax(), 1] = -999
    frame = pd.DataFrame(scores, columns=["Ann", "Bob", "Cy"])
    assert not [note for note in notes_on_reading(frame, missing_values=[-999]) if "Bob" in note]


def test_henderson_s_estimate_outside_the_reml_interval():
    table = np.array(B, float)
    table[2, 0] = np.nan
    henderson, reml = (icc_port.icc(table, estimator=e)["ICC(C,1)"] for e in ("anova", "reml"))
    assert henderson.estimate > henderson.confidence_interval().high
    assert any("lies outside its interval" in note for note in henderson.notes)
    assert "interval from the REML fit" in henderson.report()
    assert henderson.sem() == reml.sem()
    assert not any("outside" in note for note in reml.notes)


@pytest.mark.parametrize("ask", [lambda c: c.averaged(2), lambda c: c.raters_needed(0.95)])
def test_a_decision_study_has_no_single_number_of_raters(ask):
    levels, terms = DESIGNS["replicated"]
    model = icc_port.fit(formula_of(terms), simulate(levels, terms, 0))
    with pytest.raises(IccError, match="another average_over"):
        ask(model.icc("subject", average_over={"rater": 3, "residual": 2}))


def test_a_known_psi_is_never_blamed():
    with pytest.raises(IccError, match="over 1,000,000 subjects"):
        icc_port.sample_size(0.7501, 3, threshold=0.75, form="ICC(A,1)", psi=1, psi_range=1)


def test_writing_into_a_frame_s_labels_changes_no_later_frame():
    frame = icc_port.icc(B).to_frame()
    for labels in frame.axes:
        values = np.asarray(labels)
        values.flags.writeable = True
        values[0] = "mine"
    later = icc_port.icc(B).to_frame()
    assert (later.index[0], later.columns[0]) == ("ICC(1,1)", "estimate")
