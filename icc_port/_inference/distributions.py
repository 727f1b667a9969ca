"""Quantiles and tail probabilities, from scipy.special: scipy.stats is slow to import and call.

A quantile takes a *tail* probability, so that levels near 1 lose no digits to 1 - p.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy import special

from .._util.arrays import Floats, as_floats, clip_between

Quantile = Callable[..., Floats]
Span = tuple[float, float]

# Degrees of freedom near zero send quantiles to 0 or infinity. Limits have long since
# converged at these bounds, whose squares are still finite.
_SMALLEST, _LARGEST = 1e-100, 1e100
# A p-value that is found from an interval is not sought below this.
SMALLEST_PVALUE = 1e-15
# For `tabulated`: the fewest studies, the terms of a series, and the size of a term to drop.
_WORTH_A_SERIES, _CHEBYSHEV_NODES, _NEGLIGIBLE = 1_000, 32, 1e-13


def _bounded(quantile: Floats) -> Floats:
    return clip_between(quantile, _SMALLEST, _LARGEST)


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


def decreasing_root(
    function: Callable[..., Floats], beyond: ArrayLike, *args: ArrayLike, negligible: float = 0.0
) -> Floats:
    """Where a falling `function(x, *args)` crosses zero, clipped to [0, beyond], elementwise.

    The search also stops at a value that is `negligible`.
    """
    from scipy.optimize.elementwise import find_root

    found = find_root(
        function, (0.0, beyond), args=args, tolerances={"xrtol": 1e-14, "fatol": negligible}
    )
    at_zero, _ = found.f_bracket
    unbracketed = found.status == -1
    return np.where(unbracketed, np.where(at_zero <= 0, 0.0, beyond), found.x)


def _span(df: Floats) -> Span:
    """The range of log df, rounded outward so that later batches can share its series."""
    low, high = math.log(df.min()), math.log(df.max())
    return (low, high) if low == high else (math.floor(low), math.ceil(high))


@lru_cache(maxsize=128)
def _series(quantile: Quantile, tail: float, spans: tuple[Span, ...]) -> Floats | None:
    """Coefficients with an axis for each span, or None if the series has not died away."""
    nodes = [chebyshev.chebpts1(_CHEBYSHEV_NODES if low < high else 1) for low, high in spans]
    df = [np.exp(np.interp(at, (-1, 1), span)) for at, span in zip(nodes, spans, strict=True)]
    series = np.log(quantile(tail, *np.meshgrid(*df, indexing="ij")))
    for at in nodes:  # Each pass takes the first axis and leaves it last.
        series = chebyshev.chebfit(at, series, len(at) - 1).T
    needed = tuple(
        slice(max(at, default=0) + 1) for at in np.nonzero(~(np.abs(series) < _NEGLIGIBLE))
    )
    return series[needed] if max(series[needed].shape) < _CHEBYSHEV_NODES - 1 else None


def _polynomials(df: Floats, span: Span, count: int) -> Floats:
    """The Chebyshev polynomials of log df, as (terms, studies)."""
    low, high = span
    at = (2 * np.log(df.ravel()) - low - high) / (high - low or 1)
    return chebyshev.chebvander(at, count - 1).T


def tabulated(quantile: Quantile, tail: float | Floats, *df: Floats) -> Floats:
    """quantile(tail, *df) for one or two arrays of df, from a Chebyshev series if they are long.

    A direct quantile is a root search. Its log is so smooth in log df that a short series gives
    the same to twelve digits, in a tenth of the time.
    """
    many = df[0].size >= _WORTH_A_SERIES and all(0 < own.min() <= own.max() < np.inf for own in df)
    if not many or isinstance(tail, np.ndarray):
        return quantile(tail, *df)
    spans = tuple(map(_span, df))
    if (series := _series(quantile, tail, spans)) is None:
        return quantile(tail, *df)
    logs = series @ _polynomials(df[-1], spans[-1], series.shape[-1])
    if len(df) == 2:
        logs = np.einsum("ks,ks->s", logs, _polynomials(df[0], spans[0], len(series)))
    return np.asarray(np.exp(logs).reshape(df[0].shape))


# The non-central F distribution, for any non-centrality.
#
# scipy's returns NaN in far tails and slows with the non-centrality, which reaches 1e12 in large
# studies. This is the Poisson mixture of beta distributions at a fixed cost: its terms vary
# smoothly over many indices, so two per standard deviation carry the whole sum.


_NODES = np.arange(72)
_STIRLING_FROM = 1e3
# scipy's is the quicker below this non-centrality. One minus it keeps 12 digits above this tail.
_QUICK_BELOW, _QUICK_TAIL = 1e5, 1e-4
# From here the numerator is constant to 1e-10 beside the denominator, and needs no mixture.
_CONSTANT_NUMERATOR = 1e14


def _poisson_nodes(mean: Floats) -> tuple[Floats, Floats]:
    """Indices that span a Poisson distribution, and their weights."""
    spread = np.sqrt(mean)
    stride = np.maximum(np.floor(spread / 2.2), 1)
    index = np.maximum(np.floor(mean) - 32 * stride, 0) + stride * _NODES
    direct = special.xlogy(index, mean) - special.gammaln(index + 1)
    # For a large mean the direct form cancels; Stirling's series does not.
    large, at = np.maximum(mean, _STIRLING_FROM), np.maximum(index, 1)
    series = (at - large) - at * np.log1p((at - large) / large)
    series -= np.log(at) / 2 + 1 / (12 * at) - 1 / (360 * at**3)
    logs = np.where(mean < _STIRLING_FROM, direct, series)
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return index, weights / weights.sum(axis=-1, keepdims=True)


def noncentral_f_survival(
    statistic: ArrayLike, df1: ArrayLike, df2: ArrayLike, noncentrality: ArrayLike
) -> Floats:
    """The probability that a non-central F exceeds `statistic`."""
    f, df1, df2, noncentrality = (
        np.asarray(value, dtype=float)[..., None] for value in (statistic, df1, df2, noncentrality)
    )
    index, weights = _poisson_nodes(noncentrality / 2)
    tails = special.betainc(df2 / 2, df1 / 2 + index, df2 / (df2 + df1 * f))
    return np.asarray((weights * tails).sum(axis=-1))


def _quick_survival(f: Floats, df1: Floats, df2: Floats, centre: Floats, tail: float) -> Floats:
    """`noncentral_f_survival`, by scipy's series where that is quicker and exact near `tail`."""
    f, df1, df2, centre = np.broadcast_arrays(f, df1, df2, centre)
    found, quick = np.full(f.shape, np.nan), (centre < _QUICK_BELOW) & (tail > _QUICK_TAIL)
    found[quick] = 1 - special.ncfdtr(df1[quick], df2[quick], centre[quick], f[quick])
    if (rest := np.isnan(found)).any():
        found[rest] = noncentral_f_survival(f[rest], df1[rest], df2[rest], centre[rest])
    return found


