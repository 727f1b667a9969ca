"""A decision study as a table."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._data.design import RESIDUAL, Design, crossing
from .._errors import IccError
from .._estimation.facets import Facets
from .._estimation.fit import Fit
from .._estimation.ratios import rater_of
from .._estimation.strata import Ratio
from .._intervals.table import METHODS, RECOMMENDED, canonical
from .._options import as_list, check_number, listing
from .._types import Floats
from .row import Row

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


def as_agreement(fit: Fit, ratio: Ratio, method: str | None) -> tuple[Ratio, float]:
    """The ratio as ICC(A,k), with its k, if it is that and the method asks who the raters are."""
    name = None if method is None else canonical(method)
    if name is None or (name != RECOMMENDED and METHODS[name].raters == "random"):
        return ratio, 1.0
    single, share = Ratio(ratio.signal, 1 - ratio.signal), ratio.noise[-1]
    rater = rater_of(fit.design, single)
    if rater is None or not np.array_equal(ratio.noise, share * single.noise):
        return ratio, 1.0
    return Ratio(single.signal, single.noise, rater), float(1 / share)


def decision_table(
    facets: Facets,
    grid: Mapping[str, list[float]],
    components: Floats,
    rows_for: Callable[[Sequence[Ratio]], Sequence[Row]],
) -> pd.DataFrame:
    grid = {**grid, **{facet: [1] for facet in facets.names if facet not in grid}}
    if taken := [facet for facet in grid if facet in RESULTS]:
        raise IccError(f"A facet cannot be named {listing(taken)}, as a result is. Rename it.")
    rows = []
    for counts in product(*grid.values()):
        ratios = facets.ratios(dict(zip(grid, map(float, counts), strict=True)))
        g, phi = rows_for(ratios)
        limits = g.estimate, *g.interval, phi.estimate, *phi.interval
        errors = (math.sqrt(components @ ratio.noise) for ratio in ratios)
        rows.append([*counts, *limits, components @ ratios[0].signal, *errors])
    table = pd.DataFrame(rows, columns=[*grid, *RESULTS])
    level = phi.confidence_level
    table.attrs["icc_port"] = {"confidence_level": level, "method": phi.method, "scope": phi.scope}
    return table
