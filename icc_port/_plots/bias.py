"""How far each rater scores above or below the others."""

from typing import TYPE_CHECKING

from .._diagnostics.cells import linked_sets
from .._diagnostics.tables import offset_table
from .._options import alpha_of
from .._results.study import Study
from .._results.text import percent
from . import canvas, rows
from .canvas import BLUE, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bias(study: Study, *, confidence_level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """Each rater's offset from these raters' mean, with its interval, from the highest down.

    These are the `offset` columns of `Study.raters`. A rater who shares no subject with another
    has no offset, and is left out.

    Parameters
    ----------
    study : Study
        From `icc` or `gwet`, with raters.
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
    >>> study = icc_port.icc(icc_port.read_ratings("examples/simulated_knee_flexion.csv"))
    >>> ax = icc_port.plot.bias(study, ax=Figure().add_subplot())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['Chi', 'Ben', 'Ana']
    """
    study = canvas.one_study(study)
    found = offset_table(study._data, alpha_of(confidence_level)).dropna(subset="offset")
    found = found.sort_values("offset", ascending=False, kind="stable")
    estimates, low, high = found.to_numpy().T
    at = rows.positions(estimates)

    ax = canvas.axes(ax, rows.height_for(len(found)))
    ax.axvline(0, color=INK, linewidth=0.8)
    rows.spans(ax, at, low, high, 2, color=BLUE, alpha=0.6, gid="intervals")
    canvas.points(ax, estimates, at, color=BLUE, gid="bias")
    ax.set_xlabel(f"Offset from these raters' mean, with {percent(confidence_level)} interval")
    rows.name_rows(ax, list(found.index), list(map(canvas.rounded, estimates)), "raters")
    title = "Raters' offsets"
    if (sets := linked_sets(study._data)) > 1:
        title += f"; comparable only within {sets:,} sets who share subjects"
    canvas.title(ax, title)
    return ax
