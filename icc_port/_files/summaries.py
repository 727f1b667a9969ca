"""Leave out rows in the midst of a table that are no ratings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import IccError
from .grid.cells import TEXT, Mask
from .labels import labelled
from .messages import listing, row_listing
from .table import Column, names
from .vocabulary import summary_labels


def rating_rows(labels: Sequence[Column], scores: Sequence[Column], notes: list[str]) -> Mask:
    """All rows but those labelled as a total or mean, and those with neither label nor score."""
    rows = labels[0].rows
    scored = np.any([column.present for column in scores], axis=0)
    keep = scored | np.all([labelled(column) for column in labels], axis=0)
    if not keep.all():
        notes.append(f"Skipped {row_listing(rows[~keep])} for lack of a label and a score.")
    for column in labels:
        if found := summary_labels(pd.unique(column.text[column.kind == TEXT])):
            summary = pd.Index(column.text).isin(found)
            notes.append(f"Skipped {row_listing(rows[summary])} as a summary: {listing(found)}.")
            keep &= ~summary
    if not (keep & scored).any():
        raise IccError(f"There are no scores in {names(scores)}. Check the export.")
    return np.asarray(keep)
