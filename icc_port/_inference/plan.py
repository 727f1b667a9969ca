"""The width and power that an interval will have in a planned study, by normal theory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._fit.anova import two_way_strata
from .._fit.ratios import form_ratio
from .._util.arrays import Floats, Limits
from .distributions import f_survival, f_upper, mean_square_lower, normal_upper
from .few_raters import trained_limits
from .methods import averaged_limits
from .mls import mls_limits

MAX_SUBJECTS = 1_000_000


@cache
def _even_probabilities() -> Floats:
    """Evenly spread points in the unit cube: power to about 0.002, and no random numbers."""
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(3, scramble=False).random_base2(12) + 2.0**-13)


def _odds(icc: float) -> float:
    return icc / (1 - icc)


def summary_width(single: Limits, k: int, quantile: float | None) -> float:
    """The mean width over studies, or this quantile, of the intervals for a mean of k ratings."""
    low, high = averaged_limits(single, k)
    return float(np.mean(high - low) if quantile is None else np.quantile(high - low, quantile))


@dataclass(frozen=True)
class Plan:
    """A complete table of ratings that is yet to be collected."""

    kind: str  # "one-way", "agreement" or "consistency".
    icc: float  # Of a single rating, as is every threshold below.
    raters: int
    k: int  # The number of ratings that are averaged.
    alpha: float
    psi: float  # The true rater variance over the error variance.
    psi_range: tuple[float, float] | None  # None assumes nothing about the raters.

    @property
    def components(self) -> Floats:
        """The subject, rater and error variances."""
        return np.array([_odds(self.icc) * (1 + self.psi), self.psi, 1])

    def _error_df(self, n: int) -> int:
        return (n if self.kind == "one-way" else n - 1) * (self.raters - 1)

    def _limits(self, n: int) -> Limits:
        """The single-rating intervals of an even spread of studies with n subjects."""
        layout = two_way_strata(np.empty(3), n, self.raters)
        layout.df[-1] = self._error_df(n)
        expected = layout.expectation @ self.components
        relative = mean_square_lower(_even_probabilities(), layout.df)
        strata = layout.with_mean_squares(expected * relative)
        ratio = form_ratio("agreement", 3)
        if self.psi_range is None:
            return mls_limits(strata, ratio, self.alpha)
        return trained_limits(strata, ratio, self.alpha, self.psi_range)

    def width(self, n: int, quantile: float | None = None) -> float:
        """The interval's width with n subjects: its mean over studies, or this quantile."""
        return summary_width(self._limits(n), self.k, quantile)

    def bonett_subjects(self, width: float) -> float:
        """Bonett's (2002) approximation, with his addition for two raters and a high ICC."""
        icc, d = self.icc, self.raters
        spread = float(normal_upper(self.alpha / 2)) * (1 - icc) * (1 + (d - 1) * icc) / width
        return 8 * spread * spread / (d * (d - 1)) + 1 + (5 * icc if d == 2 and icc >= 0.7 else 0)

    def power(self, n: int, threshold: float) -> float:
        """The chance that the lower limit exceeds the threshold."""
        if self.psi_range is None:
            return float(np.mean(self._limits(n)[0] > threshold))
        true, null = (
            1 + self.raters * _odds(icc) * (1 + psi)
            for icc, psi in ((self.icc, self.psi), (threshold, self.psi_range[1]))
        )
        df = n - 1, self._error_df(n)
        return float(f_survival(f_upper(self.alpha / 2, *df) * null / true, *df))


def fewest_subjects(enough: Callable[[int], bool], least: float = 2) -> int | None:
    """The first number of subjects from `least` on that is enough; None if none is."""
    if least > MAX_SUBJECTS:
        return None
    ample = max(math.ceil(least), 2)
    short = ample - 1
    while not enough(ample):
        if ample == MAX_SUBJECTS:
            return None
        short, ample = ample, min(ample + 3 * (ample - short), MAX_SUBJECTS)
    while ample - short > 1:
        middle = (short + ample) // 2
        short, ample = (short, middle) if enough(middle) else (middle, ample)
    return ample
