"""Small tables that other ICC tools get wrong, each with others of its kind."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan

import icc_port
from icc_port import IccError, IccWarning
from tests.support.data import B_WITH_GAP, COLUMNS, B, long_form

# Half a unit in the last place of a figure that R printed to so many decimals.
FOUR_PLACES, SIX_PLACES = 5e-5, 5e-7
ROUNDING = 1e-12
NEGATIVE = [[1, 5], [5, 2], [2, 4], [4, 3], [3, 3]]
SHIFTED = [[1, 4], [3, 6], [4, 7], [6, 9], [8, 11]]
PERFECT = [[1, 1], [4, 4], [6, 6], [9, 9]]
ONE_EACH = [[3, nan], [nan, 5], [6, nan], [nan, 2], [7, nan]]
NO_COMPLETE_ROW = [
    [2, 3, nan, nan],
    [nan, 6, 7, nan],
    [nan, nan, 9, 8],
    [4, nan, nan, 6],
    [1, nan, 3, nan],
    [nan, 7, nan, 6],
]
TRIALS = np.reshape(
    [[10, 12, 13, 13], [20, 18, 22, 25], [15, 15, 14, 17], [30, 27, 29, 31]], (4, 2, 2)
)
ALIKE = [[0, 0]] * 6 + [[2, 0], [0, 1]]


def with_gap(table):
    table = np.array(table, dtype=float)
    table[1, 1] = nan
    return table


def noted(result, words):
    return any(words in note for note in result.notes)


def test_negative_component_gives_zero_with_a_note_and_keeps_the_raw_value():
    study = icc_port.icc(NEGATIVE)
    assert [c.estimate for c in study.values()] == [0] * 6
    assert all(noted(c, "subject variance is estimated as negative") for c in study.values())
    assert study["ICC(C,1)"].raw_estimate == pytest.approx(-0.9211, abs=FOUR_PLACES)


def test_average_form_past_the_pole_is_zero_where_r_prints_seven():
    average = icc_port.icc(NEGATIVE)["ICC(A,k)"]
    assert average.estimate == 0
    assert average.raw_estimate == pytest.approx(7.0, rel=ROUNDING)


@pytest.mark.parametrize("estimator", ["anova", "reml"])
@pytest.mark.parametrize("gap", [False, True], ids=["complete", "gap"])
@pytest.mark.parametrize(
    "table",
    [NEGATIVE, SHIFTED, PERFECT, ALIKE, [[1, 4]] * 4, [[1, 2], [2, 1]] * 2],
    ids=["negative", "shifted", "perfect", "alike", "raters only", "error only"],
)
def test_degenerate_tables_give_ordered_limits_by_every_method(table, gap, estimator):
    study = icc_port.icc(with_gap(table) if gap else table, estimator=estimator)
    for c in study.values():
        assert 0 <= c.estimate <= 1
        assert 0 <= c.test().pvalue <= 1
        for method in c.methods:
            low, high = c.confidence_interval(method=method)
            assert 0 <= low <= high <= 1, (c.name, method)
    assert "nan" not in study.summary()


@pytest.mark.parametrize("step", [1, 0.1], ids=["integers", "inexact in binary"])
def test_constant_shift_between_raters_is_perfect_consistency(step):
    study = icc_port.icc(np.array(SHIFTED) * step)
    assert study["ICC(C,1)"].estimate == 1
    assert tuple(study["ICC(C,1)"].confidence_interval()) == (1, 1)
    agreement = study["ICC(A,1)"]
    assert agreement.estimate == pytest.approx(0.6186, abs=FOUR_PLACES)
    low, high = agreement.confidence_interval()
    assert 0 < low < agreement.estimate < high < 1


@pytest.mark.parametrize(
    "study_of",
    [
        lambda: icc_port.icc(PERFECT),
        lambda: icc_port.icc(PERFECT, estimator="reml"),
        lambda: icc_port.icc(np.array(PERFECT) / 10 + 0.7),
        lambda: icc_port.icc(with_gap(PERFECT)),
        lambda: icc_port.icc(long_form(np.dstack([PERFECT] * 2)), **COLUMNS),
        lambda: icc_port.gwet(PERFECT),
        lambda: icc_port.gwet(with_gap(PERFECT)),
        lambda: icc_port.from_mean_squares(
            subject=5, rater=0, residual=0, n_subjects=4, n_raters=2
        ),
    ],
    ids=["anova", "reml", "decimals", "gap", "replicates", "gwet", "gwet gap", "mean squares"],
)
def test_perfect_agreement_is_one_with_a_note(study_of):
    for c in study_of().values():
        assert (c.estimate, *c.confidence_interval()) == (1, 1, 1), c.name
        assert noted(c, "No error was observed")


@pytest.mark.parametrize(
    "call",
    [
        icc_port.icc,
        icc_port.gwet,
        icc_port.r.irr_icc,
        icc_port.r.psych_icc,
        lambda table: icc_port.fit("y ~ (1|subject)", long_form(table)),
    ],
)
@pytest.mark.parametrize("table", [np.full((4, 3), 0.1), with_gap(np.zeros((4, 3)))])
def test_equal_scores_are_an_error(call, table):
    with pytest.raises(IccError, match="no variation there is no ICC"):
        call(table)


def test_equal_scores_in_a_batch_spoil_only_their_feature():
    found = icc_port.icc_many(np.array([B, np.ones((5, 3)), B]))
    assert found["status"].tolist() == ["ok", "constant", "ok"]
    assert found["estimate"].tolist() == pytest.approx(
        [0.812010, nan, 0.812010], abs=SIX_PLACES, nan_ok=True
    )


@pytest.mark.parametrize(
    "call",
    [
        icc_port.icc,
        icc_port.gwet,
        icc_port.r.psych_icc,
        lambda table: icc_port.icc(table, estimator="anova"),
        lambda table: icc_port.icc(long_form(table), subject="subject", score="y"),
        lambda table: icc_port.fit("y ~ (1|subject) + (1|rater)", long_form(table)),
    ],
)
def test_one_rating_per_subject_is_an_error(call):
    with pytest.raises(IccError, match=r"one rating per subject.*cannot be separated"):
        call(ONE_EACH)


@pytest.mark.parametrize("layout", ["wide", "long with blanks", "long without rows"])
@pytest.mark.parametrize(
    ("table", "used", "expected"), [(NO_COMPLETE_ROW, 12, 0.8213), (B_WITH_GAP, 14, 0.8154)]
)
def test_incomplete_tables_use_every_score(table, used, expected, layout):
    long = long_form(table) if layout == "long with blanks" else long_form(table).dropna()
    study = icc_port.icc(table) if layout == "wide" else icc_port.icc(long, **COLUMNS)
    assert (study.estimator, study.n_ratings) == ("reml", used)
    assert study.n_missing == np.size(table) - used
    assert study["ICC(A,1)"].estimate == pytest.approx(expected, abs=FOUR_PLACES)
    assert noted(study, "missing at random")


@pytest.mark.parametrize("layout", ["long", "wide with repeated IDs"])
def test_replicates_are_modelled_and_not_averaged(layout):
    if layout == "long":
        study = icc_port.icc(long_form(TRIALS), **COLUMNS)
    else:
        wide = pd.DataFrame(np.vstack([TRIALS[..., 0], TRIALS[..., 1]]), columns=["Ann", "Bo"])
        study = icc_port.icc(wide.assign(id=list("abcdabcd")), subject="id")
    assert study.components.index.tolist() == ["subject", "rater", "subject:rater", "residual"]
    assert study["ICC(A,1)"].estimate == pytest.approx(0.9256, abs=FOUR_PLACES)
    assert study["intra-rater"].estimate == pytest.approx(0.9602, abs=FOUR_PLACES)
    assert noted(study, "modelled as replicates")


def test_one_repeated_score_is_enough_to_be_a_replicate():
    data = pd.concat([long_form(B), pd.DataFrame({"subject": [0], "rater": [0], "y": [4.0]})])
    study = icc_port.icc(data, **COLUMNS)
    assert study.n_ratings == 16
    assert "intra-rater" in study
    assert noted(study, "Repeated scores in 1 subject and rater pair ")


@pytest.mark.parametrize("name", ["ICC(A,1)", "ICC(2,1)", "ICC2", "icc2"])
def test_any_level_and_any_null(name):
    c = icc_port.icc(B)[name]
    assert c.estimate == pytest.approx(0.812010, abs=SIX_PLACES)
    assert tuple(c.confidence_interval(0.90)) == pytest.approx((0.448453, 0.965004), abs=SIX_PLACES)
    test = c.test(null=0.6)
    assert (test.statistic, test.df1, test.df2, test.pvalue) == pytest.approx(
        (2.6685, 4, 6.6597, 0.1262), abs=FOUR_PLACES
    )


def test_consistency_has_a_standard_error_of_measurement():
    assert icc_port.icc(B)["ICC(C,1)"].sem() == pytest.approx(0.8266, abs=FOUR_PLACES)


def test_close_agreement_among_alike_subjects_is_explained():
    c = icc_port.icc(ALIKE)["ICC(A,1)"]
    assert c.estimate == 0
    assert c.raw_estimate == pytest.approx(-0.129, abs=5e-4)  # Printed to three places.
    assert noted(c, "subjects barely differ")
    assert noted(icc_port.icc(ALIKE, estimator="reml"), "subjects barely differ")
    assert noted(icc_port.gwet(ALIKE), "subjects barely differ")
    assert not noted(icc_port.icc(B), "barely differ")


LABELS = {
    "text": lambda codes: codes.map(lambda code: f"no. {11 - code}"),
    "string dtype": lambda codes: codes.astype("string"),
    "integers": lambda codes: 100 - 37 * codes,
    "nullable integers": lambda codes: codes.astype("Int64"),
    "floats": lambda codes: codes / 3,
    "unused levels": lambda codes: pd.Categorical(codes, categories=range(9, -3, -1)),
    "dates": lambda codes: pd.to_datetime(codes, unit="D"),
    "mixed": lambda codes: codes.map({0: "a", 1: 1, 2: "1", 3: 2.5, 4: (1, 2)}.get),
}


@pytest.mark.filterwarnings("error::FutureWarning")
@pytest.mark.parametrize("relabel", LABELS.values(), ids=LABELS)
def test_labels_and_row_order_change_nothing(relabel):
    data = long_form(B).sample(frac=1, random_state=1)
    data = data.assign(subject=relabel(data["subject"]), rater=relabel(data["rater"]))
    study = icc_port.icc(data, **COLUMNS)
    assert (study.n_subjects, study.n_raters, study.n_missing) == (5, 3, 0)
    for result in (study, icc_port.fit("y ~ (1|subject) + (1|rater)", data)):
        assert result.components.tolist() == pytest.approx(
            [5.183333, 0.516667, 0.683333], abs=SIX_PLACES
        )


WIDE_CALLS = [icc_port.icc, icc_port.gwet, icc_port.r.irr_icc, icc_port.r.psych_icc]


def with_column(name, values):
    return pd.DataFrame(B, columns=["Ann", "Bo", "Cy"]).assign(**{name: values})


@pytest.mark.parametrize("call", WIDE_CALLS)
def test_text_id_column_is_an_error_that_names_it(call):
    with pytest.raises(IccError, match=r"'who'.*subject="):
        call(with_column("who", list("abcde")))


@pytest.mark.parametrize("call", WIDE_CALLS)
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("ID", [7, 3, 9, 4, 8]),
        ("patient_id", [107, 103, 109, 104, 108]),
        ("SubjectNo", [7, 3, 9, 4, 8]),
        ("Unnamed: 0", range(5)),
        ("n", range(1, 6)),
    ],
)
def test_numeric_id_column_is_a_warning_that_names_it(call, name, values):
    with pytest.warns(IccWarning, match=f"'{name}' looks like a subject ID") as caught:
        call(with_column(name, values))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("values", [list("abcde"), range(1, 6)])
def test_named_id_column_is_not_scored(values):
    study = icc_port.icc(with_column("ID", values), subject="ID")
    assert study["ICC(A,1)"].estimate == pytest.approx(0.812010, abs=SIX_PLACES)


@pytest.mark.parametrize("name", ["David", "Casey", "rater 4"])
def test_a_rater_is_not_mistaken_for_an_id(name):
    assert icc_port.icc(with_column(name, [2, 6, 8, 5, 1])).n_raters == 4  # A warning would fail.


def test_long_table_given_as_wide_is_a_warning():
    with pytest.warns(IccWarning, match=r"looks long.*rater= and score="):
        icc_port.icc(long_form(B), subject="subject")
