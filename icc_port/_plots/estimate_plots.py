"""Plots of estimates: interval methods, several analyses and variance components."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._inference.methods import METHODS, psi_for
from .._results.coefficient import Coefficient
from .._results.model import VarianceComponents
from .._results.row import Row, takes_psi
from .._results.source import Psi
from .._results.study import Study
from .._results.text import LITERAL, folded, label_text, number_text, percent
from .._results.values import Interval
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from . import canvas
from .canvas import BLUE, FAINT, INK, RED, draw_intervals, height_for, name_rows, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
_NUMBERS = ["estimate", "low", "high", "robust_low", "robust_high"]
_RECOMMENDED = [f"recommended_{name}" for name in ("estimate", "low", "high")]
_GENERAL = ["recommended_general_low", "recommended_general_high"]


@with_shared_text
def intervals(
    coefficient: Coefficient,
    *,
    threshold: float | None = None,
    confidence_level: float = 0.95,
    psi: Psi = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the interval of every method that applies, with the recommended one in black.

    A clearly negative ICC keeps its sign, and the methods that stop at 0 are then left out.

    Parameters
    ----------
    coefficient : Coefficient
    $threshold $confidence_level $psi $ax

    $returns_axes

    See Also
    --------
    icc_port.Coefficient.intervals : The limits as a table.

    Examples
    --------
    >>> from icc_port import datasets, icc, plot
    >>> ax = plot.intervals(icc(datasets.load("knee_flexion"))["ICC(A,1)"], threshold=0.75)
    """
    coefficient = canvas.one_coefficient(coefficient)
    threshold = canvas.checked_threshold(threshold)
    psi_range = psi_for(list(coefficient.methods), psi)
    row = replace(coefficient._row(confidence_level, None, None), psi=psi_range)
    best, found = row.recommended, _by_method(row)
    limits, rows = np.array([[*interval] for interval in found.values()]), range(len(found))
    # Past its pole the ICC of a mean is minus infinity, which is drawn at the axis's end.
    values = np.append(limits, best.estimate)
    least = values[np.isfinite(values)].min(initial=0) - (1 if np.isinf(values).any() else 0)
    low, high = np.maximum(limits, least).T
    colours = [INK if method == best.interval.method else BLUE for method in found]

    ax = canvas.axes(ax)
    ax.hlines(rows, low, high, colors=colours, linewidth=2, gid="intervals")
    # End marks keep an interval of no width in sight.
    ax.scatter([*low, *high], [*rows, *rows], 64, colours * 2, marker="|", linewidths=2)
    ax.axvline(max(best.estimate, least), color=INK, linestyle=":", gid="estimate")
    key = f"black: recommended; dotted line: estimate {best.estimate:.2f}"
    if best.signed is not None:
        key += ";\nmethods that stop at 0 are left out"
    if threshold is not None:
        canvas.threshold_line(ax, threshold, upright=True)
        key += f";\nsolid line: threshold {threshold:g}"
    ax.set_yticks(rows, [method_title(method, psi) for method in found])
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color=FAINT, linewidth=0.6)
    ax.set(
        xlim=canvas.icc_range(least),
        ylim=(len(found) - 0.4, -0.6),
        xlabel=f"ICC with {percent(confidence_level)} interval\n({key})",
        axisbelow=True,
    )
    canvas.column_of_values(ax, [f"{a:.2f} to {b:.2f}" for a, b in limits])
    canvas.title(ax, f"{coefficient.name}: {coefficient.description}")
    return ax


def _by_method(row: Row) -> dict[str, Interval]:
    rows = [row.by(method) for method in row.source.methods]
    if row.recommended.signed is not None:
        # The recommended row comes last, to replace that of the method which stands in for it.
        rows = [*(each.reported for each in rows if each.reported.signed), row.recommended]
    return {each.interval.method: each.interval for each in rows}


def method_title(method: str, psi: Psi) -> str:
    title = METHODS[method].title
    if takes_psi(method):
        least, most = psi_for([method], psi)
        title += f", ψ {least:g}–{most:g}"
    return title[0].upper() + title[1:]


def _row_names(table: pd.DataFrame) -> list[str]:
    """Each row's label, from the columns that tell it from the others."""
    columns = list(table.columns[: list(table.columns).index("score")])
    columns += [name for name in ("score", "form") if table[name].nunique() > 1]
    parts = table[columns or ["score" if table["score"].notna().all() else "form"]]
    return list(map(label_text, parts.itertuples(index=False)))


def _row_text(estimate: float, status: str, doubts: str) -> str:
    if np.isnan(estimate):
        return status.replace("_", " ")
    return f"{estimate:.2f} (doubt)" if doubts else f"{estimate:.2f}"


