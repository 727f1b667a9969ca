"""What the plots share: the axes, colours, title, legend, threshold and rows of intervals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.coefficient import Coefficient
from .._results.study import Study
from .._results.text import LITERAL, folded, number_text, shortened
from .._util.arrays import Floats
from .._util.errors import IccError
from .._util.options import check_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend


SIZE = (7.2, 4.0)  # inches: the width of a journal's page
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED = COLOURS[:2]
INK, FAINT = "#333333", "#DDDDDD"
# A little past the ends, so that the frame hides no line at 0 or 1.
ICC_RANGE = (-0.02, 1.02)
MARKERS = "os^Dv<>p"
MOST_VECTOR_POINTS = 5000  # more make a PDF slow to open
MOST_NAMED = 60  # more rows of intervals are ranked, and not named


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise IccError("Plots need matplotlib. Run pip install matplotlib.") from None
    except ValueError as error:
        cause = str(error).partition(";")[0]
        raise IccError(f"matplotlib cannot start ({cause}). Check MPLBACKEND.") from None


def axes(ax: "Axes | None", height: float = SIZE[1]) -> "Axes":
    """The user's Axes or a new pyplot figure's, without the top and right of the frame."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(SIZE[0], height), layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise IccError(f"ax must be one matplotlib Axes, not {type(ax).__name__}. Pass one.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def one_coefficient(coefficient: object) -> Coefficient:
    if isinstance(coefficient, Coefficient):
        return coefficient
    example = 'study["ICC(A,1)"]'
    if not isinstance(coefficient, Study):
        example = 'icc(data)["ICC(A,1)"] or model.icc("subject")'
    raise IccError(
        f"This plot is of one coefficient, not a {type(coefficient).__name__}. Pass {example}."
    )


def one_study(study: object) -> Study:
    if isinstance(study, Study):
        return study
    raise IccError(
        f"This plot is of a study, not a {type(study).__name__}. Pass the result of icc()."
    )


def point_style(count: int) -> dict[str, Any]:
    """Marker options for this many points, which are smaller and fainter if they are many."""
    crowded = count > MOST_VECTOR_POINTS
    size = min(max(80 / count**0.5, 2), 6)
    return {
        "markersize": size,
        "markeredgewidth": 0,
        "alpha": 0.3 if crowded else 0.85,
        "rasterized": crowded,
    }


def points(ax: "Axes", x: Floats, y: Floats, **style: Any) -> None:
    ax.plot(x, y, "o", **point_style(len(x)), **style)


def rounded(value: float) -> str:
    """The value to three significant digits, with a minus sign as on the axes."""
    return (number_text(value) if abs(value) >= 1e3 else f"{value:.3g}").replace("-", "−")


def log_scales(ax: "Axes") -> None:
    """Make both axes logarithmic, with plain numbers at the ticks and not powers of ten."""
    from matplotlib import ticker

    ax.set(xscale="log", yscale="log")
    for axis in ax.xaxis, ax.yaxis:
        low, high = axis.get_view_interval()
        steps = (1.0, 2.0, 5.0) if high < 1e3 * low else (1.0,)
        wide = high > 8 * low
        axis.set_major_locator(
            ticker.LogLocator(subs=steps) if wide else ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
        )
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())


def checked_threshold(threshold: float | None) -> float | None:
    return None if threshold is None else check_number("threshold", threshold, 0, 1)


def threshold_line(ax: "Axes", threshold: float, *, upright: bool = False) -> tuple[str, Any]:
    """Draw the line, and return its entry for the legend."""
    draw = ax.axvline if upright else ax.axhline
    return f"Threshold {threshold:g}", draw(threshold, color=RED, linewidth=1.2, gid="threshold")


def title(ax: "Axes", text: str) -> None:
    ax.set_title(folded(text, 56), loc="left", fontsize="medium", **LITERAL)


def legend(ax: "Axes", entries: Sequence[tuple[str, Any]], heading: str | None = None) -> "Legend":
    """A legend of (label, artist) entries, outside the frame, where it can hide no data."""
    box = ax.legend(
        [handle for _, handle in entries],
        ["-"] * len(entries),
        title=heading,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        alignment="left",
        borderaxespad=0,
        frameon=False,
        fontsize="small",
        labelspacing=0.8,
    )
    # Set afterwards, because matplotlib 3.8 drops a label that starts with an underscore.
    for shown, (label, _) in zip(box.get_texts(), entries, strict=True):
        shown.set(text=label, **LITERAL)
    return box


def dodge(count: int, step: float, span: float) -> Floats:
    """Shifts that set `count` series a `step` apart, within `span`, so that none hides another."""
    return (np.arange(count) - (count - 1) / 2) * min(step, span / count)


def column_of_values(ax: "Axes", values: list[str]) -> None:
    """Text to the right of rows 0, 1, 2 and so on."""
    for row, value in enumerate(values):
        ax.text(1.02, row, value, transform=ax.get_yaxis_transform(), va="center", **LITERAL)


def icc_range(least: float) -> tuple[float, float]:
    """ICC_RANGE, extended down to the least value of a clearly negative ICC."""
    return ICC_RANGE[0] + least * ICC_RANGE[1], ICC_RANGE[1]


def height_for(count: int) -> float:
    """The figure's height in inches, for this many rows of intervals."""
    return max(2.4, 1.3 + 0.24 * count) if count <= MOST_NAMED else SIZE[1]


def positions(estimates: Floats) -> Floats:
    """Each row's place on the vertical axis: as given, or ranked if too many to name."""
    if len(estimates) <= MOST_NAMED:
        return np.arange(len(estimates), dtype=float)
    return np.argsort(-estimates, kind="stable").argsort() + 1.0


def draw_intervals(
    ax: "Axes", at: Floats, low: Floats, high: Floats, width: float, **style: Any
) -> Any:
    width = width if len(at) <= MOST_NAMED else 0.4 * width
    crowded = len(at) > MOST_VECTOR_POINTS
    return ax.hlines(at, low, high, linewidth=width, rasterized=crowded, **style)


def name_rows(ax: "Axes", names: Sequence[object], values: list[str], what: str) -> None:
    count = len(names)
    ax.grid(axis="x", color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    if count > MOST_NAMED:
        ax.set(ylabel=f"Rank among {count:,} {what}", ylim=(1.02 * count, -0.02 * count))
        return
    ax.set_yticks(range(count), [shortened(name, 28) for name in names], **LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(count - 0.4, -0.6)
    column_of_values(ax, values)
