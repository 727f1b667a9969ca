"""The non-central F distribution, for any non-centrality.

scipy's returns NaN in far tails and slows with the non-centrality, which reaches 1e12 in large
studies. This is the Poisson mixture of beta distributions at a fixed cost: its terms vary
smoothly over many indices, so two per standard deviation carry the whole sum.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._types import Floats
from .distributions import mean_square_lower, mean_square_upper
from .roots import falling_root

_NODES = np.arange(72)
_STIRLING_FROM = 1e3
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
    f, df1, df2, noncentrality = (
        np.asarray(value, dtype=float)[..., None] for value in (statistic, df1, df2, noncentrality)
    )
    index, weights = _poisson_nodes(noncentrality / 2)
    tails = special.betainc(df2 / 2, df1 / 2 + index, df2 / (df2 + df1 * f))
    return np.asarray((weights * tails).sum(axis=-1))


def noncentrality_limit(
    statistic: Floats, df1: Floats, df2: Floats, tail: float, *, upper: bool
) -> Floats:
    """The exact one-sided confidence limit for the non-centrality; 0 where there is no root."""
    wanted = 1 - tail if upper else tail
    limit = df1 * statistic * (mean_square_upper if upper else mean_square_lower)(tail, df2)
    huge = limit > _CONSTANT_NUMERATOR

    def shortfall(root: Floats, f: Floats, df1: Floats, df2: Floats) -> Floats:
        return wanted - noncentral_f_survival(f, df1, df2, root**2)

    # On the square-root scale the numerator has unit spread, so this bracket holds.
    beyond = np.sqrt(df1 * statistic * mean_square_upper(tail / 2, df2)) + 12
    root = falling_root(
        shortfall, np.where(huge, 0, beyond), np.where(huge, 0, statistic), df1, df2
    )
    return np.where(huge, limit, root**2)
