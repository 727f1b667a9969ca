"""Where the strata call for a negative variance, but the estimate sets it to zero.

Intervals are centred on what the strata say, so they can then miss the estimate. Everything here
only widens them, so coverage cannot fall.
"""

import numpy as np

from .._fit.fit import Fit, FitKind, components_for_icc, estimate_of
from .._fit.strata import Ratio, Strata, clipped
from .._util.arrays import Flags, Floats, Limits
from .classical import contrast_test
from .mls import mls_limits

# A negative variance contradicts the model if it is this rare, and this share of the total.
RARE, MATERIAL = 0.005, 0.05
# The raters' variance, when their means happen to tie, is "significantly" negative on 1 df.
_FEWEST_DF = 2.5


def lower_tail_pvalue(strata: Strata, component: int) -> Floats:
    """The chance of so low a mean square if this component were zero."""
    alone = np.eye(strata.df.shape[-1])[component]
    return 1 - contrast_test(strata, strata.weights(alone)).pvalue


def is_clearly_negative(strata: Strata) -> Flags:
    """By study and component: whether it is clearly negative, which no variance can be."""
    components = strata.components
    total = np.maximum(components, 0).sum(axis=-1, keepdims=True)
    found: Flags = (components < -MATERIAL * total) & (strata.df > _FEWEST_DF)
    for component in np.flatnonzero(found.reshape(-1, found.shape[-1]).any(axis=0)):
        found[..., component] &= lower_tail_pvalue(strata, int(component)) < RARE
    return found


def fitted_strata(fit: Fit) -> Strata:
    """The strata with the mean squares that the estimated components lead one to expect."""
    expected = fit.strata.expectation @ components_for_icc(fit)[..., None]
    return fit.strata.with_mean_squares(np.maximum(expected[..., 0], 0))


def strata_disagree(fit: Fit, ratio: Ratio) -> Flags:
    """By study: whether a positive estimate rests on a model that the data contradict."""
    if fit.kind.one_way or not fit.kind.has_strata or _reported_as_in_r(fit.kind):
        return np.zeros(fit.components.shape[:-1], dtype=bool)
    return np.asarray(is_clearly_negative(fit.strata).any(axis=-1) & (estimate_of(fit, ratio) > 0))


def tested_strata(fit: Fit, ratio: Ratio) -> Strata:
    """The strata for a test: the fitted ones where a mean square far too small would inflate F."""
    if not (disagree := strata_disagree(fit, ratio)).any():
        return fit.strata
    fitted, observed = fitted_strata(fit).mean_squares, fit.strata.mean_squares
    return fit.strata.with_mean_squares(np.where(disagree[..., None], fitted, observed))


def _reported_as_in_r(kind: FitKind) -> bool:
    """Whether estimate and limits are left as they come: Henderson's, or a plain ANOVA's."""
    plain = kind.estimator == "anova" and kind.balanced and not kind.truncates_at_zero
    return plain or kind.henderson


def widen_to_estimate(limits: Limits, fit: Fit, ratio: Ratio, alpha: float) -> Limits:
    """Single-rating limits, widened so that the estimate lies between them."""
    if _reported_as_in_r(fit.kind):
        return limits
    least = most = clipped(estimate_of(fit, ratio))
    if (disagree := strata_disagree(fit, ratio)).any():
        fitted_low, fitted_high = mls_limits(fitted_strata(fit), ratio, alpha)
        least = np.where(disagree, np.fmin(fitted_low, least), least)
        most = np.where(disagree, np.fmax(fitted_high, most), most)
    low, high = limits
    return np.where(clipped(low) > least, least, low), np.where(clipped(high) < most, most, high)
