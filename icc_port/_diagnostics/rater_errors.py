"""Each rater's own error variance, by REML: score = rater's level + subject + rater's error.

Unlike Grubbs's moment estimator it allows gaps, and one wild rater does not spoil the others'.
With A the subject by rater counts, w the raters' precisions and τ the subject variance, a subject's
effect has variance h = τ / (1 + τAw) given its scores, and the raters' levels have covariance K.
"""

from typing import Any

import numpy as np

from .._data.ratings import Ratings
from .._types import Floats
from .cells import Cells, cells_of, means_and_squares, raters_of, spread_out, sums

# The fit holds dense matrices of raters by raters.
MOST_RATERS = 3000
# A variance is held above this share of its start, so that precisions stay finite.
_FLOOR = 1e-7
# Below this share of its start, a variance has gone to its boundary.
_ZERO = 1e-5


class _Criterion:
    def __init__(self, cells: Cells) -> None:
        self._cells, self._means = cells, cells.means
        self._table = spread_out(cells, cells.counts)
        self._sizes = sums(cells.rater, cells.counts)
        self._within = sums(cells.rater, cells.squares)

    def _by_rater(self, values: Floats) -> Floats:
        return sums(self._cells.rater, self._cells.counts * values)

    def _by_subject(self, values: Floats) -> Floats:
        return sums(self._cells.subject, self._cells.counts * values)

    def _quadratic_forms(self, matrix: Floats) -> Floats:
        """a'Ma for each subject's row a of counts."""
        table = self._table
        if isinstance(table, np.ndarray):
            return np.asarray(np.einsum("ij,ij->i", table, table @ matrix))
        # Each stored entry meets the later ones of its row, one step further on at a time.
        sizes, rater, counts = np.diff(table.indptr), table.indices, table.data
        ends, by_entry = table.indptr[1:].repeat(sizes), counts * matrix.diagonal()[rater]
        at = np.arange(len(counts))
        for step in range(1, sizes.max()):
            at = at[at + step < ends[at]]
            by_entry[at] += 2 * counts[at + step] * matrix[rater[at], rater[at + step]]
        return np.asarray(np.add.reduceat(counts * by_entry, table.indptr[:-1]))

    def __call__(self, variances: Floats) -> tuple[float, Floats]:
        """Minus twice the restricted log-likelihood, and its gradient; τ is the last variance."""
        subject, rater = self._cells.subject, self._cells.rater
        w, tau = 1 / variances[:-1], variances[-1]
        precision = self._by_subject(w[rater])
        left = 1 / (1 + tau * precision)
        h = tau * left
        shared: Any = self._table.T @ (self._table * h[:, None])
        shared = w[:, None] * (shared if isinstance(shared, np.ndarray) else shared.toarray()) * w
        normal = np.diag(self._sizes * w) - shared
        kernel = np.linalg.inv(normal)

        def without_subjects(values: Floats) -> tuple[Floats, Floats]:
            totals = self._by_subject(w[rater] * values)
            return values - (h * totals)[subject], left * totals

        levels = kernel @ (w * self._by_rater(without_subjects(self._means)[0]))
        errors, pulls = without_subjects(self._means - levels[rater])
        squares = self._by_rater(errors**2) + self._within
        value = -self._sizes @ np.log(w) - np.log(left).sum() + np.linalg.slogdet(normal)[1]
        value += w @ squares + tau * (pulls @ pulls)

        carried = self._quadratic_forms(w[:, None] * kernel * w)
        # The summed variance of each rater's fitted values.
        fitted = self._by_rater((h + h**2 * carried)[subject]) + self._sizes * kernel.diagonal()
        fitted -= 2 * (shared * kernel).sum(axis=1) / w
        by_error = w * (self._sizes - w * (fitted + squares))
        by_tau = precision @ left - carried @ left**2 - pulls @ pulls
        return float(value), np.append(by_error, by_tau)


def error_variances(ratings: Ratings) -> Floats:
    """NaN for a rater with one score, and for all if there are too many or the search fails."""
    from scipy.optimize import minimize

    rater = raters_of(ratings)
    unknown = np.full(rater.levels, np.nan)
    if rater.levels > MOST_RATERS or ratings.subject.levels == len(ratings.scores):
        return unknown
    centred = ratings.scores - means_and_squares(rater, ratings.scores)[0][rater.codes]
    effects, squares = means_and_squares(ratings.subject, centred)
    total = centred @ centred
    if squares.sum() <= 1e-20 * total:
        return np.where(rater.counts > 1, 0.0, np.nan)
    pooled = squares.sum() / (len(centred) - len(effects))
    criterion = _Criterion(cells_of(ratings, centred / np.sqrt(pooled)))
    # Each rater's share of the residuals, drawn a little towards the average, is the start.
    shares = rater.totals((centred - effects[ratings.subject.codes]) ** 2) / squares.mean()
    start = (shares * len(centred) / len(effects) + 4) / (rater.counts + 4)
    start = np.append(start, effects.var() / pooled + 1 / rater.levels)
    # The search is over standard deviations, each in units of about its standard error.
    scale = np.sqrt(np.append(rater.counts, len(effects)))

    def variances_at(point: Floats) -> Floats:
        return np.asarray(start * ((point / scale) ** 2 + _FLOOR))

    def objective(point: Floats) -> tuple[float, Floats]:
        value, gradient = criterion(variances_at(point))
        return value, gradient * 2 * start * point / scale**2

    options = {"ftol": 1e-12, "gtol": 1e-6, "maxfun": 500}
    found = minimize(objective, scale, jac=True, method="L-BFGS-B", options=options)
    if found.status == 1:
        return unknown
    variances = variances_at(found.x)[:-1]
    return np.where(rater.counts > 1, pooled * variances * (variances > _ZERO), np.nan)
