"""The ICC without each subject or rater."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import IccError
from .._options import check_choice
from .._results.study import Study
from .._results.text import clipped_icc, fixed
from . import canvas
from .canvas import BLUE, INK, RED
from .labels import LITERAL, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 3


def influence(
    study: Study, of: str = "subjects", *, form: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The ICC without each subject, or each rater, against their mean score.

    The three who move it most are named. The ICCs are clipped at 0.

    Parameters
    ----------
    study : Study
        From `icc` or `gwet`.
    of : {"subjects", "raters"}
    form : str, optional
        By default ICC(A,1), or the first of a study without it.
    ax : Axes, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import icc_port
    >>> from matplotlib.figure import Figure
    >>> study = icc_port.icc([[3, 5], [4, 3], [5, 4], [4, 4], [30, 31]])
    >>> ax = icc_port.plot.influence(study, ax=Figure().add_subplot())
    >>> ax.get_legend().get_texts()[1].get_text()
    'Without 4: 0.000'
    """
    check_choice("of", of, ("subjects", "raters"))
    found: pd.DataFrame = getattr(canvas.one_study(study), of)(form)
    role, name, estimate = of[:-1], found.attrs["form"], found.attrs["estimate"]
    means, without = found[["mean", "icc_without"]].to_numpy().T
    if np.isnan(without).all():
        raise IccError(f"Without a {role}, too little is left to estimate {name}. Add more {of}.")
    moves = np.abs(without - estimate)
    largest = np.argsort(-moves, kind="stable")[:_NAMED]

    ax = canvas.axes(ax)
    line = ax.axhline(estimate, color=INK, linestyle=":", gid="estimate")
    canvas.points(ax, means, without, color=BLUE, gid="without")
    entries = [(f"With all: {clipped_icc(estimate)}", line)]
    for row, marker in zip(largest[moves[largest] > 0], "sD^", strict=False):
        (point,) = ax.plot(means[row], without[row], marker, color=RED, markersize=7)
        entries.append((f"Without {shortened(found.index[row], 14)}: {fixed(without[row])}", point))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel(f"The {role}'s mean score")
    clipped = ", clipped at 0" if estimate == 0 or (without == 0).any() else ""
    ax.set_ylabel(f"{name} without the {role}{clipped}", **LITERAL)
    canvas.title(
        ax, f"Influence of each {role}" + " (approximate)" * found["approximate"].any().item()
    )
    canvas.legend(ax, entries)
    return ax
