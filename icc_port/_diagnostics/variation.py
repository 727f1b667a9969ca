"""The within-subject coefficient of variation: the SEM over the mean score."""

import math

import numpy as np
from scipy import special

from .._errors import IccError
from .._estimation.fit import Fit
from .._estimation.strata import Ratio
from .._types import Floats
from .agreement import Limited


def _positive_scores(fit: Fit) -> Floats:
    if fit.scores is None:
        raise IccError(
            "A coefficient of variation needs the mean score, which mean squares and components "
            "do not give. Divide sem() by the mean."
        )
    if fit.scores.min() < 0:
        raise IccError(
            "A coefficient of variation needs a scale that starts at a true zero, but some scores "
            "are negative. Use sem(), which is in the scores' own units."
        )
    return fit.scores


def _margin_of_mean(fit: Fit, ratio: Ratio, size: int, alpha: float) -> float:
    """Satterthwaite's t margin. A term that the ICC leaves out, as consistency does, is fixed."""
    if fit.design is None:
        levels = size / fit.strata.expectation.diagonal()
        shares = 1 / levels
    else:
        terms = fit.design.terms
        levels = np.array([*(term.levels for term in terms), size])
        shares = np.array([*(term.counts @ term.counts / size**2 for term in terms), 1 / size])
    parts = np.maximum(fit.components, 0) * shares * (ratio.signal + ratio.noise > 0)
    if not parts.any():
        return 0.0
    # The residual reaches the mean through the means of the largest term's levels.
    df = np.minimum(levels, levels[:-1].max()) - 1
    pooled = min(1 / ((parts / parts.sum()) ** 2 @ (1 / df)), df.max())
    return -float(special.stdtrit(pooled, alpha / 2)) * math.sqrt(parts.sum())


def coefficient_of_variation(fit: Fit, ratio: Ratio, sem: Limited, alpha: float) -> Limited:
    """Limits for a ratio, recovered from those of its two parts (Donner & Zou 2012)."""
    scores = _positive_scores(fit)
    mean = float(scores.mean())
    estimate, low, high = (value / mean for value in sem)
    # With the mean as the unit, each limit R solves (estimate - R)² = (its gap)² + R² margin².
    left = 1 - (_margin_of_mean(fit, ratio, scores.size, alpha) / mean) ** 2
    if not estimate:
        return estimate, low, high
    below, above = (end * (2 * estimate - end) for end in (low, high))
    lower = below / (estimate + math.sqrt(max(estimate**2 - left * below, 0)))
    upper = (
        (estimate + math.sqrt(max(estimate**2 - left * above, 0))) / left if left > 0 else math.inf
    )
    return estimate, lower, upper
