"""A decision study as a table."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import pandas as pd

from .._data.design import RESIDUAL, Design, crossing
from .._errors import IccError
from .._estimation.facets import Facets
from .._estimation.strata import Ratio
from .._options import as_list, check_number, listing
from .._types import Floats
from .coefficient import Coefficient

MAX_DESIGNS = 10_000
RESULTS = (
    *("g", "g_low", "g_high", "phi", "phi_low", "phi_high"),
    *("universe_variance", "relative_sem", "absolute_sem"),
)


def count_grid(counts: Any) -> dict[str, list[float]]:
    if not isinstance(counts, Mapping):
        raise IccError("counts must map each facet to its counts, as in {'rater': [1, 2, 4]}.")
    grid = {facet: as_list(values) for facet, values in counts.items()}
    for facet, values in grid.items():
        for value in values or [None]:
            check_number(f"Each count of {facet!r}", value, 1, ends="[)")
    if (size := math.prod(map(len, grid.values()))) > MAX_DESIGNS:
        raise IccError(
            f"The counts make {size:,} designs; the limit is {MAX_DESIGNS:,}. Try fewer."
        )
    return grid


def check_repeats(grid: Mapping[str, list[float]], design: Design | None) -> None:
    """Without repeats the residual holds an interaction, which more repeats would not lessen."""
    if design is None or max(grid.get(RESIDUAL, [1])) == 1:
        return
    if crossing(*design.terms).levels == design.size:
        raise IccError(
            f"counts asks for repeats, as {RESIDUAL!r}, but no score here was repeated under the "
            "same conditions. The residual then holds the highest interaction too, which repeats "
            f"do not lessen. Leave {RESIDUAL!r} out, or fit data with repeats."
        )


def decision_table(
    facets: Facets,
    grid: Mapping[str, list[float]],
    components: Floats,
    coefficient_of: Callable[[Ratio], Coefficient],
    confidence_level: float,
    method: str | None,
) -> pd.DataFrame:
    grid = {**grid, **{facet: [1] for facet in facets.names if facet not in grid}}
    if taken := [facet for facet in grid if facet in RESULTS]:
        raise IccError(f"A facet cannot be named {listing(taken)}, as a result is. Rename it.")
    rows = []
    for counts in product(*grid.values()):
        ratios = facets.ratios(dict(zip(grid, map(float, counts), strict=True)))
        row = list(counts)
        for coefficient in map(coefficient_of, ratios):
            interval = coefficient.confidence_interval(confidence_level, method)
            row += [coefficient.estimate, *interval]
        errors = (math.sqrt(components @ ratio.noise) for ratio in ratios)
        rows.append([*row, components @ ratios[0].signal, *errors])
    table = pd.DataFrame(rows, columns=[*grid, *RESULTS])
    table.attrs["icc_port"] = {"confidence_level": confidence_level, "method": interval.method}
    return table
