"""The syntax of fit(), and the designs that it refuses."""

import datetime
import re
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError, IccWarning, fit
from tests.support.data import DESIGNS, simulate
from tests.support.dense_reml import DenseReml

SEARCH = 1e-6  # The most that REML leaves to move when it stops.
DATA = simulate(*DESIGNS["three-way"], seed=1, missing=0.1).assign(
    visit=lambda data: data["time"].map({0: "pre", 1: "mid", 2: "post"}),
    late=lambda data: data["time"] == 2,
    x=lambda data: np.random.default_rng(0).uniform(1, 2, len(data)),
)
ONE, X = np.ones(len(DATA)), DATA["x"].to_numpy()
MID, POST, PRE = (DATA["visit"].eq(level).to_numpy(float) for level in ("mid", "post", "pre"))


def assert_is_reml(model, terms, fixed=None, data=DATA):
    """The fit has the criterion, the zero score and the effects that dense matrices give."""
    dense, components = DenseReml(data, terms, fixed), model.components.to_numpy()
    assert model.reml_criterion == pytest.approx(dense.criterion(components), abs=SEARCH)
    assert_allclose(dense.score(components) * components, 0, atol=len(data) * SEARCH)
    assert_allclose(model.fixed_effects, dense.fixed_effects(components), atol=SEARCH)


@pytest.mark.parametrize(
    ("random", "terms"),
    [
        ("(1|subject) + (1|rater)", ["subject", "rater"]),
        ("( 1 | rater )+\n(1||subject)", ["rater", "subject"]),
        ("(1|subject) + (1|time:subject)", ["subject", "time:subject"]),
        ("(1|subject/rater)", ["subject", "subject:rater"]),
        ("(1|`subject`/(rater))", ["subject", "subject:rater"]),
    ],
)
def test_random_terms(random, terms):
    model = fit(f"y ~ {random}", DATA)
    assert model.components.index.tolist() == [*terms, "residual"]
    assert model.n_levels.tolist() == [DATA.groupby(term.split(":")).ngroups for term in terms]
    assert_is_reml(model, terms)


def test_nesting_three_deep():
    terms = ["a", "a:b", "a:b:c"]
    data = simulate({"a": 4, "b": 3, "c": 2, "trial": 2}, terms, seed=2)
    model = fit("y ~ (1|a/b/c)", data)
    assert model.components.index.tolist() == [*terms, "residual"]
    assert_is_reml(model, terms, data=data)


VISITS = {"Intercept": ONE, "visit[T.post]": POST, "visit[T.pre]": PRE}
FIXED = {
    "1": {"Intercept": ONE},
    "x": {"Intercept": ONE, "x": X},
    "time": {"Intercept": ONE, "time": DATA["time"]},
    "visit": VISITS,
    "visit*x": VISITS | {"x": X, "visit[T.post]:x": POST * X, "visit[T.pre]:x": PRE * X},
    "0 + visit": {"visit[mid]": MID, "visit[post]": POST, "visit[pre]": PRE},
    "x - 1": {"x": X},
    "factor(time)": {"Intercept": ONE, "C(time)[T.1]": MID, "C(time)[T.2]": POST},
    "log(x) + I(x^2)": {"Intercept": ONE, "np.log(x)": np.log(X), "I(x ** 2)": X**2},
    "log(x, 10)": {"Intercept": ONE, "np.log(x, 10)": np.log10(X)},
    "(visit - 1):x": {"visit[mid]:x": MID * X, "visit[post]:x": POST * X, "visit[pre]:x": PRE * X},
    "late*x": {"Intercept": ONE, "late": POST, "x": X, "late:x": POST * X},
    "0 + late": {"late[False]": 1 - POST, "late[True]": POST},
    "late:x": {"Intercept": ONE, "late[False]:x": (1 - POST) * X, "late[True]:x": POST * X},
    "factor(late)": {"Intercept": ONE, "C(late)[T.1]": POST},
    "scale(x)": {"Intercept": ONE, "scale(x)": (X - X.mean()) / X.std(ddof=1)},
}


