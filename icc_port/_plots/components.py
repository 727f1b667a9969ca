"""Variance components as bars."""

from typing import TYPE_CHECKING

from .._errors import IccError
from .._results.model import VarianceComponents
from .._results.study import Study
from .._results.text import figure
from . import canvas
from .canvas import BLUE, INK, RED
from .labels import LITERAL, folded

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def components(result: Study | VarianceComponents, *, ax: "Axes | None" = None) -> "Axes":
    """A bar for each variance component, with its value and its share of the total.

    A negative estimate points left, in another colour; shares are then left out.

    Parameters
    ----------
    result : Study or Model
        From `icc`, `gwet`, `from_mean_squares`, `fit` or `from_components`.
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
    >>> ax = icc_port.plot.components(study, ax=Figure().add_subplot())
    """
    if not isinstance(result, Study | VarianceComponents):
        raise IccError(
            f"This plot is of a study or a model, not a {type(result).__name__}. Pass the result "
            "of icc() or fit()."
        )
    variances = result.components
    rows, total, any_negative = range(len(variances)), variances.sum(), variances.min() < 0

    ax = canvas.axes(ax)
    ax.barh(rows, variances, height=0.6, color=[RED if value < 0 else BLUE for value in variances])
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(rows, [folded(term, 24) for term in variances.index], **LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(xlabel="Variance", ylim=(len(variances) - 0.5, -0.5))
    canvas.column_of_values(
        ax, [figure(v) + ("" if any_negative else f" ({v / total:.1%})") for v in variances]
    )
    canvas.title(ax, "Variance components")
    return ax
