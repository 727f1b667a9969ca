"""The classical F tests and intervals, and those of the one-way model, balanced or not."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._fit.anova import Groups
from .._fit.fit import Fit, FitKind
from .._fit.ratios import form_ratio
from .._fit.strata import Ratio, Strata, from_odds, share
from .._util.arrays import Flags, Floats, Limits, as_floats, clip_between, dot, quotient
from .distributions import decreasing_root, f_lower, f_survival, f_upper, normal_upper

ONE_WAY_RATIO = form_ratio("one-way", 2)
# Cancelling terms send matched degrees of freedom to 0 or infinity, where F is not defined.
_FEWEST_DF, _MOST_DF = 1e-10, 1e12


def matched_df(strata: Strata, weights: Floats, among: Flags, moments: int = 2) -> Floats:
    """The df of a scaled chi-square that matches Σ weight × mean square, over the strata `among`.

    Two `moments` give Satterthwaite's df, and three or four Zou and McDermott's.
    """
    if among.ndim == 1 and np.count_nonzero(among) == 1:
        return strata.df[..., among.argmax()]
    weights = weights * among
    terms = weights * strata.relative
    size = dot(np.sign(terms), terms)[..., None]
    if not size.all():  # Nothing was observed: count strata by weight alone.
        fallback = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0 * among)
        terms, size = np.where(size > 0, terms, fallback), np.where(size > 0, size, 1)
    per_df = terms / (size * strata.df)

    def cumulant(order: int) -> Floats:  # Without its constant factor, which cancels.
        return dot(strata.df, per_df**order)

    if moments == 2:
        above, below = cumulant(1) ** 2, cumulant(2)
    elif moments == 3:
        above, below = cumulant(2) ** 3, cumulant(3) ** 2
    else:
        above, below = cumulant(2) ** 2, cumulant(4)
    return clip_between(above / np.maximum(below, 1e-300), _FEWEST_DF, _MOST_DF)


class Pivot:
    """An ICC's F ratio: the strata of its signal's terms, which lead, over the rest."""

    def __init__(self, strata: Strata, ratio: Ratio) -> None:
        self.strata = strata
        self.signal, self.noise = strata.weights(ratio.signal), strata.weights(ratio.noise)
        self.leading = ratio.signal > 0
        involved = np.logical_or(self.signal, self.noise).reshape(-1, len(self.leading)).any(axis=0)
        self.others = involved & ~self.leading
        self.exact = bool(np.count_nonzero(self.leading) == np.count_nonzero(self.others) == 1)

    def contrast(self, signal: ArrayLike, noise: ArrayLike) -> Floats:
        """Weights whose sum has mean zero when the ICC is signal / (signal + noise)."""
        return as_floats(noise)[..., None] * self.signal - as_floats(signal)[..., None] * self.noise

    def totals(self, mean_squares: Floats) -> tuple[Floats, Floats]:
        return dot(self.signal, mean_squares), dot(self.noise, mean_squares)

    def degrees_of_freedom(
        self, contrast: Floats | None = None, moments: int = 2
    ) -> tuple[Floats, Floats]:
        """The df of the leading strata and of the rest, matched at the estimate by default."""
        if self.exact:
            df = self.strata.df
            return df[..., self.leading.argmax()], df[..., self.others.argmax()]
        if contrast is None:
            contrast = self.contrast(*self.totals(self.strata.relative))
        return (
            matched_df(self.strata, contrast, self.leading, moments),
            matched_df(self.strata, contrast, self.others, moments),
        )

    def quantiles(self, alpha: float, df: tuple[Floats, Floats] | None = None) -> Limits:
        """The divisors that give the lower and the upper limit."""
        df1, df2 = df or self.degrees_of_freedom()
        return f_upper(alpha / 2, df1, df2), f_lower(alpha / 2, df1, df2)

    def scaled(self, divisors: Limits) -> list[tuple[Floats, Floats]]:
        """Signal and noise, with the leading mean squares divided by each divisor."""
        leading = self.strata.relative * self.leading
        signal, noise = self.totals(leading)
        other_signal, other_noise = self.totals(self.strata.relative - leading)
        return [(signal / f + other_signal, noise / f + other_noise) for f in divisors]

    def limits(self, divisors: Limits) -> Limits:
        low, high = self.scaled(divisors)
        return share(*low), share(*high)


def f_limits(strata: Strata, ratio: Ratio, alpha: float, moments: int = 2) -> Limits:
    """Limits from dividing the signal's mean squares by F quantiles; exact with two strata.

    With more, the others are pooled into one chi-square that matches two `moments` (Satterthwaite;
    Fleiss & Shrout 1978), or three or four (Zou & McDermott 1999).
    """
    pivot = Pivot(strata, ratio)
    return pivot.limits(pivot.quantiles(alpha, pivot.degrees_of_freedom(moments=moments)))


class FTest(NamedTuple):
    statistic: Floats
    df1: Floats
    df2: Floats
    pvalue: Floats


def f_ratio_test(above: Floats, below: Floats, df1: Floats, df2: Floats) -> FTest:
    """The F test of one mean square over another. 0/0 is no evidence, so F is 0 there."""
    statistic = clip_between(quotient(above, below), 0.0, undefined=0.0)
    return FTest(statistic, df1, df2, f_survival(statistic, df1, df2))


def contrast_test(strata: Strata, weights: Floats) -> FTest:
    """Test that a weighted sum of mean squares has mean zero: positive over negative terms."""
    above = np.maximum(weights, 0.0)
    below = above - weights
    df1, df2 = (matched_df(strata, side, side > 0) for side in (above, below))
    return f_ratio_test(dot(above, strata.relative), dot(below, strata.relative), df1, df2)


def is_one_way(kind: FitKind, ratio: Ratio) -> bool:
    """Whether this is the plain ICC of a one-way model."""
    return bool(kind.one_way and ratio.signal[0] == ratio.noise[-1] == 1)


def groups_of(fit: Fit, ratio: Ratio) -> Groups | None:
    return fit.groups if is_one_way(fit.kind, ratio) else None


def searle_limits(groups: Groups, alpha: float) -> Limits:
    """F limits as if every group had the size n0."""
    return f_limits(groups.textbook_strata, ONE_WAY_RATIO, alpha)


def gwet_strata(groups: Groups) -> Strata:
    """The one-way ANOVA table as if every group had the mean size."""
    return groups.strata(groups.ratings / groups.count)


def gwet_limits(groups: Groups, alpha: float) -> Limits:
    return f_limits(gwet_strata(groups), ONE_WAY_RATIO, alpha)


def fisher_limits(groups: Groups, alpha: float) -> Limits:
    """Limits by Fisher's z, which is half the log of the F ratio, so its margin scales F."""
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
    """The exact interval for unequal groups (Wald 1940), clipped to [0, 1]."""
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
    odds = decreasing_root(excess, 2 * beyond + 1, quantiles, study)
    low, high = np.where(errorless, 1.0, from_odds(odds))
    return low, high
