"""What the values show about labels. A factor is an array that numbers its levels from 0."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy.special import chdtr, fdtrc, gammaln

from .grid.cells import Floats, Integers


def joined(*factors: Integers) -> Integers:
    return reduce(lambda one, two: pd.factorize(one * levels(two) + two)[0], factors)


def levels(factor: Integers) -> int:
    return int(factor.max()) + 1


def counts_rows(values: Floats) -> bool:
    """Whether the values count up from 0 or 1. Two rows do that by chance too often."""
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def in_blocks(values: Floats) -> bool:
    """Whether repeated values are in order, and too many to be so by chance."""
    if not np.all(np.diff(values) >= 0):
        return False
    sizes = np.unique(values, return_counts=True)[1]
    chance = gammaln(sizes + 1).sum() - gammaln(len(values) + 1)
    return bool(len(sizes) <= 0.8 * len(values) and chance < np.log(5e-4))


def chance_of_crossing(first: Integers, second: Integers) -> float:
    """How often scores would pair up as evenly as these do: the lower tail of Pearson's χ²."""
    cells = joined(first, second)
    freedom = (levels(first) - 1) * (levels(second) - 1)
    if freedom < 2 or max(levels(first), levels(second)) > 0.8 * len(cells):
        return 1.0
    shares = np.bincount(cells)[cells] / np.bincount(first)[first] / np.bincount(second)[second]
    # In a small table even a perfect fit comes by chance.
    return float(max(chdtr(freedom, max(len(cells) * (shares.sum() - 1), 0)), 0.1**freedom))


@dataclass(frozen=True)
class Effect:
    share: float  # of the variance that is left
    pvalue: float

    @property
    def strong(self) -> bool:
        return (self.pvalue < 1e-3 and self.share > 0.25) or (
            self.pvalue < 0.02 and self.share > 0.6
        )


def effect(scores: Floats, inner: Integers, outer: Integers, removed: Integers) -> Effect:
    """An F test, on ranks, of the levels of `inner` within `outer`, with `removed` taken out."""
    scored = np.isfinite(scores)
    if not scored.any():
        return Effect(0, 1)
    ranks = pd.Series(scores[scored]).rank().to_numpy()
    inner, outer, removed = (pd.factorize(f[scored])[0] for f in (inner, outer, removed))
    rest = ranks - (np.bincount(removed, ranks) / np.bincount(removed))[removed]
    between = np.sum(np.bincount(inner, rest) ** 2 / np.bincount(inner))
    df1 = levels(inner) - levels(outer)
    df2 = len(ranks) - levels(removed) - df1
    if min(df1, df2) < 1 or between < 1e-9:
        return Effect(0, 1)
    ratio = between / df1 / (max(rest @ rest - between, 1e-9) / df2)
    share = (ratio - 1) / (ratio - 1 + len(ranks) / levels(inner))
    return Effect(max(float(share), 0), float(fdtrc(df1, df2, ratio)))
