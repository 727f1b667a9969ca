"""How figures are rounded, and how tables and prose are laid out as text."""

import pandas as pd
import pytest

import icc_port
from icc_port import Interval
from icc_port._results import model, text
from icc_port._results.text import NumberFormat


@pytest.mark.parametrize(
    ("icc", "shown"),
    [
        (0.25, "0.250"),
        (0.0006, "0.001"),
        (-0.0004, "-0.0004"),
        (0.999994, "0.99999"),
        (0.000002, "0.000002"),
        (0.0000002, "0.000"),
        (1, "1.000"),
    ],
)
def test_an_icc_gets_up_to_six_decimals_to_tell_it_from_0_and_1(icc, shown):
    assert text.icc_text(icc) == shown


@pytest.mark.parametrize(
    ("low", "high", "shown"),
    [
        (0.0001, 0.9999, "0.000 to 1.000"),
        (0.9999, 1, "0.9999 to 1.0000"),
        (0, 0.0001, "0.0000 to 0.0001"),
    ],
)
def test_a_limit_is_rounded_to_0_or_1_only_outward(low, high, shown):
    assert text.interval_text(Interval(low, high, "mls", 0.95)) == shown


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (0.123456, "0.1235"),
        (999.44, "999.4"),
        (-12345.6, "-12346"),
        (999_999_999.4, "999999999"),
        (1e9, "1e+09"),
    ],
)
def test_a_figure_has_four_digits_and_no_exponent_below_a_billion(value, shown):
    assert text.number_text(value) == shown


@pytest.mark.parametrize(("pvalue", "shown"), [(0.000099, "<0.0001"), (0.0001, "0.0001")])
def test_a_small_pvalue_is_given_as_a_bound(pvalue, shown):
    assert text.pvalue_text(pvalue) == shown


@pytest.mark.parametrize("length", [70, 71])
def test_a_first_cell_gets_its_own_line_only_if_the_row_would_pass_80_columns(length):
    lines = text.table(("Term", "df", "F"), [("x" * length, "5", "12.5")], "<>>").splitlines()
    name = ["x" * 71, " " * 70] if length == 71 else ["x" * 70]
    assert lines == [f"{'Term':70}  df     F", *name[:-1], f"{name[-1]}   5  12.5"]


@pytest.mark.parametrize(("last", "lines"), [("abc", 1), ("abcd", 2), ("ab-cd", 2)])
def test_prose_fills_80_columns_and_keeps_hyphenated_words_whole(last, lines):
    joint = " " if lines == 1 else "\n  "
    assert text.wrapped(f"{'x' * 74} {last}", "- ") == f"- {'x' * 74}{joint}{last}"


def test_a_page_puts_doubts_first_says_nothing_twice_and_leaves_commands_whole():
    command = "icc-port data.csv --raters " + "a: icc-port " * 9
    page = text.page(["Table"], ["Noted.", f"Try: {command}"], [f"Try: {command}"])
    assert page == f"Doubts\n- Try:\n  {command}\n\nTable\n\nNotes\n- Noted."


@pytest.mark.parametrize(("rater", "shares"), [(1, ["75.0%", "0.0%", "25.0%"]), (0.5, [])])
def test_shares_are_given_unless_a_component_is_negative(rater, shares):
    study = icc_port.from_mean_squares(subject=7, rater=rater, residual=1, n_subjects=8, n_raters=2)
    (table,) = (part for part in study.summary().split("\n\n") if part.startswith("Component"))
    assert [word for word in table.split() if word.endswith("%")] == shares


def test_a_models_components_have_shares_and_limits_where_there_are_any():
    found = pd.DataFrame({"variance": [3, 1], "low": [2, None], "high": [4.5, None]}, ["a", "b"])
    assert model.component_intervals_text(found, 0.9).splitlines() == [
        "Component  Variance  Share  90% interval",
        "a                 3  75.0%  2 to 4.5",
        "b                 1  25.0%",
    ]


@pytest.mark.parametrize(
    ("terms", "who"), [(["a"], "a"), (["a", "b"], "all random terms together")]
)
def test_the_adjusted_and_unadjusted_icc_have_four_decimals(terms, who):
    assert " ".join(model.adjustment_text(terms, 1 / 3, 1 / 7, 2.5).split()) == (
        f"The ICC of {who} is 0.3333 adjusted for the fixed effects, and 0.1429 unadjusted, "
        "with their variance of 2.5 in the total."
    )


def test_a_figure_that_rounds_to_zero_has_no_sign():
    assert NumberFormat(5)(-0.001) == "0.00"
