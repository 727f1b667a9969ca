"""Intervals that divide the signal's mean squares by an F quantile.

With two strata this is exact. With more, the others are pooled into one chi-square whose degrees
of freedom match two moments (Satterthwaite; Fleiss & Shrout 1978), or three or four (Zou &
McDermott 1999).
"""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import dot, held
from .._estimation.strata import Ratio, Strata, share
from .._types import Flags, Floats, Limits
from .distributions import f_lower, f_upper

# Cancelling terms send matched degrees of freedom to 0 or infinity, where F is not defined.
_FEWEST_DF, _MOST_DF = 1e-10, 1e12


def matched_df(strata: Strata, weights: Floats, among: Flags, moments: int = 2) -> Floats:
    """Degrees of freedom of the weighted sum of the mean squares `among`."""
    if among.ndim == 1 and np.count_nonzero(among) == 1:
        return strata.df[..., among.argmax()]
    weights = weights * among
    terms = weights * strata.relative
    size = dot(np.sign(terms), terms)[..., None]
    if not size.all():  # Nothing was observed: count strata by weight alone.
        fallback = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0 * among)
        terms, size = np.where(size > 0, terms, fallback), np.where(size > 0, size, 1)
    per_df = terms / (size * strata.df)

    def cumulant(order: int) -> Floats:
        return dot(strata.df, per_df**order)

    if moments == 2:
        above, below = cumulant(1) ** 2, cumulant(2)
    elif moments == 3:
        above, below = cumulant(2) ** 3, cumulant(3) ** 2
    else:
        above, below = cumulant(2) ** 2, cumulant(4)
    return held(above / np.maximum(below, 1e-300), _FEWEST_DF, _MOST_DF)


class Pivot:
    """An ICC split into the strata of its signal's terms, which lead, and the rest."""

    def __init__(self, strata: Strata, ratio: Ratio) -> None:
        self.strata = strata
        self.signal, self.noise = strata.weights(ratio.signal), strata.weights(ratio.noise)
        self.leading = ratio.signal > 0
        involved = np.logical_or(self.signal, self.noise).reshape(-1, len(self.leading)).any(axis=0)
        self.others = involved & ~self.leading
        self.exact = bool(np.count_nonzero(self.leading) == np.count_nonzero(self.others) == 1)

    def contrast(self, signal: ArrayLike, noise: ArrayLike) -> Floats:
        """Weights whose sum has mean zero when the ICC is signal / (signal + noise)."""
        return np.asarray(
            np.asarray(noise)[..., None] * self.signal - np.asarray(signal)[..., None] * self.noise
        )

    def totals(self, mean_squares: Floats) -> tuple[Floats, Floats]:
        return dot(self.signal, mean_squares), dot(self.noise, mean_squares)

    def degrees_of_freedom(
        self, contrast: Floats | None = None, moments: int = 2
    ) -> tuple[Floats, Floats]:
        """Of the leading strata and of the rest, matched at the estimate unless told where."""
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
    pivot = Pivot(strata, ratio)
    return pivot.limits(pivot.quantiles(alpha, pivot.degrees_of_freedom(moments=moments)))
