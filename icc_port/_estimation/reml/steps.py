"""Bounded Newton steps and covariances from information matrices, over leading axes."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import diagonal, outer
from ..._types import Flags, Floats

MAX_ITERATIONS = 200
MAX_HALVINGS = 30


@dataclass(frozen=True)
class OptimizerRecord:
    """How a REML fit was reached.

    Attributes
    ----------
    algorithm : str
    iterations : int
        Steps taken; 0 when the ANOVA estimates already were the solution.
    last_step : float
        The largest change in a component at the end, over its value plus its standard error.
    converged : bool
    """

    algorithm: str
    iterations: int
    last_step: float
    converged: bool


def definite(matrix: Floats, margin: float = 0.0) -> bool:
    variances = matrix.diagonal()
    if not variances.min() > 0:
        return False
    return bool(np.linalg.eigvalsh(matrix / outer(np.sqrt(variances)))[0] > margin)


def _decoupled(matrices: Floats, held: Flags) -> Floats:
    """The matrices with the identity's rows and columns for held components."""
    return np.where(held[..., :, None] | held[..., None, :], np.eye(held.shape[-1]), matrices)


def newton_curvature(observed: Floats, expected: Floats, held: Flags) -> Floats:
    """The observed information if positive definite off the boundary, else the expected."""
    scale = outer(np.sqrt(diagonal(expected)))
    candidate = _decoupled(observed / scale, held)
    usable = np.linalg.eigvalsh(candidate)[..., 0] > 1e-8
    return np.where(usable[..., None, None], candidate * scale, expected)


def bounded_step(curvature: Floats, score: Floats, lowest: Floats) -> Floats:
    """Maximise score·step - step·curvature·step / 2 with step >= lowest, by principal pivoting."""
    scale = np.sqrt(diagonal(curvature))
    matrix, slope, bound = curvature / outer(scale), score / scale, lowest * scale
    held = (bound >= 0) & (slope <= 0)
    identity = np.eye(score.shape[-1])
    for attempt in range(100):
        system = np.where(held[..., None], identity, matrix)
        step = np.linalg.solve(system, np.where(held, bound, slope)[..., None])
        pull = slope - (matrix @ step)[..., 0]
        wrong = np.where(held, pull > 1e-12, step[..., 0] < bound)
        if not wrong.any():
            break
        if attempt > 3:  # Swapping all at once can cycle; swapping the first alone cannot.
            wrong &= np.cumsum(wrong, axis=-1) == 1
        held = held ^ wrong
    return np.where(held, lowest, np.maximum(step[..., 0] / scale, lowest))


def step_size(step: Floats, components: Floats, curvature: Floats) -> Floats:
    return np.asarray((np.abs(step) / (components + diagonal(curvature) ** -0.5)).max(axis=-1))


def covariance_from(information: Floats, components: Floats) -> Floats:
    """The inverse information, with zero rows and columns for components at zero, as in SAS."""
    held = components == 0
    scale = outer(np.sqrt(np.abs(np.where(held, 1.0, diagonal(information)))))
    inverse = np.linalg.inv(_decoupled(information / scale, held)) / scale
    return np.asarray(inverse * outer(1.0 - held))
