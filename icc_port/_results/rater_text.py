"""The rater table in words and rounded figures."""

import math
from typing import Any

import pandas as pd

from . import text
from .captioned import Captioned, Figures, icc_cell, label_text

_CLIPPED = " The ICCs here are clipped at 0."
_SCOPES = {True: "for these trials", False: "for trials in general"}


def _own_scores(rows: list[Any], figures: Figures, level: float) -> Captioned:
    def span(row: Any) -> str:
        limits = row.intra_recommended_low, row.intra_recommended_high
        return "-" if math.isnan(row.intra_icc) else text.span(limits)

    header = "Rater", "SD of repeats", "Intra-rater ICC", f"{text.percent(level)} interval"
    cells = [
        (label_text(r.Index), figures(r.repeat_sd), icc_cell(r.intra_icc), span(r)) for r in rows
    ]
    scopes = {_SCOPES[r.intra_recommended_fixed] for r in rows if not math.isnan(r.intra_icc)}
    caption = "Each rater's own repeated scores."
    if scopes:
        caption += f" The intervals are the recommended ones, {' or '.join(sorted(scopes))}."
    caption += _CLIPPED if any(row.intra_icc == 0 for row in rows) else ""
    return Captioned(caption, header, cells, "<>><")


def rater_tables(raters: pd.DataFrame, confidence_level: float) -> list[Captioned]:
    """The raters against each other, and with replicates each against their own scores."""
    rows: list[Any] = list(raters.itertuples())
    figures = Figures(raters["error_sd"].mean())
    form, estimate = raters.attrs["form"], raters.attrs["estimate"]
    caption = f"Each rater. With all of them, {form} is {text.clipped_icc(estimate)}."
    caption += _CLIPPED if (raters["icc_without"] == 0).any() else ""
    centre = "these raters" if raters.attrs["sets"] == 1 else "the rater's own set"
    caption += f" An offset is from the mean of {centre}."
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
