"""Plots of reliability against the design: raters, decision studies and the raters' variance."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._inference.methods import COMPLETE, METHODS
from .._results.coefficient import Coefficient
from .._results.derived import point_psi
from .._results.row import ResultSet
from .._results.source import Psi
from .._results.tables import DECISION_COLUMNS
from .._results.text import LITERAL, folded, percent, shortened
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from .._util.messages import listing
from .._util.options import check_choice, check_count, check_number
from . import canvas
from .canvas import BLUE, COLOURS, INK, RED
from .estimate_plots import method_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 30
# The ID, line style and title for each of the recommended methods.
_ADDED = ("recommended", "--", "Recommended"), ("general", ":", "Raters in general")

_COLOURS = [colour for colour in COLOURS if colour != RED]  # Red is the threshold's.
_TITLES = {"g": "G, for relative decisions", "phi": "Φ, for absolute decisions"}

_PAPERS_MAX_PSI = 3.0
_WIDEST_DEFAULT = 30.0  # further out, the curves' fall is squeezed against the axis


@with_shared_text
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
    """Plot the ICC of the mean of 1 to `max_raters` ratings, with its interval.

    The mean of k has ICC kρ / (1 + (k − 1)ρ), by Spearman and Brown's formula, which divides every
    source of error by k. A clearly negative ICC keeps its sign, and soon falls off the plot.

    Parameters
    ----------
    coefficient : Coefficient
    max_raters : int
    $threshold $confidence_level
    method : str, optional
        ``"recommended"``, or one of `Coefficient.methods`. Without it the band is the default
        interval, dashed lines add the recommended one, and dotted lines any for raters in general.
    $psi $ax

    $returns_axes

    See Also
    --------
    icc_port.plot.decision_study : Gives each source of error in a model its own count.

    Examples
    --------
    >>> from icc_port import datasets, icc, plot
    >>> ax = plot.raters(icc(datasets.load("knee_flexion"))["ICC(A,1)"], threshold=0.9)
    """
    coefficient = canvas.one_coefficient(coefficient)
    coefficient._source.fit.require_quantities("Planning the number of raters")
    threshold = canvas.checked_threshold(threshold)
    counts = range(1, check_count("max_raters", max_raters, 2) + 1)
    means = [coefficient.averaged(count) for count in counts]
    answer = ResultSet([mean._row(confidence_level, method, psi) for mean in means], method)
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
        recommended = coefficient._source.recommended
        for (gid, style, title), other in zip(_ADDED, recommended, strict=False):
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


def _lines(table: pd.DataFrame, facets: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """A part of the table for each combination of these facets' counts."""
    if not facets:
        return [("Estimate", table)]
    parts = table.groupby(facets, sort=False)
    if parts.ngroups > len(_COLOURS):
        raise IccError(
            f"The counts of {listing(facets)} make {parts.ngroups} lines, and {len(_COLOURS)} can "
            "be told apart. Pass fewer rows of the table."
        )
    return [
        (", ".join(f"{shortened(f, 14)}: {n:g}" for f, n in zip(facets, counts, strict=True)), part)
        for counts, part in parts
    ]


