"""Studies on which a plain answer would mislead. Right values are lme4's, psych's or irrICC's."""

import pickle

import numpy as np
import pandas as pd
import pytest

import icc_port
from icc_port import IccError
from tests.support.data import COLUMNS, SHROUT_FLEISS, B, long_form

LONG = {"subject": "subject", "rater": "rater", "score": "score"}


def case(name):
    return pd.read_csv(f"tests/cases/{name}.csv")


def three_places(value):
    return pytest.approx(value, abs=5e-4)


def flat(text):
    return " ".join(text.split())


def kinds(result):
    return [doubt.kind for doubt in result.doubts]


def test_a_negative_interaction_counts_as_zero():
    study = icc_port.icc(case("negative_interaction"), subject="id")
    assert study["ICC(A,1)"].estimate == study["intra-rater"].estimate == pytest.approx(7 / 12)
    # The subjects' expected mean square, 4 * 7 + 5, over the error's.
    assert study["ICC(A,1)"].test().statistic == pytest.approx(33 / 5)
    assert "model_contradicted" in kinds(study)
    assert "kept, as in R" not in flat(study.summary())


def test_an_occasion_that_the_model_lacks_and_the_formula_that_mends_it():
    data = case("estimate_outside_interval")
    study = icc_port.icc(data, **LONG)
    for method in None, "mls", "robust":
        low, high = study["intra-rater"].confidence_interval(method=method)
        assert low < study["intra-rater"].estimate < high
    (doubt,) = study.doubts
    assert "share something that the model lacks" in doubt.cause
    occasion = data.groupby(["subject", "rater"]).cumcount()
    occasion[(data["subject"] == 0) & (data["rater"] == 0)] = 1  # Its first score is the gap.
    mended = icc_port.fit(doubt.remedy.split('"')[1], data.assign(occasion=occasion))
    assert "model_contradicted" not in kinds(mended.icc("subject"))
    assert mended.components["subject:occasion"] > mended.components["residual"]


def advised(doubt):
    return doubt.remedy.split('"')[1]


def crossed(*shapes, size=(30, 3, 3)):
    """Subject, rater and repeat, with a strong effect of each shape."""
    rng = np.random.default_rng(4)
    table = rng.normal(size=size) + sum(2 * rng.normal(size=shape) for shape in shapes)
    return long_form(table).assign(day=np.arange(table.size) % size[-1])


@pytest.mark.parametrize("shared", [(30, 1, 3), (1, 3, 3)])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ (1|rater) + (1|subject) + (1|rater:subject)",
        "y ~ factor(rater) + (1|subject/rater)",
        "y ~ (1|occasion) + (1|`the id`) + (1|`the id`:occasion)",
    ],
)
def test_the_advised_formula_finds_the_day_whoever_shares_it(formula, shared):
    data = crossed((30, 1, 1), shared)
    data = data.assign(occasion=data["rater"], **{"the id": data["subject"]})
    (doubt,) = [d for d in icc_port.fit(formula, data).doubts if d.kind == "model_contradicted"]
    new = "occasion1" if "occasion" in formula else "occasion"
    mended = icc_port.fit(advised(doubt), data.assign(**{new: data["day"]}))
    assert "model_contradicted" not in kinds(mended)
    # The error's variance is 1, estimated on about 116 degrees of freedom.
    assert mended.components["residual"] == pytest.approx(1, abs=3 * (2 / 116) ** 0.5)


def test_a_model_does_not_blame_repeats_where_there_are_none():
    table = np.random.default_rng(1).normal(size=(8, 6)) + np.arange(8)[:, None] / 4
    model = icc_port.fit("y ~ (1|subject) + (1|rater)", long_form(table - table.mean(axis=0)))
    (doubt,) = model.doubts
    assert "repeated" not in doubt
    assert "centred within each rater" in doubt.remedy


def test_an_interaction_that_the_formula_leaves_out_is_doubted():
    formula, data = "y ~ (1|subject) + (1|rater) + (1|day)", crossed((30, 1, 1), (30, 3, 1))
    model = icc_port.fit(formula, data)
    (doubt,) = [d for d in model.doubts if d.kind == "omitted_interaction"]
    assert advised(doubt) == f"{formula} + (1|subject:rater)"
    assert doubt in model.icc("subject").doubts
    assert doubt in model.decision_study("subject", {"day": 9}).attrs["icc_port"]["doubts"]
    assert "omitted_interaction" not in kinds(icc_port.fit(advised(doubt), data))
    assert "omitted_interaction" not in kinds(icc_port.fit(formula, crossed((30, 1, 1))))


def test_repeats_cannot_be_planned_from_data_without_any():
    model = icc_port.fit("y ~ (1|subject) + (1|rater)", long_form(B))
    with pytest.raises(IccError, match="no score here was repeated"):
        model.decision_study("subject", {"rater": 2, "residual": [1, 10]})


def test_gwets_models_allow_for_judges_who_differ_by_subject():
    columns = {**LONG, "rater": "judge"}
    random, fixed = (icc_port.gwet(case("sparse_judges"), model, **columns) for model in "23")
    subject, rater, error = random.components
    # q is given to five places.
    expected = pytest.approx(subject / (subject + 0.29949 * rater + error / 3), abs=5e-6)
    assert random["ICC(Q,k)"].estimate == expected
    assert "ICC(Q,k) own raters" in flat(random.summary())
    assert "ICC(C,k) assumes that the same raters" in flat(fixed.summary())
    assert "from the REML fit" in fixed["ICC3"].report()


