"""REML for balanced designs, from the mean squares alone and for many studies at once.

It minimises the sum of df (log λ + MS / λ) over λ = expectation @ components, components >= 0.
"""

import numpy as np

from ..._util.arrays import Floats
from ..strata import Strata
from .newton import MAX_HALVINGS, MAX_ITERATIONS, bounded_step, newton_curvature, step_size

TOLERANCE = 1e-9
# A zero mean square has no logarithm. This share of the total stands in for it.
_NEARLY_ZERO = 1e-40
_TIED = 1e-10  # A component under this share of its expected mean square is zero.


def _deviance(expected: Floats, mean_squares: Floats, df: Floats) -> Floats:
    return np.asarray((np.log(expected) + mean_squares / expected) @ df)


def criterion(strata: Strata, components: Floats) -> float:
    """Minus twice the restricted log-likelihood, less log |X'X|."""
    expected = strata.expectation @ components
    if not expected.all():
        return -np.inf
    constant = strata.df.sum() * np.log(2 * np.pi)
    return float(_deviance(expected, strata.mean_squares, strata.df) + constant)


def _derivatives(
    strata: Strata, mean_squares: Floats, components: Floats
) -> tuple[Floats, Floats, Floats]:
    """Score, observed information and expected information."""
    matrix = strata.expectation
    expected = np.maximum(components @ matrix.T, _NEARLY_ZERO)
    precision = strata.df / (2 * expected**2)
    score = (precision * (mean_squares - expected)) @ matrix
    observed = precision * (2 * mean_squares / expected - 1)
    at_data, on_average = ((matrix.T * w[..., None, :]) @ matrix for w in (observed, precision))
    return score, at_data, on_average


def information(strata: Strata, shares: Floats, total: Floats, *, observed: bool) -> Floats:
    """The information about `shares`, the components in units of their `total`."""
    _, at_data, expected = _derivatives(strata, strata.mean_squares / total[..., None], shares)
    return at_data if observed else expected


def _descend(strata: Strata, mean_squares: Floats, start: Floats, step: Floats) -> Floats:
    """Halve each study's step until its deviance does not rise."""
    matrix, df = strata.expectation, strata.df
    before = _deviance(start @ matrix.T, mean_squares, df)
    before += 1e-14 * (np.abs(before) + df.sum())
    for _ in range(MAX_HALVINGS):
        worse = _deviance((start + step) @ matrix.T, mean_squares, df) > before
        if not worse.any():
            break
        step[worse] /= 2
    return start + step


def balanced_reml(strata: Strata) -> tuple[Floats, Floats, int]:
    """The components, the size of each study's last step, and the number of iterations."""
    shape = strata.mean_squares.shape
    anova = strata.components.reshape(-1, shape[-1])
    total = strata.mean_squares.reshape(anova.shape).sum(axis=-1, keepdims=True)
    mean_squares = np.maximum(strata.relative.reshape(anova.shape), _NEARLY_ZERO)
    components = np.maximum(anova / total, 0)
    components[:, -1] = mean_squares[:, -1]
    on_boundary = anova.min(axis=-1) < 0
    last_step = np.zeros(len(anova))
    active = np.flatnonzero(on_boundary)
    iterations = 0
    while len(active) and iterations < MAX_ITERATIONS:
        current, observed_squares = components[active], mean_squares[active]
        score, observed, curvature = _derivatives(strata, observed_squares, current)
        if iterations >= 2:  # Scoring is the safer start; Newton the faster finish.
            curvature = newton_curvature(observed, curvature, (current == 0) & (score <= 0))
        lowest = -current
        lowest[:, -1] *= 0.999
        step = bounded_step(curvature, score, lowest)
        last_step[active] = step_size(step, current, curvature)
        components[active] = _descend(strata, observed_squares, current, step)
        active = active[last_step[active] > TOLERANCE]
        iterations += 1
    components[components < 1e3 * _NEARLY_ZERO] = 0
    fitted = np.where(on_boundary[:, None], components * total, anova)
    # Tied mean squares leave rounding of either sign, and the covariance jumps at zero.
    fitted[fitted * strata.expectation.diagonal() < _TIED * (fitted @ strata.expectation.T)] = 0
    return fitted.reshape(shape), last_step.reshape(shape[:-1]), iterations
