"""Which categories raters confuse."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from .._results.kappa_study import CategoryAgreement
from .._results.text import LITERAL, shortened
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more categories than these, the counts in the cells and then the labels would overlap.
_MOST_COUNTED, _MOST_LABELLED = 15, 40


@with_shared_text
def confusion(
    result: CategoryAgreement,
    first: Hashable = None,
    second: Hashable = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """The confusion table, shaded by each cell's share of its row so that rare categories show.

    Parameters
    ----------
    result : CategoryAgreement
        From `agreement`.
    first, second : label, optional
        The raters of the rows and of the columns. By default, all pairs of raters.
    $ax

    $returns_axes

    See Also
    --------
    icc_port.CategoryAgreement.confusion : The counts.

    Examples
    --------
    >>> import icc_port
    >>> from matplotlib.figure import Figure
    >>> found = icc_port.agreement({"Ann": list("aabbbcca"), "Bob": list("aabbccca")})
    >>> icc_port.plot.confusion(found, ax=Figure().add_subplot()).get_ylabel()
    'Ann'
    """
    if not isinstance(result, CategoryAgreement):
        raise IccError(f"This plot takes the result of agreement(), not a {type(result).__name__}.")
    table = result.confusion(first, second)
    counts, size = table.to_numpy(), len(table)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax = canvas.axes(ax, height=min(4 + size / 10, 7))
    image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="Share of the row")
    ticks = range(0, size, math.ceil(size / _MOST_LABELLED))
    labels = [shortened(table.index[at]) for at in ticks]
    ax.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor", **LITERAL)
    ax.set_yticks(ticks, labels, **LITERAL)
    ax.set_xlabel(shortened(table.columns.name), **LITERAL)
    ax.set_ylabel(shortened(table.index.name), **LITERAL)
    if size <= _MOST_COUNTED:
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 0.6 else canvas.INK
            ax.text(column, row, f"{count:,}", ha="center", va="center", color=colour, size="small")
    canvas.title(ax, "Pairs of ratings of the same subject")
    return ax
