"""What `agreement` and the ports of R's kappas read, refuse and doubt."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from icc_port import IccError, IccWarning, agreement, r, read_ratings

GRADES = ["low", "mid", "high"]
CODES = pd.DataFrame(
    {
        "Ann": [0, 0, 1, 1, 2, 2, 0, 1, 2, 0],
        "Bob": [0, 1, 1, 1, 2, 1, 0, 1, 2, 2],
        "Cy": [0, 0, 1, None, 2, 2, None, 0, 2, 0],
    }
)
WORDS = CODES.apply(lambda column: column.map(dict(enumerate(GRADES))))
LONG = WORDS.reset_index(names="item").melt("item", var_name="who", value_name="label")
ROLES = {"subject": "item", "rater": "who", "score": "label"}
COUNTS = pd.crosstab(LONG["item"], LONG["label"])
CROSS = pd.crosstab(WORDS.Ann, WORDS.Bob)
WITH_TOTALS = pd.crosstab(WORDS.Ann, WORDS.Bob, margins=True)


def results(found):
    return {name: (c.estimate, *c.confidence_interval()) for name, c in found.items()}


def assert_same(found, expected):
    for name, numbers in results(found).items():
        assert numbers == pytest.approx(results(expected)[name])


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (WORDS, {"categories": GRADES}),
        (WORDS.to_numpy().tolist(), {"categories": GRADES}),
        (WORDS.astype(pd.CategoricalDtype(GRADES, ordered=True)), {}),
        (WORDS.reset_index(), {"subject": "index", "categories": GRADES}),
        (CODES.astype("Int64") + 8, {}),
        (CODES, {"categories": [2, 1, 0]}),
        (CODES.rename_axis(index="item", columns="coder").T, {}),
        (np.ma.masked_invalid(CODES.to_numpy()), {}),
        (LONG, {**ROLES, "categories": GRADES}),
        (LONG.dropna()[::-1], {"subject": "item", "score": "label", "categories": GRADES}),
        (COUNTS, {"layout": "counts", "categories": GRADES}),
        (COUNTS[GRADES].to_numpy(), {"layout": "counts"}),
        (COUNTS.reset_index(), {"layout": "counts", "subject": "item", "categories": GRADES}),
    ],
)
def test_every_shape_of_the_same_ratings_gives_the_same_result(data, options):
    assert_same(agreement(data, weights="linear", **options), agreement(CODES, weights="linear"))


def test_booleans_meet_zeros_and_ones_and_the_callers_table_is_unchanged():
    mixed = pd.DataFrame({"a": [True, False, True, None], "b": [1, 0, 0, 1], "c": [True] * 4})
    before = mixed.copy()
    assert_same(agreement(mixed), agreement(mixed.astype(float)))
    pd.testing.assert_frame_equal(mixed, before)


def test_a_cross_table_is_matched_by_label():
    two = WORDS[["Ann", "Bob"]].query("Bob != 'high'")
    table = pd.crosstab(two.Ann, two.Bob).iloc[:, ::-1]
    assert table.shape == (3, 2)
    assert_same(agreement(table, layout="cross_table"), agreement(two))
    assert agreement(table, layout="cross_table").confusion().index.name == "Ann"


def test_matrices_of_credits_and_of_penalties_are_one():
    penalties = np.abs(np.subtract.outer(range(3), range(3)))
    labelled = pd.DataFrame(1 - penalties / 2, GRADES, GRADES)
    linear = agreement(CODES, weights="linear")
    assert_same(agreement(CODES, weights=penalties), linear)
    assert_same(agreement(WORDS, weights=labelled), linear)


def test_an_unused_category_counts_and_is_noted():
    declared = agreement(WORDS, categories=[*GRADES, "top"])
    assert declared["brennan_prediger"].chance == pytest.approx(1 / 4)
    assert declared["fleiss"].estimate == pytest.approx(agreement(WORDS)["fleiss"].estimate)
    assert declared.notes[0].startswith("No one chose 'top'")
    assert_same(agreement(WORDS.astype(pd.CategoricalDtype([*GRADES, "top"]))), declared)
    assert_same(agreement(COUNTS.assign(top=0), layout="counts"), declared)


def test_nothing_is_left_out_unsaid():
    more = pd.concat([WORDS, pd.DataFrame({"Ann": [None, "low"]}, [10, 11])]).assign(Di=None)
    found = agreement(more)
    assert (found.n_subjects, found.n_raters, found.n_ratings) == (11, 3, 29)
    assert [note[:26] for note in found.notes] == [
        "Left out 1 subject with no",
        "Left out 1 rater with no r",
        "With one rating, 1 subject",
    ]


def test_without_raters_there_is_no_cohens_kappa():
    found = agreement(COUNTS, layout="counts")
    assert (len(found), found.get("cohen"), found.n_raters) == (5, None, None)
    for ask in lambda: found["cohen"], found.raters, found.pairs, lambda: found.confusion("Ann"):
        with pytest.raises(IccError, match="who gave each rating"):
            ask()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (WORDS, {"categories": GRADES[:2]}, "'high' in row 4, which is none of the categories"),
        (WORDS, {"categories": ["low", "low"]}, "each once"),
        ([["a", "a"]] * 5, {}, r"fewer than two categories \('a'\)"),
        (pd.concat([LONG, LONG[:1]]), ROLES, "'Ann' rated subject 0 more than once"),
        (WORDS, {"weights": "quadratic"}, "need an order"),
        (WORDS, {"weights": "ordinal", "categories": set(GRADES)}, "need an order"),
        (WORDS.astype("category"), {"weights": np.eye(3)}, "need an order"),
        (COUNTS, {"layout": "counts", "weights": "linear"}, "need an order"),
        (CODES - 1, {"weights": "ratio"}, "numbers from 0 up"),
        (CODES, {"weights": "cubic"}, "Unknown weights"),
        (CODES, {"weights": np.eye(2)}, "3 by 3 matrix"),
        (CODES, {"weights": np.tri(3)}, "symmetric"),
        (CODES, {"weights": np.ones((3, 3))}, "some pair as a disagreement"),
        (CODES[["Ann"]], {}, "two or more ratings each, not 0"),
        (CODES.replace(2, np.inf), {}, "finite"),
        (LONG, {"subject": "item", "rater": "who"}, "need score="),
        (LONG, {**ROLES, "subject": "unit"}, "no column 'unit'"),
        (LONG, {**ROLES, "score": ["label", "who"]}, "several analyses"),
        (COUNTS / 2, {"layout": "counts"}, "whole numbers"),
        (COUNTS, {"layout": "counts", "rater": "who"}, "Leave the roles out"),
        (WITH_TOTALS[GRADES], {"layout": "cross_table"}, "'All' is the total"),
        (WITH_TOTALS.loc[GRADES, ["All", *GRADES]], {"layout": "cross_table"}, "'All' is the tot"),
        (WITH_TOTALS[GRADES], {"layout": "counts", "categories": GRADES}, "'All' is the total"),
        (COUNTS.reset_index(), {"layout": "counts"}, "'item' looks like row labels"),
        (COUNTS.iloc[[0, 1, 1]].reset_index(), {"layout": "counts", "subject": "item"}, "several"),
        (CROSS.add_prefix("Bob's "), {"layout": "cross_table"}, "share no label"),
        (pd.DataFrame([[1, 9], [8, 2]], columns=[1, 0]), {"layout": "cross_table"}, "numbered"),
        (CODES, {"weights": "linear", "categories": [0, 2, 1]}, "by the numbers' values"),
        (WORDS, {"categories": {"low": 1, "mid": 2, "high": 9}}, "must be a list"),
        ([[1, 2, 4], [3, 4, 5]], {"layout": "cross_table"}, "must be square"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(IccError, match=message):
        agreement(data, **options)


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (WORDS.assign(text=list("abcdefghij")), "odd_column"),
        (CODES[:3].assign(id=[0, 1, 2]), "id_column"),
        ((CODES + np.arange(30).reshape(10, 3) / 70).assign(n=range(10)), "id_column"),
        (WORDS.assign(majority=WORDS.Ann), "odd_column"),
        (CODES.assign(site=[0, 1] * 5), "odd_column"),
        (WORDS.T, "transposed"),
        (CODES.assign(Bob=CODES.Ann.where(CODES.index > 0))[["Ann", "Bob"]].T, "transposed"),
        (CODES.rename_axis(index="rater", columns="image"), "transposed"),
        ([[20, 5], [3, 22]], "counts_as_ratings"),
        (COUNTS[COUNTS.sum(axis=1) == 3], "counts_as_ratings"),
        (CODES.astype(object).where(CODES.notna(), "1"), "mixed_labels"),
        ([[True, "True"], [False, False], [True, True]], "mixed_labels"),
        (WORDS.astype(object).fillna(-999), "mixed_labels"),
        (WORDS.fillna("-999"), "missing_code"),
        (((CODES + 1) / 10).fillna(0.1 + 0.2), "twin_labels"),
        (WORDS.assign(Bob=CODES.Bob), "odd_column"),
        (WORDS.fillna("Low "), "twin_labels"),
        (WORDS.fillna(""), "missing_code"),
        (CODES.fillna(99), "missing_code"),
        (np.random.default_rng(0).normal(size=(20, 2)), "many_categories"),
    ],
)
def test_signs_of_a_misread_table_are_doubted(data, kind):
    with pytest.warns(IccWarning):
        assert kind in [doubt.kind for doubt in agreement(data).doubts]
    with pytest.raises(IccError):
        agreement(data, strict=True)


def test_a_majority_in_a_file_is_doubted(tmp_path):
    WORDS.assign(majority=WORDS.mode(axis=1)[0]).to_csv(tmp_path / "a.csv", index_label="id")
    table = read_ratings(tmp_path / "a.csv", agreement=True)
    with pytest.warns(IccWarning, match="'majority' is not named like a rater"):
        agreement(table)


def test_two_spellings_of_a_rater_are_doubted():
    with pytest.warns(IccWarning, match="'ann' and 'Ann' in the raters"):
        agreement(LONG.assign(who=LONG.who.where(LONG.index > 0, "ann")), **ROLES)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (WORDS[["Ann"]].assign(consensus=WORDS.Bob), {}),
        (WORDS.replace("mid", 0), {"categories": ["low", 0, "high"]}),
        (CODES + 10_000_000, {}),
        (np.tile(CODES[:5], 5), {}),
    ],
)
def test_what_only_resembles_a_misread_table_is_not_doubted(data, options):
    assert agreement(data, strict=True, **options).doubts == ()


def test_the_ports_doubt_a_misread_table_too():
    with pytest.warns(IccWarning, match="the other way round"):
        r.irr_kripp_alpha(CODES)
    with pytest.warns(IccWarning, match="looks like a missing rating"):
        r.irr_agree(WORDS.fillna(""))


def test_psychs_cross_table_is_matched_by_label():
    expected = r.psych_cohen_kappa(CODES[["Ann", "Bob"]])
    assert r.psych_cohen_kappa(CROSS[GRADES]).kappa == pytest.approx(expected.kappa)
    found = r.psych_cohen_kappa(CROSS, levels=GRADES)
    assert found.weighted_kappa == pytest.approx(expected.weighted_kappa)


def test_distinct_values_and_many_raters_take_linear_memory():
    rng, count = np.random.default_rng(0), 20_000
    scores = rng.normal(size=count // 2).repeat(2) + rng.normal(size=count)
    long = {"s": np.arange(count) // 2, "r": np.arange(count) % 999, "y": scores}
    tracemalloc.start()
    agreement(long, subject="s", rater="r", score="y", weights="interval").summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * count  # A table of subjects by raters alone takes 4,000 bytes a rating.


def test_the_ports_never_infer_an_order():
    two, expected = WORDS[["Ann", "Bob"]], r.irr_kappa2(CODES[["Ann", "Bob"]], "squared").value
    ordered = two.astype(pd.CategoricalDtype(GRADES, ordered=True))
    assert r.irr_kappa2(ordered, "squared").value == pytest.approx(expected)
    assert r.psych_cohen_kappa(two, levels=GRADES).weighted_kappa == pytest.approx(expected)
    assert np.isnan(r.psych_cohen_kappa(two).weighted_kappa)
    with pytest.raises(IccError, match="need an order"):
        r.irr_kappa2(two, "squared")
    alphabetical = two.astype(pd.CategoricalDtype(sorted(GRADES), ordered=True))
    assert r.irr_kappa2(two, "sq", True).value == r.irr_kappa2(alphabetical, "sq").value
    assert r.irr_agree(WORDS).value == 100 * 4 / 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: r.irr_kappa2(CODES), "two raters, not 3"),
        (lambda: r.irr_kappa2(CODES[["Ann", "Bob"]], [0, 1]), "each of the 3 categories"),
        (lambda: r.irr_kendall(CODES[:1]), "two subjects"),
        (lambda: r.irr_agree(WORDS, 1), "not a number"),
        (lambda: r.psych_cohen_kappa([[0.4, 0.1], [0.1, 0.4]]), "n_obs"),
        (lambda: r.psych_cohen_kappa(WITH_TOTALS), "'All' is the total"),
        (lambda: r.psych_cohen_kappa([[4, -1], [1, 4]]), "counts or proportions"),
    ],
)
def test_the_ports_refuse_what_gives_no_answer(call, message):
    with pytest.raises(IccError, match=message):
        call()
