"""Quantiles from scipy.special: scipy.stats is slow to import and slow per call.

Each takes a *tail* probability, so that levels near 1 lose no digits to 1 - p.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._arrays import as_floats, held
from .._types import Floats

# Degrees of freedom near zero send quantiles to 0 or infinity. Limits have long since
# converged at these bounds, whose squares are still finite.
_SMALLEST, _LARGEST = 1e-100, 1e100
# A p-value that is found from an interval is not sought below this.
SMALLEST_PVALUE = 1e-15


def _bounded(quantile: Floats) -> Floats:
    return held(quantile, _SMALLEST, _LARGEST)


def f_lower(tail: ArrayLike, df1: ArrayLike, df2: ArrayLike) -> Floats:
    """The F quantile with probability `tail` below it."""
    a, b = as_floats(df1) / 2, as_floats(df2) / 2
    share = special.betaincinv(a, b, tail)
    rest = 1 - share
    if (cancelled := rest < 1e-3).any():
        rest, (a, b, tails) = np.asarray(rest), np.broadcast_arrays(a, b, tail)
        direct = special.betainccinv(b[cancelled], a[cancelled], tails[cancelled])
        rest[cancelled] = np.maximum(direct, _SMALLEST**2)
    return _bounded(b * share / (a * rest))


def f_upper(tail: ArrayLike, df1: ArrayLike, df2: ArrayLike) -> Floats:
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


def t_upper(tail: float, df: ArrayLike) -> Floats:
    return np.asarray(-special.stdtrit(df, tail))


def normal_upper(tail: float) -> float:
    return -float(special.ndtri(tail))
