"""The forms: their names, their definitions, and how to choose one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError
from tests.support.data import B_WITH_GAP, COLUMNS, SHROUT_FLEISS, long_form

ROUNDING = 1e-12
SIX_PLACES = 5e-7  # Half a unit in the last place that R printed.
# The Shrout-Fleiss table's mean squares from R's aov: subjects, raters, error, within subjects.
S, R, E, W = 1349 / 120, 2339 / 72, 367 / 360, 451 / 72
# McGraw & Wong (1996), for 6 subjects and 4 raters.
DEFINITIONS = {
    "ICC(1,1)": (S - W) / (S + 3 * W),
    "ICC(A,1)": (S - E) / (S + 3 * E + 4 * (R - E) / 6),
    "ICC(C,1)": (S - E) / (S + 3 * E),
    "ICC(1,k)": (S - W) / S,
    "ICC(A,k)": (S - E) / (S + (R - E) / 6),
    "ICC(C,k)": (S - E) / S,
}
NAMES = {
    "ICC(1,1)": ["ICC1", "ICC(1)"],
    "ICC(A,1)": ["ICC2", "ICC(2,1)"],
    "ICC(C,1)": ["ICC3", "ICC(3,1)"],
    "ICC(1,k)": ["ICC1k", "ICC(k)"],
    "ICC(A,k)": ["ICC2k", "ICC(2,k)"],
    "ICC(C,k)": ["ICC3k", "ICC(3,k)"],
}


@pytest.mark.parametrize("spell", [str, str.lower, str.upper, lambda name: name.replace(",", ", ")])
@pytest.mark.parametrize("form", NAMES)
def test_every_name_finds_its_form(form, spell):
    study = icc_port.icc(SHROUT_FLEISS)
    for name in [form, *NAMES[form]]:
        assert study[spell(name)].name == form
        assert study[spell(name)].estimate == pytest.approx(DEFINITIONS[form], rel=ROUNDING)


def test_a_study_is_a_mapping_of_the_six_forms_in_order():
    study = icc_port.icc(SHROUT_FLEISS)
    assert list(study) == list(DEFINITIONS)
    assert len(study) == 6
    assert [c.k for c in study.values()] == [1, 1, 1, 4, 4, 4]


@pytest.mark.parametrize("raters", [None, "own"])
def test_without_shared_raters_only_one_way_forms_are_given(raters):
    data = long_form(SHROUT_FLEISS).assign(own=range(24))
    study = icc_port.icc(data, subject="subject", rater=raters, score="y")
    assert list(study) == ["ICC(1,1)", "ICC(1,k)"]
    assert study["ICC1"].estimate == pytest.approx(DEFINITIONS["ICC(1,1)"], rel=ROUNDING)


def test_k_is_the_harmonic_mean_of_raters_per_subject():
    study, k = icc_port.icc(B_WITH_GAP), 5 / (4 / 3 + 1 / 2)
    subject, *noise = study.components
    assert study["ICC(A,k)"].k == pytest.approx(k, rel=ROUNDING)
    expected = subject / (subject + sum(noise) / k)
    assert study["ICC(A,k)"].estimate == pytest.approx(expected, rel=ROUNDING)


@pytest.mark.parametrize(
    ("model", "components", "estimate"),
    [("1A", [1.244444, 6.263889], 0.165742), ("1b", [4.818519, 3.575], 0.574076)],
)
def test_gwets_models_agree_with_irricc(model, components, estimate):
    study, name = icc_port.gwet(SHROUT_FLEISS, model), model.upper()
    assert list(study) == [f"ICC({name},1)", f"ICC({name},k)"]
    assert study.components.tolist() == pytest.approx(components, abs=SIX_PLACES)
    assert study[f"icc({model},1)"].estimate == pytest.approx(estimate, abs=SIX_PLACES)


def test_gwet_and_the_textbook_differ_on_incomplete_data_as_their_r_packages_do():
    table = np.array(SHROUT_FLEISS, float)
    table[[0, 3, 3], [1, 0, 2]] = np.nan
    assert icc_port.gwet(table)["ICC(1A,1)"].estimate == pytest.approx(0.308247, abs=SIX_PLACES)
    textbook = icc_port.icc(table, estimator="anova")["ICC(1,1)"]
    assert textbook.estimate == pytest.approx(0.304122, abs=SIX_PLACES)


def test_forms_from_a_two_way_table_of_mean_squares():
    study = icc_port.from_mean_squares(subject=S, rater=R, residual=E, n_subjects=6, n_raters=4)
    assert {form: c.estimate for form, c in study.items()} == pytest.approx(
        DEFINITIONS, rel=ROUNDING
    )
    psych = (0.018787, 0.761084)
    assert tuple(study["ICC2"].confidence_interval()) == pytest.approx(psych, abs=SIX_PLACES)
    with pytest.raises(IccError, match=r"do not hold the ratings\. Use icc\(\)"):
        _ = study.ratings


def test_forms_from_a_one_way_table_of_mean_squares():
    study = icc_port.from_mean_squares(subject=S, residual=W, n_subjects=6, n_raters=4)
    expected = {form: DEFINITIONS[form] for form in ("ICC(1,1)", "ICC(1,k)")}
    assert {form: c.estimate for form, c in study.items()} == pytest.approx(expected, rel=ROUNDING)


def test_forms_from_mean_squares_with_replicates():
    # The expected mean squares of components 8, 4, 2 and 1, in a 5 by 3 by 2 design.
    study = icc_port.from_mean_squares(
        subject=53, rater=45, interaction=5, residual=1, n_subjects=5, n_raters=3, n_replicates=2
    )
    assert_allclose(study.components, [8, 4, 2, 1], rtol=ROUNDING)
    found = [study[form].estimate for form in ("ICC(A,1)", "ICC(C,1)", "intra-rater")]
    assert_allclose(found, [8 / 15, 8 / 11, 14 / 15], rtol=ROUNDING)


def test_anova_table_is_that_of_aov():
    table = icc_port.icc(long_form(SHROUT_FLEISS), **COLUMNS).anova
    assert table["df"].to_dict() == {"subject": 5, "rater": 3, "residual": 15}
    assert_allclose(table["mean_square"], [S, R, E], rtol=ROUNDING)
    assert_allclose(table["sum_of_squares"], [5 * S, 3 * R, 15 * E], rtol=ROUNDING)
    assert_allclose(table["statistic"], [S / E, R / E, np.nan], rtol=ROUNDING)


@pytest.mark.parametrize(
    ("same", "absolute", "mean", "form"),
    [
        (False, True, False, "ICC(1,1)"),
        (False, True, True, "ICC(1,k)"),
        (True, True, False, "ICC(A,1)"),
        (True, True, True, "ICC(A,k)"),
        (True, False, False, "ICC(C,1)"),
        (True, False, True, "ICC(C,k)"),
    ],
)
def test_choosing_a_form(same, absolute, mean, form):
    chosen = icc_port.choose_form(
        same_raters=same, absolute_agreement=absolute, mean_of_raters=mean
    )
    assert chosen == form


def test_choosing_refuses_consistency_without_shared_raters_and_answers_as_text():
    with pytest.raises(IccError, match=r"no consistency form.*absolute_agreement=True"):
        icc_port.choose_form(same_raters=False, absolute_agreement=False)
    with pytest.raises(IccError, match=r"True or False.*'no'"):
        icc_port.choose_form(same_raters="no")
