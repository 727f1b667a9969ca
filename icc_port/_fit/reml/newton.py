"""Minimise the REML criterion over non-negative components by bounded Newton steps.

The *score* is the gradient of the log-likelihood, and the *curvature* an information matrix. The
functions of these broadcast over leading axes; the search is for one study, of unit variance.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._data.design import Design
from ..._util.arrays import Flags, Floats, diagonal, outer
from ..estimability import sweep
from .likelihood import Likelihood, LikelihoodAt

MAX_ITERATIONS = 200
MAX_HALVINGS = 30

# The last step is taken as well, so the error left is far below this.
TOLERANCE = 1e-6
# Below this many operations an evaluation is cheap, and exact derivatives repay their cost.
_CHEAP = 3e6
_AVERAGE_INFORMATION_STEPS = 10
# Under these step sizes the observed information takes over, and the curvature is used again.
NEAR_OPTIMUM, _SHORT_STEP = 0.3, 3e-3
# With fewer residual degrees of freedom than this, the random effects leave none.
NO_DF = 0.5
# The residual pauses here, where derivatives are still accurate, to see if any error is left.
_PAUSE = 1e-7
# With no more degrees of freedom than these, the criterion can have several minima.
FEW_DF_PER_COMPONENT, FEW_RESIDUAL_DF = 5, 3
# So it can in a table less full than this, with fewer residual degrees of freedom than these.
_SPARSE_FILL, _SPARSE_RESIDUAL_DF = 0.85, 30


@dataclass(frozen=True)
class OptimizerRecord:
    """How a REML fit was reached: the value of `Model.optimizer`.

    Attributes
    ----------
    algorithm : str
        The name of the search; see docs/methods/reml.md.
    iterations : int
        Steps taken; 0 when the ANOVA estimates already were the solution.
    last_step : float
        The largest change in a component at the end, over its value plus its standard error.
    converged : bool
        Whether the search reached the optimum.
    """

    algorithm: str
    iterations: int
    last_step: float
    converged: bool


def is_positive_definite(matrix: Floats, margin: float = 0.0) -> bool:
    """Whether the least eigenvalue exceeds `margin`, once the diagonal is scaled to 1."""
    variances = matrix.diagonal()
    if not variances.min() > 0:
        return False
    return bool(np.linalg.eigvalsh(matrix / outer(np.sqrt(variances)))[0] > margin)


def _decoupled(matrices: Floats, at_bound: Flags) -> Floats:
    """The matrices with the identity's rows and columns for components at their bound."""
    return np.where(
        at_bound[..., :, None] | at_bound[..., None, :], np.eye(at_bound.shape[-1]), matrices
    )


def newton_curvature(observed: Floats, expected: Floats, at_bound: Flags) -> Floats:
    """The observed information if positive definite off the boundary, else the expected."""
    scale = outer(np.sqrt(diagonal(expected)))
    candidate = _decoupled(observed / scale, at_bound)
    usable = np.linalg.eigvalsh(candidate)[..., 0] > 1e-8
    return np.where(usable[..., None, None], candidate * scale, expected)


def bounded_step(curvature: Floats, score: Floats, lowest: Floats) -> Floats:
    """Maximise score·step - step·curvature·step / 2 with step >= lowest, by principal pivoting."""
    scale = np.sqrt(diagonal(curvature))
    matrix, slope, bound = curvature / outer(scale), score / scale, lowest * scale
    at_bound = (bound >= 0) & (slope <= 0)
    identity = np.eye(score.shape[-1])
    for attempt in range(100):
        system = np.where(at_bound[..., None], identity, matrix)
        step = np.linalg.solve(system, np.where(at_bound, bound, slope)[..., None])
        gradient = slope - (matrix @ step)[..., 0]
        violated = np.where(at_bound, gradient > 1e-12, step[..., 0] < bound)
        if not violated.any():
            break
        if attempt > 3:  # Swapping all at once can cycle; swapping the first alone cannot.
            violated &= np.cumsum(violated, axis=-1) == 1
        at_bound = at_bound ^ violated
    return np.where(at_bound, lowest, np.maximum(step[..., 0] / scale, lowest))


