"""The ICCs of several analyses, one above another."""

from typing import TYPE_CHECKING, Any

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


def _names(table: pd.DataFrame) -> list[str]:
    """What tells each row from the others."""
    columns = list(table.columns[: list(table.columns).index("score")])
    columns += [name for name in ("score", "form") if table[name].nunique() > 1]
    parts = table[columns or ["score" if table["score"].notna().all() else "form"]]
    return list(map(label_text, parts.itertuples(index=False)))


def _value(row: Any) -> str:
    if np.isnan(row.estimate):
        return str(row.status).replace("_", " ")
    return f"{row.estimate:.2f}" + " (doubt)" * bool(row.doubts)


def forest(
    table: pd.DataFrame, *, threshold: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each row of `icc_each` with both its intervals.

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
    estimates, low, high, robust_low, robust_high = table[_NUMBERS].to_numpy(dtype=float).T
    at, level = rows.positions(estimates), table.attrs.get("confidence_level")
    values = list(map(_value, table[["estimate", "status", "doubts"]].itertuples()))

    ax = canvas.axes(ax, rows.height_for(len(table)))
    rows.spans(ax, at, low, high, 6, color=BLUE, alpha=0.35, gid="intervals")
    rows.spans(ax, at, robust_low, robust_high, 1.2, color=INK, gid="robust", alpha=0.8)
    canvas.points(ax, estimates, at, color=INK, gid="estimate")
    key = "line: robust; bar: normal theory"
    if threshold is not None:
        canvas.threshold_line(ax, threshold, upright=True)
        key += f"; upright line: threshold {threshold:g}"
    rows.name_rows(ax, _names(table), values, "analyses")
    intervals = "intervals" if level is None else f"{percent(level)} intervals"
    ax.set(xlim=canvas.ICC_RANGE, xlabel=f"ICC with {intervals}\n({key})")
    canvas.title(ax, ", ".join(table["form"].unique()))
    return ax
