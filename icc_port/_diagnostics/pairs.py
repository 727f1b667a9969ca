"""The moments of pairs of raters on the subjects that both scored.

Replicates are averaged, and the spread that averaging removes is put back (Bland & Altman 1999,
section 5), so that every figure describes one score from each rater.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import held, quotient
from .._data.ratings import Ratings
from .._estimation.ratios import form_ratio
from .._types import Floats, Ints
from .cells import Cells, cells_of, means_and_squares, raters_of, spread_out

# A difference of sums of squares under this share of them is rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class PairMoments:
    """The last axis runs over pairs. A first axis of 2 is for the first and the second rater."""

    n: Floats
    bias: Floats  # First less second.
    between: Floats  # (2, pairs): the variance of each rater's means, over subjects.
    covariance: Floats
    repeats: Floats  # (2, pairs): what a single score adds to that variance.
    repeats_df: Floats

    @property
    def variances(self) -> Floats:
        return self.between + self.repeats

    @property
    def variance_of_means(self) -> Floats:
        """Of the differences between the two raters' means for a subject."""
        both = self.between.sum(axis=0)
        variance = both - 2 * self.covariance
        return np.where(variance <= _ROUNDING * both, 0.0, variance)

    @property
    def sd(self) -> Floats:
        return np.asarray(np.sqrt(self.variance_of_means + self.repeats.sum(axis=0)))

    @property
    def correlation(self) -> Floats:
        return held(quotient(self.covariance, np.sqrt(self.variances).prod(axis=0)), -1, 1)

    def icc(self, kind: str) -> Floats:
        """From the ANOVA components of the pair's own table."""
        rater = (self.bias**2 - self.variance_of_means / self.n) / 2
        components = np.stack([self.covariance, rater, self.sd**2 / 2], axis=-1)
        return held(form_ratio(kind, 3).of(components), 0, 1) + 0.0  # The sum turns -0 into 0.

    @property
    def concordance(self) -> Floats:
        """Lin (1989), whose variances have divisor n."""
        total = self.variances.sum(axis=0) + quotient(self.n * self.bias**2, self.n - 1)
        return held(quotient(2 * self.covariance, total), -1, 1)


def pair_moments(cells: Cells, levels: Floats) -> tuple[Ints, Ints, PairMoments]:
    """Every pair with a subject in common. The cells hold scores less their rater's `levels`."""
    seen = spread_out(cells, np.ones(len(cells.means)))
    shared: Any = seen.T @ seen
    first, second = shared.nonzero()
    order = np.lexsort((second, first))
    order = order[first[order] < second[order]]
    first, second = first[order], second[order]

    def at(sums: Any, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(sums[rows, columns] if len(rows) else [], dtype=float).ravel()

    def totals(values: Floats) -> Floats:
        """Each rater's total over the subjects that the other scored too."""
        if not values.any():
            return np.zeros((2, len(first)))
        sums = spread_out(cells, values).T @ seen
        return np.array([at(sums, first, second), at(sums, second, first)])

    n, table = at(shared, first, second), spread_out(cells, cells.means)
    means, df = totals(cells.means) / n, np.where(n > 1, n - 1, np.nan)
    squares = totals(cells.means**2)
    between = squares - n * means**2
    between[between <= _ROUNDING * squares] = 0
    products = at(table.T @ table, first, second) - n * means.prod(axis=0)
    repeats_df = totals(cells.counts - 1)
    repeats = totals(cells.squares) / np.maximum(repeats_df, 1) * totals(1 - 1 / cells.counts) / n
    bias = levels[first] - levels[second] + means[0] - means[1]
    covariance = products * between.all(axis=0) / df
    return first, second, PairMoments(n, bias, between / df, covariance, repeats, repeats_df)


def all_pairs(ratings: Ratings) -> tuple[Ints, Ints, PairMoments]:
    rater, scores = raters_of(ratings), ratings.scores - ratings.scores[0]
    levels, _ = means_and_squares(rater, scores)
    return pair_moments(cells_of(ratings, scores - levels[rater.codes]), levels)
