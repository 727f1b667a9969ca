"""The notes on how an estimate and its interval were obtained."""

import numpy as np
import pytest

import icc_port
from tests.support.data import B_WITH_GAP, SHROUT_FLEISS, B
from tests.support.results import imported
from tests.support.studies import two_way_study
from tests.support.wording import flat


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


def test_a_zero_by_hendersons_method_alone_is_noted():
    table = [[np.nan, 5, 1], [5, 3, 3], [4, 2, 5], [1, 2, 2], [3, 3, 1]]
    henderson, reml = (icc_port.icc(table, estimator=by)["ICC2"] for by in ("anova", "reml"))
    assert henderson.estimate == 0 < reml.estimate
    assert "ICC(A,1) is 0 by Henderson's method, but above 0 by REML." in henderson.notes
    neither = icc_port.icc([[np.nan, 5, 1], [5, 1, 3], [1, 3, 5], [3, 4, 2]], estimator="anova")
    assert [note for note in neither["ICC2"].notes if "above 0" in note] == []


def test_henderson_s_estimate_outside_the_reml_interval():
    table = np.array(B, float)
    table[2, 0] = np.nan
    henderson, reml = (icc_port.icc(table, estimator=e)["ICC(C,1)"] for e in ("anova", "reml"))
    assert henderson.estimate > henderson.confidence_interval().high
    assert any("lies outside its interval" in note for note in henderson.notes)
    assert "interval from the REML fit" in henderson.report()
    assert henderson.sem() == reml.sem()
    assert not any("outside" in note for note in reml.notes)


def test_an_ordinary_interval_is_not_called_widened_or_outside():
    for subject in 0.1, 1, 9:
        for icc in two_way_study(subject).values():
            assert [note for note in icc.notes if "widened" in note or "outside" in note] == []
