"""Families: the distribution of a score, given its value η on the latent scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from ..._util.arrays import Flags, Floats

_NO_SHAPE = np.empty(0)
# Stands in for the infinite outer thresholds, at which 0 * inf would be NaN.
_FAR = 1e6
# Keeps exp(η) and its products finite at a trial step that overshoots.
_LARGEST_LOG_MEAN = 100.0
# The search for a dispersion spans a fixed multiple of its start, which must not vanish.
_LEAST_STARTING_DISPERSION = 1e-3
# In the least SD that an integrand can have. The relative error is about 2 exp(-2π² / spacing²).
_SPACING = 1.1


class Scores(NamedTuple):
    """Successes, counts, or grades numbered from 0. Only a binomial has trials other than 1."""

    values: Floats
    trials: Floats


class Derivatives(NamedTuple):
    """The log density of each score, and its first three derivatives in η.

    `shape_gradient(a, b, c)` differentiates Σ(a·log_density + b·first + c·second) in the shape.
    """

    log_density: Floats
    first: Floats
    second: Floats
    third: Floats
    shape_gradient: Callable[[Floats, Floats, Floats], Floats] = lambda a, b, c: _NO_SHAPE


@dataclass(frozen=True)
class Link:
    """The distribution of the latent error, which is symmetric about zero.

    `density` gives log f, f'/f and f''/f. `curvature` bounds -(log f)''.
    """

    name: str
    variance: float
    curvature: float
    log_cdf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    density: Callable[[Floats], tuple[Floats, Floats, Floats]]


def _logistic_log_cdf(z: Floats) -> Floats:
    """Several times as fast as scipy's log_expit."""
    return np.asarray(np.minimum(z, 0) - np.log1p(np.exp(-np.minimum(np.abs(z), 700))))


def _logistic_density(z: Floats) -> tuple[Floats, Floats, Floats]:
    slope = -np.tanh(z / 2)
    return 2 * _logistic_log_cdf(z) - z, slope, 1.5 * slope**2 - 0.5


def _normal_density(z: Floats) -> tuple[Floats, Floats, Floats]:
    return -(z**2 + np.log(2 * np.pi)) / 2, -z, z**2 - 1


LINKS = {
    "logit": Link("logit", np.pi**2 / 3, 0.5, _logistic_log_cdf, special.logit, _logistic_density),
    "probit": Link("probit", 1.0, 1.0, special.log_ndtr, special.ndtri, _normal_density),
}


def normal_grid(sd: float, information: float, reach: float) -> tuple[Floats, Floats]:
    """The trapezoid rule's standard normal nodes, out to ± `reach`, and their log weights.

    They are close enough for an effect with this SD, whose likelihood has this curvature at most.
    """
    spacing = _SPACING / np.sqrt(1 + sd**2 * information)
    count = np.ceil(reach / spacing)
    nodes = spacing * np.arange(-count, count + 1)
    return nodes, np.log(spacing / np.sqrt(2 * np.pi)) - nodes**2 / 2


def _log_derivatives(m1: Floats, m2: Floats, m3: Floats) -> tuple[Floats, Floats, Floats]:
    """The first three derivatives of log p, from p'/p, p''/p and p'''/p."""
    second = m2 - m1**2
    return m1, second, m3 - m1 * (m2 + 2 * second)


def _density_ratios(link: Link, z: Floats, log_p: Floats) -> tuple[Floats, Floats, Floats]:
    """f(z), f'(z) and f''(z), each over p. In logs, because both underflow in the tails."""
    log_density, slope, bend = link.density(z)
    ratio = np.exp(np.maximum(log_density - log_p, -200))
    return ratio, ratio * slope, ratio * bend