@with_shared_text
def forest(
    table: pd.DataFrame, *, threshold: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot each row of `icc_each`: its recommended interval as a line, and its method's as a bar.

    Where the recommended interval is for these raters only, dots give raters in general. A row
    with a doubt is marked, one with no estimate gives its status, and a clearly negative ICC keeps
    its sign. Up to 60 rows are named, in the table's order. More are ranked by their estimates.

    Parameters
    ----------
    table : DataFrame
        From `icc_each`, with its columns. It may be sorted or filtered first.
    $threshold $ax

    $returns_axes

    See Also
    --------
    icc_port.icc_each : Makes the table.

    Examples
    --------
    >>> from icc_port import icc_each, plot
    >>> data = {"site": [*"AAABBB"], "x": [1, 4, 8, 2, 5, 6], "y": [2, 4, 7, 4, 4, 7]}
    >>> [label.get_text() for label in plot.forest(icc_each(data, by="site")).get_yticklabels()]
    ['A', 'B']
    """
    needed = {"score", "form", "status", "doubts", *_NUMBERS}
    if not isinstance(table, pd.DataFrame) or table.empty or not needed <= set(table.columns):
        raise IccError(
            "This plot is of the table that icc_each() gives. Pass that, with its columns."
        )
    threshold = canvas.checked_threshold(threshold)
    # A table that was saved without the recommended columns still has the robust ones.
    has_recommended = {*_RECOMMENDED, *_GENERAL} <= set(table.columns)
    line = _RECOMMENDED if has_recommended else ["estimate", "robust_low", "robust_high"]
    numbers = table[[*line, "low", "high"]].to_numpy(dtype=float).T
    estimates, line_low, line_high, low, high = np.maximum(numbers, -1)
    at, level = positions(estimates), table.attrs.get("confidence_level")
    values = list(map(_row_text, numbers[0], table["status"], table["doubts"]))

    ax = canvas.axes(ax, height_for(len(table)))
    draw_intervals(ax, at, low, high, 6, color=BLUE, alpha=0.35, gid="intervals")
    draw_intervals(ax, at, line_low, line_high, 1.2, color=INK, gid="recommended", alpha=0.8)
    canvas.points(ax, estimates, at, color=INK, gid="estimate")
    key = "line: recommended" if has_recommended else "line: robust"
    if has_recommended and table[_GENERAL[0]].notna().any():
        lower, upper = table[_GENERAL].to_numpy(dtype=float).T
        draw_intervals(ax, at, lower, upper, 1, color=INK, linestyle=":", gid="general")
        key += ", for these raters; dots: raters in general"
    methods = table["method"].dropna().unique() if "method" in table else ()
    key += f";\nbar: {', '.join(methods) or 'the method asked for'}"
    key += ", clipped at 0" if (estimates < 0).any() else ""
    if threshold is not None:
        canvas.threshold_line(ax, threshold, upright=True)
        key += f"; upright line: threshold {threshold:g}"
    name_rows(ax, _row_names(table), values, "analyses")
    intervals = "intervals" if level is None else f"{percent(level)} intervals"
    least = np.fmin.reduce(line_low, initial=0)
    ax.set(xlim=canvas.icc_range(least), xlabel=f"ICC with {intervals}\n({key})")
    scale = ", latent scale" if "observed_estimate" in table else ""
    canvas.title(ax, ", ".join(table["form"].unique()) + scale)
    return ax


@with_shared_text
def components(result: Study | VarianceComponents, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a bar for each variance component, with its value and its share of the total.

    A negative estimate points left, in another colour; shares are then left out.

    Parameters
    ----------
    result : Study or Model
        From `icc`, `gwet`, `from_mean_squares`, `fit` or `from_components`.
    $ax

    $returns_axes

    See Also
    --------
    icc_port.Model.component_intervals : Confidence limits for a model's components.

    Examples
    --------
    >>> from icc_port import datasets, icc, plot
    >>> ax = plot.components(icc(datasets.load("knee_flexion")))
    """
    if not isinstance(result, Study | VarianceComponents):
        raise IccError(
            f"This plot is of a study or a model, not a {type(result).__name__}. Pass the result "
            "of icc() or fit()."
        )
    variances = result.components
    rows, total, any_negative = range(len(variances)), variances.sum(), variances.min() < 0

    ax = canvas.axes(ax)
    ax.barh(rows, variances, height=0.6, color=[RED if value < 0 else BLUE for value in variances])
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(rows, [folded(term, 24) for term in variances.index], **LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(xlabel="Variance", ylim=(len(variances) - 0.5, -0.5))
    canvas.column_of_values(
        ax, [number_text(v) + ("" if any_negative else f" ({v / total:.1%})") for v in variances]
    )
    canvas.title(ax, "Variance components" + (", latent scale" if result._fit.latent else ""))
    return ax