@pytest.mark.parametrize("template", ["y ~ {} + (1|subject)", "y ~ (1|subject) + {}"])
@pytest.mark.parametrize("fixed", FIXED)
def test_fixed_effects(fixed, template):
    model = fit(template.format(fixed), DATA)
    assert model.fixed_effects.index.tolist() == list(FIXED[fixed])
    assert_is_reml(model, ["subject"], np.column_stack(list(FIXED[fixed].values())))


@pytest.mark.parametrize("basis", ["poly(x, 3)", "poly(x, degree=3)", "bs(x, df=3)"])
def test_a_cubic_basis_spans_the_powers(basis):
    powers = fit("y ~ x + I(x^2) + I(x^3) + (1|subject)", DATA)
    model = fit(f"y ~ {basis} + (1|subject)", DATA)
    assert_allclose(model.components, powers.components, rtol=SEARCH)


def test_a_categorical_sets_the_reference_level():
    visit = pd.Categorical(DATA["visit"], categories=["never", "pre", "mid", "post"])
    model = fit("y ~ visit + (1|subject)", DATA.assign(visit=visit))
    assert model.fixed_effects.index.tolist() == ["Intercept", "visit[T.mid]", "visit[T.post]"]
    assert_is_reml(model, ["subject"], np.column_stack([ONE, MID, POST]))


def test_a_logical_without_an_intercept_is_a_factor():
    data = pd.read_csv("tests/cases/crt.csv")
    data = data.assign(outcome=data["outcome"] + 10, treated=data["arm"] == "treated")
    for dtype in bool, "boolean", object:
        model = fit("outcome ~ 0 + treated + (1|cluster)", data.astype({"treated": dtype}))
        assert model.icc("cluster").estimate == pytest.approx(0.0664, abs=5e-5)  # lme4, rounded.
        assert "no_intercept" not in [doubt.kind for doubt in model.doubts]


DAYS = 19_000 + DATA["time"] ** 2
DATES = pd.to_datetime(DAYS, unit="D")


@pytest.mark.parametrize(
    ("column", "numbers", "unit"),
    [
        (DATES, DAYS, "day"),
        (DATES.astype("datetime64[s]"), DAYS, "day"),
        (DATES.dt.date, DAYS, "day"),
        (DATES.dt.tz_localize(datetime.timezone(datetime.timedelta(hours=9))), DAYS, "day"),
        (DATES + pd.Timedelta(hours=1), 86_400 * DAYS + 3600, "second"),
        (DATES - DATES.min(), DAYS - 19_000, "day"),
    ],
)
def test_a_time_is_a_covariate_with_a_note(column, numbers, unit):
    model = fit("y ~ when + (1|subject)", DATA.assign(when=column))
    plain = fit("y ~ when + (1|subject)", DATA.assign(when=numbers))
    assert_allclose(model.fixed_effects, plain.fixed_effects, rtol=SEARCH)
    assert f"one slope, per {unit}, as in R. Write factor(when)" in model.notes[0]
    by_date = fit("y ~ factor(when) + (1|subject)", DATA.assign(when=column))
    assert_allclose(
        by_date.components, fit("y ~ visit + (1|subject)", DATA).components, rtol=SEARCH
    )


def test_numbers_held_as_objects_are_a_covariate():
    held = [pd.NA, *map(Decimal, X[1:])]
    model = fit("y ~ x + (1|subject)", DATA.assign(x=held))
    assert_is_reml(model, ["subject"], np.column_stack([ONE, X])[1:], DATA[1:])


def test_long_identifiers_keep_their_digits_or_raise_a_doubt():
    model = fit("y ~ factor(id) + (1|subject)", DATA.assign(id=10**17 + DATA["time"]))
    assert_is_reml(model, ["subject"], np.column_stack([ONE, MID, POST]))
    rounded = DATA.assign(subject=1e17 + 11 * DATA["subject"])
    with pytest.warns(IccWarning, match="lose their last digits"):
        assert fit("y ~ (1|subject)", rounded).doubts[0].kind == "rounded_labels"
    with pytest.raises(IccError, match="lose their last digits"):
        fit("y ~ (1|subject)", rounded, strict=True)


