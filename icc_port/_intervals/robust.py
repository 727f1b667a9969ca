"""The robust interval: `mls` on degrees of freedom that a jackknife finds (docs/robust.md).

A sample that lacks its population's tail has too small a mean square, and looks too normal as
well. So the strata that a limit supposes to have come out too small get an allowance on top of
the design effect. Its size was chosen by simulation.
"""

from dataclasses import replace

import numpy as np

from .._estimation.estimate import estimate_of
from .._estimation.fit import Fit
from .._estimation.strata import Ratio, clipped
from .._types import Flags, Floats, Limits
from .jackknife import Jackknife, jackknife_of, left_out_of, skewness
from .mls import mls_bounds, mls_limits

# The allowance for each unit of design effect above 1, and of skewness that is more than slight.
_PER_EXCESS, _PER_SKEWNESS, _SLIGHT_SKEWNESS = 1.5, 4.0, 0.15
# A variance, unlike a ratio, has no second mean square whose error could offset its own.
_FOR_A_VARIANCE = 0.5
# Beyond this many units it fades, as the sample comes to show its own tail.
_FULL_ALLOWANCE = 100
# Raters are too few to show their shape, so they are taken to share the units'. On this many
# degrees of freedom, chi-square limits are wide enough for any.
_SAFE_DF = 2


def _discounted_df(jackknife: Jackknife, too_small: Flags, allowance: Floats) -> Floats:
    """The degrees of freedom over the design effect, and the allowance if `too_small`."""
    left_out, effect = jackknife.left_out, np.fmax(jackknife.design_effect, 1)[..., None]
    df, fading = left_out.strata.df, np.sqrt(np.minimum(_FULL_ALLOWANCE / left_out.count, 1))
    free = np.fmax(df / (effect + too_small * (allowance * fading)[..., None]), 1)
    shared = np.minimum(df, _SAFE_DF + (df - _SAFE_DF) / effect)
    return np.where(left_out.free, free, shared)


def _for_excess(jackknife: Jackknife) -> Floats:
    return _PER_EXCESS * np.maximum(jackknife.design_effect - 1, 0)


def robust_limits(fit: Fit, ratio: Ratio, alpha: float) -> Limits:
    """They hold the estimate and the `mls` limits, and are 0 and 1 where the jackknife fails."""
    jackknife = jackknife_of(fit, ratio)
    skew = np.maximum(np.abs(skewness(jackknife.left_out)) - _SLIGHT_SKEWNESS, 0)
    below = _discounted_df(jackknife, jackknife.weights < 0, _for_excess(jackknife))
    above = _discounted_df(jackknife, jackknife.weights > 0, _PER_SKEWNESS * skew)
    low, high = mls_limits(fit.strata, ratio, alpha, (below, above))
    plain, estimate = mls_limits(fit.strata, ratio, alpha), clipped(estimate_of(fit, ratio))
    known = np.isfinite(jackknife.design_effect)
    return (
        np.where(known, np.fmin(np.fmin(low, plain[0]), estimate), 0.0),
        np.where(known, np.fmax(np.fmax(high, plain[1]), estimate), 1.0),
    )


def robust_bounds(fit: Fit, on_components: Floats, alpha: float) -> Limits:
    """For a weighted sum of components; 0 and infinity where the jackknife fails."""
    strata = fit.strata
    jackknife = Jackknife(left_out_of(fit), strata.weights(on_components), whole=True)
    allowance = _for_excess(jackknife) + _FOR_A_VARIANCE
    below, above = (
        replace(strata, df=_discounted_df(jackknife, too_small, allowance))
        for too_small in (jackknife.weights < 0, jackknife.weights > 0)
    )
    unit, known = strata.mean_squares.sum(axis=-1), np.isfinite(jackknife.design_effect)
    return (
        np.where(known, mls_bounds(below, on_components, alpha)[0] * unit, 0.0),
        np.where(known, mls_bounds(above, on_components, alpha)[1] * unit, np.inf),
    )
