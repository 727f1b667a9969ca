"""Every simulated cell, at fewer replicates than the papers' where that saves time."""

import math
from collections import defaultdict

import numpy as np
import pytest

from reference.papers import demetrashvili_coverage, rereadings
from reference.papers.cells import LARGEST_Z, Run, Sizes
from reference.papers.differences import known, unlisted
from reference.papers.printed import printed_rows
from reference.papers.tables import Outcome, reproduce

pytestmark = pytest.mark.slow


def pooled_z(cells):
    """By column, whose rows are independent. A small shift in every cell adds up here."""
    columns = defaultdict(list)
    for cell in cells:
        columns[cell.column].append(cell.z)
    return {column: sum(z) / math.sqrt(len(z)) for column, z in columns.items()}


def assert_agreement(cells):
    assert [cell for cell in cells if not cell.reproduced] == []
    assert max(map(abs, pooled_z(cells).values())) <= LARGEST_Z, pooled_z(cells)


def assert_differences_as_listed(outcome, replicates):
    by_cause = defaultdict(list)
    for difference, cell in known(outcome):
        by_cause[difference.cause].append(cell)
        listed = float(difference.ours)
        if cell.column == "median_low":  # Up to 0.033, with a Monte Carlo error under 0.002.
            assert cell.ours == pytest.approx(listed, abs=0.005), cell
        else:
            assert abs(Sizes(replicates, 10_000).z(cell.ours, listed)) <= LARGEST_Z, cell
    for cause, cells in by_cause.items():
        assert np.mean([not cell.reproduced for cell in cells]) > 0.5, cause


@pytest.mark.parametrize(
    ("name", "replicates", "count"),
    [("rousson-1", 10_000, 150), ("demetrashvili-5", 5_000, 216), ("demetrashvili-7", 5_000, 108)],
)
def test_whole_table(name, replicates, count):
    outcome = reproduce(name, Run(replicates))
    assert len(outcome.cells) == count
    assert_agreement(unlisted(outcome))
    assert_differences_as_listed(outcome, replicates)


def table_8(replicates, *, complete):
    rows = [row for row in printed_rows("demetrashvili_8") if (row["missing"] == "0") == complete]
    return Outcome("demetrashvili-8", demetrashvili_coverage.table_8(Run(replicates), rows), 0)


def test_table_8_with_complete_data():
    outcome = table_8(10_000, complete=True)
    assert len(outcome.cells) == 90
    assert_agreement(unlisted(outcome))
    assert_differences_as_listed(outcome, 10_000)


def test_table_8_with_missing_data():
    """These are fitted one at a time, so the few replicates get their power from pooling."""
    outcome = table_8(200, complete=False)
    assert len(outcome.cells) == 90
    assert_agreement(unlisted(outcome))
    assert_differences_as_listed(outcome, 200)


@pytest.mark.parametrize(
    ("rereading", "replicates", "count"),
    [
        (rereadings.design_b_with_time_variance_of_a, 5_000, 54),
        (rereadings.fisher_without_half, 2_000, 35),
        (rereadings.first_row_given_positive_estimate, 40_000, 3),
    ],
)
def test_a_rereading_gives_the_printed_cells(rereading, replicates, count):
    cells = rereading(Run(replicates))
    assert len(cells) == count
    assert_agreement(cells)
