"""Tables with replicates and gaps, reduced to their cells' means and sizes.

Unequal cells leave no fixed eigenvectors to sum over, so each evaluation visits every subject.
Its cell means have a diagonal covariance, plus the subject variance everywhere.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import dot
from ..._types import Flags, Floats, Ints
from .sums import Absorbed, cross_products, subject_sums


class CellWeights:
    """W on each subject's cell means: diag(weights) - shrunk weights'."""

    def __init__(self, sizes: Floats, components: Floats) -> None:
        subject, cell, error = components.T[..., None, None]
        self.filled = sizes > 0
        self.per_rating = self.filled / np.maximum(sizes, 1)
        self.variances = np.where(self.filled, cell + error * self.per_rating, 1)
        self.weights = self.filled / self.variances
        self.inflation = 1 + subject * self.weights.sum(axis=1, keepdims=True)
        self.shrunk = self.weights * (subject / self.inflation)

    @property
    def diagonal(self) -> Floats:
        return np.asarray(self.weights * (1 - self.shrunk))

    @property
    def row_sums(self) -> Floats:
        return np.asarray(self.weights / self.inflation)

    def times(self, columns: Floats) -> Floats:
        pull = np.einsum("tds,tcds->tcs", self.weights, columns)[:, :, None]
        return np.asarray(self.weights[:, None] * columns - self.shrunk[:, None] * pull)


@dataclass(frozen=True, eq=False)
class CellSums:
    means: Floats  # (tables, raters, subjects), and 0 in an empty cell.
    sizes: Floats
    within: Floats  # The sum of squares within cells, as (tables, subjects).
    contrasts: Floats
    basis: Floats

    @property
    def levels(self) -> int:
        return len(self.contrasts)

    def take(self, tables: Ints | Flags) -> "CellSums":
        return replace(
            self, means=self.means[tables], sizes=self.sizes[tables], within=self.within[tables]
        )

    @property
    def _within_df(self) -> Floats:
        return np.asarray(np.maximum(self.sizes - 1, 0).sum(axis=(1, 2)))

    def columns(self) -> Floats:
        """F on the cell means, as (tables, columns, raters, subjects)."""
        count, raters, subjects = self.means.shape
        columns = np.empty((count, self.levels + self.basis.shape[1] + 1, raters, subjects))
        columns[:, : self.levels] = self.contrasts[..., None]
        columns[:, self.levels : -1] = self.basis.T[:, None]
        columns[:, -1] = self.means
        return columns

    def absorbed(self, components: Floats) -> Absorbed:
        """For the subject, cell and error variances, in that order."""
        count, w = len(components), CellWeights(self.sizes, components)

        def products(left: Floats, right: Floats) -> Floats:
            cells = self.means[0].size
            return cross_products(left.reshape(count, -1, cells), right.reshape(count, -1, cells))

        columns = self.columns()
        width, pulled = columns.shape[1], w.times(columns)
        by_subject = np.broadcast_to(pulled.sum(axis=2, keepdims=True), pulled.shape)
        patterned = np.concatenate([by_subject, pulled, pulled * w.per_rating[:, None]], axis=1)
        gram = products(columns, pulled)
        first = products(patterned, pulled).reshape(count, 3, width, width)
        second = products(patterned, w.times(patterned)).reshape(count, 3, width, 3, width)

        diagonals = np.stack([w.filled, w.per_rating], axis=1)  # V of cells and error.
        shared = np.einsum("tkds,tds->tks", diagonals, w.weights * w.shrunk)
        of_subjects = w.row_sums.sum(axis=1)
        traces, trace_products = np.empty((count, 3)), np.empty((count, 3, 3))
        traces[:, 0], trace_products[:, 0, 0] = of_subjects.sum(-1), dot(of_subjects, of_subjects)
        traces[:, 1:] = products(diagonals, w.diagonal)[..., 0]
        trace_products[:, 0, 1:] = products(diagonals, w.row_sums**2)[..., 0]
        trace_products[:, 1:, 0] = trace_products[:, 0, 1:]
        alone = diagonals * (w.weights**2 * (1 - 2 * w.shrunk))[:, None]
        trace_products[:, 1:, 1:] = products(alone, diagonals) + cross_products(shared, shared)

        # Within cells there is error alone.
        residual, df, within = components[:, -1], self._within_df, self.within.sum(axis=-1)
        gram[:, -1, -1] += within / residual
        first[:, -1, -1, -1] += within / residual**2
        second[:, -1, -1, -1, -1] += within / residual**3
        traces[:, -1] += df / residual
        trace_products[:, -1, -1] += df / residual**2
        logs = np.log(w.variances).sum(axis=1) + np.log(w.inflation[:, 0])
        log_determinant = logs.sum(axis=-1) + df * np.log(residual)
        return Absorbed(log_determinant, gram, first, second.swapaxes(2, 3), traces, trace_products)

    def moment_estimates(self, rater_df: Floats) -> Floats:
        """Those of the table of cell means, with its error split by what cells show within."""
        filled = (self.sizes > 0).astype(float)
        sums = subject_sums(self.means, filled, self.contrasts, self.basis)
        subject, rater, rest = sums.moment_estimates(rater_df).T
        error = self.within.sum(axis=-1) / self._within_df
        share = (filled / np.maximum(self.sizes, 1)).sum(axis=(1, 2)) / filled.sum(axis=(1, 2))
        return np.stack([subject, rater, np.maximum(rest - share * error, 0), error], axis=-1)


def cell_sums(scores: Floats, seen: Floats, contrasts: Floats, basis: Floats) -> CellSums:
    """From (tables, replicates, raters, subjects) scores, which are 0 where `seen` is."""
    sizes = seen.sum(axis=1)
    means = scores.sum(axis=1) / np.maximum(sizes, 1)
    deviations = (scores - means[:, None]) * seen
    within = np.einsum("trds,trds->ts", deviations, deviations)
    return CellSums(means, sizes, within, contrasts, basis)
