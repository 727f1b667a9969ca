"""What the values of a column say of its role."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from .grid.cells import Floats
from .table import Column
from .vocabulary import series_of

_FEWEST_TELLING_ROWS = 6


def in_series(columns: Sequence[Column]) -> set[Column]:
    """The columns named like another one, as ``judge1`` and ``judge2`` are."""
    series = {column: series_of(column.name) for column in columns if column.named}
    sizes = Counter(series.values())
    return {column for column, name in series.items() if name and sizes[name] > 1}


def rises(column: Column) -> bool:
    """Whether whole numbers go up in every row, as IDs with gaps do."""
    values = column.rough_values
    return len(values) >= _FEWEST_TELLING_ROWS and column.whole and all(values[1:] > values[:-1])


def towers_over(column: Column, others: Sequence[Column]) -> bool:
    """Whether whole numbers are all far larger than any other, as record numbers are."""
    highest = max(np.fmax.reduce(np.abs(other.rough_values)) for other in others)
    return column.whole and bool(np.all(column.rough_values > 10 * highest))


def pair_counts(first: Column, second: Column) -> "pd.Series[int]":
    keys = [pd.factorize(column.codes)[0] for column in (first, second)]
    return pd.Series(keys[0] * len(keys[1]) + keys[1]).value_counts()


def levels(column: Column) -> int:
    return len(pd.unique(column.codes))


def varies_within(column: Column, subject: Column) -> bool:
    return len(pair_counts(column, subject)) > levels(subject)


def look_like_long_labels(columns: Sequence[Column]) -> bool:
    """Whether columns of numbers enumerate subjects, or subjects by raters."""
    # Names like judge1 and judge2 speak for scores, so more evidence is needed against them.
    alike = len(in_series(columns)) == len(columns)
    if len(columns[0].codes) < _FEWEST_TELLING_ROWS * (2 if alike else 1):
        return False
    whole = [c for c in columns[:5] if c.whole and c.present.all() and c.repeats]
    if not alike and columns[0] in whole and _numbers_groups(columns[0].rough_values):
        return True
    return len(columns) > 2 and any(crossed(*pair) for pair in combinations(whole, 2))


def _numbers_groups(values: Floats) -> bool:
    steps = np.diff(values)
    groups = steps.sum() + 1
    return bool(values[0] >= 1 and np.isin(steps, (0, 1)).all() and 3 <= groups <= len(values) / 2)


def crossed(first: Column, second: Column) -> bool:
    counts, sizes = pair_counts(first, second), (levels(first), levels(second))
    filled = len(counts) / (sizes[0] * sizes[1])
    return min(sizes) > 1 and max(sizes) > 2 and filled > 0.7 and counts.min() == counts.max()


def summary_of(candidate: Floats, others: Floats) -> str | None:
    """``"sum"`` or ``"mean"`` if, rounding aside, the candidate is that of each row of others."""
    frame = pd.DataFrame(others)
    if others.shape[1] < 2 or not np.isfinite(candidate).any():
        return None
    sums = frame.sum(axis=1, min_count=1).to_numpy()
    means = frame.mean(axis=1).to_numpy()
    if matches(candidate, sums) and not matches(candidate, means):
        return "sum"
    return "mean" if matches(candidate, means) else None


def matches(shown: Floats, exact: Floats) -> bool:
    """Whether `shown` is `exact`, perhaps rounded, though not to whole numbers."""
    both = np.isfinite(shown) & np.isfinite(exact)
    shown, exact = shown[both], exact[both]
    digits = next((d for d in range(1, 7) if np.allclose(shown, shown.round(d), 0, 1e-9)), 6)
    return shown.size > 1 and np.allclose(shown, exact, rtol=1e-9, atol=0.51 * 10.0**-digits)
