"""Each rater's own error variance, by REML: score = rater's level + subject + rater's error.

Unlike Grubbs's moment estimator it allows gaps, and one wild rater does not spoil the others'.
A rater's repeats share their view of the subject, so the error has two parts: one for the cell, and
one for each score in it. With W the subject by rater precisions of the cells' means and τ the
subject variance, a subject's effect has variance h = τ / (1 + τW1) given its scores, and the
raters' levels have covariance K (`kernel`). The *repeaters* are the raters whose repeats vary.
"""

from dataclasses import dataclass

import numpy as np

from .._data.cells import (
    Cells,
    cells_of,
    count_rater_sets,
    cross_product,
    group_sums,
    raters_of,
    subset_ratings,
)
from .._data.ratings import Ratings
from .._util.arrays import Flags, Floats
from .._util.errors import IccError

# Each evaluation of the likelihood inverts a matrix of raters by raters. The search may spend a
# few seconds on that, which from about 800 raters is too little to begin.
_BUDGET, _LEAST_EVALUATIONS, _MOST_EVALUATIONS = 10**10, 20, 500
# The approximation's sweeps, and the degrees of freedom that it adds at the pooled variance.
_SWEEPS, _ADDED_DF = 20, 2
# A variance stays above this share of its start, so that precisions stay finite.
_FLOOR = 1e-7
# Below this share of its start, a variance has gone to its boundary.
_ZERO = 1e-5
# A search that ends with a larger gradient is still a visible part of a standard error away.
_NEAR_ENOUGH = 0.05
_NO_ERROR = 1e-20  # Squares under this share of the total variance are rounding.
# The search could not leave a variance of zero, so a cell's starts at this share of its mean's.
_LEAST_SHARE = 0.1


class _Criterion:
    """The REML criterion, of each rater's variance for a cell, each repeater's, and τ."""

    def __init__(self, cells: Cells) -> None:
        order = np.lexsort((cells.rater, cells.subject))  # Sorted once, for every evaluation.
        self.cells = cells = Cells(*(values[order] for values in vars(cells).values()))
        self.sizes = np.bincount(cells.rater).astype(float)
        squares = group_sums(cells.rater, cells.squares)
        self.repeaters = np.flatnonzero(squares > _NO_ERROR * self.sizes)
        self.squares = squares[self.repeaters]
        self.df = group_sums(cells.rater, cells.counts - 1)[self.repeaters]

    def parts(self, variances: Floats) -> Floats:
        """(2, raters): the variances for a cell and for a repeat."""
        parts, d = np.zeros((2, len(self.sizes))), len(self.sizes)
        parts[0], parts[1, self.repeaters] = variances[:d], variances[d:-1]
        return parts

    def _of_means(self, w: Floats, tau: float) -> tuple[float, Floats, float]:
        """The cell means' part of the criterion, and its slopes in their variances and in τ."""
        subject, rater, means = self.cells.subject, self.cells.rater, self.cells.means
        table, precision = self.cells.matrix(w), group_sums(subject, w)
        unexplained = 1 / (1 + tau * precision)  # h / τ
        h = tau * unexplained
        shared = cross_product(table, table * h[:, None])
        normal = np.diag(group_sums(rater, w)) - shared
        kernel = np.linalg.inv(normal)

        def without_subjects(values: Floats) -> tuple[Floats, Floats]:
            totals = group_sums(subject, w * values)
            return values - (h * totals)[subject], unexplained * totals

        levels = kernel @ group_sums(rater, w * without_subjects(means)[0])
        errors, zpy = without_subjects(means - levels[rater])  # zpy: the subjects' effects / τ.
        value = np.linalg.slogdet(normal)[1] - np.log(w).sum() - np.log(unexplained).sum()
        value += w @ errors**2 + tau * (zpy @ zpy)

        product = self.cells.product(table, kernel)
        carried = group_sums(subject, w * product)
        # The variance of each cell's fitted value.
        fitted = (h + h**2 * carried)[subject] + kernel.diagonal()[rater] - 2 * h[subject] * product
        by_tau = precision @ unexplained - carried @ unexplained**2 - zpy @ zpy
        return float(value), w * (1 - w * (fitted + errors**2)), float(by_tau)

    def __call__(self, variances: Floats) -> tuple[float, Floats]:
        """Minus twice the restricted log-likelihood, and its gradient."""
        rater, counts = self.cells.rater, self.cells.counts
        of_cell, of_repeat = self.parts(variances)
        w = 1 / (of_cell[rater] + of_repeat[rater] / counts)
        value, by_mean, by_tau = self._of_means(w, variances[-1])
        repeat = of_repeat[self.repeaters]
        value += self.df @ np.log(repeat) + (self.squares / repeat).sum()
        by_repeat = group_sums(rater, by_mean / counts)[self.repeaters]
        by_repeat += (self.df - self.squares / repeat) / repeat
        return float(value), np.concatenate([group_sums(rater, by_mean), by_repeat, [by_tau]])


def _without_rater_levels(ratings: Ratings) -> Floats:
    """The scores less their raters' levels, by least squares. Raw means would not do with gaps."""
    rater, subject = raters_of(ratings), ratings.subject
    scores = ratings.scores - ratings.scores.mean()
    for _ in range(_SWEEPS):
        residuals = scores - (subject.totals(scores) / subject.counts)[subject.codes]
        scores -= (rater.totals(residuals) / rater.counts)[rater.codes]
    return np.asarray(scores - scores.mean())


