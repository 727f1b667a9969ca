"""Reliability against the number of raters."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._options import check_count
from .._results.answer import Answer
from .._results.coefficient import Coefficient, Psi
from .._results.text import percent
from . import canvas
from .canvas import BLUE, INK
from .intervals import method_title
from .labels import folded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 30
# The ID, line style and title for each of the recommended methods.
_ADDED = ("recommended", "--", "Recommended"), ("general", ":", "Raters in general")


def raters(
    coefficient: Coefficient,
    *,
    max_raters: int = 10,
    threshold: float | None = None,
    confidence_level: float = 0.95,
    method: str | None = None,
    psi: Psi = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The ICC of the mean of 1 to `max_raters` ratings, with its interval (Spearman-Brown).

    A clearly negative ICC keeps its sign, and soon falls off the foot of the plot.

    Parameters
    ----------
    coefficient : Coefficient
    max_raters : int
    threshold : float, optional
        An ICC to mark.
    method, psi
        As in `Coefficient.confidence_interval`. Without a method, dashed lines add the
        recommended interval to the default one, and dotted lines any for raters in general.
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
    >>> ax = icc_port.plot.raters(study["ICC(A,1)"], ax=Figure().add_subplot())
    """
    coefficient = canvas.one_coefficient(coefficient)
    threshold = canvas.checked_threshold(threshold)
    counts = range(1, check_count("max_raters", max_raters, 2) + 1)
    means = [coefficient.averaged(count) for count in counts]
    answer = Answer([mean._row(confidence_level, method, psi) for mean in means], method)
    signed = answer.result.signed
    rows = answer.asked if signed is None else answer.rows
    limits = [row.interval for row in rows]
    least = 0.0 if signed is None else min(signed.low, -1.0)
    # Minus infinity, past the formula's pole, cannot be drawn: any value far below the axis serves.
    estimates, low, high = np.maximum([(row.estimate, *row.interval) for row in rows], 10 * least).T

    ax = canvas.axes(ax)
    band = ax.fill_between(counts, low, high, color=BLUE, alpha=0.15, linewidth=0)
    for gid, values in (("low", low), ("high", high)):
        (edge,) = ax.plot(counts, values, color=BLUE, linewidth=0.7, gid=gid)
    style = "o-" if len(counts) <= _MOST_MARKERS else "-"
    (line,) = ax.plot(counts, estimates, style, color=BLUE, gid="estimate")
    name = folded(method_title(limits[0].method, psi), 24)
    how = f"{percent(confidence_level)} interval:\n{name}"
    entries: list[tuple[str, Any]] = [("Estimate", line), (how, (band, edge))]
    if method is None and signed is None:
        for (gid, style, title), other in zip(
            _ADDED, coefficient._source.recommended, strict=False
        ):
            if other == limits[0].method:
                continue
            found = [mean.confidence_interval(confidence_level, other) for mean in means]
            for end, ends in zip(("low", "high"), zip(*found, strict=True), strict=True):
                (dashes,) = ax.plot(counts, ends, style, color=INK, lw=1, gid=f"{gid}_{end}")
            entries.append((f"{title}:\n{folded(method_title(other, None), 24)}", dashes))
    if threshold is not None:
        entries.append(canvas.threshold_line(ax, threshold))
    kind = coefficient._source.kind
    of_raters = kind in ("one-way", "agreement", "consistency", "Gwet's model 3")
    what = "raters" if of_raters else "ratings"
    ax.set(xlabel=f"Number of {what} averaged", ylabel="ICC of the mean")
    ax.set_ylim(canvas.icc_range(least))
    ax.locator_params(axis="x", integer=True, nbins=12)
    canvas.title(ax, f"Reliability of a mean: {kind}")
    canvas.legend(ax, entries)
    return ax
