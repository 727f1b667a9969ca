"""Correlations within groups, and their one-sided test."""

import numpy as np
from scipy import special

from .._arrays import held, quotient
from .._types import Floats, Ints

# A spread under this share of the values' size is rounding.
_ROUNDING = 1e-12


def standardised(values: Floats, groups: Ints, size: int) -> Floats:
    """Mean 0 and mean square 1 within each of `size` groups; 0 in a group that does not vary."""
    counts = np.maximum(np.bincount(groups, minlength=size), 1)
    means = np.bincount(groups, values, size) / counts
    centred = values - means[groups]
    spread = np.sqrt(np.bincount(groups, centred**2, size) / counts)
    return np.asarray(
        centred / np.where(spread > _ROUNDING * np.abs(means), spread, np.inf)[groups]
    )


def correlations(x: Floats, y: Floats, groups: Ints, size: int) -> tuple[Floats, Floats]:
    """Pearson's correlation in each group, 0 where it is undefined, and the groups' sizes."""
    counts = np.bincount(groups, minlength=size).astype(float)
    products = standardised(x, groups, size) * standardised(y, groups, size)
    return held(quotient(np.bincount(groups, products, size), counts), -1, 1, 0.0), counts


def correlation(x: Floats, y: Floats) -> float:
    return float(correlations(x, y, np.zeros(len(x), dtype=np.intp), 1)[0][0])


def chance_below(r: Floats | float, n: Floats | float) -> Floats:
    """The probability of a correlation this low or lower among n independent normal pairs."""
    shape = np.maximum(n - 2, 1) / 2
    return np.where(n > 3, special.betainc(shape, shape, (1 + r) / 2), 1.0)
