"""Minimise the REML criterion over non-negative components, for scores of unit variance."""

from dataclasses import dataclass

import numpy as np

from ..._data.design import Design
from ..._types import Floats
from ..diagnosis import sweep
from .likelihood import Likelihood, Point
from .steps import (
    MAX_HALVINGS,
    MAX_ITERATIONS,
    OptimizerRecord,
    bounded_step,
    newton_curvature,
    outer,
    step_size,
)

# The last step is taken as well, so the error left is far below this.
TOLERANCE = 1e-6
# Below this many operations an evaluation is cheap, and exact derivatives repay their cost.
_CHEAP = 3e6
_AVERAGE_INFORMATION_STEPS = 10


@dataclass(frozen=True, eq=False)
class Optimum:
    components: Floats
    # The components, with a zero residual replaced by the least one that can be evaluated.
    interior: Floats
    criterion: float
    record: OptimizerRecord


def _start(design: Design, scores: Floats) -> Floats:
    """Rough moment estimates: they need the right order of magnitude only."""
    sums = (sweep(design, scores) ** 2).sum(axis=1)
    df = np.array([*(term.levels for term in design.terms), design.size]) - 1.0
    for k in np.argsort(df):
        df[k] = max(df[k] - (df @ design.nesting[k] - df[k]), 1)
    mean_squares = sums / df
    residual = max(mean_squares[-1], 1e-4)
    replication = np.array([design.size / term.levels for term in design.terms])
    excess = np.maximum(mean_squares[:-1] - residual, residual / 4)
    return np.append(excess / replication, residual)


class _Search:
    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        equations = likelihood.equations
        self._design = design = equations.design
        self._largest_groups = np.array([term.counts.max() for term in design.terms])
        # Rounding error in the equations grows as group size times variance ratio.
        self._floor = max(1e-10, 1e-13 * self._largest_groups.max())
        self._exact = equations.partition.operations < _CHEAP

    def _rounding(self, components: Floats) -> float:
        return float(1e-15 * (self._largest_groups @ components[:-1]) / components[-1])

    def _saturated(self, point: Point) -> bool:
        """Whether the random effects fit every rating, and the residual is all but gone."""
        return point.residual_df < min(0.5, 1e-4 * self._design.df)

    def _lowest(self, point: Point) -> Floats:
        """The most that a step may take away. The residual must stay positive to be evaluated."""
        lowest = -point.components
        kept = 1 if self._saturated(point) else 0.1 if point.residual_df < 0.5 else 1e-3
        lowest[-1] += max(kept * point.components[-1], self._floor)
        return lowest

    def _curvature(self, point: Point, near: bool) -> Floats:
        if not self._exact:
            # Rescaled, the average information acts like the expected far from the optimum.
            excess = np.maximum(point.quadratic_forms / point.expected_forms, 1e-12)
            curvature = point.average_information / outer(np.sqrt(excess))
            scale = np.sqrt(np.abs(curvature.diagonal()))
            if scale.all() and np.linalg.eigvalsh(curvature / outer(scale))[0] > 1e-8:
                return curvature
            self._exact = True
        if not near:
            return point.expected_information
        held = (self._lowest(point) >= 0) & (point.score <= 0)
        return newton_curvature(point.observed_information, point.expected_information, held)

    def _descend(self, point: Point, step: Floats) -> Point | None:
        allowed = point.criterion + self._rounding(point.components) + 1e-13 * self._design.size
        for halvings in range(MAX_HALVINGS):
            try:
                trial = Point(self._likelihood, point.components + step / 2**halvings)
            except np.linalg.LinAlgError:
                continue
            if trial.criterion <= allowed:
                return trial
        return None

    def run(self, start: Floats) -> Optimum:
        point, size, converged = Point(self._likelihood, start), np.inf, False
        for iterations in range(1, MAX_ITERATIONS + 1):
            self._exact |= iterations > _AVERAGE_INFORMATION_STEPS
            curvature = self._curvature(point, near=size < 0.3)
            step = bounded_step(curvature, point.score, self._lowest(point))
            size = float(step_size(step, point.components, curvature))
            converged = size < max(TOLERANCE, self._rounding(point.components))
            if converged:
                break
            better = self._descend(point, step)
            if better is None and self._exact:
                break
            self._exact |= better is None
            point = better or point
        algorithm = "Newton" if self._exact else "average information"
        record = OptimizerRecord(algorithm, iterations, size, converged)
        if not converged:
            return Optimum(point.components, point.components, point.criterion, record)
        return self._finish(point, curvature, step, record)

    def _finish(
        self, point: Point, curvature: Floats, step: Floats, record: OptimizerRecord
    ) -> Optimum:
        """Take the last step on the quadratic model, which can reach a residual of zero."""
        interior = point.components + step
        if self._saturated(point):
            curvature = point.observed_information
            held = (point.components == 0) & (point.score <= 0)
            held[-1] = True
            curvature = newton_curvature(curvature, point.expected_information, held)
            step = bounded_step(curvature, point.score, -point.components)
        components = point.components + step
        if components[-1] < 1.001 * self._floor:
            components[-1] = 0
        criterion = point.criterion - step @ (2 * point.score - curvature @ step)
        return Optimum(components, interior, float(criterion), record)


def minimise(likelihood: Likelihood) -> Optimum:
    return _Search(likelihood).run(_start(likelihood.equations.design, likelihood.scores))
