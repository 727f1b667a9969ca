"""The tables that need no simulation, to their printed digits."""

import numpy as np
import pandas as pd
import pytest

import icc_port
from reference.papers import demetrashvili_example as example
from reference.papers import rousson
from reference.papers.cells import Run
from reference.papers.differences import known, unexpected
from reference.papers.printed import half_unit, printed_rows
from reference.papers.tables import reproduce

CELL_COUNTS = {
    "rousson-2": 36,
    "rousson-3": 81,
    "demetrashvili-1": 6,
    "demetrashvili-2": 36,
    "demetrashvili-3": 6,
    "demetrashvili-section-3": 11,
    "gwet-7": 15,
}


@pytest.mark.parametrize(("name", "count"), CELL_COUNTS.items())
def test_every_cell_is_reproduced_or_differs_as_listed(name, count):
    outcome = reproduce(name, Run())
    assert len(outcome.cells) == count
    assert unexpected(outcome) == []
    for difference, cell in known(outcome):
        assert not cell.reproduced
        assert cell.ours == pytest.approx(float(difference.ours), abs=half_unit(difference.ours))


@pytest.mark.parametrize(
    ("name", "strong"), [("rousson-2", []), ("demetrashvili-1", []), ("gwet-7", ["k0"])]
)
def test_fits_inputs_and_plain_means_are_not_counted_as_reproduced(name, strong):
    assert [cell.row for cell in reproduce(name, Run()).cells if not cell.weak] == strong


def test_rousson_conclusions_from_figure_1():
    """Section 4: three tasks clear 0.75 at ψ = 1, and the pegboard still does at ψ = 3."""
    foot, alternating, finger, pegboard = (
        icc_port.icc(rousson.neuromotor_scores(row))["ICC(A,1)"].largest_psi(0.75)
        for row in printed_rows("rousson_2")
    )
    assert foot > 1
    assert alternating > 1
    assert finger is None
    assert pegboard > 3


@pytest.mark.parametrize("seed", [1, 2])
def test_the_example_does_not_depend_on_which_scores_are_built(seed):
    model = example.fit_example(seed=seed)
    # From Table 1 by the expected mean squares, such as 10 S + 5 TS + 2 SO + R for subjects.
    mean_squares = [31.057, 14.225, 15.657, 3.855, 2.237, 0.927]
    np.testing.assert_allclose(model.anova["mean_square"], mean_squares, rtol=1e-12)
    assert model.anova["df"].tolist() == [5, 4, 5, 4, 20, 20]


@pytest.mark.parametrize("method", example.TABLE_3)
def test_printed_tables_1_and_2_give_table_3(method):
    covariance = pd.DataFrame(printed_rows("demetrashvili_2")).set_index("term").astype(float)
    icc = icc_port.from_components(example.COMPONENTS, covariance).icc(example.SIGNAL)
    printed = [float(example.TABLE_3[method][side]) for side in ("low", "high")]
    assert list(icc.confidence_interval(method=method)) == pytest.approx(printed, abs=0.0005)
