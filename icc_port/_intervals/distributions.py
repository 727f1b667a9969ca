"""Quantiles from scipy.special: scipy.stats is slow to import and slow per call.

Each takes a *tail* probability, so that levels near 1 lose no digits to 1 - p.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._types import Floats

# Degrees of freedom near zero send quantiles to 0 or infinity. Limits have long since
# converged at these bounds, whose squares are still finite.
_SMALLEST, _LARGEST = 1e-100, 1e100


def _bounded(quantile: Floats) -> Floats:
    return np.minimum(np.maximum(quantile, _SMALLEST), _LARGEST)


def f_lower(tail: float, df1: ArrayLike, df2: ArrayLike) -> Floats:
    """The F quantile with probability `tail` below it."""
    a, b = np.multiply(df1, 0.5), np.multiply(df2, 0.5)
    share = special.betaincinv(a, b, tail)
    rest = np.asarray(1 - share)
    cancelled = rest < 1e-3
    if cancelled.any():
        a, b = np.broadcast_arrays(a, b)
        rest[cancelled] = special.betainccinv(b[cancelled], a[cancelled], tail)
    return _bounded(b * share / (a * np.maximum(rest, _SMALLEST**2)))


def f_upper(tail: float, df1: ArrayLike, df2: ArrayLike) -> Floats:
    """The F quantile with probability `tail` above it."""
    return 1 / f_lower(tail, df2, df1)


def f_survival(statistic: ArrayLike, df1: ArrayLike, df2: ArrayLike) -> Floats:
    return np.asarray(special.fdtrc(df1, df2, statistic))


def mean_square_lower(tail: ArrayLike, df: ArrayLike) -> Floats:
    """The quantile of chi-square / df with probability `tail` below it."""
    half = np.multiply(df, 0.5)
    return _bounded(special.gammaincinv(half, tail) / half)


def mean_square_upper(tail: ArrayLike, df: ArrayLike) -> Floats:
    """The quantile of chi-square / df with probability `tail` above it."""
    half = np.multiply(df, 0.5)
    return _bounded(special.gammainccinv(half, tail) / half)


def normal_upper(tail: float) -> float:
    return -float(special.ndtri(tail))
