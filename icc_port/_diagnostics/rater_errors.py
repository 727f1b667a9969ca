"""Each rater's own error variance, by REML: score = rater's level + subject + rater's error.

Unlike Grubbs's moment estimator it allows gaps, and one wild rater does not spoil the others'.
With A the subject by rater counts, w the raters' precisions and τ the subject variance, a subject's
effect has variance h = τ / (1 + τAw) given its scores, and the raters' levels have covariance K.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.ratings import Ratings
from .._types import Floats
from .cells import Cells, cells_of, means_and_squares, raters_of, spread_out, sums

# Each evaluation of the likelihood inverts a matrix of raters by raters. The search may spend a
# few seconds on that, which from about 800 raters is too little to begin.
_BUDGET, _LEAST_EVALUATIONS, _MOST_EVALUATIONS = 10**10, 20, 500
# The approximation's sweeps, and the degrees of freedom that it adds at the pooled variance.
_SWEEPS, _ADDED_DF = 20, 2
# A variance is held above this share of its start, so that precisions stay finite.
_FLOOR = 1e-7
# Below this share of its start, a variance has gone to its boundary.
_ZERO = 1e-5
# A search that ends with a larger gradient is still a visible part of a standard error away.
_NEAR_ENOUGH = 0.05
_NO_ERROR = 1e-20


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


def _levelled(ratings: Ratings) -> Floats:
    """The scores less their raters' levels, by least squares. Raw means would not do with gaps."""
    rater, subject = raters_of(ratings), ratings.subject
    scores = ratings.scores - ratings.scores.mean()
    for _ in range(_SWEEPS):
        residuals = scores - (subject.totals(scores) / subject.counts)[subject.codes]
        scores -= (rater.totals(residuals) / rater.counts)[rater.codes]
    return np.asarray(scores - scores.mean())


def _approximation(cells: Cells) -> Floats:
    """The variances, then τ, by sweeps that need no matrix, for scores of pooled error 1.

    Each rater's squared residuals are divided by the degrees of freedom that the subjects and the
    rater's own level leave. The pull towards 1 steadies raters with few scores.
    """
    subject, rater, counts = cells.subject, cells.rater, cells.counts
    sizes, within = sums(rater, counts), sums(rater, cells.squares)
    levelled, variances = cells.means.copy(), np.ones(len(sizes))
    tau = float(levelled.var()) + 1
    for _ in range(_SWEEPS):
        weights = counts / variances[rater]
        h = tau / (1 + tau * sums(subject, weights))
        effects = h * sums(subject, weights * levelled)
        levelled -= (sums(rater, counts * (levelled - effects[subject])) / sizes)[rater]
        squares = sums(rater, counts * (levelled - effects[subject]) ** 2) + within
        df = (sizes - sums(rater, weights * h[subject])) * (1 - 1 / sizes)
        variances = (squares + _ADDED_DF) / (df + _ADDED_DF)
        tau = float(np.mean(effects**2 + h))
    return np.append(variances, tau)


def _search(cells: Cells, start: Floats, evaluations: int) -> tuple[float, Floats | None]:
    """The criterion and the variances. It moves SDs, in units of about their standard errors."""
    from scipy.optimize import minimize

    criterion = _Criterion(cells)
    scale = np.sqrt(np.append(sums(cells.rater, cells.counts), cells.subject.max() + 1))

    def variances_at(point: Floats) -> Floats:
        return np.asarray(start * ((point / scale) ** 2 + _FLOOR))

    def objective(point: Floats) -> tuple[float, Floats]:
        value, gradient = criterion(variances_at(point))
        return value, gradient * 2 * start * point / scale**2

    options = {"ftol": 1e-12, "gtol": 1e-6, "maxfun": evaluations}
    found = minimize(objective, scale, jac=True, method="L-BFGS-B", options=options)
    if not np.abs(found.jac).max() < _NEAR_ENOUGH:
        return np.inf, None
    variances = variances_at(found.x)
    return found.fun, np.where(variances > _ZERO * start, variances, 0)


def _reml(cells: Cells, start: Floats) -> Floats | None:
    evaluations = min(_BUDGET // (len(start) - 1) ** 3, _MOST_EVALUATIONS)
    if evaluations < _LEAST_EVALUATIONS:
        return None
    criterion, found = _search(cells, start, evaluations)
    if found is None or found[-1]:
        return found
    # A backwards rater makes a maximum with no subject variance. There may be a higher one, in
    # which the steadiest rater is near the truth.
    other = np.append(start[:-1], cells.means.var())
    other[start[:-1].argmin()] /= 100
    other_criterion, other_found = _search(cells, other, evaluations)
    return other_found if other_criterion < criterion else found


@dataclass(frozen=True, eq=False)
class RaterErrors:
    variances: Floats  # NaN for a rater with one score.
    approximate: bool = False


def rater_errors(ratings: Ratings) -> RaterErrors:
    rater, subject = raters_of(ratings), ratings.subject
    known = (rater.counts > 1) & (subject.levels < len(ratings.scores))
    centred = _levelled(ratings)
    squares = means_and_squares(subject, centred)[1].sum()
    if squares <= _NO_ERROR * len(centred) * ratings.scores.var():
        return RaterErrors(np.where(known, 0.0, np.nan))
    pooled = squares / (len(centred) - subject.levels)
    cells = cells_of(ratings, centred / np.sqrt(pooled))
    start = _approximation(cells)
    found = _reml(cells, start)
    variances = pooled * (start if found is None else found)[:-1]
    return RaterErrors(np.where(known, variances, np.nan), found is None)
