"""The forms: their names, their definitions, and how to choose one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError
from tests.support.case_files import CASE_COLUMNS, case
from tests.support.data import B_WITH_GAP, COLUMNS, SHROUT_FLEISS, B, long_form
from tests.support.shrout_fleiss import E, R, S, W
from tests.support.tolerances import SIX_PLACES, three_places
from tests.support.wording import flat

ROUNDING = 1e-12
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
TABLE = {"subject": 9.0, "rater": 2.0, "residual": 1.0, "n_subjects": 5, "n_raters": 3}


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


def test_the_mean_of_judges_who_differ_by_subject():
    study = icc_port.icc(case("sparse_judges"), subject="subject", rater="judge", score="score")
    subject, rater, error = study.components
    # q is given to five places.
    expected = pytest.approx(subject / (subject + 0.29949 * rater + error / 3), abs=5e-6)
    assert study["ICC(Q,k)"].estimate == expected
    assert study["ICC(Q,k)"].estimate == three_places(0.731)
    summary = flat(study.summary())
    assert "ICC(Q,k) own raters 3 0.731" in summary
    assert "ICC(C,k) assumes that the same raters score every subject" in summary
    assert "ICC(Q,k)" not in [*study, *study.to_frame().index]
    with pytest.raises(IccError, match="as they were assigned"):
        study["ICC(Q,k)"].averaged(5)


def test_q_is_a_third_for_a_chain_of_pairs():
    nan = np.nan
    study = icc_port.icc([[1, 4, nan, nan], [nan, 9, 5, nan], [nan, nan, 11, 17]])
    assert "(q = 0.333)" in " ".join(study["ICC(C,k)"].notes)
    assert "ICC(Q,k)" not in " ".join(study["ICC(C,1)"].notes)


def test_with_the_same_raters_icc_q_is_consistency_and_is_not_shown():
    study = icc_port.icc(SHROUT_FLEISS)
    # psych's ICC3k.
    found = study["ICC(Q,k)"].estimate, *study["icc(q,k)"].confidence_interval()
    assert found == three_places((0.909, 0.676, 0.986))
    assert "ICC(Q,k)" not in study.summary()


def test_intra_rater_says_that_bias_is_signal_and_gives_the_icc_without():
    study = icc_port.icc(case("intra_by_rater"), **CASE_COLUMNS)
    assert study["intra-rater"].estimate == three_places(0.864)
    assert study["intra-rater, fixed"].estimate == three_places(0.729)
    assert "rater bias raises it. With raters fixed it is 0.729" in flat(study.summary())


def test_icc2_of_team_research_is_explained():
    study = icc_port.icc(case("teams"), subject="team", score="climate")
    with pytest.raises(IccError, match=r"ICC\(2\) means ICC\(1,k\)\. Bliese's 1 - 1/F is 0\.874"):
        study["ICC2"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_subjects": 1}, r"n_subjects must be a whole number of at least 2, not 1"),
        ({"n_subjects": 10**8 + 1}, r"n_subjects must be a number in .*counts subjects"),
        ({"n_raters": 2.5}, r"n_raters must be a whole number of at least 2, not 2\.5"),
        ({"n_raters": "3"}, r"n_raters must be a whole number of at least 2, not '3'"),
        ({"subject": -1}, r"subject mean square must be a number in \[0, .*not -1"),
        ({"rater": np.nan}, r"rater mean square must be a number .*not nan"),
        ({"residual": np.inf}, r"residual mean square must be a number .*not inf"),
        ({"residual": None}, r"residual mean square must be a number .*not None"),
        ({"subject": 0, "rater": 0, "residual": 0}, r"no variation.*Check them"),
        ({"interaction": 1.5}, r"n_replicates=.*Give all three"),
        ({"n_replicates": 2}, r"interaction=.*Give all three"),
    ],
)
def test_bad_mean_squares(changes, message):
    with pytest.raises(IccError, match=message):
        icc_port.from_mean_squares(**TABLE | changes)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("ICC4", "no form 'ICC4'"),
        (2, "no form 2"),
        ("intra-rater", "repeated scores"),
        ("ICC(1A,1)", "another model"),
    ],
)
def test_unknown_forms(form, cause):
    study, message = icc_port.icc(B), rf"{cause}.*This study has 'ICC\(1,1\)'"
    with pytest.raises(IccError, match=message):
        study[form]
    with pytest.raises(IccError, match=message):
        study.to_frame(forms=form)
    assert form not in study
    assert study.get(form) is None
