"""The rater table in words and rounded figures."""

import math
from typing import Any

import pandas as pd

from . import text
from .captioned import Captioned, Figures, icc_cell, label_text
from .values import Interval


def _own_scores(rows: list[Any], figures: Figures, level: float) -> Captioned:
    def span(row: Any) -> str:
        limits = Interval(row.intra_low, row.intra_high, "", level)
        return "-" if math.isnan(row.intra_low) else text.span(limits)

    header = "Rater", "SD of repeats", "Intra-rater ICC", f"{text.percent(level)} interval"
    cells = [
        (label_text(r.Index), figures(r.repeat_sd), icc_cell(r.intra_icc), span(r)) for r in rows
    ]
    return Captioned("Each rater's own repeated scores", header, cells, "<>><")


def rater_tables(raters: pd.DataFrame, confidence_level: float) -> list[Captioned]:
    """The raters against each other, and with replicates each against their own scores."""
    rows: list[Any] = list(raters.itertuples())
    figures = Figures(raters["error_sd"].mean())
    form, estimate = raters.attrs["form"], icc_cell(raters.attrs["estimate"])
    caption = f"Each rater. With all of them, {form} is {estimate}."
    caption += " An offset is from the mean of these raters."
    caption += " A ~ marks an approximation." if raters["approximate"].any() else ""
    interval = f"{text.percent(confidence_level)} interval"
    header = "Rater", "n", "Mean", "Offset", interval, "Error SD", "ICC without"
    cells = [
        (
            *(label_text(row.Index), str(row.n), figures(row.mean), figures(row.offset)),
            "-" if math.isnan(row.offset_low) else figures.span(row.offset_low, row.offset_high),
            figures(row.error_sd),
            "~" * row.approximate + icc_cell(row.icc_without),
        )
        for row in rows
    ]
    own = [_own_scores(rows, figures, confidence_level)] if "intra_icc" in raters else []
    return [Captioned(caption, header, cells, "<>>><>>"), *own]
