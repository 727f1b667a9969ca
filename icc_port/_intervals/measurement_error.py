"""Limits for the noise variance, whose root is the standard error of measurement."""

import numpy as np

from .._estimation.fit import Fit
from .._estimation.strata import Ratio
from .._options import check_choice
from .._types import Limits
from .distributions import mean_square_lower, mean_square_upper
from .generic import satterthwaite_df
from .mls import mls_bounds
from .one_way import groups_of
from .robust import robust_bounds
from .table import resolve


def _normal_limits(fit: Fit, ratio: Ratio, alpha: float) -> Limits:
    """Exact for one mean square, else modified large-sample; Satterthwaite without strata."""
    if not fit.has_strata:
        noise, df = fit.components @ ratio.noise, satterthwaite_df(fit.evidence, ratio.noise)
        return noise / mean_square_upper(alpha / 2, df), noise / mean_square_lower(alpha / 2, df)
    groups = groups_of(fit, ratio)
    strata = fit.strata if groups is None else groups.textbook_strata
    unit = strata.mean_squares.sum(axis=-1)
    low, high = mls_bounds(strata, ratio.noise, alpha)
    return np.maximum(low, 0) * unit, np.maximum(high, 0) * unit


def noise_limits(fit: Fit, ratio: Ratio, alpha: float, method: str | None = None) -> Limits:
    """The robust limits hold those for normal scores."""
    low, high = _normal_limits(fit, ratio, alpha)
    if method is None:
        return low, high
    check_choice("method", method, ("mls", "robust"))
    if resolve(method, fit, ratio) == "mls":
        return low, high
    least, most = robust_bounds(fit, ratio.noise, alpha)
    return np.clip(least, 0, low), np.maximum(most, high)
