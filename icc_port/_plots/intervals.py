"""Interval methods side by side."""

from typing import TYPE_CHECKING

from .._intervals.table import METHODS, psi_for
from .._results.coefficient import Coefficient, Psi
from .._results.row import takes_psi
from .._results.text import percent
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

    The recommended one stands out in black.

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
    found = coefficient.intervals(confidence_level, psi=psi)
    low, high, rows = found["low"], found["high"], range(len(found))
    recommended = coefficient._source.recommended[0]
    colours = [INK if method == recommended else BLUE for method in found.index]

    ax = canvas.axes(ax)
    ax.hlines(rows, low, high, colors=colours, linewidth=2, gid="intervals")
    # End marks keep an interval of no width in sight.
    ax.scatter([*low, *high], [*rows, *rows], 64, colours * 2, marker="|", linewidths=2)
    ax.axvline(coefficient.estimate, color=INK, linestyle=":", gid="estimate")
    key = f"black: recommended; dotted line: estimate {coefficient.estimate:.2f}"
    if threshold is not None:
        canvas.threshold_line(ax, threshold, upright=True)
        key += f";\nsolid line: threshold {threshold:g}"
    ax.set_yticks(rows, [method_title(method, psi) for method in found.index])
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color=FAINT, linewidth=0.6)
    ax.set(
        xlim=canvas.ICC_RANGE,
        ylim=(len(found) - 0.4, -0.6),
        xlabel=f"ICC with {percent(confidence_level)} interval\n({key})",
        axisbelow=True,
    )
    canvas.column_of_values(ax, [f"{a:.2f} to {b:.2f}" for a, b in zip(low, high, strict=True)])
    canvas.title(ax, f"{coefficient.name}: {coefficient.description}")
    return ax


def method_title(method: str, psi: Psi) -> str:
    title = METHODS[method].title
    if takes_psi(method):
        least, most = psi_for([method], psi)
        title += f", ψ {least:g}–{most:g}"
    return title[0].upper() + title[1:]
