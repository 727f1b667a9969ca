"""The simulations of Demetrashvili, Wit & van den Heuvel (2016): Tables 5, 7 and 8."""

from collections.abc import Iterable, Sequence

import pandas as pd

from .cells import Cell, Run, Sizes, share_cell
from .printed import Row, printed_rows
from .settings import Setting, one_way, three_way_mixed, three_way_random

REPLICATES = 10_000
GENERIC = ("reml_f", "beta")
THREE_WAY = (*GENERIC, "satterthwaite")
ONE_WAY = (*GENERIC, "searle", "fisher", "smith")


def sizes_of(run: Run) -> Sizes:
    return Sizes(run.replicates or REPLICATES, REPLICATES)


def simulate(
    setting: Setting, methods: Sequence[str], run: Run, confidence_level: float = 0.95
) -> pd.DataFrame:
    return setting.simulate(
        methods,
        confidence_level=confidence_level,
        n_simulations=sizes_of(run).ours,
        seed=run.seed,
        n_jobs=run.jobs,
    )


def coverage_cells(label: str, row: Row, coverage: "pd.Series[float]", run: Run) -> list[Cell]:
    return [
        share_cell(label, str(column), row[str(column)], share, sizes_of(run))
        for column, share in coverage.items()
    ]


def table_5(run: Run) -> list[Cell]:
    cells = []
    for row in printed_rows("demetrashvili_5"):
        setting = three_way_mixed(row)
        found = simulate(setting, GENERIC, run)
        one_sided = (found["coverage"] + found["miss_above"]).add_suffix(" lower")
        cells += coverage_cells(setting.label, row, pd.concat([found["coverage"], one_sided]), run)
    return cells


def _two_sided(row: Row, setting: Setting, methods: Sequence[str], run: Run) -> list[Cell]:
    return coverage_cells(setting.label, row, simulate(setting, methods, run)["coverage"], run)


def table_7(run: Run) -> list[Cell]:
    rows = printed_rows("demetrashvili_7")
    return [cell for row in rows for cell in _two_sided(row, three_way_random(row), THREE_WAY, run)]


def table_8(run: Run, rows: Iterable[Row] | None = None) -> list[Cell]:
    rows = printed_rows("demetrashvili_8") if rows is None else rows
    return [cell for row in rows for cell in _two_sided(row, one_way(row), ONE_WAY, run)]
