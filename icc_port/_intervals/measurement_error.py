"""Limits for the noise variance, whose root is the standard error of measurement."""

import numpy as np

from .._estimation.fit import Fit
from .._estimation.strata import Ratio
from .._types import Limits
from .distributions import mean_square_lower, mean_square_upper
from .generic import satterthwaite_df
from .mls import mls_bounds
from .one_way import groups_of


def noise_limits(fit: Fit, ratio: Ratio, alpha: float) -> Limits:
    """Exact for one mean square, else modified large-sample; Satterthwaite without strata."""
    if not fit.has_strata:
        noise, df = fit.components @ ratio.noise, satterthwaite_df(fit.evidence, ratio.noise)
        return noise / mean_square_upper(alpha / 2, df), noise / mean_square_lower(alpha / 2, df)
    groups = groups_of(fit, ratio)
    strata = fit.strata if groups is None else groups.textbook_strata
    unit = strata.mean_squares.sum(axis=-1)
    low, high = mls_bounds(strata, ratio.noise, alpha)
    return np.maximum(low, 0) * unit, np.maximum(high, 0) * unit
