"""Strata, to which every fit is reduced, and the ratios of components read from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats


@dataclass(frozen=True, eq=False)
class Strata:
    """Mean squares, their degrees of freedom, and E[mean squares] = expectation @ components.

    Stratum k belongs to component k; the residual is last. Leading axes index studies.
    """

    mean_squares: Floats
    df: Floats
    expectation: Floats

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.expectation)

    @cached_property
    def components(self) -> Floats:
        """The moment estimates, which may be negative."""
        return np.asarray(np.einsum("...jk,...k->...j", self._inverse, self.mean_squares))

    @cached_property
    def relative(self) -> Floats:
        """The mean squares over their sum: safe to square at any scale of the scores."""
        total = np.einsum("...k->...", self.mean_squares)[..., None]
        return np.asarray(self.mean_squares / np.where(total > 0, total, 1))

    def weights(self, on_components: Floats) -> Floats:
        """The weights on the mean squares that estimate this weighted sum of components."""
        terms = on_components[..., None] * self._inverse
        weights = terms.sum(axis=-2)
        # A stratum that cancels must drop out exactly: methods count the strata involved.
        return np.where(np.abs(weights) > 1e-13 * np.abs(terms).sum(axis=-2), weights, 0.0)

    def with_mean_squares(self, mean_squares: Floats) -> "Strata":
        return replace(self, mean_squares=mean_squares)


@dataclass(frozen=True, eq=False)
class Ratio:
    """An ICC as signal / (signal + noise), each a weighted sum of components.

    `rater` is the raters' component, where this is agreement in a subject by rater design.
    """

    signal: Floats
    noise: Floats
    rater: int | None = None

    def of(self, components: Floats) -> Floats:
        """The unclipped ratio; NaN where signal and noise are both zero."""
        return share(components @ self.signal, components @ self.noise)


def share(signal: ArrayLike, noise: ArrayLike) -> Floats:
    """signal / (signal + noise), kept on the signal's side of the pole."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(signal / np.maximum(np.add(signal, noise), 0.0))


def from_odds(odds: ArrayLike) -> Floats:
    """The ICC whose signal over noise is `odds`, which may be 0 or infinite."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (1 + np.divide(1, odds)))


def clipped(icc: ArrayLike) -> Floats:
    """Held to [0, 1]; 0/0 becomes 0."""
    return np.asarray(np.fmin(np.fmax(icc, 0.0), 1.0))


def spearman_brown(icc: ArrayLike, k: float) -> Floats:
    """The ICC of the mean of k ratings. With 1/k it is its own inverse."""
    single = np.asarray(icc, dtype=float)
    if k == 1:
        return single
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (1 + (1 / single - 1) / k))
