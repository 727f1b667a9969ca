"""Strata, to which every fit is reduced, and the ratios of components read from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Floats, as_floats, matvec, quotient, sum_last


@dataclass(frozen=True, eq=False)
class Strata:
    """Mean squares, their degrees of freedom, and E[mean squares] = expectation @ components.

    Stratum k belongs to component k; the residual is last. Leading axes index studies.
    """

    mean_squares: Floats  # (..., strata)
    df: Floats  # (..., strata)
    expectation: Floats  # (..., strata, components)

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.expectation)

    @cached_property
    def components(self) -> Floats:
        """The moment estimates, which may be negative."""
        return matvec(self._inverse, self.mean_squares)

    @cached_property
    def relative(self) -> Floats:
        """The mean squares over their sum: safe to square at any scale of the scores."""
        total = sum_last(self.mean_squares)
        return np.asarray(self.mean_squares / (total + (total == 0))[..., None])

    def weights(self, on_components: Floats) -> Floats:
        """The weights on the mean squares that estimate this weighted sum of components."""
        row = on_components[..., None, :]
        weights, rounding = row @ self._inverse, 1e-13 * (np.abs(row) @ np.abs(self._inverse))
        # A stratum that cancels must drop out exactly: methods count the strata involved.
        return np.where(np.abs(weights) > rounding, weights, 0)[..., 0, :]

    def with_mean_squares(self, mean_squares: Floats) -> "Strata":
        return Strata(mean_squares, self.df, self.expectation)


@dataclass(frozen=True, eq=False)
class Ratio:
    """An ICC as signal / (signal + noise), each a weighted sum of components."""

    signal: Floats  # A weight for each component, as is `noise`.
    noise: Floats
    rater: int | None = None  # The raters' component, for agreement in a subject by rater design.

    @property
    def partly_averaged(self) -> bool:
        """Whether some terms are divided by a count, as in a decision study."""
        return not np.isin(self.signal + self.noise, (0, 1)).all()

    def contrast(self, icc: ArrayLike) -> Floats:
        """Weights on the components whose sum is zero at this ICC, and positive above it."""
        at = as_floats(icc)[..., None]
        return (1 - at) * self.signal - at * self.noise

    def of(self, components: Floats) -> Floats:
        """The unclipped ratio; NaN where signal and noise are both zero."""
        return share(components @ self.signal, components @ self.noise)


def share(signal: Floats, noise: Floats) -> Floats:
    """signal / (signal + noise); infinite, with the signal's sign, if that sum is not positive."""
    return quotient(signal, np.maximum(signal + noise, 0.0))


def from_odds(odds: ArrayLike) -> Floats:
    """The ICC whose signal over noise is `odds`, which may be 0 or infinite."""
    return quotient(1.0, 1 + quotient(1.0, odds))


def clipped(icc: ArrayLike) -> Floats:
    """The ICC clipped to [0, 1]; 0/0 becomes 0."""
    return np.minimum(np.fmax(icc, 0.0), 1.0) + 0.0  # The sum turns -0 into 0.


def spearman_brown(icc: ArrayLike, k: float | Floats) -> Floats:
    """The ICC of the mean of k ratings. With 1/k it is its own inverse."""
    if np.isscalar(k) and k == 1:
        return as_floats(icc)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return 1 / (1 + (1 / as_floats(icc) - 1) / k)
