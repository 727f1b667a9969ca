"""A row for each estimate and its interval, as in a forest plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Floats
from . import canvas
from .labels import LITERAL, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 60


def height_for(count: int) -> float:
    """In inches."""
    return max(2.4, 1.3 + 0.24 * count) if count <= MOST_NAMED else canvas.SIZE[1]


def positions(estimates: Floats) -> Floats:
    """In the order given; but rows too many to name go in order of their estimates."""
    if len(estimates) <= MOST_NAMED:
        return np.arange(len(estimates), dtype=float)
    return np.argsort(-estimates, kind="stable").argsort() + 1.0


def spans(ax: "Axes", at: Floats, low: Floats, high: Floats, width: float, **style: Any) -> Any:
    width = width if len(at) <= MOST_NAMED else 0.4 * width
    crowded = len(at) > canvas.MOST_VECTOR_POINTS
    return ax.hlines(at, low, high, linewidth=width, rasterized=crowded, **style)


def name_rows(ax: "Axes", names: Sequence[object], values: list[str], what: str) -> None:
    count = len(names)
    ax.grid(axis="x", color=canvas.FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    if count > MOST_NAMED:
        ax.set(ylabel=f"Rank among {count:,} {what}", ylim=(1.02 * count, -0.02 * count))
        return
    ax.set_yticks(range(count), [shortened(name, 28) for name in names], **LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(count - 0.4, -0.6)
    canvas.column_of_values(ax, values)