def step_size(step: Floats, components: Floats, curvature: Floats) -> Floats:
    """The largest change in a component, over its value plus its standard error."""
    return np.asarray((np.abs(step) / (components + diagonal(curvature) ** -0.5)).max(axis=-1))


def covariance_from(information: Floats, components: Floats) -> Floats:
    """The inverse information, with zero rows and columns for components at zero, as in SAS."""
    at_bound = components == 0
    scale = outer(np.sqrt(np.abs(np.where(at_bound, 1.0, diagonal(information)))))
    inverse = np.linalg.inv(_decoupled(information / scale, at_bound)) / scale
    return np.asarray(inverse * outer(1.0 - at_bound))


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended, and the REML criterion there."""

    components: Floats
    # The components, with a zero residual replaced by the least one that can be evaluated.
    interior: Floats
    criterion: float
    record: OptimizerRecord
    # The degrees of freedom that the random effects leave, if the search had need of them.
    residual_df: float = math.nan


def rough_components(design: Design, scores: Floats) -> Floats:
    """Moment estimates to start from. They need the right order of magnitude only."""
    sums = (sweep(design, scores) ** 2).sum(axis=1)
    df = np.array([*(term.levels for term in design.terms), design.size]) - 1.0
    for k in np.argsort(df):
        df[k] = max(df[k] - (df @ design.nesting[k] - df[k]), 1)
    mean_squares = sums / df
    residual = max(mean_squares[-1], 1e-4)
    replication = np.array([design.size / term.levels for term in design.terms])
    excess = np.maximum(mean_squares[:-1] - residual, residual / 4)
    return np.append(excess / replication, residual)


def other_starts(count: int) -> list[Floats]:
    """Starts for `count` terms: equal components, as in lme4; almost no error; and error alone."""
    return [np.append(np.full(count, term), error) for term, error in ((1, 1), (1, 1e-4), (0, 1.0))]


def _rescaled_average_information(point: LikelihoodAt) -> Floats:
    """The average information, rescaled to act like the expected far from the optimum."""
    excess = np.maximum(point.quadratic_forms / point.expected_forms, 1e-12)
    return point.average_information / outer(np.sqrt(excess))


class _Search:
    """One descent: by average information while that is the cheaper, and then by Newton."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        equations = likelihood.equations
        self._design = design = equations.design
        self._largest_groups = np.array([term.counts.max() for term in design.terms])
        # Rounding error in the equations grows as group size times variance ratio.
        self._floor = max(1e-10, 1e-13 * self._largest_groups.max())
        self._newton = equations.partition.operations < _CHEAP

    def _rounding(self, components: Floats) -> float:
        return float(1e-15 * (self._largest_groups @ components[:-1]) / components[-1])

    def _saturated(self, point: LikelihoodAt) -> bool:
        """Whether the random effects fit every rating, and the residual is all but gone."""
        # Any nearer to zero, the residual's information would be rounding error.
        reliable = 100 * np.sqrt(self._rounding(point.components))
        return point.residual_df < min(NO_DF, max(1e-4 * self._design.df, reliable))

    def _error_free(self, point: LikelihoodAt) -> bool:
        """Whether the random effects fit every rating with degrees of freedom to spare."""
        left = point.components[-1] * point.quadratic_forms[-1]
        return point.residual_df >= NO_DF and left < self._floor * point.expected_forms[-1]

    def _lowest(self, point: LikelihoodAt) -> Floats:
        """The most that a step may take away. The residual must stay positive to be evaluated."""
        lowest, residual = -point.components, point.components[-1]
        paused = residual < 1.001 * _PAUSE
        if self._saturated(point) or (paused and self._error_free(point)):
            lowest[-1] = 0
        else:
            kept = 0.1 if point.residual_df < NO_DF else 1e-3
            lowest[-1] += max(kept * residual, self._floor, 0 if paused else _PAUSE)
        return lowest

    def _curvature(self, point: LikelihoodAt, near: bool) -> Floats | None:
        """A positive definite stand-in for the Hessian; None if rounding has spoilt them all."""
        if not self._newton and is_positive_definite(
            average := _rescaled_average_information(point), 1e-8
        ):
            return average
        self._newton = True
        expected = point.expected_information
        if not is_positive_definite(expected):
            average = _rescaled_average_information(point)
            return average if is_positive_definite(average) else None
        if not near:
            return expected
        at_bound = (self._lowest(point) >= 0) & (point.score <= 0)
        return newton_curvature(point.observed_information, expected, at_bound)

    def _descend(self, point: LikelihoodAt, step: Floats) -> LikelihoodAt | None:
        """The likelihood after the step, halved until the criterion does not rise; or None."""
        allowed = point.criterion + self._rounding(point.components) + 1e-13 * self._design.size
        for halvings in range(MAX_HALVINGS):
            try:
                trial = LikelihoodAt(self._likelihood, point.components + step / 2**halvings)
            except np.linalg.LinAlgError:
                continue
            if trial.criterion <= allowed:
                return trial
        return None

    def run(self, start: Floats) -> Optimum:
        point, size, converged = LikelihoodAt(self._likelihood, start), np.inf, False
        curvature, reusable = None, False
        for iterations in range(1, MAX_ITERATIONS + 1):
            self._newton |= iterations > _AVERAGE_INFORMATION_STEPS
            # After a short step the exact curvature has hardly changed, and serves once more.
            reused = reusable and size < _SHORT_STEP
            curvature = curvature if reused else self._curvature(point, near=size < NEAR_OPTIMUM)
            reusable = self._newton and not reused
            if curvature is None:
                break
            step = bounded_step(curvature, point.score, self._lowest(point))
            previous, size = size, float(step_size(step, point.components, curvature))
            # Where steps shrink a hundredfold, this one leaves less than the tolerance to go.
            enough = 10 * TOLERANCE if size < previous / 100 < np.inf else TOLERANCE
            converged = size < max(enough, self._rounding(point.components))
            if converged:
                break
            better = self._descend(point, step)
            if better is None and reusable:
                break
            self._newton |= better is None
            point = better or point
        algorithm = "Newton" if self._newton else "average information"
        record = OptimizerRecord(algorithm, iterations, size, converged)
        if curvature is None or not converged:
            last = point.components
            return Optimum(last, last, point.criterion, record, point.residual_df)
        return self._finish(point, curvature, step, record)

    def _finish(
        self, point: LikelihoodAt, curvature: Floats, step: Floats, record: OptimizerRecord
    ) -> Optimum:
        """Take the last step on the quadratic model, which can reach a residual of zero."""
        interior = point.components + step
        if self._saturated(point):
            at_bound = (point.components == 0) & (point.score <= 0)
            at_bound[-1] = True
            curvature = newton_curvature(point.observed_information, curvature, at_bound)
            step = bounded_step(curvature, point.score, -point.components)
        components = point.components + step
        criterion = float(point.criterion - step @ (2 * point.score - curvature @ step))
        if self._error_free(point):
            components[components < 10 * components[-1]], criterion = 0, -np.inf
        return Optimum(components, interior, criterion, record, point.residual_df)


