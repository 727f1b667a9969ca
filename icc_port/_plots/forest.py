"""The ICCs of several analyses, one above another."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import IccError
from .._results.captioned import label_text
from .._results.text import percent
from . import canvas, rows
from .canvas import BLUE, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUMBERS = ["estimate", "low", "high", "robust_low", "robust_high"]
_RECOMMENDED = [f"recommended_{name}" for name in ("estimate", "low", "high")]
_GENERAL = ["recommended_general_low", "recommended_general_high"]


def _names(table: pd.DataFrame) -> list[str]:
    """What tells each row from the others."""
    columns = list(table.columns[: list(table.columns).index("score")])
    columns += [name for name in ("score", "form") if table[name].nunique() > 1]
    parts = table[columns or ["score" if table["score"].notna().all() else "form"]]
    return list(map(label_text, parts.itertuples(index=False)))


def _value(estimate: float, status: str, doubts: str) -> str:
    if np.isnan(estimate):
        return status.replace("_", " ")
    return f"{estimate:.2f} (doubt)" if doubts else f"{estimate:.2f}"


def forest(
    table: pd.DataFrame, *, threshold: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each row of `icc_each` with its recommended interval as a line, and its `method`'s as a bar.

    Where the recommended interval is for these raters only, dots give raters in general.
    Up to 60 rows are named, in the table's order. More are ranked by their estimates.

    Parameters
    ----------
    table : DataFrame
        From `icc_each`. It may be sorted or filtered first.
    threshold : float, optional
        An ICC to mark.
    ax : Axes, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import icc_port
    >>> from matplotlib.figure import Figure
    >>> data = {"site": [*"AAABBB"], "x": [1, 4, 8, 2, 5, 6], "y": [2, 4, 7, 4, 4, 7]}
    >>> ax = icc_port.plot.forest(icc_port.icc_each(data, by="site"), ax=Figure().add_subplot())
    >>> [label.get_text() for label in ax.get_yticklabels()]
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
    at, level = rows.positions(estimates), table.attrs.get("confidence_level")
    values = list(map(_value, numbers[0], table["status"], table["doubts"]))

    ax = canvas.axes(ax, rows.height_for(len(table)))
    rows.spans(ax, at, low, high, 6, color=BLUE, alpha=0.35, gid="intervals")
    rows.spans(ax, at, line_low, line_high, 1.2, color=INK, gid="recommended", alpha=0.8)
    canvas.points(ax, estimates, at, color=INK, gid="estimate")
    key = "line: recommended" if has_recommended else "line: robust"
    if has_recommended and table[_GENERAL[0]].notna().any():
        general_low, general_high = table[_GENERAL].to_numpy(dtype=float).T
        rows.spans(ax, at, general_low, general_high, 1, color=INK, linestyle=":", gid="general")
        key += ", for these raters; dots: raters in general"
    methods = table["method"].dropna().unique() if "method" in table else ()
    key += f";\nbar: {', '.join(methods) or 'the method asked for'}"
    key += ", clipped at 0" if (estimates < 0).any() else ""
    if threshold is not None:
        canvas.threshold_line(ax, threshold, upright=True)
        key += f"; upright line: threshold {threshold:g}"
    rows.name_rows(ax, _names(table), values, "analyses")
    intervals = "intervals" if level is None else f"{percent(level)} intervals"
    least = np.fmin.reduce(line_low, initial=0)
    ax.set(xlim=canvas.icc_range(least), xlabel=f"ICC with {intervals}\n({key})")
    canvas.title(ax, ", ".join(table["form"].unique()))
    return ax