@with_shared_text
def decision_study(
    table: pd.DataFrame,
    coefficient: str = "phi",
    *,
    along: str | None = None,
    threshold: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot G or Φ with its interval along one facet, with a line for each count of the others.

    Where Φ is agreement, the legend says which raters its intervals apply to.

    Parameters
    ----------
    table : DataFrame
        A decision study. It may be filtered first.
    coefficient : {"phi", "g"}
    along : str, optional
        The facet on the horizontal axis; by default the one with the most counts.
    threshold : float, optional
        A coefficient to mark.
    $ax

    $returns_axes

    Raises
    ------
    IccError
        If the other facets' counts make more than seven lines.

    See Also
    --------
    icc_port.Model.decision_study : Makes the table.

    Examples
    --------
    >>> from icc_port import datasets, fit, plot
    >>> model = fit("degrees ~ (1|patient) + (1|therapist)", datasets.load("knee_flexion"))
    >>> plot.decision_study(model.decision_study("patient", {"therapist": [1, 2, 4]})).get_xlabel()
    'Levels of therapist averaged'
    """
    check_choice("coefficient", coefficient, _TITLES)
    columns = [coefficient, f"{coefficient}_low", f"{coefficient}_high"]
    names = list(table.columns) if isinstance(table, pd.DataFrame) and len(table) else []
    facets = [name for name in names if name not in DECISION_COLUMNS]
    if not (facets and set(columns) <= set(names)):
        raise IccError("This plot is of the table that Model.decision_study() gives. Pass that.")
    threshold, distinct = canvas.checked_threshold(threshold), table[facets].nunique()
    along = facets[int(distinct.argmax())] if along is None else along
    check_choice("facet", along, facets)
    lines = _lines(table, [facet for facet in facets if facet != along and distinct[facet] > 1])
    counts = np.unique(table[along])
    gap = np.diff(counts).min() if len(counts) > 1 else 1
    shifts = gap * canvas.dodge(len(lines), 0.08, 0.4)

    ax = canvas.axes(ax)
    entries: list[tuple[str, Any]] = []
    for number, (label, part) in enumerate(lines):
        x, estimate, low, high = part.sort_values(along)[[along, *columns]].to_numpy(dtype=float).T
        colour, marker, x = _COLOURS[number], canvas.MARKERS[number], x + shifts[number]
        ax.vlines(x, low, high, color=colour, linewidth=1, alpha=0.6, gid=f"intervals_{number}")
        (line,) = ax.plot(x, estimate, f"{marker}-", color=colour, gid=f"estimate_{number}")
        entries.append((label, line))
    if threshold is not None:
        entries.append(canvas.threshold_line(ax, threshold))
    facts = table.attrs.get("icc_port", {})
    level, scope = facts.get("confidence_level"), facts.get("scope")
    if coefficient == "phi" and scope is not None:
        entries.append((folded(f"Intervals are for {scope}", 30), ax.plot([], [], " ")[0]))
    ax.set_xlabel(f"Levels of {shortened(along)} averaged", **LITERAL)
    ax.set(ylim=canvas.ICC_RANGE, ylabel=_TITLES[coefficient])
    ax.locator_params(axis="x", integer=True, nbins=12)
    canvas.title(ax, f"Decision study, with {f'{percent(level)} ' if level else ''}intervals")
    canvas.legend(ax, entries)
    return ax


@with_shared_text
def sensitivity(
    coefficient: Coefficient,
    *,
    threshold: float | None = 0.75,
    confidence_level: float = 0.95,
    max_psi: float | None = None,
    method: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the interval for agreement at each assumed ψ, the rater over the error variance.

    Dotted lines mark the estimates of ψ and of the ICC. Dashed lines mark the limits for ψ, which
    only a complete table without replicates has. A dot marks the largest ψ at which the lower
    limit still reaches `threshold`.

    Parameters
    ----------
    coefficient : Coefficient
        An agreement form, such as ``study["ICC(A,1)"]``.
    threshold : float or None
        The ICC to be demonstrated.
    $confidence_level
    max_psi : float, optional
        The right end of the axis: by default 3, as in the paper's Figure 1, or more to show the
        lines for ψ. A line beyond ψ = 30 appears only in the legend unless this is set.
    $sensitivity_method $ax

    $returns_axes

    Raises
    ------
    IccError
        If the form has no ψ, as consistency and one-way forms have none.

    See Also
    --------
    icc_port.Coefficient.sensitivity, icc_port.Coefficient.largest_psi : The curves and the dot.

    References
    ----------
    $rousson_2003

    Examples
    --------
    >>> from icc_port import datasets, icc, plot
    >>> ax = plot.sensitivity(icc(datasets.load("knee_flexion"))["ICC(A,1)"])
    """
    coefficient = canvas.one_coefficient(coefficient)
    threshold = canvas.checked_threshold(threshold)
    coefficient.sensitivity([0], confidence_level, method=method)  # Refuses a form that has no ψ.
    fit, ratio = coefficient._source.fit, coefficient._source.ratio
    psi = point_psi(fit, ratio)
    limits = coefficient.psi(confidence_level) if COMPLETE.is_met(fit.kind, ratio) else None
    if max_psi is None:
        marks = [psi] if limits is None else [psi, limits.low, limits.high]
        max_psi = max([_PAPERS_MAX_PSI, *(1.1 * mark for mark in marks if mark <= _WIDEST_DEFAULT)])
    max_psi = check_number("max_psi", max_psi, 0)
    curve = coefficient.sensitivity(np.linspace(0, max_psi, 301), confidence_level, method=method)
    level = percent(confidence_level)
    robust = METHODS[coefficient._method_at_known_psi(method)].robust
    kind = "robust interval" if robust else "interval"

    ax = canvas.axes(ax)
    band = ax.fill_between(curve["psi"], curve["low"], curve["high"], color=BLUE, alpha=0.15, lw=0)
    for limit in ("low", "high"):
        (edge,) = ax.plot(curve["psi"], curve[limit], color=BLUE, gid=limit)
    estimate = ax.axhline(coefficient.estimate, color=BLUE, linestyle=":", gid="estimate")
    entries: list[tuple[str, Any]] = [
        (f"{level} {kind}, given ψ", (band, edge)),
        (f"ICC estimate {coefficient.estimate:.2f}", estimate),
        (f"ψ estimate {_psi_text(psi)}", _psi_line(ax, psi, ":", "psi")),
    ]
    if limits is not None:
        _psi_line(ax, limits.high, "--", "psi_high")
        label = f"{level} limits for ψ:\n{_psi_text(limits.low)} to {_psi_text(limits.high)}"
        entries.append((label, _psi_line(ax, limits.low, "--", "psi_low")))
    if threshold is not None:
        entries.append(canvas.threshold_line(ax, threshold))
        largest = coefficient.largest_psi(threshold, confidence_level, method=method)
        if largest is not None and math.isfinite(largest):
            (dot,) = ax.plot([largest], [threshold], "o", color=RED, gid="largest_psi", zorder=3)
            entries.append((f"Lower limit ≥ {threshold:g}\nup to ψ = {_psi_text(largest)}", dot))
    ax.set(
        xlim=(-0.01 * max_psi, max_psi),
        ylim=canvas.ICC_RANGE,
        xlabel="Assumed ψ (rater variance / error variance)",
        ylabel="ICC",
    )
    canvas.title(ax, f"{coefficient.name}: {coefficient.description}")
    canvas.legend(ax, entries)
    return ax


def _psi_line(ax: "Axes", psi: float, style: str, gid: str) -> Any:
    # An infinite ψ keeps its place in the legend, but has none on the axis.
    position = psi if math.isfinite(psi) else math.nan
    return ax.axvline(position, color=INK, linestyle=style, linewidth=1, gid=gid)


def _psi_text(psi: float) -> str:
    return "∞" if psi == math.inf else f"{psi:.2f}" if psi < 100 else f"{psi:.3g}"
