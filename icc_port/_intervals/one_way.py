"""Intervals for the one-way model, balanced or not."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import dot
from .._estimation.anova import Groups
from .._estimation.fit import Fit
from .._estimation.ratios import form_ratio
from .._estimation.strata import Ratio, Strata, from_odds
from .._types import Floats, Limits
from .distributions import f_lower, f_upper, normal_upper
from .f_based import Pivot, f_limits
from .roots import falling_root

ONE_WAY_RATIO = form_ratio("one-way", 2)


def groups_of(fit: Fit, ratio: Ratio) -> Groups | None:
    """The groups, if this is the plain ICC of a one-way fit."""
    return fit.groups if ratio.signal[0] == ratio.noise[-1] == 1 else None


def searle_limits(groups: Groups, alpha: float) -> Limits:
    return f_limits(groups.textbook_strata, ONE_WAY_RATIO, alpha)


def gwet_strata(groups: Groups) -> Strata:
    return groups.strata(groups.ratings / groups.count)


def gwet_limits(groups: Groups, alpha: float) -> Limits:
    return f_limits(gwet_strata(groups), ONE_WAY_RATIO, alpha)


def fisher_limits(groups: Groups, alpha: float) -> Limits:
    """Fisher's z is half the logarithm of the F ratio, so its margin scales that ratio."""
    strata = groups.textbook_strata
    margin = normal_upper(alpha / 2) * np.sqrt((1 / strata.df).sum(axis=-1) / 2)
    return Pivot(strata, ONE_WAY_RATIO).limits((np.exp(2 * margin), np.exp(-2 * margin)))


def smith_limits(groups: Groups, alpha: float) -> Limits:
    """The ANOVA estimate plus or minus its large-sample standard error (Smith 1957)."""
    n0, total, df = groups.textbook_size, groups.ratings, groups.count - 1
    icc = ONE_WAY_RATIO.of(groups.textbook_strata.components)
    squares, cubes = ((groups.sizes**power).sum(axis=-1) for power in (2, 3))
    imbalance = squares - 2 * cubes / total + (squares / total) ** 2
    within = (1 + icc * (n0 - 1)) ** 2 / (total - groups.count)
    between = (df * (1 - icc) * (1 + icc * (2 * n0 - 1)) + icc**2 * imbalance) / df**2
    variance = 2 * ((1 - icc) / n0) ** 2 * np.maximum(within + between, 0)
    margin = normal_upper(alpha / 2) * np.sqrt(variance)
    return icc - margin, icc + margin


def weighted_between(sizes: Floats, means: Floats, odds: ArrayLike) -> Floats:
    """Wald's sum of squares: chi-square times the error variance, at the true odds."""
    weights = sizes / (1 + sizes * np.asarray(odds)[..., None])
    centre = dot(weights, means) / weights.sum(axis=-1)
    return dot(weights, (means - centre[..., None]) ** 2)


def wald_limits(groups: Groups, alpha: float) -> Limits:
    """The exact interval for unequal groups (Wald 1940), held to [0, 1]."""
    df1, df2 = groups.count - 1, groups.ratings - groups.count
    errorless = groups.within == 0
    error = np.where(errorless, groups.between, groups.within)
    sizes = np.atleast_2d(groups.sizes)
    scaled = np.atleast_2d(groups.means / np.sqrt(df1 * error)[..., None])
    study = np.arange(len(sizes)).reshape(np.shape(df1))

    def excess(odds: Floats, quantile: Floats, study: Floats) -> Floats:
        rows = study.astype(int)
        return weighted_between(sizes[rows], scaled[rows], odds) / quantile - 1

    quantiles = np.stack([f_upper(alpha / 2, df1, df2), f_lower(alpha / 2, df1, df2)])
    # No weight exceeds 1 / odds, which bounds the root.
    beyond = (scaled**2).sum(axis=-1)[study] / quantiles
    odds = falling_root(excess, 2 * beyond + 1, quantiles, study)
    low, high = np.where(errorless, 1.0, from_odds(odds))
    return low, high