def test_a_negative_error_by_moments_is_not_taken_for_perfect_scores():
    rng = np.random.default_rng(7)
    table = 3 * rng.normal(size=(20, 1)) + 3 * rng.normal(size=(1, 4)) + rng.normal(size=(20, 4))
    table[:8, 0] = table[12:, 3] = np.nan
    study = icc_port.gwet(table, "2", interaction=False)
    assert study.components["residual"] < 0
    assert kinds(study) == ["noisy_moments"]
    # lme4's sigma for y ~ (1|subject) + (1|rater).
    assert study["intra-rater"].sem() == three_places(0.8952)


def test_gwets_models_with_raters_who_share_no_subject():
    table = np.array([[1, 2], [4, 3], [6, 8], [11, 13], [17, 16], [12, 10]])
    apart = np.where(np.kron(np.eye(2), np.ones((3, 2))), np.tile(table, 2), np.nan)
    random, fixed = (icc_port.gwet(apart, model) for model in "23")
    assert "2 sets with no subject in common" in flat(random.summary())
    assert "all put down to the raters" in flat(fixed.summary())
    # R's anova(lm(y ~ rater + subject)) has mean squares of 16.3333 and 1.6667.
    assert fixed.components.tolist() == three_places([(16.3333 - 1.6667) / 2, 1.6667])


@pytest.mark.parametrize("model", ["2", "3"])
def test_gwets_models_on_opposed_and_on_errorless_raters(model):
    (doubt,) = icc_port.gwet(case("opposed"), model).doubts
    assert "ICC(C,1) is -0.921" in doubt
    assert "scale is reversed" in doubt
    errorless = icc_port.gwet(np.add.outer([0.1, 0.7, 1.3, 2.9, 4.3], [0, 0.3, 1.1]), model)
    assert "no_error" in kinds(errorless)
    assert "negative" not in errorless.summary()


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
    study = icc_port.icc(case("intra_by_rater"), **LONG)
    assert study["intra-rater"].estimate == three_places(0.864)
    assert study["intra-rater, fixed"].estimate == three_places(0.729)
    assert "rater bias raises it. With raters fixed it is 0.729" in flat(study.summary())


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("1A", "as error"),
        ("1B", "as signal"),
        (2, "as signal in intra"),
        ("3", "neither as signal"),
    ],
)
def test_gwets_models_say_how_rater_bias_counts(model, words):
    assert words in flat(icc_port.gwet(case("intra_by_rater"), model, **LONG).summary())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (B, {"model": "2", "interaction": True}, "scored some subject twice"),
        (B, {"model": "1A", "interaction": False}, "for models 2 and 3"),
        (B, {"model": "3", "interaction": "no"}, "True or False"),
        (long_form(B), {"model": "3", "subject": "subject", "score": "y"}, "or use model 1A"),
    ],
)
def test_gwets_models_refuse_what_the_design_cannot_give(data, options, message):
    with pytest.raises(IccError, match=message):
        icc_port.gwet(data, **options)


def test_opposed_raters_show_their_negative_icc():
    study = icc_port.icc(case("opposed"))
    (doubt,) = study.doubts
    assert "contradict the model" in doubt
    assert "ICC(C,1) is -0.921" in doubt
    assert study.summary().startswith("Doubts\n")
    assert "was -0.92 (95% CI -0.99 to -0.43" in study["ICC(C,1)"].report()  # psych


def test_repeats_that_differ_in_level_contradict_a_one_way_model():
    data = long_form(np.add(B, [0, 30, 60]))
    (doubt,) = icc_port.icc(data, subject="subject", score="y").doubts
    assert "(1|subject) + (1|occasion)" in doubt.remedy
    assert icc_port.icc(data, **COLUMNS).doubts == ()


def test_standardised_raters_contradict_nothing():
    table = np.random.default_rng(1).normal(size=(8, 6)) + np.arange(8)[:, None] / 4
    assert "model_contradicted" not in kinds(icc_port.icc(table - table.mean(axis=0)))


def test_icc2_of_team_research_is_explained():
    study = icc_port.icc(case("teams"), subject="team", score="climate")
    with pytest.raises(IccError, match=r"ICC\(2\) means ICC\(1,k\)\. Bliese's 1 - 1/F is 0\.874"):
        study["ICC2"]


def test_a_doubt_is_a_sentence_with_parts_and_survives_pickling():
    (doubt,) = pickle.loads(pickle.dumps(icc_port.icc(case("opposed")).doubts))
    assert isinstance(doubt, icc_port.Doubt)
    assert doubt == f"{doubt.cause} {doubt.remedy}"
    assert (doubt.kind, doubt.about_input) == ("model_contradicted", False)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d", "icc"), [(15, 2, 0.2), (30, 2, 0.8), (20, 5, 0.5)])
def test_at_most_a_twentieth_of_clean_normal_tables_raise_a_doubt(n, d, icc):
    rng = np.random.default_rng(n)
    subjects = np.sqrt(icc / (1 - icc)) * rng.normal(size=(300, n, 1))
    tables = subjects + rng.normal(size=(300, 1, d)) + rng.normal(size=(300, n, d))
    assert np.mean([bool(icc_port.icc(table).doubts) for table in tables]) <= 0.05
