"""The robust interval: `mls` on degrees of freedom that a jackknife finds (docs/robust.md).

A sample that lacks its population's tail has too small a mean square, and looks too normal as
well. So the strata that a limit supposes to have come out too small get an allowance on top of
the design effect. Its size was chosen by simulation.
"""

from dataclasses import replace

import numpy as np

from .._estimation.estimate import estimate_of
from .._estimation.fit import Fit
from .._estimation.strata import Ratio, Strata, clipped
from .._types import Flags, Floats, Limits
from .jackknife import Jackknife, jackknife_of, skewness
from .mls import mls_limits

# The allowance for each unit of design effect above 1, and of skewness among the units.
_PER_EXCESS, _PER_SKEWNESS = 1.5, 2.75
# Beyond this many units it fades, as the sample comes to show its own tail.
_FULL_ALLOWANCE = 100


def _allowance(jackknife: Jackknife, size: Floats) -> Floats:
    return np.asarray(size * np.sqrt(np.minimum(_FULL_ALLOWANCE / jackknife.left_out.count, 1)))


def _discounted(jackknife: Jackknife, too_small: Flags, allowance: Floats) -> Strata:
    """The strata with the free degrees of freedom divided by their design effects."""
    left_out = jackknife.left_out
    effects = jackknife.design_effect[..., None] + too_small * allowance[..., None]
    df = left_out.strata.df / np.where(left_out.free, np.fmax(effects, 1), 1)
    return replace(left_out.strata, df=np.maximum(df, 1))


def _for_excess(jackknife: Jackknife) -> Floats:
    return _allowance(jackknife, _PER_EXCESS * np.maximum(jackknife.design_effect - 1, 0))


def robust_limits(fit: Fit, ratio: Ratio, alpha: float) -> Limits:
    """They hold the estimate and the `mls` limits, and are 0 and 1 where the jackknife fails."""
    jackknife = jackknife_of(fit, ratio)
    for_skewness = _allowance(jackknife, _PER_SKEWNESS * np.abs(skewness(jackknife.left_out)))
    below = _discounted(jackknife, jackknife.weights < 0, _for_excess(jackknife))
    above = _discounted(jackknife, jackknife.weights > 0, for_skewness)
    plain, estimate = mls_limits(fit.strata, ratio, alpha), clipped(estimate_of(fit, ratio))
    low = np.fmin(np.fmin(mls_limits(below, ratio, alpha)[0], plain[0]), estimate)
    high = np.fmax(np.fmax(mls_limits(above, ratio, alpha)[1], plain[1]), estimate)
    known = np.isfinite(jackknife.design_effect)
    return np.where(known, low, 0.0), np.where(known, high, 1.0)
