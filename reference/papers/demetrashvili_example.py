"""The example of Demetrashvili, Wit & van den Heuvel (2016): Tables 1 to 3 and section 3.

The scores are unpublished. REML sees a balanced design only through its mean squares, and Table 1
fixes those, so any scores with these mean squares give the same results.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

import icc_port

from .cells import Cell
from .printed import half_unit, printed_rows
from .scores import expected_mean_squares, with_mean_squares

DESIGN = {"time": 2, "subject": 6, "observer": 5}
TABLE_1 = {
    "subject": "1.409",
    "observer": "0.755",
    "time:subject": "2.946",
    "time:observer": "0.488",
    "subject:observer": "0.655",
    "residual": "0.927",
}
TABLE_3 = {
    "reml_f": {"low": "0.165", "high": "0.857", "width": "0.692"},
    "beta": {"low": "0.311", "high": "0.863", "width": "0.552"},
}
SECTION_3 = {
    "σ²_G": "4.355", "σ²_E": "2.825", "ICC": "0.61", "τ²_G": "8.77", "τ²_E": "1.191",
    "df_G": "4.325", "df_E": "13.402", "τ_GE": "-0.024", "τ²_ICC": "0.021",
    "a": "6.324", "b": "4.102",
}  # fmt: skip
COMPONENTS = {term: float(figure) for term, figure in TABLE_1.items()}
SIGNAL = ["subject", "time:subject"]
NOISE = [term for term in TABLE_1 if term not in SIGNAL]
FORMULA = "volume ~ time + " + " + ".join(f"(1|{term})" for term in list(TABLE_1)[:-1])


def fit_example(components: Mapping[str, float] = COMPONENTS, seed: int = 0) -> icc_port.Model:
    scores = with_mean_squares(DESIGN, expected_mean_squares(DESIGN, components), seed)
    data = pd.DataFrame(dict(zip(DESIGN, np.indices(scores.shape).reshape(3, -1), strict=True)))
    return icc_port.fit(FORMULA, data.assign(volume=scores.ravel() + data["time"]))


def _cells(
    printed: Mapping[str, Mapping[str, str]], read: Callable[[icc_port.Model], pd.DataFrame]
) -> list[Cell]:
    """The slack is the most that the rounding of Table 1 can move a figure, to first order."""
    ours = read(fit_example())
    edges = ({term: COMPONENTS[term] + half_unit(figure)} for term, figure in TABLE_1.items())
    slack = sum((abs(read(fit_example(COMPONENTS | edge)) - ours) for edge in edges), 0 * ours)
    return [
        Cell(row, column, figure, ours[column][row], slack=slack[column][row])
        for row, figures in printed.items()
        for column, figure in figures.items()
    ]


def table_1() -> list[Cell]:
    ours = fit_example().components
    return [
        Cell("variance", term, figure, ours[term], weak=True) for term, figure in TABLE_1.items()
    ]


def table_2() -> list[Cell]:
    printed = {row.pop("term"): row for row in printed_rows("demetrashvili_2")}
    return _cells(printed, lambda model: model.covariance)


def table_3() -> list[Cell]:
    return _cells(TABLE_3, lambda model: model.icc(SIGNAL).intervals())


def _intermediate_figures(model: icc_port.Model) -> pd.DataFrame:
    """Equations 4 to 7 and 11, from the model's components and covariance."""
    g, e = (model.components[terms].sum() for terms in (SIGNAL, NOISE))
    gg, ee, ge = (
        model.covariance.loc[rows, columns].to_numpy()
        for rows, columns in ((SIGNAL, SIGNAL), (NOISE, NOISE), (SIGNAL, NOISE))
    )
    icc = model.icc(SIGNAL).estimate
    variance = (e**2 * gg.sum() + g**2 * ee.sum() - 2 * g * e * ge.sum()) / (g + e) ** 4
    size = icc * (1 - icc) / variance - 1
    df = 2 * g**2 / gg.trace(), 2 * e**2 / ee.trace()
    found = g, e, icc, gg.trace(), ee.trace(), *df, ge.sum(), variance, icc * size, (1 - icc) * size
    return pd.DataFrame({"value": found}, index=list(SECTION_3))


def section_3() -> list[Cell]:
    printed = {name: {"value": figure} for name, figure in SECTION_3.items()}
    from_table_1 = "σ²_G", "σ²_E", "ICC"
    cells = _cells(printed, _intermediate_figures)
    return [replace(cell, weak=cell.row in from_table_1) for cell in cells]
