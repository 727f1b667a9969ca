"""Doubts about data that contradict the model, and the formulas that they advise."""

import numpy as np
import pytest
from scipy import stats

import icc_port
from tests.support.case_files import CASE_COLUMNS, case
from tests.support.data import COLUMNS, B, long_form
from tests.support.studies import two_way_study
from tests.support.wording import flat, kinds


def contradictions(study):
    return [str(doubt) for doubt in study.doubts if doubt.kind == "model_contradicted"]


def test_a_negative_interaction_counts_as_zero():
    study = icc_port.icc(case("negative_interaction"), subject="id")
    assert study["ICC(A,1)"].estimate == study["intra-rater"].estimate == pytest.approx(7 / 12)
    # The subjects' expected mean square, 4 * 7 + 5, over the error's.
    assert study["ICC(A,1)"].test().statistic == pytest.approx(33 / 5)
    assert "model_contradicted" in kinds(study)
    assert "kept, as in R" not in flat(study.summary())


def test_an_occasion_that_the_model_lacks_and_the_formula_that_mends_it():
    data = case("estimate_outside_interval")
    study = icc_port.icc(data, **CASE_COLUMNS)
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


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d", "icc"), [(15, 2, 0.2), (30, 2, 0.8), (20, 5, 0.5)])
def test_at_most_a_twentieth_of_clean_normal_tables_raise_a_doubt(n, d, icc):
    rng = np.random.default_rng(n)
    subjects = np.sqrt(icc / (1 - icc)) * rng.normal(size=(300, n, 1))
    tables = subjects + rng.normal(size=(300, 1, d)) + rng.normal(size=(300, n, d))
    assert np.mean([bool(icc_port.icc(table).doubts) for table in tables]) <= 0.05


@pytest.mark.parametrize(("chance", "doubted"), [(0.0249, True), (0.0251, False)])
def test_raters_are_called_opposed_once_the_whole_interval_is_negative(chance, doubted):
    f = stats.f.ppf(chance, 11, 22)
    found = contradictions(two_way_study(f))
    assert [f"ICC(C,1) is {(f - 1) / (f + 2):.3f}" in doubt for doubt in found] == [True] * doubted


@pytest.mark.parametrize(
    ("chance", "share", "doubted"),
    [(0.0049, 0.051, True), (0.0051, 0.051, False), (0.0049, 0.049, False)],
)
def test_a_negative_interaction_is_doubted_if_it_is_both_rare_and_large(chance, share, doubted):
    crossed = stats.f.ppf(chance, 22, 36)
    interaction = (crossed - 1) / 2
    # The other components are 1 for the error, 1 for the raters, and the rest for the subjects.
    subject = -interaction / share - 2
    study = two_way_study(
        crossed + 6 * subject, rater=crossed + 24, interaction=crossed, n_replicates=2
    )
    wanted = f"negative subject:rater variance ({interaction:.3g})"
    assert [wanted in doubt for doubt in contradictions(study)] == [True] * doubted