def test_an_offset_has_no_slope():
    model = fit("y ~ offset(3 * x) + (1|subject)", DATA)
    assert_is_reml(model, ["subject"], data=DATA.assign(y=DATA["y"] - 3 * X))


@pytest.mark.parametrize(
    ("fixed", "kind", "remedy"),
    [("0 + x", "no_intercept", "Remove the 0"), ("x + x^2", "idle_power", "Write I(x^2)")],
)
def test_a_formula_that_may_not_mean_what_it_says_raises_a_doubt(fixed, kind, remedy):
    model = fit(f"y ~ {fixed} + (1|subject)", DATA)
    assert (model.doubts[0].kind, model.doubts[0].remedy[: len(remedy)]) == (kind, remedy)
    assert model.doubts[0] in model.icc("subject").doubts
    assert model.summary().startswith("Doubts\n")


def test_a_factor_with_one_level_is_noted():
    model = fit("y ~ site + (1|subject)", DATA.assign(site="A"))
    assert model.notes[0].startswith("'site' has one level")
    assert_is_reml(model, ["subject"])


def test_transformed_response():
    model = fit("log(size) ~ (1|subject)", DATA.assign(size=np.exp(DATA["y"])))
    assert_is_reml(model, ["subject"])


@pytest.mark.parametrize("fixed", ["x + twice", "x + I(2*x)"])
def test_the_later_of_aliased_columns_is_dropped_with_a_note(fixed):
    model = fit(f"y ~ {fixed} + (1|subject)", DATA.assign(twice=2 * X))
    assert model.fixed_effects.index.tolist() == ["Intercept", "x"]
    assert model.notes[0].startswith("Dropped fixed effects that the others determine")
    assert_is_reml(model, ["subject"], np.column_stack([ONE, X]))


def test_rows_with_a_missing_value_are_counted_in_a_note():
    data = DATA.assign(unused=np.nan)
    for row, column in enumerate(["y", "visit", "x", "subject"]):
        data[column] = data[column].mask(data.index == row)
    model = fit("y ~ visit + x + (1|subject)", data)
    assert (model.n_ratings, model.n_missing) == (len(DATA) - 4, 4)
    assert "Left out 4 rows with a missing value in 'y', 'visit', 'x', 'subject'." in model.notes
    assert_is_reml(model, ["subject"], np.column_stack([ONE, POST, PRE, X])[4:], DATA[4:])


@pytest.mark.parametrize(
    "name", ["my name", "größe (mm)", "a|b ~ c:d/e", "lambda", "log", "x0_", "{0}", "1/0", "exit()"]
)
@pytest.mark.parametrize("column", ["y", "x", "visit", "subject"])
def test_back_quoted_names_stay_text(column, name):
    data = DATA.rename(columns={column: name})
    formula = "`y` ~ `visit` + log(`x`) + (1|`subject`)".replace(f"`{column}`", f"`{name}`")
    model = fit(formula, data)
    names = {"x": "x", "visit": "visit", "subject": "subject"} | {column: name}
    assert model.icc(names["subject"]).description.startswith(names["subject"])
    assert model.fixed_effects.index[-2:].tolist() == [
        f"{names['visit']}[T.pre]",
        f"np.log({names['x']})",
    ]
    assert_is_reml(model, ["subject"], np.column_stack([ONE, POST, PRE, np.log(X)]))


