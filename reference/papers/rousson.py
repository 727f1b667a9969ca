"""The three tables of Rousson, Gasser & Seifert (2003)."""

from fractions import Fraction
from itertools import groupby

import numpy as np

import icc_port

from .cells import Cell, Floats, Run, Sizes, median_cell, share_cell
from .printed import Row, half_unit, printed_rows
from .scores import draw_studies, expected_mean_squares, with_mean_squares
from .settings import two_raters

REPLICATES = 5_000
NEUROMOTOR_DESIGN = {"subject": 30, "rater": 2}
_STEPS_ACROSS_BOX = 41


def table_1(run: Run) -> list[Cell]:
    """The medians need every limit, so they come from `icc_many` on drawn scores."""
    sizes, cells = Sizes(run.replicates or REPLICATES, REPLICATES), []
    for setting, block in groupby(printed_rows("rousson_1"), two_raters):
        rows = {row["method"]: row for row in block}
        shares = setting.simulate(
            list(rows), n_simulations=sizes.ours, seed=run.seed, n_jobs=run.jobs
        )
        studies = draw_studies(setting, sizes.ours, run.seed)
        for (method, row), (_, found) in zip(rows.items(), shares.iterrows(), strict=True):
            label, limits = f"{setting.label}, {method}", icc_port.icc_many(studies, method=method)
            cells += [
                share_cell(label, column, row[column], found[column], sizes, unit=100)
                for column in ("coverage", "miss_below", "miss_above")
            ]
            cells += [
                median_cell(label, column, row[column], limits[side].to_numpy(), REPLICATES)
                for column, side in (("median_low", "low"), ("median_high", "high"))
            ]
    return cells


def _across_rounding(figure: str) -> Floats:
    inside = np.linspace(-1, 1, _STEPS_ACROSS_BOX + 2)[1:-1]
    return float(figure) + half_unit(figure) * inside


def _rounding_box(row: Row) -> Floats:
    """Data sets whose estimates round to the row's."""
    psi = _across_rounding(row["psi"])
    if float(row["psi"]) == 0:  # Negative estimates print as 0.00. They reach down to -1/n.
        psi = np.linspace(psi[-1], -1 / NEUROMOTOR_DESIGN["subject"], len(psi), endpoint=False)
    icc, psi = (axis.ravel() for axis in np.meshgrid(_across_rounding(row["icc"]), psi))
    components = {"subject": icc / (1 - icc) * (1 + psi), "rater": psi, "residual": np.ones(1)}
    mean_squares = expected_mean_squares(NEUROMOTOR_DESIGN, components)
    return with_mean_squares(NEUROMOTOR_DESIGN, mean_squares)


def _methods(row: Row) -> list[str]:
    return [column for column in row if column not in ("task", "icc", "psi")]


def neuromotor_scores(row: Row) -> Floats:
    """One data set from the rounding box. A figure that none can give does not narrow the box."""
    box = _rounding_box(row)
    for method in _methods(row):
        low = icc_port.icc_many(box, method=method)["low"].to_numpy()
        matching = abs(low - float(row[method])) <= half_unit(row[method])
        box = box[matching] if matching.any() else box
    return np.asarray(box[len(box) // 2])


def table_2() -> list[Cell]:
    cells = []
    for row in printed_rows("rousson_2"):
        agreement = icc_port.icc(neuromotor_scores(row))["ICC(A,1)"]
        ours = {"icc": agreement.estimate, "psi": agreement.psi().estimate}
        ours |= {m: agreement.confidence_interval(method=m).low for m in _methods(row)}
        cells += [Cell(row["task"], name, row[name], x, weak=True) for name, x in ours.items()]
    return cells


def table_3() -> list[Cell]:
    return [
        Cell(
            f"{row['raters']} raters",
            f"ψ {row['psi']}, ρ {icc}",
            row[icc],
            icc_port.demonstration_probability(
                float(icc), int(row["raters"]), float(Fraction(row["psi"])), threshold=0.75
            ),
        )
        for row in printed_rows("rousson_3")
        for icc in ("0.8", "0.9", "0.95")
    ]
