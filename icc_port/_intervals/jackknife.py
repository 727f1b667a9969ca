"""How much a weighted sum of mean squares varies over the units, against normal theory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._arrays import dot, held, quotient, summed
from .._estimation.fit import Fit
from .._estimation.strata import Ratio, clipped
from .._estimation.units import LeftOut
from .._types import Floats

# A side of the sum keeps this share of its value or more, so that it has a logarithm.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The log of a sum's positive terms over its negative ones, without each unit in turn.

    With `whole`, it is the log of the sum itself. Everything is NaN where that log is undefined.
    """

    left_out: LeftOut
    weights: Floats
    whole: bool = False

    @cached_property
    def _shares(self) -> list[Floats]:
        """Each free stratum's share of each side."""
        terms = self.weights * self.left_out.strata.relative
        sides = [terms] if self.whole else [np.maximum(terms, 0), np.maximum(-terms, 0)]
        return [quotient(side, summed(side)[..., None])[..., self.left_out.free] for side in sides]

    def _kept(self, shares: Floats) -> Floats:
        kept = np.einsum("...k,...ki->...i", shares, self.left_out.changes)
        kept += 1
        return np.asarray(np.maximum(kept, _LEAST_SHARE, out=kept))

    @cached_property
    def deviations(self) -> Floats:
        """The logs less their mean, as (..., units)."""
        logs = self._kept(self._shares[0])
        if not self.whole:
            logs /= self._kept(self._shares[1])
        np.log(logs, out=logs)
        logs -= (summed(logs) / self.left_out.count)[..., None]
        return logs if self.left_out.present is None else logs * self.left_out.present

    @property
    def slopes(self) -> Floats:
        """The log's derivatives by the components, through the free strata."""
        strata, free = self.left_out.strata, self.left_out.free
        shares = self._shares[0] if self.whole else self._shares[0] - self._shares[1]
        by_stratum = held(quotient(shares, strata.mean_squares[..., free]), undefined=0.0)
        return np.asarray(
            np.einsum("...k,...kc->...c", by_stratum, strata.expectation[..., free, :])
        )

    @cached_property
    def normal_variance(self) -> Floats:
        """The variance that the log would have with normal scores."""
        trigamma = special.zeta(2, self.left_out.strata.df[..., self.left_out.free] / 2)
        return np.asarray(sum(dot(shares**2, trigamma) for shares in self._shares))

    @cached_property
    def design_effect(self) -> Floats:
        """The jackknife variance over `normal_variance`."""
        count = self.left_out.count
        found = (count - 1) / count * dot(self.deviations, self.deviations)
        return quotient(found, self.normal_variance)


def left_out_of(fit: Fit) -> LeftOut:
    if fit.units is None:
        raise LookupError("the units of a fit without ratings were asked for")
    return fit.units.left_out


def jackknife_of(fit: Fit, ratio: Ratio) -> Jackknife:
    """For the contrast that is zero at the ICC which the strata give."""
    strata = fit.strata
    icc = clipped(ratio.of(strata.components))[..., None]
    weights = (1 - icc) * strata.weights(ratio.signal) - icc * strata.weights(ratio.noise)
    # A stratum that cancels but for rounding is on neither side.
    counts = np.abs(weights) > 1e-12 * np.abs(weights).max(axis=-1, keepdims=True)
    return Jackknife(left_out_of(fit), weights * counts)


def skewness(left_out: LeftOut) -> Floats:
    """Of the units' effects, whose mean is zero; 0 if they are all zero."""
    size = np.sqrt(dot(left_out.effects, left_out.effects))
    effects = left_out.effects * (1 / np.where(size > 0, size, 1))[..., None]
    cubes = np.einsum("...i,...i,...i->...", effects, effects, effects)
    return np.asarray(np.sqrt(left_out.count) * cubes)