@pytest.mark.parametrize("fixed", ["visit", "C(visit)"])
def test_labels_stay_text(fixed):
    labels = {"mid": "1/0", "post": "[2.0]", "pre": "{exit()} x0_"}
    model = fit(f"y ~ {fixed} + (1|subject)", DATA.assign(visit=DATA["visit"].map(labels)))
    assert model.fixed_effects.index[1:].tolist() == [
        f"{fixed}[T.{labels[level]}]" for level in ("post", "pre")
    ]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (x|subject)", r"\(x\|subject\) has a random slope.*Use \(1\|subject\)"),
        ("y ~ (1 + x|`a b`)", r"random slope.*Use \(1\|`a b`\)"),
        ("y ~ (`1`|subject)", r"random slope"),
        ("y ~ x", r"no random term\. Add one"),
        ("(1|subject)", r"no model formula.*y ~ time"),
        ("~ (1|subject)", r"no model formula.*y ~ time"),
        ("y ~ 1|subject", r"1\|subject is no random term.*own brackets"),
        ("y ~ (1|subject", r"brackets.*do not match\. Close"),
        ("y ~ (1|my subject)", r"grouping of \(1\|my subject\).*back-quotes"),
        ("y ~ (1|subject*rater)", r"cannot be read.*a:b for an interaction"),
        ("y ~ x$a + (1|subject)", r"cannot be read from '\$a.*back-quotes"),
        ("y ~ x visit + (1|subject)", r"'x visit' in the formula cannot be built.*Correct it"),
        ("y ~ x %in% visit + (1|subject)", r"%in%.*a:b"),
        ("y ~ (1|patient)", r"no column 'patient'.*'subject'"),
        ("y ~ DATA + (1|subject)", r"no column 'DATA'"),
        ("y ~ print(x) + (1|subject)", r"cannot call print\(\)\. Compute it as a column"),
        ("y ~ x.clip(1) + (1|subject)", r"cannot call x\.clip\(\)"),
        ("y ~ log(x, out=x) + (1|subject)", r"Unknown argument out=.*'degree'"),
        ("y ~ poly(time, 3) + (1|subject)", r"degree 3 needs 4 distinct values, and there are 3"),
        ("y ~ poly(x, 1.5) + (1|subject)", r"degree must be a whole number"),
        ("y ~ poly(x, time) + (1|subject)", r"time is a column where one number is needed"),
        ("y ~ bs(x, df=2) + (1|subject)", r"df must be a whole number of at least 3"),
        ("y ~ log(poly(x, 2)) + (1|subject)", r"several columns where one is needed"),
        ("y ~ sqrt(x, 2) + (1|subject)", r"the arguments are sqrt\(column\)"),
        ("y ~ log(x, 2, base=2) + (1|subject)", r"the arguments are log\(column, base=\)"),
        ("y ~ visit:offset(x) + (1|subject)", r"offset\(\) must be added as a term of its own"),
        ("y ~ 1 - offset(x) + (1|subject)", r"offset\(\) must be added"),
        ("y ~ 2*x + (1|subject)", r"2 is no term: put arithmetic inside I\(\)"),
        ("y ~ 1*x + (1|subject)", r"join columns: put arithmetic inside I\(\)"),
        ("y ~ x^0.5 + (1|subject)", r"a power of terms is a whole number"),
        ("y ~ I(x:time) + (1|subject)", r"a colon joins terms"),
        ("y ~ I(3) + (1|subject)", r"I\(3\) involves no column"),
        ("y ~ scale(3) + (1|subject)", r"needs a column"),
        ("y ~ x + + (1|subject)", r"it ends early"),
        ("y ~ factor(log(x - 1.5)) + (1|subject)", r"undefined in some rows"),
        ("y ~ 0 + Intercept + (1|subject)", r"cannot be named 'Intercept'.*Rename"),
        pytest.param(f"y ~ {'(' * 900}x{')' * 900} + (1|subject)", "nested too deeply", id="deep"),
        ("y ~ log(visit) + (1|subject)", r"'log\(visit\)' in the formula cannot be built"),
        ("log(y) ~ (1|subject)", r"log\(y\).*undefined in some rows\. Remove those"),
        ("visit ~ (1|subject)", r"'visit' holds 'pre'.*Convert scores"),
        ("y ~ (1|subject) + (1|site)", r"Term 'site' has one level.*Remove the term"),
        ("y ~ (1|subject:rater:time)", r"'subject:rater:time' is confounded with the residual"),
        ("y ~ (1|time) + (1|visit)", r"'visit' is confounded with term 'time'.*Remove one"),
        ("y ~ (1|subject:time) + (1|time:subject)", r"confounded with term 'subject:time'"),
        ("y ~ visit + (1|time)", r"'time' is confounded with the fixed.*either fixed or random"),
        ("y ~ y + (1|subject)", r"fit every score exactly.*not among them"),
        ("y ~ factor(x) + (1|subject)", r"too few.*Remove fixed effects"),
        ("y ~ (1|residual)", r"cannot be named 'residual'.*Rename"),
        ("y ~ blank + (1|subject)", r"Only 0 rows.*'blank'.*missing values"),
    ],
)
def test_errors_name_the_term_and_the_remedy(formula, message):
    with pytest.raises(IccError, match=message):
        fit(formula, DATA.assign(site="A", residual=DATA["rater"], blank=np.nan, Intercept=X))


