"""The rules that call a cell reproduced, and the transcribed settings."""

import math

import numpy as np
import pytest
from scipy import stats

from reference.papers import grids
from reference.papers.cells import Cell, Sizes, median_cell, share_cell


@pytest.mark.parametrize(
    ("printed", "ours", "reproduced"),
    [("0.30", 0.3049, True), ("0.30", 0.3051, False), ("0.300", 0.301, False), ("4", 4.4, True)],
)
def test_a_computed_cell_agrees_to_its_printed_digits(printed, ours, reproduced):
    assert Cell("row", "column", printed, ours).reproduced == reproduced


def test_z_is_the_root_of_pearsons_statistic():
    pearson = stats.chi2_contingency([[180, 20], [950, 50]], correction=False).statistic
    assert Sizes(200, 1000).z(0.90, 0.95) == pytest.approx(-math.sqrt(pearson))


def test_a_share_is_compared_with_the_nearest_that_rounds_to_the_printed_one():
    sizes = Sizes(10_000, 10_000)
    assert share_cell("row", "column", "95.0", 0.9504, sizes, unit=100).z == 0
    assert share_cell("row", "column", "0.950", 0.96, sizes).z == pytest.approx(
        sizes.z(0.96, 0.9505)
    )


@pytest.mark.parametrize(("printed", "sign"), [("0.40", 1), ("0.50", 0), ("0.60", -1)])
def test_a_median_is_judged_by_the_share_beyond_it(printed, sign):
    cell = median_cell("row", "column", printed, np.linspace(0, 1, 5000), 5000)
    assert np.sign(cell.z) == sign
    assert cell.reproduced == (sign == 0)


def test_the_grids_are_whole():
    assert [len({s.label for s in grid}) for grid in grids().values()] == [6, 54, 54, 36, 36]


def test_each_settings_components_give_its_icc():
    """The paper rounds its components, which moves an ICC by up to 0.005."""
    for setting in (setting for grid in grids().values() for setting in grid):
        signal = sum(setting.components[term] for term in setting.numerator)
        stated = float(setting.label.partition("ICC ")[2] or 0.8)
        assert signal / sum(setting.components.values()) == pytest.approx(stated, abs=0.005)
