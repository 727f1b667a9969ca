"""The robust interval: `mls` on degrees of freedom that a jackknife finds (docs/robust.md)."""

import numpy as np
from scipy import special

from .._estimation.fit import Fit
from .._estimation.strata import Ratio, Strata, clipped
from .._estimation.units import LeftOut
from .._types import Floats, Limits
from .distributions import normal_upper
from .mls import mls_limits

_LEAST_SHARE = 1e-3


def _design_effect(left_out: LeftOut, weights: Floats, alpha: float) -> Floats:
    strata, free, n = left_out.strata, left_out.free, left_out.count
    terms = weights * strata.relative
    kept = np.maximum(left_out.mean_squares / strata.mean_squares[..., free, None], _LEAST_SHARE)
    kept = np.where(strata.mean_squares[..., free, None] > 0, kept, 1)
    logs, normal = 0, 0
    for sign in (1, -1):
        side = np.maximum(sign * terms, 0)
        shares = (side / side.sum(axis=-1, keepdims=True))[..., free]
        logs = logs + sign * np.log1p(np.einsum("...k,...ki->...i", shares, kept - 1))
        normal = normal + (shares**2 * special.polygamma(1, strata.df[..., free] / 2)).sum(axis=-1)
    present = 1 if left_out.present is None else left_out.present
    squares = ((logs - ((logs * present).sum(axis=-1) / n)[..., None]) * present) ** 2
    total = squares.sum(axis=-1)
    kurtosis = n * (squares**2).sum(axis=-1) / np.maximum(total**2, 1e-300)
    df = np.clip(2 * n / (kurtosis - (n - 3) / (n - 1)), 2, np.maximum(n - 1, 2))
    widening = (special.stdtrit(df, alpha / 2) / normal_upper(alpha / 2)) ** 2
    return np.maximum((n - 1) / n * total / normal * widening, 1)


def robust_limits(fit: Fit, ratio: Ratio, alpha: float) -> Limits:
    if fit.units is None:
        raise LookupError("the robust interval was applied outside its scope")
    strata, left_out = fit.strata, fit.units.left_out
    estimate = clipped(ratio.of(strata.components))[..., None]
    weights = (1 - estimate) * strata.weights(ratio.signal) - estimate * strata.weights(ratio.noise)
    with np.errstate(divide="ignore", invalid="ignore"):
        effect = _design_effect(left_out, weights, alpha)
    known = np.isfinite(effect)
    df = np.maximum(strata.df / np.where(left_out.free & known[..., None], effect[..., None], 1), 1)
    low, high = mls_limits(Strata(strata.mean_squares, df, strata.expectation), ratio, alpha)
    plain, own = mls_limits(strata, ratio, alpha), clipped(ratio.of(fit.components))
    low, high = np.fmin(np.fmin(low, plain[0]), own), np.fmax(np.fmax(high, plain[1]), own)
    return np.where(known, low, 0.0), np.where(known, high, 1.0)