def test_terms_confounded_only_all_together():
    # Rows, columns and diagonals use up all three degrees of freedom of a 2 by 2 square.
    square = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "c": [0, 1, 1, 0]})
    with pytest.raises(IccError, match=r"'a', 'b', 'c', 'residual' are confounded.*Remove one"):
        fit("y ~ (1|a) + (1|b) + (1|c)", square.assign(y=[1, 2, 4, 9]))


def test_arguments_in_the_wrong_order_or_of_the_wrong_kind():
    with pytest.raises(IccError, match=r"must be text, not DataFrame.*before the data"):
        fit(DATA, "y ~ (1|subject)")
    with pytest.raises(IccError, match=r"only in a DataFrame, not in ndarray"):
        fit("y ~ (1|subject)", DATA.to_numpy())
    with pytest.raises(IccError, match=r"information 'fisher'.*'observed', 'expected'"):
        fit("y ~ (1|subject)", DATA, information="fisher")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (1|a) + (1|b)", r"size limit at term '[ab]'.*limit 6,000.*Fit a sample"),
        ("y ~ text + (1|b)", r"'text' need.*the limit is 2,000 columns.*random term"),
        ("y ~ factor(a) + (1|b)", r"the limit is 2,000 columns"),
        ("y ~ factor(few):factor(other) + (1|b)", r"the limit is 2,000 columns"),
        (f"y ~ ({' + '.join(f'I(a^{k})' for k in range(30))})^30 + (1|b)", r"limit is 2,000"),
        ("y ~ poly(a, 2500) + (1|b)", r"the limit is 2,000 columns"),
    ],
)
def test_size_limit_comes_before_memory_is_taken(formula, message):
    rng, a = np.random.default_rng(0), np.arange(21_000) // 3
    data = pd.DataFrame({"a": a, "b": rng.permutation(a), "y": rng.random(len(a))})
    data = data.assign(text=a.astype(str), few=a % 300, other=data["b"] % 300)
    fit("y ~ log(x) + (1|subject)", DATA)  # Lazy imports are not to be counted.
    tracemalloc.start()
    try:
        with pytest.raises(IccError, match=message):
            fit(formula, data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6  # The smallest of the refused matrices would take 390 MB.


def test_a_design_that_is_too_large_gives_its_need_and_the_limit_in_gigabytes():
    rows = np.arange(14_000)
    data = pd.DataFrame({"a": rows // 2, "b": (rows + 1) // 2 % 7_000, "y": rows % 5})
    with pytest.raises(icc_port.IccError, match="7,000 levels") as refusal:
        icc_port.fit("y ~ (1|a) + (1|b)", data)
    need, limit = map(
        float, re.search(r"about (\S+) GB \(limit (\S+)\)", str(refusal.value)).groups()
    )
    one_matrix = 8 * 7_000**2 / 1e9
    assert one_matrix < need < 20 * one_matrix
    assert 1 <= limit <= 24
