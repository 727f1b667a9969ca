"""Two raters' differences against their means."""

from collections.abc import Hashable
from numbers import Real
from typing import TYPE_CHECKING, Any

from .._errors import IccError
from .._results.agreement import LimitsOfAgreement
from .._results.captioned import Figures
from .._results.study import Study
from .._results.text import percent
from . import canvas
from .canvas import BLUE, INK, RED
from .labels import LITERAL, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bland_altman(
    result: Study | LimitsOfAgreement,
    a: Hashable | None = None,
    b: Hashable | None = None,
    *,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Each subject's difference against its mean, with the bias and the limits of agreement.

    Bands show the lines' confidence intervals. With replicates a point is a difference of means,
    while the limits are for single scores, so the points lie well inside them.

    Parameters
    ----------
    result : Study or LimitsOfAgreement
    a, b, **options
        For a study, the arguments of `Study.limits_of_agreement`.
    ax : Axes, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    Axes

    References
    ----------
    Bland & Altman (1999).

    Examples
    --------
    >>> import icc_port
    >>> from matplotlib.figure import Figure
    >>> study = icc_port.icc(icc_port.read_ratings("examples/simulated_knee_flexion.csv"))
    >>> ax = icc_port.plot.bland_altman(study, "Ana", "Ben", ax=Figure().add_subplot())
    >>> ax.get_ylabel()
    'Ana − Ben'
    """
    if not isinstance(result, LimitsOfAgreement):
        result = canvas.one_study(result).limits_of_agreement(a, b, **options)
    elif options or (a, b) != (None, None):
        raise IccError("These limits are already worked out. Pass the study to choose others.")
    means, differences = result.points.to_numpy().T
    first, second = (
        shortened(f"rater {rater}" if isinstance(rater, Real) else rater, 16)
        for rater in result.raters
    )

    # Ratios lie close to 1, where three digits may not tell them apart.
    written = Figures(result.sd) if result.log else canvas.rounded

    ax = canvas.axes(ax)
    ax.axhline(1 if result.log else 0, color=INK, linewidth=0.6)
    entries = []
    for name, label, colour, style in (
        ("upper", "Upper limit", RED, "--"),
        ("bias", "Mean ratio" if result.log else "Bias", BLUE, "-"),
        ("lower", "Lower limit", RED, "--"),
    ):
        value = getattr(result, name)
        ax.axhspan(value.low, value.high, color=colour, alpha=0.1, linewidth=0, gid=f"{name}_band")
        line = ax.axhline(value, color=colour, linestyle=style, linewidth=1.2, gid=name)
        entries.append((f"{label}\n{written(value)}", line))
    canvas.points(ax, means, differences, color=INK, gid="points")
    if result.log:
        canvas.log_scales(ax)
    elif not (result.bias or result.sd):
        ax.set_ylim(-1, 1)
    ax.set_xlabel(f"{'Geometric mean' if result.log else 'Mean'} of the two raters")
    ax.set_ylabel(f"{first} {'/' if result.log else '−'} {second}", **LITERAL)
    level = percent(result.bias.confidence_level)
    canvas.title(ax, f"{percent(result.proportion)} limits of agreement, with {level} intervals")
    canvas.legend(ax, entries)
    return ax