def noncentrality_limit(
    statistic: Floats, df1: Floats, df2: Floats, tail: float, *, upper: bool
) -> Floats:
    """The exact one-sided confidence limit for the non-centrality; 0 where there is no root."""
    wanted = special.ndtri(1 - tail if upper else tail)
    limit = df1 * statistic * (mean_square_upper if upper else mean_square_lower)(tail, df2)
    huge = limit > _CONSTANT_NUMERATOR

    def shortfall(root: Floats, f: Floats, df1: Floats, df2: Floats) -> Floats:
        # As a normal score the probability is nearly linear in the root, so few steps are needed.
        found = _quick_survival(f, df1, df2, root**2, tail)
        return np.asarray(wanted - special.ndtri(np.clip(found, _SMALLEST, 1 - 1e-16)))

    # On the square-root scale the numerator has unit spread, so this bracket is valid.
    beyond = np.sqrt(df1 * statistic * mean_square_upper(tail / 2, df2)) + 12
    beyond, statistic = np.where(huge, 0, beyond), np.where(huge, 0, statistic)
    root = decreasing_root(shortfall, beyond, statistic, df1, df2, negligible=_NEGLIGIBLE)
    return np.where(huge, limit, root**2)


def correlation_cdf(r: Floats | float, n: Floats | float) -> Floats:
    """The probability of a correlation this low or lower among n independent normal pairs."""
    shape = np.maximum(n - 2, 1) / 2
    return np.where(n > 3, special.betainc(shape, shape, (1 + r) / 2), 1.0)