class Family(ABC):
    """The *shape* is a family's own parameters, all positive: threshold gaps, or a dispersion."""

    name: ClassVar[str]
    requirement: ClassVar[str] = "a whole number, 0 or more"
    link: Link | None = None  # Counts have the log link, and no latent error that sets a scale.

    def misfits(self, scores: Scores) -> Flags:
        """Which scores do not meet the `requirement`."""
        return np.asarray(
            ~np.isfinite(scores.values) | (np.abs(scores.values.round()) != scores.values)
        )

    def starting_shape(self, scores: Scores) -> tuple[Floats, Floats]:
        """A rough shape for η = 0, and the number of ratings that inform each part of it."""
        return _NO_SHAPE, _NO_SHAPE

    @abstractmethod
    def derivatives(self, scores: Scores, eta: Floats, shape: Floats) -> Derivatives:
        """The scores broadcast against η."""

    @abstractmethod
    def information(self, scores: Scores) -> Floats:
        """About the largest curvature in η that each score's log density has where it matters."""

    @abstractmethod
    def error_variance(self, mean: float, shape: Floats) -> float:
        """The residual variance on the latent scale, where `mean` is the mean score per trial."""

    def covariances(self, shared: Floats, mean: float, shape: Floats) -> Floats:
        """The covariance of two scores whose η share each of these variances, then the variance
        of one score. The last of `shared` is the variance of η. Grades have none, and give NaN."""
        return np.full(len(shared) + 1, np.nan)


@dataclass(frozen=True)
class Binomial(Family):
    link: Link
    name = "binomial"
    requirement = "a whole number from 0 to the number of trials"

    def misfits(self, scores: Scores) -> Flags:
        trials = super().misfits(Scores(scores.trials, scores.trials)) | (scores.trials < 1)
        return np.asarray(super().misfits(scores) | trials | (scores.values > scores.trials))

    def _one_trial(self, sign: Floats | float, eta: Floats) -> tuple[Floats, ...]:
        """Of a success where the sign is 1, and of a failure where it is -1."""
        z = sign * eta
        log_p = self.link.log_cdf(z)
        first, second, third = _log_derivatives(*_density_ratios(self.link, z, log_p))
        return log_p, sign * first, second, sign * third

    def derivatives(self, scores: Scores, eta: Floats, shape: Floats) -> Derivatives:
        successes, trials = scores
        if trials.max() == 1:
            log_p, first, second, third = self._one_trial(2 * successes - 1, eta)
            return Derivatives(log_p, first, second, third)
        failures = trials - successes
        pairs = zip(self._one_trial(1, eta), self._one_trial(-1, eta), strict=True)
        log_p, first, second, third = (successes * yes + failures * no for yes, no in pairs)
        log_choices = -np.log1p(trials) - special.betaln(successes + 1, failures + 1)
        return Derivatives(log_p + log_choices, first, second, third)

    def information(self, scores: Scores) -> Floats:
        return scores.trials * self.link.curvature

    def error_variance(self, mean: float, shape: Floats) -> float:
        return self.link.variance

    def covariances(self, shared: Floats, mean: float, shape: Floats) -> Floats:
        """Of single trials, by integration, with η centred where their mean is this one."""
        from scipy.optimize import brentq

        total = shared[-1]
        nodes, log_weights = normal_grid(np.sqrt(total), information=4.0, reach=8.0)
        weights = np.exp(log_weights)

        def probability(centres: Floats | float, variance: float) -> Floats:
            eta = np.add.outer(centres, np.sqrt(variance) * nodes)
            return np.asarray(np.exp(self.link.log_cdf(eta)) @ weights)

        far = 40 * np.sqrt(1 + total)
        centre = brentq(lambda centre: probability(centre, total) - mean, -far, far)
        given_shared = (probability(centre + np.sqrt(v) * nodes, total - v) for v in shared)
        return np.append([(p - mean) ** 2 @ weights for p in given_shared], mean * (1 - mean))


