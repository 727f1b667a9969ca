"""The rater table in words and rounded figures."""

import math
from typing import Any

import pandas as pd

from . import text
from .captioned import Captioned, cell, icc_cell, range_cell


def rater_tables(raters: pd.DataFrame, confidence_level: float) -> list[Captioned]:
    """The raters against each other, and with replicates each against their own scores."""
    interval = f"{text.percent(confidence_level)} interval"
    rows: list[Any] = list(raters.itertuples())
    caption = (
        f"Raters. With all of them, {raters.attrs['form']} is {icc_cell(raters.attrs['estimate'])}."
    )
    between = [
        (
            *(str(row.Index), str(row.n), cell(row.mean), cell(row.bias)),
            *(range_cell(row.bias_low, row.bias_high), cell(row.error_sd)),
            "~" * row.approximate + icc_cell(row.icc_without),
        )
        for row in rows
    ]
    caption += " A ~ marks an approximation." if raters["approximate"].any() else ""
    header = ("Rater", "n", "Mean", "Bias", interval, "Error SD", "ICC without")
    tables = [Captioned(caption, header, between, "<>>><>>")]
    if "intra_icc" in raters:
        within = [
            (
                *(str(row.Index), cell(row.repeat_sd), icc_cell(row.intra_icc)),
                "-"
                if math.isnan(row.intra_low)
                else f"{row.intra_low:.3f} to {row.intra_high:.3f}",
            )
            for row in rows
        ]
        header_within = ("Rater", "SD of repeats", "Intra-rater ICC", interval)
        tables.append(Captioned("Each rater's own repeated scores", header_within, within, "<>><"))
    return tables
