"""Draw the picture that --plot asks for."""

import io
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .. import plot
from .._errors import IccError
from .._plots.canvas import SIZE, require_matplotlib
from .._plots.rows import height_for
from .._results.row import psi_if_used, takes_psi
from .._results.study import Study
from .analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OF_RATINGS = ("ratings", "bland_altman", "bias", "influence")
KINDS = ("intervals", "sensitivity", "components", "raters", *OF_RATINGS)
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
_DOTS_PER_INCH = 300  # what journals ask for


def blank_figure(options: Namespace) -> "Figure":
    path = Path(options.plot)
    if path.suffix.lower() not in _SUFFIXES:
        raise IccError(
            f"--plot {options.plot!r} is no image name. End it with {', '.join(_SUFFIXES)}; "
            "choose the picture with --plot-kind."
        )
    require_matplotlib()
    # Without pyplot, no display is needed.
    from matplotlib.figure import Figure

    return Figure(figsize=SIZE, layout="constrained")


def draw(figure: "Figure", analysis: Analysis, options: Namespace) -> None:
    ax, result, row = figure.add_subplot(), analysis.result, analysis.answer.result
    coefficient = row.coefficient
    shared: dict[str, Any] = {"confidence_level": options.level, "ax": ax}
    if options.threshold is not None:
        shared["threshold"] = options.threshold
    match options.plot_kind:
        case "sensitivity":
            robust = options.method is not None and row.interval_method.robust
            plot.sensitivity(coefficient, method="robust_trained" if robust else None, **shared)
        case "components":
            plot.components(result, ax=ax)
        case "raters":
            method = None if options.method is None else row.method
            plot.raters(coefficient, method=method, psi=psi_if_used(method, row.psi), **shared)
        case "ratings" if isinstance(result, Study):
            plot.ratings(result, ax=ax)
        case "bland_altman" if isinstance(result, Study):
            limits = analysis.explanation.limits
            if limits is None and (result.n_raters or 0) > 2:
                raise IccError("This plot is of two raters. Name them with --limits-of-agreement.")
            plot.bland_altman(
                limits or result.limits_of_agreement(None, None, options.level), ax=ax
            )
        case "bias" if isinstance(result, Study):
            figure.set_figheight(height_for(result.n_raters or 0))
            plot.bias(result, **shared)
        case "influence" if isinstance(result, Study):
            plot.influence(result, form=coefficient.name, ax=ax)
        case _:
            psi = analysis.psi if any(map(takes_psi, coefficient.methods)) else None
            plot.intervals(coefficient, psi=psi, **shared)
    _save(figure, options.plot)


def draw_forest(figure: "Figure", table: pd.DataFrame, options: Namespace) -> None:
    figure.set_figheight(height_for(len(table)))
    plot.forest(table, threshold=options.threshold, ax=figure.add_subplot())
    _save(figure, options.plot)


def _save(figure: "Figure", name: str) -> None:
    # Drawn in memory first, so that a failure leaves an older picture whole.
    image, path = io.BytesIO(), Path(name)
    kind = path.suffix[1:].lower()
    packing: dict[str, Any] = {"pil_kwargs": {"compression": "tiff_lzw"}} if "tif" in kind else {}
    figure.savefig(image, format=kind, dpi=_DOTS_PER_INCH, **packing)
    try:
        path.write_bytes(image.getvalue())
    except OSError as error:
        raise IccError(
            f"Cannot write the plot {name!r}: {error.strerror}. Give --plot a file in a folder "
            "that exists and that you may write to."
        ) from None


def plain_warning(message: str) -> str:
    """matplotlib warns of each character that its font lacks; once is enough."""
    if message.startswith("Glyph "):
        return (
            "The plot's font lacks some characters of the labels. Set font.family in a "
            "matplotlibrc file to one that has them."
        )
    return message
