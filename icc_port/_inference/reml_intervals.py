"""The F and Beta intervals of Demetrashvili, Wit & van den Heuvel (2016), sections 2.1 to 2.3.

They need only REML components and their covariance.
"""

import numpy as np
from scipy import special

from .._fit.evidence import Evidence
from .._fit.strata import Ratio, share
from .._util.arrays import Floats, Limits, diagonal
from .distributions import f_lower, f_upper

ZERO_ICC = 0.01
_LEAST_BETA_PARAMETER = 0.01
# A variance of zero would give infinite parameters; these give the same limits.
_LEAST_VARIANCE, _MOST_DF = 1e-300, 1e14


def _shares(evidence: Evidence) -> Floats:
    return np.asarray(evidence.components / evidence.components.sum(axis=-1, keepdims=True))


def satterthwaite_df(evidence: Evidence, weights: Floats) -> Floats:
    """Equations 6 and 7, which leave out the covariances on purpose."""
    variance = diagonal(evidence.relative_covariance) @ weights**2
    df = 2 * (_shares(evidence) @ weights) ** 2 / np.maximum(variance, _LEAST_VARIANCE)
    return np.asarray(np.clip(df, 1 / _MOST_DF, _MOST_DF))


def _with_end_rules(limits: Limits, evidence: Evidence, ratio: Ratio, alpha: float) -> Limits:
    """Equation 14 for an estimate that counts as zero, and (1, 1) where there is no noise."""
    icc = ratio.of(evidence.components)
    low, high = (np.where(icc < 1, limit, icc) for limit in limits)
    zero = icc < ZERO_ICC
    if zero.any():
        df = satterthwaite_df(evidence, ratio.noise)[zero]
        quantile = f_lower(alpha, 1, df)
        low[zero], high[zero] = 0, np.maximum(1 - quantile, 0) / (1 + df / 2 * quantile)
    return low, high


def reml_f_limits(evidence: Evidence, ratio: Ratio, alpha: float) -> Limits:
    shares = _shares(evidence)
    df1 = np.maximum(satterthwaite_df(evidence, ratio.signal), 1)
    df2 = satterthwaite_df(evidence, ratio.noise)
    low, high = (
        share(shares @ ratio.signal * quantile(alpha / 2, df1, df2), shares @ ratio.noise)
        for quantile in (f_lower, f_upper)
    )
    return _with_end_rules((low, high), evidence, ratio, alpha)


def _beta_parameters(icc: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Equation 11, and the repairs for negative and for U-shaped solutions."""
    size = np.minimum(icc * (1 - icc) / np.maximum(variance, _LEAST_VARIANCE) - 1, _MOST_DF)
    a, b = icc * size, (1 - icc) * size
    odds, low = icc / (1 - icc), icc <= 0.5
    negative, repaired = size <= 0, (a < 1) & (b < 1)
    a, b = np.where(negative, odds, a), np.where(negative, 1 / odds, b)
    a, b = np.where(repaired & ~low, 1, a), np.where(repaired & low, 1, b)
    return np.maximum(a, _LEAST_BETA_PARAMETER), np.maximum(b, _LEAST_BETA_PARAMETER)


def delta_variance(evidence: Evidence, ratio: Ratio) -> Floats:
    """Equation 5: the variance of the estimate."""
    shares = _shares(evidence)
    signal, noise = (shares @ ratio.signal)[..., None], (shares @ ratio.noise)[..., None]
    gradient = (noise * ratio.signal - signal * ratio.noise) / (signal + noise) ** 2
    covariance = evidence.relative_covariance
    return np.asarray(np.einsum("...i,...ij,...j->...", gradient, covariance, gradient))


def beta_limits(evidence: Evidence, ratio: Ratio, alpha: float) -> Limits:
    with np.errstate(divide="ignore", invalid="ignore"):  # The ends have rules of their own.
        a, b = _beta_parameters(ratio.of(_shares(evidence)), delta_variance(evidence, ratio))
    limits = special.betaincinv(a, b, alpha / 2), special.betainccinv(a, b, alpha / 2)
    return _with_end_rules(limits, evidence, ratio, alpha)