def _cell_mean_variances(cells: Cells) -> tuple[Floats, float]:
    """Each rater's variance, and τ, by sweeps that need no matrix, for scores of pooled error 1.

    Each rater's squared residuals are divided by the degrees of freedom that the subjects and the
    rater's own level leave. Shrinkage towards 1 steadies raters with few scores.
    """
    subject, rater, sizes = cells.subject, cells.rater, np.bincount(cells.rater)
    levelled, variances = cells.means.copy(), np.ones(len(sizes))
    tau = float(levelled.var()) + 1
    for _ in range(_SWEEPS):
        weights = 1 / variances[rater]
        h = tau / (1 + tau * group_sums(subject, weights))
        effects = h * group_sums(subject, weights * levelled)
        levelled -= (group_sums(rater, levelled - effects[subject]) / sizes)[rater]
        squares = group_sums(rater, (levelled - effects[subject]) ** 2)
        df = (sizes - group_sums(rater, weights * h[subject])) * (1 - 1 / sizes)
        variances = (squares + _ADDED_DF) / (df + _ADDED_DF)
        tau = float(np.mean(effects**2 + h))
    return variances, tau


def _approximation(criterion: _Criterion) -> Floats:
    cells, repeaters = criterion.cells, criterion.repeaters
    variances, tau = _cell_mean_variances(cells)
    repeat = criterion.squares / criterion.df
    in_mean = repeat * (group_sums(cells.rater, 1 / cells.counts) / criterion.sizes)[repeaters]
    variances[repeaters] -= np.minimum(in_mean, (1 - _LEAST_SHARE) * variances[repeaters])
    return np.concatenate([variances, repeat, [tau]])


def _search(criterion: _Criterion, start: Floats, evaluations: int) -> tuple[float, Floats | None]:
    """The criterion and variances at a minimum. It moves SDs, scaled by their standard errors."""
    from scipy.optimize import minimize

    subjects = criterion.cells.subject.max() + 1
    scale = np.sqrt(np.concatenate([criterion.sizes, criterion.df, [subjects]]))

    def variances_at(point: Floats) -> Floats:
        return np.asarray(start * ((point / scale) ** 2 + _FLOOR))

    def objective(point: Floats) -> tuple[float, Floats]:
        value, gradient = criterion(variances_at(point))
        return value, gradient * 2 * start * point / scale**2

    options = {"ftol": 1e-12, "gtol": 1e-6, "maxfun": evaluations}
    try:
        found = minimize(objective, scale, jac=True, method="L-BFGS-B", options=options)
    except np.linalg.LinAlgError:  # The error is lost in the rounding of the subjects' variance.
        return np.inf, None
    if not np.abs(found.jac).max() < _NEAR_ENOUGH:
        return np.inf, None
    variances = variances_at(found.x)
    return found.fun, np.where(variances > _ZERO * start, variances, 0)


def _reml(criterion: _Criterion, start: Floats) -> Floats | None:
    """The REML variances; None if the raters are too many or the search fails."""
    evaluations = min(_BUDGET // len(criterion.sizes) ** 3, _MOST_EVALUATIONS)
    if evaluations < _LEAST_EVALUATIONS:
        return None
    value, found = _search(criterion, start, evaluations)
    if found is None or found[-1]:
        return found
    # A backwards rater makes a maximum with no subject variance. There may be a higher one, in
    # which the steadiest rater is near the truth.
    other = np.append(start[:-1], criterion.cells.means.var() or 1)
    other[criterion.parts(start).sum(axis=0).argmin()] /= 100
    other_value, other_found = _search(criterion, other, evaluations)
    return other_found if other_value < value else found


@dataclass(frozen=True, eq=False)
class RaterErrors:
    variances: Floats  # NaN for a rater who shares under two subjects with others.
    approximate: bool = False  # Whether sweeps stood in for REML.


def rater_errors(ratings: Ratings) -> RaterErrors:
    """The error variance of a single score by each rater."""
    # Of a rater whom nobody checks, REML would take any extra spread of their subjects for error.
    cells = cells_of(ratings)
    known = group_sums(cells.rater, np.bincount(cells.subject)[cells.subject] > 1) > 1
    if len(cells.means) <= ratings.subject.levels + len(known) - count_rater_sets(ratings):
        return RaterErrors(np.full(len(known), np.nan))  # Subjects and biases explain every cell.
    centred = _without_rater_levels(ratings)
    squares = ratings.subject.means_and_squares(centred)[1].sum()
    if squares <= _NO_ERROR * len(centred) * ratings.scores.var():
        return RaterErrors(np.where(known, 0.0, np.nan))
    pooled = squares / (len(centred) - ratings.subject.levels)
    criterion = _Criterion(cells_of(ratings, centred / np.sqrt(pooled)))
    start = _approximation(criterion)
    found = _reml(criterion, start)
    variances = pooled * criterion.parts(start if found is None else found).sum(axis=0)
    return RaterErrors(np.where(known, variances, np.nan), found is None)


def errors_without(ratings: Ratings, narrow: Flags) -> RaterErrors:
    """`rater_errors` without the `narrow` raters, whose scores it would take for the truth."""
    if not narrow.any():
        return rater_errors(ratings)
    variances = np.full(len(narrow), np.nan)
    try:
        found = rater_errors(subset_ratings(ratings, ~narrow[raters_of(ratings).codes]))
    except IccError:  # Too little is left.
        return RaterErrors(variances)
    variances[~narrow] = found.variances
    return RaterErrors(variances, found.approximate)
