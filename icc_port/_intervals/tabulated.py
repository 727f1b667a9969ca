"""Quantiles for thousands of different degrees of freedom, read from a Chebyshev series.

Each direct quantile is a root search of some microseconds. Its log is so smooth in the log of the
degrees of freedom that a short series gives the same to twelve digits, in a tenth of the time.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from .._types import Floats

Quantile = Callable[..., Floats]
Span = tuple[float, float]

_WORTH_A_SERIES, _NODES, _NEGLIGIBLE = 1_000, 32, 1e-13


def _span(df: Floats) -> Span:
    """Their logs' range, rounded outward so that later batches can share its series."""
    low, high = math.log(df.min()), math.log(df.max())
    return (low, high) if low == high else (math.floor(low), math.ceil(high))


@lru_cache(maxsize=128)
def _series(quantile: Quantile, tail: float, spans: tuple[Span, ...]) -> Floats | None:
    """Coefficients with an axis for each span, or None if the series has not died away."""
    nodes = [chebyshev.chebpts1(_NODES if low < high else 1) for low, high in spans]
    df = [np.exp(np.interp(at, (-1, 1), span)) for at, span in zip(nodes, spans, strict=True)]
    series = np.log(quantile(tail, *np.meshgrid(*df, indexing="ij")))
    for at in nodes:  # Each pass takes the first axis and leaves it last.
        series = chebyshev.chebfit(at, series, len(at) - 1).T
    needed = tuple(
        slice(max(at, default=0) + 1) for at in np.nonzero(~(np.abs(series) < _NEGLIGIBLE))
    )
    return series[needed] if max(series[needed].shape) < _NODES - 1 else None


def _polynomials(df: Floats, span: Span, count: int) -> Floats:
    """As (terms, studies)."""
    low, high = span
    at = (2 * np.log(df.ravel()) - low - high) / (high - low or 1)
    return chebyshev.chebvander(at, count - 1).T


def tabulated(quantile: Quantile, tail: float | Floats, *df: Floats) -> Floats:
    """quantile(tail, *df), for one or two arrays of degrees of freedom of the same shape."""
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