@dataclass(frozen=True)
class Ordinal(Family):
    """Cumulative link. The first threshold is 0, and the shape is the gaps to the others."""

    link: Link
    name = "ordinal"

    def starting_shape(self, scores: Scores) -> tuple[Floats, Floats]:
        counts = np.bincount(scores.values.astype(int)).astype(float)
        return np.diff(self.link.quantile(counts.cumsum()[:-1] / counts.sum())), counts[1:-1]

    def derivatives(self, scores: Scores, eta: Floats, shape: Floats) -> Derivatives:
        grades = scores.values.astype(int)
        thresholds = np.concatenate([[-_FAR, 0], shape.cumsum(), [_FAR]])
        low, high = eta - thresholds[grades + 1], eta - thresholds[grades]
        # p = F(high) - F(low), reflected into the lower tail, where it does not cancel.
        log_larger = self.link.log_cdf(np.minimum(high, -low))
        log_smaller = self.link.log_cdf(np.minimum(low, -high))
        log_p = log_larger + np.log(-np.expm1(log_smaller - log_larger))
        h1, h2, h3 = _density_ratios(self.link, high, log_p)
        l1, l2, l3 = _density_ratios(self.link, low, log_p)
        first, second, third = _log_derivatives(h1 - l1, h2 - l2, h3 - l3)

        def shape_gradient(a: Floats, b: Floats, c: Floats) -> Floats:
            on_f1 = b - 2 * c * first
            on_f = a - c * (h2 - l2) - on_f1 * first
            each = np.broadcast_to(grades, eta.shape).ravel()
            by_upper = np.bincount(each, (on_f * l1 + on_f1 * l2 + c * l3).ravel(), len(shape) + 2)
            by_lower = np.bincount(each, (on_f * h1 + on_f1 * h2 + c * h3).ravel(), len(shape) + 2)
            # A gap moves every threshold above it.
            return np.asarray((by_upper[1:-1] - by_lower[2:])[::-1].cumsum()[::-1], dtype=float)

        return Derivatives(log_p, first, second, third, shape_gradient)

    def information(self, scores: Scores) -> Floats:
        return scores.trials * self.link.curvature

    def error_variance(self, mean: float, shape: Floats) -> float:
        return self.link.variance


@dataclass(frozen=True)
class Poisson(Family):
    """Its variances are those of Nakagawa, Johnson and Schielzeth (2017), at the mean count."""

    name = "poisson"

    def derivatives(self, scores: Scores, eta: Floats, shape: Floats) -> Derivatives:
        counts, eta = scores.values, np.minimum(eta, _LARGEST_LOG_MEAN)
        mean = np.exp(eta)
        log_p = counts * eta - mean - special.gammaln(counts + 1)
        return Derivatives(log_p, counts - mean, -mean, -mean)

    def information(self, scores: Scores) -> Floats:
        return scores.values + 1

    def error_variance(self, mean: float, shape: Floats) -> float:
        return float(np.log1p(1 / mean + shape.sum()))

    def covariances(self, shared: Floats, mean: float, shape: Floats) -> Floats:
        variance = np.expm1(shared[-1]) + 1 / mean + shape.sum() * np.exp(shared[-1])
        return np.asarray(mean**2 * np.append(np.expm1(shared), variance))


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The shape is the dispersion α in the variance μ + αμ². R's theta is 1/α."""

    name = "negative_binomial"

    def starting_shape(self, scores: Scores) -> tuple[Floats, Floats]:
        dispersion = max(1 / scores.values.mean(), _LEAST_STARTING_DISPERSION)
        return np.array([dispersion]), np.array([len(scores.values) / 4])

    def derivatives(self, scores: Scores, eta: Floats, shape: Floats) -> Derivatives:
        counts, size = scores.values, 1 / shape[0]
        log_odds = eta - np.log(size)
        log_p, log_q = _logistic_log_cdf(log_odds), _logistic_log_cdf(-log_odds)
        p, q = np.exp(log_p), np.exp(log_q)
        log_choices = -np.log(counts + size) - special.betaln(size, counts + 1)
        log_density = log_choices + counts * log_p + size * log_q
        first, second = counts * q - size * p, -(counts + size) * p * q
        third = second * (q - p)

        def shape_gradient(a: Floats, b: Floats, c: Floats) -> Floats:
            digammas = special.digamma(counts + size) - special.digamma(size)
            by_size = a * (digammas + log_q) - b * p - c * p * q
            by_log_odds = a * first + b * second + c * third
            return np.array([size * (by_log_odds - size * by_size).sum()])

        return Derivatives(log_density, first, second, third, shape_gradient)
