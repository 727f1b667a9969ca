"""REML for the commonest design: two terms, one with few levels, and an intercept.

F has the raters' columns, then the fixed effects, and last the scores. Subjects and error alone
give the ratings a covariance whose eigenvalue is the error variance within subjects, and that plus
m times the subject variance on the means of m ratings. W is its inverse. So all that is needed of
F is its cross-products in each of these *spaces*. Leading axes index tables, or trial variances.

On a small table the general search spends its time calling numpy. Here one call gives the criterion
on a grid of variance ratios, and differences on the grid give the step.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._data.design import INTERCEPT, Design, Term
from ..._util.arrays import Floats, diagonal, dot
from .likelihood import NO_VARIANCE
from .newton import OptimizerRecord, Optimum, may_have_several_minima, rough_components

# Past these the general search is the faster.
_MOST_RATERS, _MOST_OPERATIONS = 64, 5e7
# Further out, or on a flatter criterion, rounding would spoil the differences.
_FURTHEST, _LEAST_CURVATURE = 6.0, 0.01
_ROUNDING = 1e-10
_MOST_STEPS = 10
# A corrected step of the first size leaves about its cube to go. Past the second it gains nothing.
_LAST_STEP, _LONGEST_CORRECTED = 3e-4, 0.3

# Five-point differences for the value and three derivatives, each over its order's factorial.
_ORDERS = np.arange(4)
_OFFSETS = 4e-3 * np.arange(-2, 3)
_TAYLOR = (
    np.array([[0, 0, 24, 0, 0], [2, -16, 0, 16, -2], [-1, 16, -30, 16, -1], [-2, 4, 0, -4, 2]])
    / (24 * _OFFSETS[3] ** _ORDERS)[:, None]
)


class Criterion(NamedTuple):
    """The REML criterion in parts: it is the sum of the first two, and a constant."""

    log_determinant: Floats  # log |V| + log |X'V⁻¹X|
    squares: Floats  # y'Py
    system: Floats  # The mixed model equations of the raters and fixed effects.


def absorb_subjects(
    products: Floats, dimensions: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """-log |W| and F'WF, from each space's cross-products, dimension and eigenvalue."""
    gram = (1 / variances)[..., None, :] @ products.reshape(*products.shape[:-2], -1)
    return dot(dimensions, np.log(variances)), gram.reshape(*gram.shape[:-2], *products.shape[-2:])


def absorb_raters(log_determinant: Floats, gram: Floats, rater: Floats, levels: int) -> Criterion:
    """The criterion, once the first `levels` columns of F have effects of variance `rater`."""
    on_raters = np.diag(np.arange(gram.shape[-1]) < levels)
    bordered = gram + on_raters / rater[..., None, None]
    pivots = diagonal(np.linalg.cholesky(bordered)) ** 2
    added = np.log(pivots[..., :-1]).sum(axis=-1) + levels * np.log(rater)
    return Criterion(log_determinant + added, pivots[..., -1], bordered[..., :-1, :-1])


class _Profile:
    """The criterion with the residual variance profiled out. Either term can be the "raters".

    The raters' columns are their indicators.
    """

    def __init__(self, subject: Term, rater: Term, scores: Floats) -> None:
        n, d = subject.levels, rater.levels
        totals = np.bincount(rater.codes * n + subject.codes, minlength=(d + 2) * n)
        totals = totals.reshape(d + 2, n).astype(float)
        intercept = len(scores) ** -0.5  # Of unit length, as in the general search.
        totals[d], totals[d + 1] = intercept * subject.counts, subject.totals(scores)
        overall = np.diag(np.concatenate([rater.counts, [1, scores @ scores]]))
        overall[d:, :d] = intercept * rater.counts, rater.totals(scores)  # One half is enough.
        dimensions = np.bincount(subject.counts.astype(np.intp))
        dimensions[0] = len(scores) - n  # Size 0 stands for the space within subjects.
        self._sizes = dimensions.nonzero()[0]
        self._dimensions = dimensions[self._sizes].astype(float)
        shares = (subject.counts == self._sizes[:, None, None]) / subject.counts
        self._products = (totals * shares) @ totals.T
        self._products[0] = overall - self._products.sum(axis=0)
        self._raters, self._df = d, len(scores) - 1

    def __call__(self, subject_ratio: Floats, rater_ratio: Floats) -> Floats:
        """The criterion and the residual variance, at each pair of variance ratios."""
        variances = 1 + subject_ratio[:, None, None] * self._sizes
        absorbed = absorb_subjects(self._products, self._dimensions, variances)
        log_determinant, squares, _ = absorb_raters(*absorbed, rater_ratio, self._raters)
        residual = squares / self._df
        criterion = log_determinant + self._df * np.log(2 * math.pi * math.e * residual)
        return np.array([criterion, residual])


def _step(taylor: Floats) -> tuple[Floats, float] | None:
    """Newton's step with Chebyshev's correction, and that one's size; None unless plainly convex.

    taylor[i, j] is the coefficient of xⁱyʲ.
    """
    (_, y, yy, yyy), (x, xy, xyy, _), (xx, xxy, _, _), (xxx, _, _, _) = taylor.tolist()
    determinant = 4 * xx * yy - xy * xy
    if not (xx > 0 and determinant > 2 * _LEAST_CURVATURE * (xx + yy)):
        return None

    def newton_step(slope_x: float, slope_y: float) -> tuple[float, float]:
        return (
            (xy * slope_y - 2 * yy * slope_x) / determinant,
            (xy * slope_x - 2 * xx * slope_y) / determinant,
        )

    a, b = newton_step(x, y)
    if (size := math.hypot(a, b)) > _LONGEST_CORRECTED:
        return np.array([a, b]) / max(size, 1), size
    da, db = newton_step(
        3 * xxx * a * a + 2 * xxy * a * b + xyy * b * b,
        3 * yyy * b * b + 2 * xyy * a * b + xxy * a * a,
    )
    return np.array([a + da, b + db]), math.hypot(da, db)


def _is_suitable(design: Design, subject: Term, rater: Term) -> bool:
    residual_df = design.size - subject.levels - rater.levels + 1
    operations = subject.counts.max() * subject.levels * rater.levels**2
    return (
        design.fixed.names == (INTERCEPT,)
        and not may_have_several_minima(design, residual_df)
        and rater.levels <= _MOST_RATERS
        and bool(operations <= _MOST_OPERATIONS)
    )


def minimise_two_way(design: Design, scores: Floats) -> Optimum | None:
    """The optimum, for scores of mean 0 and variance 1. None leaves it to the general search."""
    if len(design.terms) != 2:
        return None
    order = [0, 1] if design.terms[0].levels >= design.terms[1].levels else [1, 0]
    subject, rater = (design.terms[k] for k in order)
    if not _is_suitable(design, subject, rater):
        return None
    profile, start = _Profile(subject, rater, scores), rough_components(design, scores)
    # A term's deviation over that of its mean error is sinh(position). So the criterion is smooth
    # and even about a variance of zero, which needs no bound, and is in logarithms far from it.
    error_sd = np.sqrt([subject.levels / design.size, rater.levels / design.size])
    position = np.arcsinh(np.sqrt(start[order] / start[-1]) / error_sd)
    allowed = math.inf
    for iterations in range(1, _MOST_STEPS + 1):
        if abs(position).max() > _FURTHEST:
            return None
        ratios = (np.sinh(position[:, None] + _OFFSETS) * error_sd[:, None]) ** 2 + NO_VARIANCE
        taylor = _TAYLOR @ profile(*ratios) @ _TAYLOR.T
        found = _step(taylor[0])
        if found is None or taylor[0, 0, 0] > allowed:
            return None
        (step, correction), allowed = found, taylor[0, 0, 0] + _ROUNDING * design.size
        position += step
        if math.hypot(*step) < _LAST_STEP:
            criterion, residual = step[0] ** _ORDERS @ taylor @ step[1] ** _ORDERS
            ratios = (np.sinh(position) * error_sd * (abs(position) > _LAST_STEP)) ** 2
            components = np.append(ratios[order], 1) * residual
            record = OptimizerRecord("Newton", iterations, correction, True)
            return Optimum(components, components, float(criterion), record)
    return None