def small_and_sparse(
    ratings: Floats | int, subjects: Floats | int, raters: Floats | int
) -> Flags | bool:
    """Whether a two-way table has so few ratings and so many gaps that minima can be several."""
    few = ratings - subjects - raters < _SPARSE_RESIDUAL_DF
    return few & (ratings < _SPARSE_FILL * subjects * raters)


def may_have_several_minima(design: Design, residual_df: float) -> bool:
    """Whether the design is so small or sparse that one start is not enough."""
    if design.df <= FEW_DF_PER_COMPONENT * len(design.names) or residual_df <= FEW_RESIDUAL_DF:
        return True
    crossed = len(design.terms) == 2 and not (design.nesting[0, 1] or design.nesting[1, 0])
    return crossed and bool(small_and_sparse(design.size, *(t.levels for t in design.terms)))


def minimise(likelihood: Likelihood) -> Optimum:
    """The REML optimum, from further starts if the first fails or minima may be several."""
    design = likelihood.equations.design
    best = _Search(likelihood).run(rough_components(design, likelihood.scores))
    if may_have_several_minima(design, best.residual_df) or not best.record.converged:
        for start in other_starts(len(design.terms)):
            other = _Search(likelihood).run(start)
            margin = TOLERANCE if best.record.converged else -1e-3
            if other.record.converged and other.criterion < best.criterion - margin:
                best = other
    return best
