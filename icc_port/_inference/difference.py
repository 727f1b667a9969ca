"""Limits for the difference of two ICCs, from each one's own limits (docs/methods/robust.md).

Ramasundarahettige, Donner & Zou (2009). The correlation for the same subjects is ours.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._fit.fit import Fit, estimate_of
from .._fit.strata import Ratio, Strata, clipped, spearman_brown
from .._util.arrays import Floats, Ints, Limits, clip_between, dot, quotient
from . import methods
from .distributions import SMALLEST_PVALUE
from .few_raters import fixed_rater_bounds
from .mls import AS_IF_KNOWN, mls_lower, mls_upper
from .robust import jackknife_of, left_out_of


@dataclass(frozen=True, eq=False)
class ComparedIcc:
    """One of the two ICCs."""

    fit: Fit
    ratio: Ratio
    k: float  # The number of ratings that are averaged.
    method: str  # The key of METHODS for its own limits.

    @property
    def estimate(self) -> Floats:
        return spearman_brown(clipped(estimate_of(self.fit, self.ratio)), self.k)

    def _distances(self, single: Limits) -> Floats:
        low, high = methods.averaged_limits(methods.ordered_limits(single), self.k)
        return np.maximum([self.estimate - low, high - self.estimate], 0)

    def margins(self, alpha: float) -> Floats:
        """The distances from the estimate down to the lower limit, and up to the upper one."""
        return self._distances(methods.method_limits(self.method, self.fit, self.ratio, alpha))

    def _mls_margins(self, strata: Sequence[Strata], alpha: float) -> Floats:
        below, above = strata
        limits = mls_lower(below, self.ratio, alpha), mls_upper(above, self.ratio, alpha)
        return self._distances(limits)

    def share_from_units(self, alpha: float) -> Floats:
        """The share of each margin that would be left if the raters' variance were known."""
        fixed, free = methods.METHODS[self.method].raters == "fixed", left_out_of(self.fit).free
        own = self.fit.strata_for(self.ratio, fixed_raters=fixed)
        sides = fixed_rater_bounds(own, self.ratio, fixed=fixed)
        known = [replace(side, df=np.where(free, side.df, AS_IF_KNOWN)) for side in sides]
        part, whole = (self._mls_margins(strata, alpha) for strata in (known, sides))
        return clip_between(quotient(part, whole), 0.0, 1.0, undefined=1.0)


def correlation_of(first: ComparedIcc, second: ComparedIcc, order: Ints) -> Floats:
    """The correlation of two jackknives, the second's units in this order; 0 if undefined."""
    one, other = (jackknife_of(each.fit, each.ratio).deviations for each in (first, second))
    sizes = np.sqrt(dot(one, one) * dot(other, other))
    return clip_between(quotient(dot(one, other[..., order]), sizes), -1.0, 1.0, undefined=0.0)


def _discounted_correlation(correlation: Floats, count: Floats) -> Floats:
    """The part of a correlation that may narrow the interval.

    Near 1 the two margins all but cancel, and what is left is mostly their own error. The
    discount was chosen by simulation.
    """
    return np.minimum(correlation, correlation * np.maximum(1 - 2 / np.sqrt(count), 0))


def difference_limits(
    first: ComparedIcc, second: ComparedIcc, alpha: float, correlation: Floats | None = None
) -> Limits:
    """Limits for the first ICC less the second. Without a `correlation` they are independent."""
    a, b = first.margins(alpha), second.margins(alpha)[::-1]
    squares = a**2 + b**2
    if correlation is not None:
        shared = first.share_from_units(alpha) * second.share_from_units(alpha)[::-1]
        discounted = _discounted_correlation(correlation, left_out_of(first.fit).count)
        squares -= 2 * discounted * shared * a * b
    below, above = np.sqrt(np.maximum(squares, 0))
    difference = first.estimate - second.estimate
    return np.maximum(difference - below, -1), np.minimum(difference + above, 1)


def pvalue_of(limits: Callable[[float], Limits], alpha: float) -> float:
    """The α at which a limit is zero. It is sought from `alpha`, so that the two always agree."""
    from scipy.optimize import brentq

    def excluded_by(log_alpha: float) -> float:
        low, high = limits(math.exp(log_alpha))
        return float(max(low, -high))

    start = math.log(alpha)
    excluded = excluded_by(start) > 0
    end = math.log(min(SMALLEST_PVALUE, alpha)) if excluded else -SMALLEST_PVALUE
    if (excluded_by(end) > 0) == excluded:
        return min(SMALLEST_PVALUE, alpha) if excluded else 1.0
    return math.exp(brentq(excluded_by, start, end, xtol=1e-10))
