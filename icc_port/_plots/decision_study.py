"""Reliability against the size of a planned design."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import IccError
from .._options import check_choice, listing
from .._results.decision import RESULTS
from .._results.text import percent
from . import canvas
from .canvas import COLOURS, RED
from .labels import LITERAL, folded, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = [colour for colour in COLOURS if colour != RED]  # Red is the threshold's.
_TITLES = {"g": "G, for relative decisions", "phi": "Φ, for absolute decisions"}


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


def decision_study(
    table: pd.DataFrame,
    coefficient: str = "phi",
    *,
    along: str | None = None,
    threshold: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """G or Φ with its interval along one facet, with a line for each count of the others.

    Parameters
    ----------
    table : DataFrame
        From `Model.decision_study`. It may be filtered first.
    coefficient : {"phi", "g"}
    along : str, optional
        The facet on the horizontal axis; by default the one with the most counts.
    threshold : float, optional
        A coefficient to mark.
    ax : Axes, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import icc_port
    >>> from matplotlib.figure import Figure
    >>> data = icc_port.read_ratings("examples/simulated_knee_flexion.csv")
    >>> model = icc_port.fit("degrees ~ (1|patient) + (1|therapist)", data)
    >>> table = model.decision_study("patient", {"therapist": [1, 2, 3, 4]})
    >>> icc_port.plot.decision_study(table, ax=Figure().add_subplot()).get_xlabel()
    'Levels of therapist averaged'
    """
    check_choice("coefficient", coefficient, _TITLES)
    columns = [coefficient, f"{coefficient}_low", f"{coefficient}_high"]
    names = list(table.columns) if isinstance(table, pd.DataFrame) and len(table) else []
    facets = [name for name in names if name not in RESULTS]
    if not (facets and set(columns) <= set(names)):
        raise IccError("This plot is of the table that Model.decision_study() gives. Pass that.")
    threshold, distinct = canvas.checked_threshold(threshold), table[facets].nunique()
    along = facets[int(distinct.argmax())] if along is None else along
    check_choice("facet", along, facets)
    lines = _lines(table, [facet for facet in facets if facet != along and distinct[facet] > 1])
    counts = np.unique(table[along])
    # Lines stand a little apart, so that their intervals do not hide each other.
    gap = np.diff(counts).min() if len(counts) > 1 else 1
    shifts = (np.arange(len(lines)) - (len(lines) - 1) / 2) * gap * min(0.08, 0.4 / len(lines))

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
