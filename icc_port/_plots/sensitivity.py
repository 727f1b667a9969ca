"""Figure 1 of Rousson, Gasser and Seifert."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._intervals.table import COMPLETE, METHODS
from .._options import check_number
from .._results.coefficient import Coefficient
from .._results.sensitivity import point_psi
from .._results.text import percent
from . import canvas
from .canvas import BLUE, INK, RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPERS_MAX_PSI = 3.0
_WIDEST_DEFAULT = 30.0  # further out, the curves' fall is squeezed against the axis


def sensitivity(
    coefficient: Coefficient,
    *,
    threshold: float | None = 0.75,
    confidence_level: float = 0.95,
    max_psi: float | None = None,
    method: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The interval for agreement at each assumed ψ, the rater variance over the error variance.

    Dotted lines mark the estimates of ψ and of the ICC. Dashed lines mark the limits for ψ, which
    only a complete table without replicates has. A dot marks the largest ψ at which the lower
    limit still reaches `threshold`.

    Parameters
    ----------
    coefficient : Coefficient
        An agreement form, such as ``study["ICC(A,1)"]``.
    threshold : float or None
        The ICC to be demonstrated.
    max_psi : float, optional
        The right end of the axis: by default 3, as in the paper, or more to show the lines for ψ.
    method : str, optional
        As in `Coefficient.sensitivity`: ``"robust_trained"`` allows for skewed scores.
    confidence_level : float
    ax : Axes, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    Axes

    References
    ----------
    Rousson, Gasser & Seifert (2003), Figure 1.

    Examples
    --------
    >>> import icc_port
    >>> from matplotlib.figure import Figure
    >>> study = icc_port.icc(icc_port.read_ratings("examples/shrout_fleiss.csv"))
    >>> ax = icc_port.plot.sensitivity(study["ICC(A,1)"], ax=Figure().add_subplot())
    """
    coefficient = canvas.one_coefficient(coefficient)
    threshold = canvas.checked_threshold(threshold)
    coefficient.sensitivity([0], confidence_level, method=method)  # Refuses a form that has no ψ.
    fit, ratio = coefficient._source.fit, coefficient._source.ratio
    psi = point_psi(fit, ratio)
    limits = coefficient.psi(confidence_level) if COMPLETE.holds(fit, ratio) else None
    if max_psi is None:
        marks = [psi] if limits is None else [psi, limits.low, limits.high]
        max_psi = max([_PAPERS_MAX_PSI, *(1.1 * mark for mark in marks if mark <= _WIDEST_DEFAULT)])
    max_psi = check_number("max_psi", max_psi, 0)
    curve = coefficient.sensitivity(np.linspace(0, max_psi, 301), confidence_level, method=method)
    level = percent(confidence_level)
    kind = "robust interval" if METHODS[coefficient._given_psi(method)].robust else "interval"

    ax = canvas.axes(ax)
    band = ax.fill_between(curve["psi"], curve["low"], curve["high"], color=BLUE, alpha=0.15, lw=0)
    for limit in ("low", "high"):
        (edge,) = ax.plot(curve["psi"], curve[limit], color=BLUE, gid=limit)
    estimate = ax.axhline(coefficient.estimate, color=BLUE, linestyle=":", gid="estimate")
    entries: list[tuple[str, Any]] = [
        (f"{level} {kind}, given ψ", (band, edge)),
        (f"ICC estimate {coefficient.estimate:.2f}", estimate),
        (f"ψ estimate {_figure(psi)}", _upright(ax, psi, ":", "psi")),
    ]
    if limits is not None:
        _upright(ax, limits.high, "--", "psi_high")
        label = f"{level} limits for ψ:\n{_figure(limits.low)} to {_figure(limits.high)}"
        entries.append((label, _upright(ax, limits.low, "--", "psi_low")))
    if threshold is not None:
        entries.append(canvas.threshold_line(ax, threshold))
        largest = coefficient.largest_psi(threshold, confidence_level, method=method)
        if largest is not None and math.isfinite(largest):
            (dot,) = ax.plot([largest], [threshold], "o", color=RED, gid="largest_psi", zorder=3)
            entries.append((f"Lower limit ≥ {threshold:g}\nup to ψ = {_figure(largest)}", dot))
    ax.set(
        xlim=(-0.01 * max_psi, max_psi),
        ylim=canvas.ICC_RANGE,
        xlabel="Assumed ψ (rater variance / error variance)",
        ylabel="ICC",
    )
    canvas.title(ax, f"{coefficient.name}: {coefficient.description}")
    canvas.legend(ax, entries)
    return ax


def _upright(ax: "Axes", psi: float, style: str, gid: str) -> Any:
    # An infinite ψ keeps its place in the legend, but has none on the axis.
    position = psi if math.isfinite(psi) else math.nan
    return ax.axvline(position, color=INK, linestyle=style, linewidth=1, gid=gid)


def _figure(psi: float) -> str:
    return "∞" if psi == math.inf else f"{psi:.2f}" if psi < 100 else f"{psi:.3g}"
