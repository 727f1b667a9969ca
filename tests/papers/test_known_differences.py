"""The list of known differences, and the causes that need no simulated table."""

import numpy as np
import pytest

import icc_port
from reference.papers import grids, rereadings
from reference.papers.cells import Run
from reference.papers.command import PAGE
from reference.papers.demetrashvili_example import NOISE, SECTION_3
from reference.papers.differences import CAUSES, DIFFERENCES
from reference.papers.printed import printed_rows
from reference.papers.scores import draw_studies
from reference.papers.tables import TABLES

TWO_RATERS = {setting.label: setting for setting in grids()["two raters"]}


def lower_limits(label, *methods):
    studies = draw_studies(TWO_RATERS[label], 2_000, seed=0)
    return [icc_port.icc_many(studies, method=method)["low"].to_numpy() for method in methods]


def test_each_cause_has_cells():
    assert {difference.cause for difference in DIFFERENCES} == set(CAUSES)


def test_the_page_shows_each_listed_cell_with_our_value():
    sections = {part.partition("\n")[0]: part for part in PAGE.read_text("utf-8").split("### ")}
    assert {cause.title for cause in CAUSES.values()} <= set(sections)
    for difference in DIFFERENCES:
        lines = sections[TABLES[difference.table].title].splitlines()
        rows = {line.split(" | ")[0]: line.split(" | ") for line in lines if line.startswith("|")}
        column = [name.strip(" |") for name in rows["| "]].index(difference.column)
        assert f"/ {difference.ours}" in rows[f"| {difference.row}"][column], difference


@pytest.mark.parametrize("label", ["500×2, ψ 1", "500×2, ψ 1/3"])
def test_guis_lower_limit_is_the_asymptotic_one_and_not_zero(label):
    mls, asymptotic = map(np.median, lower_limits(label, "mls", "asymptotic"))
    assert asymptotic > 0.01
    assert mls == pytest.approx(asymptotic, abs=0.002)  # The bound that the page states.


def test_the_smaller_root_gives_each_of_guis_printed_lower_limits():
    cells = rereadings.guis_smaller_root(Run(2_000))
    assert [cell.reproduced for cell in cells] == [True] * 10


def test_guis_limit_is_mostly_the_larger_root():
    studies = [draw_studies(setting, 500, seed=0) for setting in TWO_RATERS.values()]
    a, b, c = np.hstack([rereadings.guis_quadratic(each) for each in studies])
    low = np.concatenate([icc_port.icc_many(each, method="mls")["low"] for each in studies])
    assert np.mean(a < 0) == pytest.approx(0.9, abs=0.05)  # "About 90%", on the page.
    larger = (b - np.sqrt(b**2 - a * c)) / a
    assert low[a < 0] == pytest.approx(larger[a < 0], abs=1e-10)


def test_four_moments_never_give_a_higher_lower_limit_than_three():
    three, four = lower_limits("100×2, ψ 1/3", "zou_mcdermott_3", "zou_mcdermott_4")
    assert (four <= three + 1e-12).all()  # They tie, to rounding, where one term dominates.
    assert (four < three).any()


def test_section_3_misadds_the_diagonal_of_table_2():
    diagonal = {row["term"]: float(row[row["term"]]) for row in printed_rows("demetrashvili_2")}
    assert sum(diagonal[term] for term in NOISE) == pytest.approx(1.200)
    noise, misadded = float(SECTION_3["σ²_E"]), float(SECTION_3["τ²_E"])
    assert f"{2 * noise**2 / misadded:.3f}" == SECTION_3["df_E"]
