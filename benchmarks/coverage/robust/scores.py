"""Kinds of scores, each with a way to draw tables and with its true variance components."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from icc_port._simulation.populations import SHAPES, Draw
from icc_port._util.arrays import Floats

Rng = np.random.Generator
_NODES, _WEIGHTS = special.roots_hermitenorm(150)


def _contaminated(rng: Rng, size: int) -> Floats:
    """One in twenty is four times as far out."""
    return rng.standard_normal(size) * np.where(rng.random(size) < 0.05, 4, 1) / math.sqrt(1.75)


def _uniform(rng: Rng, size: int) -> Floats:
    return rng.uniform(-math.sqrt(3), math.sqrt(3), size)


_DRAWS: dict[str, Draw] = {**SHAPES, "contaminated": _contaminated, "uniform": _uniform}


def _even(subjects: Floats, raters: int) -> Floats:
    return np.ones(raters)


def _growing(subjects: Floats, raters: int) -> Floats:
    """The error's SD is e times as large for a subject two SDs higher."""
    return np.asarray(np.exp(subjects / 2 - 0.25))


def _unequal(subjects: Floats, raters: int) -> Floats:
    """The worst rater's SD is three times the best's."""
    variances = np.geomspace(1, 9, raters)
    return np.asarray(np.sqrt(variances / variances.mean()))


def _exponentiated(latent: Floats) -> Floats:
    return np.asarray(np.exp(0.75 * latent))


@dataclass(frozen=True)
class Cut:
    """A normal score as a grade, with these shares of the scores under each step."""

    shares: tuple[float, ...]

    def __call__(self, latent: Floats) -> Floats:
        return np.searchsorted(special.ndtri(self.shares), latent).astype(float)

    def moments(self, means: Floats, deviation: float) -> tuple[Floats, Floats]:
        """The mean grade and mean squared grade of normal scores with these means."""
        above = special.ndtr((means[..., None] - special.ndtri(self.shares)) / deviation)
        return above.sum(axis=-1), above @ (2 * np.arange(len(self.shares)) + 1)

    def covariance(self, correlation: float) -> float:
        steps = special.ndtri(self.shares)
        if correlation == 1:
            above = special.ndtr(-np.maximum.outer(steps, steps)).sum()
        else:
            distance = math.sqrt(correlation) * _NODES[:, None] - steps
            means = special.ndtr(distance / math.sqrt(1 - correlation)).sum(axis=1)
            above = np.average(means**2, weights=_WEIGHTS)
        return float(above - special.ndtr(-steps).sum() ** 2)


@dataclass(frozen=True)
class Kind:
    """Subject plus rater plus error, of total variance 1, and then perhaps put on a `scale`."""

    subject: str = "normal"
    error: str = "normal"
    rater: str = "normal"
    spread: Callable[[Floats, int], Floats] = _even
    scale: Callable[[Floats], Floats] | None = None

    def effects(self, rng: Rng, term: str, *shape: int) -> Floats:
        return _DRAWS[getattr(self, term)](rng, math.prod(shape)).reshape(shape)

    def scores(self, shares: Floats, subjects: Floats, raters: Floats, errors: Floats) -> Floats:
        errors = errors * self.spread(subjects, errors.shape[-1])
        a, b, c = np.sqrt(shares)
        latent = a * subjects + b * raters + c * errors
        return np.asarray(latent) if self.scale is None else self.scale(latent)

    def tables(self, rng: Rng, shares: Floats, count: int, n: int, d: int) -> Floats:
        sizes = {"subject": (n, 1), "rater": (1, d), "error": (n, d)}
        return self.scores(shares, *(self.effects(rng, t, count, *s) for t, s in sizes.items()))

    def _covariance(self, correlation: float) -> float:
        """Of two scores whose latent values have this correlation."""
        if isinstance(self.scale, Cut):
            return self.scale.covariance(correlation)
        return (
            correlation
            if self.scale is None
            else float(stats.lognorm(0.75).mean() ** 2 * math.expm1(0.75**2 * correlation))
        )

    def components(self, shares: Floats) -> Floats:
        """Subject, rater and the rest, on the scale of the scores."""
        subject, rater = self._covariance(shares[0]), self._covariance(shares[1])
        return np.array([subject, rater, self._covariance(1) - subject - rater])

    def fixed_components(self, shares: Floats, levels: Floats) -> Floats:
        """The same for these very raters, whose latent `levels` have a variance of 1."""
        if self.scale is None:
            return shares
        subject, rater, error = np.sqrt(shares)
        latent = subject * _NODES[:, None] + rater * levels
        if isinstance(self.scale, Cut):
            expected, squares = self.scale.moments(latent, error)
        else:
            expected, squares = (np.exp(p * latent + (p * error) ** 2 / 2) for p in (0.75, 1.5))
        means = np.average(expected, axis=0, weights=_WEIGHTS)
        variance = np.mean(np.average(squares, axis=0, weights=_WEIGHTS) - means**2)
        covariances = np.cov(expected.T, aweights=_WEIGHTS, ddof=0)
        shared = covariances[~np.eye(len(levels), dtype=bool)].mean()
        return np.array([shared, means.var(ddof=1), variance - shared])


def shares_of(icc: float, psi: float) -> Floats:
    """Latent variances with this agreement, and this ratio of rater to error variance."""
    return np.array([icc, (1 - icc) * psi / (1 + psi), (1 - icc) / (1 + psi)])


NORMAL = "normal"
KINDS = {
    NORMAL: Kind(),
    "t on 5 df": Kind("t", "t"),
    "exponential": Kind("exponential", "exponential"),
    "lognormal": Kind("lognormal", "lognormal"),
    "lognormal subjects only": Kind(subject="lognormal"),
    "lognormal errors only": Kind(error="lognormal"),
    "exponentiated scores": Kind(scale=_exponentiated),
    "error grows with the score": Kind(spread=_growing),
    "unequal rater variances": Kind(spread=_unequal),
    "five points, 73% at the top": Kind(scale=Cut((0.02, 0.06, 0.13, 0.27))),
    "0/1, 10% ones": Kind(scale=Cut((0.9,))),
}
# Of these, only the last was in view when the constants of the method were chosen.
UNSEEN = {
    "uniform": Kind("uniform", "uniform"),
    "5% of errors 4 times as large": Kind(error="contaminated"),
    "5% of subjects 4 times as far out": Kind(subject="contaminated"),
    "seven points, centred": Kind(scale=Cut((0.03, 0.12, 0.33, 0.67, 0.88, 0.97))),
    "0/1, 30% ones": Kind(scale=Cut((0.7,))),
    "0/1, 3% ones": Kind(scale=Cut((0.97,))),
    "lognormal raters too": Kind("lognormal", "lognormal", "lognormal"),
}
