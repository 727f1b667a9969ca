"""Interval methods side by side."""

from typing import TYPE_CHECKING

import numpy as np

from .._intervals.table import METHODS, psi_for
from .._results.coefficient import Coefficient, Psi
from .._results.row import Row, takes_psi
from .._results.text import percent
from .._results.values import Interval
from . import canvas
from .canvas import BLUE, FAINT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def intervals(
    coefficient: Coefficient,
    *,
    threshold: float | None = None,
    confidence_level: float = 0.95,
    psi: Psi = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The interval of every method that applies, as in `Coefficient.intervals`.

    The recommended one stands out in black. A clearly negative ICC keeps its sign, and the methods
    that stop at 0 are then left out.

    Parameters
    ----------
    coefficient : Coefficient
    threshold : float, optional
        An ICC to mark.
    psi : float or (float, float), optional
        For the trained-raters methods: the assumed range of ψ, by default (0, 1).
    confidence_level : float
    ax : Axes, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import icc_port
    >>> from matplotlib.figure import Figure
    >>> study = icc_port.icc(icc_port.read_ratings("examples/shrout_fleiss.csv"))
    >>> ax = icc_port.plot.intervals(study["ICC(A,1)"], ax=Figure().add_subplot())
    """
    coefficient = canvas.one_coefficient(coefficient)
    threshold = canvas.checked_threshold(threshold)
    psi_range = psi_for(list(coefficient.methods), psi)
    row = Row(coefficient, confidence_level, coefficient._source.default_method, psi=psi_range)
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
    rows = [row.by(method) for method in row.coefficient.methods]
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
