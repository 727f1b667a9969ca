"""Find the column that says which trial each of a rater's repeated scores belongs to."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Flags, Ints
from . import vocabulary as words
from .factors import joined, levels

_MOST_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class Trials:
    column: Hashable
    codes: Ints  # One for each row, rising with the trial.

    def rows(self, keep: Flags) -> "Trials":
        return Trials(self.column, self.codes[keep])


def find_trials(cells: Ints, columns: Iterable[tuple[Hashable, "pd.Series[Any]"]]) -> Trials | None:
    """The first column that differs between all rows of a cell, and that numbers the trials.

    It does so if it has just as many labels as there are repeats. With more labels it must be
    named as a trial, or be named as an occasion and hold numbers or dates, which have an order.
    """
    repeats = np.bincount(cells).max(initial=0)
    if repeats < 2:
        return None
    by_name = sorted(columns, key=lambda c: (not words.is_trial(c[0]), not words.is_occasion(c[0])))
    for name, column in by_name[:_MOST_COLUMNS]:
        if column.isna().any():
            continue
        ordered = column.dtype.kind in "iufmM"
        codes, labels = pd.factorize(column if ordered else column.astype(str), sort=True)
        named = words.is_trial(name) or (ordered and words.is_occasion(name))
        if (named or len(labels) == repeats) and levels(joined(cells, codes)) == len(cells):
            return Trials(name, codes)
    return None
