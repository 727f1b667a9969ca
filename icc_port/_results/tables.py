"""Results as tables: analysis of variance, forms, raters and decision studies."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._data.design import RESIDUAL, Design, crossing
from .._fit.fit import Fit
from .._fit.ratios import Facets, rater_of
from .._fit.strata import Ratio
from .._inference.classical import contrast_test
from .._inference.methods import METHODS, RECOMMENDED, canonical_name
from .._util.arrays import Floats
from .._util.errors import IccError
from .._util.messages import listing
from .._util.options import as_list, check_number
from . import text
from .row import Row
from .text import NumberFormat, TextTable, icc_cell, label_text, zero_rounding_error

_COLUMNS = pd.Index(["estimate", "low", "high", "method", "statistic", "df1", "df2", "pvalue"])
_TEXT_DTYPE: Any = _COLUMNS.dtype  # Object before pandas 3.
_CLIPPED = " The ICCs here are clipped at 0."
_SCOPES = {True: "for these trials", False: "for trials in general"}
MAX_DESIGNS = 10_000
DECISION_COLUMNS = (
    *("g", "g_low", "g_high", "phi", "phi_low", "phi_high"),
    *("universe_variance", "relative_sem", "absolute_sem"),
)


def anova_table(fit: Fit) -> pd.DataFrame:
    """A fit's strata as an ANOVA table, with the F test that each component is zero."""
    groups = fit.groups
    strata = fit.strata if groups is None else groups.textbook_strata
    # By convention the residual variance enters every expected mean square once.
    mean_squares = strata.mean_squares / strata.expectation[:, -1]
    tests = np.full((len(fit.names), 2), np.nan)
    for k, component in enumerate(np.eye(len(fit.names))[:-1]):
        test = contrast_test(strata, strata.weights(component))
        tests[k] = test.statistic, test.pvalue
    return pd.DataFrame(
        np.column_stack([strata.df, strata.df * mean_squares, mean_squares, tests]),
        index=pd.Index(fit.names, name="term"),
        columns=["df", "sum_of_squares", "mean_square", "statistic", "pvalue"],
    )


def components_series(fit: Fit) -> "pd.Series[float]":
    components = zero_rounding_error(fit.components)
    return pd.Series(components, index=pd.Index(fit.names, name="term"), name="variance")


def forms_frame(forms: tuple[str, ...], methods: tuple[str, ...], numbers: Floats) -> pd.DataFrame:
    """The frame of `Study.to_frame`. `numbers` has a row per form, and every column but method."""
    columns = [*numbers.T[:3], pd.array(list(methods), dtype=_TEXT_DTYPE), *numbers.T[3:]]
    index = pd.Index(forms, dtype=_TEXT_DTYPE, name="form")
    frame = pd.DataFrame(dict(enumerate(columns)), index, copy=False)
    frame.columns = _COLUMNS.copy(deep=True)
    return frame


def _intra_rater_table(rows: list[Any], figures: NumberFormat, level: float) -> TextTable:
    def span(row: Any) -> str:
        limits = row.intra_recommended_low, row.intra_recommended_high
        return "-" if math.isnan(row.intra_icc) else text.interval_text(limits)

    header = "Rater", "SD of repeats", "Intra-rater ICC", f"{text.percent(level)} interval"
    cells = [
        (label_text(r.Index), figures(r.repeat_sd), icc_cell(r.intra_icc), span(r)) for r in rows
    ]
    scopes = {_SCOPES[r.intra_recommended_fixed] for r in rows if not math.isnan(r.intra_icc)}
    caption = "Each rater's own repeated scores."
    if scopes:
        caption += f" The intervals are the recommended ones, {' or '.join(sorted(scopes))}."
    caption += _CLIPPED if any(row.intra_icc == 0 for row in rows) else ""
    return TextTable(caption, header, cells, "<>><")


def rater_tables(raters: pd.DataFrame, confidence_level: float) -> list[TextTable]:
    """The raters against each other, and with replicates each against their own scores."""
    rows: list[Any] = list(raters.itertuples())
    figures = NumberFormat(raters["error_sd"].mean())
    form, estimate = raters.attrs["form"], raters.attrs["estimate"]
    caption = f"Each rater. With all of them, {form} is {text.clipped_icc(estimate)}."
    caption += _CLIPPED if (raters["icc_without"] == 0).any() else ""
    centre = "these raters" if raters.attrs["sets"] == 1 else "the rater's own set"
    caption += f" An offset is from the mean of {centre}."
    caption += " A ~ marks an approximation." if raters["approximate"].any() else ""
    interval = f"{text.percent(confidence_level)} interval"
    header = "Rater", "n", "Mean", "Offset", interval, "Error SD", "ICC without"
    cells = []
    for row in rows:
        scores = label_text(row.Index), str(row.n), figures(row.mean), figures(row.offset)
        span = "-" if math.isnan(row.offset_low) else figures.span(row.offset_low, row.offset_high)
        without = ("~" if row.approximate else "") + icc_cell(row.icc_without)
        cells.append((*scores, span, figures(row.error_sd), without))
    own = [_intra_rater_table(rows, figures, confidence_level)] if "intra_icc" in raters else []
    return [TextTable(caption, header, cells, "<>>><>>"), *own]


def count_grid(counts: Any) -> dict[str, list[float]]:
    """The counts of a decision study, checked, as a list for each facet."""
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
    """Refuse to plan repeats from data without them, whose residual includes an interaction."""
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
    name = None if method is None else canonical_name(method)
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
    """G and Phi for each combination of counts. `rows_for` gives the rows of their two ratios."""
    grid = {**grid, **{facet: [1] for facet in facets.names if facet not in grid}}
    if taken := [facet for facet in grid if facet in DECISION_COLUMNS]:
        raise IccError(f"A facet cannot be named {listing(taken)}, as a result is. Rename it.")
    rows = []
    for counts in product(*grid.values()):
        ratios = facets.ratios(dict(zip(grid, map(float, counts), strict=True)))
        g, phi = rows_for(ratios)
        limits = g.estimate, *g.interval, phi.estimate, *phi.interval
        errors = (math.sqrt(components @ ratio.noise) for ratio in ratios)
        rows.append([*counts, *limits, components @ ratios[0].signal, *errors])
    table = pd.DataFrame(rows, columns=[*grid, *DECISION_COLUMNS])
    level = phi.confidence_level
    table.attrs["icc_port"] = {"confidence_level": level, "method": phi.method, "scope": phi.scope}
    return table
