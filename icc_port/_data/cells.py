"""Ratings summed up by subject and rater: cells, correlations, and parts of a study."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._util.arrays import Flags, Floats, Ints, clip_between, quotient
from .._util.errors import IccError
from .._util.messages import option
from .columns import check_variation, used_labels
from .design import Term
from .ratings import Ratings

# The share of cells with a score under which sparse matrices are the quicker.
_SPARSE_BELOW = 0.05
# A spread under this share of the values' size is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Cells:
    """One entry for each subject and rater that have a score."""

    subject: Ints
    rater: Ints
    counts: Floats
    means: Floats
    squares: Floats  # About the cell's own mean, so zero without replicates.

    def matrix(self, values: Floats) -> Any:
        """A value for each cell as a subject by rater matrix: sparse, if most cells are empty."""
        shape = self.subject.max() + 1, self.rater.max() + 1
        if len(values) < _SPARSE_BELOW * shape[0] * shape[1]:
            from scipy.sparse import csr_array

            return csr_array((values, (self.subject, self.rater)), shape=shape)
        table = np.zeros(shape)
        table[self.subject, self.rater] = values
        return table

    def product(self, table: Any, kernel: Floats) -> Floats:
        """`table @ kernel` at each cell, for a `table` from `matrix`, and a symmetric `kernel`."""
        if isinstance(table, np.ndarray):
            return np.asarray((table @ kernel)[self.subject, self.rater])
        # Each cell meets the later ones of its subject, one step further on at a time.
        rater, values, sizes = table.indices, table.data, np.diff(table.indptr)
        found = values * kernel.diagonal()[rater]
        ends, at = table.indptr[1:].repeat(sizes), np.arange(len(values))
        for step in range(1, sizes.max()):
            at = at[at + step < ends[at]]
            between = kernel[rater[at], rater[at + step]]
            found[at] += values[at + step] * between
            found[at + step] += values[at] * between
        in_order = np.empty(len(found))
        in_order[(self.subject * len(kernel) + self.rater).argsort(kind="stable")] = found
        return in_order


def group_sums(codes: Ints, values: Floats | Flags) -> Floats:
    return np.asarray(np.bincount(codes, values), dtype=float)


def raters_of(ratings: Ratings) -> Term:
    """The raters' term; an IccError if the data do not say who gave each score."""
    if ratings.rater is None:
        raise IccError(
            f"These data do not say who gave each score. Name that column with {option('rater')}."
        )
    return ratings.rater


def cells_of(ratings: Ratings, values: Floats | None = None) -> Cells:
    """The count, mean and sum of squares of each cell's scores, or of other `values`."""
    rater, scores = raters_of(ratings), ratings.scores if values is None else values
    if not ratings.replicated:
        ones = np.ones(len(scores))
        return Cells(ratings.subject.codes, rater.codes, ones, scores, np.zeros(len(scores)))
    cell = ratings.cell
    levels = cell.level_of(ratings.subject), cell.level_of(rater)
    return Cells(*levels, cell.counts, *cell.means_and_squares(scores))


def scores_and_others_means(
    subject: Ints, rater: Ints, scores: Floats
) -> tuple[Floats, Floats, Ints]:
    """For each cell that shares its subject: its score, the other raters' mean, and its rater."""
    others = np.bincount(subject)[subject] - 1
    rest = (group_sums(subject, scores)[subject] - scores) / np.maximum(others, 1)
    shared = others > 0
    return scores[shared], rest[shared], rater[shared]


def cross_product(left: Any, right: Any) -> Floats:
    """The rater by rater product of two matrices from `Cells.matrix`."""
    product = left.T @ right
    return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())


def rater_sets(ratings: Ratings) -> Ints:
    """For each rater, the number of the set of raters that shared subjects link them to."""
    from scipy.sparse import coo_array, csgraph

    rater = raters_of(ratings)
    first = ratings.subject.level_of(rater)[ratings.subject.codes]
    links = coo_array((np.ones(len(first)), (first, rater.codes)), shape=(rater.levels,) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1], dtype=np.intp)


def count_rater_sets(ratings: Ratings) -> int:
    """The number of sets of raters that share no subject with one another."""
    rater = ratings.rater
    if rater is None or np.bincount(ratings.cell.level_of(ratings.subject)).max() == rater.levels:
        return 1  # One subject links them all.
    return int(rater_sets(ratings).max()) + 1


def label_index(labels: Any, role: str) -> "pd.Index[Any]":
    """Labels as the index of a table. Labels made of several columns keep their levels."""
    return labels if isinstance(labels, pd.MultiIndex) else pd.Index(labels).rename(role)


def _kept(term: Term, labels: Any, keep: Flags) -> tuple[Term, Any]:
    codes, used = used_labels(term.codes[keep], labels)
    if len(used) < 2:
        raise IccError(f"An ICC needs two {term.name}s, and these ratings have fewer.")
    return Term(term.factors, codes), used


def subset_ratings(ratings: Ratings, keep: Flags) -> Ratings:
    """Some of the ratings as a study of their own; an IccError if they cannot make one."""
    subject, labels = _kept(ratings.subject, ratings.subject_labels, keep)
    scores, trials = ratings.scores[keep], ratings.trials and ratings.trials.rows(keep)
    part = replace(ratings, scores=scores, subject=subject, subject_labels=labels, trials=trials)
    check_variation(part.scores)
    if ratings.rater is None:
        return part
    rater, rater_labels = _kept(ratings.rater, ratings.rater_labels, keep)
    return replace(part, rater=rater, rater_labels=rater_labels)


def standardised(values: Floats, groups: Ints, size: int) -> Floats:
    """Mean 0 and mean square 1 within each of `size` groups; 0 in a group that does not vary."""
    counts = np.maximum(np.bincount(groups, minlength=size), 1)
    means = np.bincount(groups, values, size) / counts
    centred = values - means[groups]
    spread = np.sqrt(np.bincount(groups, centred**2, size) / counts)
    spread = np.where(spread > _ROUNDING * np.abs(means), spread, np.inf)
    return np.asarray(centred / spread[groups])


def correlations(x: Floats, y: Floats, groups: Ints, size: int) -> tuple[Floats, Floats]:
    """Pearson's correlation in each group, 0 where it is undefined, and the groups' sizes."""
    counts = np.bincount(groups, minlength=size).astype(float)
    products = standardised(x, groups, size) * standardised(y, groups, size)
    return clip_between(quotient(np.bincount(groups, products, size), counts), -1, 1, 0.0), counts


def correlation(x: Floats, y: Floats) -> float:
    return float(correlations(x, y, np.zeros(len(x), dtype=np.intp), 1)[0][0])
