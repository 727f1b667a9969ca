"""Profile-likelihood limits and likelihood-ratio tests for a ratio of a latent fit's components."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._util.arrays import Floats
from ..reml.linalg import threads_for
from ..strata import Ratio
from .families import NegativeBinomial
from .glmm import AT_BOUND, LatentFit, fit_latent
from .marginal import Minimum, minimise_within

# A ratio counts as 1 above this, or sooner if its signal would then be half way to the ceiling.
_HIGHEST = 0.998
# The search for a limit is on Fisher's z. It ends when the signed root is this near its target.
_FIRST_STEP, _ROOT_TOLERANCE = 0.15, 1e-3
# The deviance is concave in the variance of so few levels, which can give a second minimum.
_FEW_LEVELS = 8
# A finite difference in a coordinate, and a bound that keeps an exponential finite.
_CURVATURE_STEP, _MOST_LOG_GROWTH = 0.05, 50.0


class LikelihoodRatio(NamedTuple):
    """A one-sided test. The statistic is the rise in deviance, or 0 on the side of the null."""

    statistic: float
    pvalue: float


def _one_sided(signed_root: float) -> LikelihoodRatio:
    """At a boundary this is the equal mixture of χ² on 0 and 1 df (Self and Liang 1987)."""
    return LikelihoodRatio(max(float(signed_root), 0) ** 2, float(special.ndtr(-signed_root)))


class Profile:
    """The least deviance at each value of a ratio.

    The ratio may also depend on an estimate that is no parameter of the deviance, such as the mean
    count. The point then ends with a *deviate*, which moves that estimate by so many standard
    errors and adds its square to the deviance.

    `converged` turns false if the optimiser fails at any value that a limit or test has needed.
    """

    def __init__(self, fit: LatentFit, ratio: Ratio) -> None:
        self._fit, self._ratio, self._deviance = fit, ratio, fit.deviance
        self._best, self._size = fit.minimum.point, len(fit.minimum.point)
        self._bounds = fit.deviance.lowest, fit.deviance.highest
        self._terms = len(fit.components) - 1
        self._sampled = (ratio.signal + ratio.noise)[:-1] > 0  # The other terms' levels are fixed.
        if fit.problem.family.link is None:
            self._add_deviate(-np.inf)
        self._estimate = float(ratio.of(fit.deviance.components(self._best)))
        self.converged = fit.minimum.converged
        largest = np.append((ratio.signal[:-1] > 0) * fit.deviance.ceiling / 2, fit.components[-1])
        self._highest = min(float(ratio.of(largest)), _HIGHEST) if largest[:-1].any() else _HIGHEST
        self._least = cache(self._minimum_at)

    def _add_deviate(self, lowest: float) -> None:
        self._best = np.append(self._best, 0)
        self._bounds = np.append(self._bounds[0], lowest), np.append(self._bounds[1], np.inf)

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        (deviance, gradient), deviates = self._deviance(point[: self._size]), point[self._size :]
        return float(deviance + deviates @ deviates), np.append(gradient, 2 * deviates)

    @cached_property
    def _location_error(self) -> float:
        """The standard error of the mean latent score, as the sampled terms' levels vary."""
        design, components = self._fit.problem.design, self._fit.components
        shares = np.array([((term.counts / design.size) ** 2).sum() for term in design.terms])
        return float(np.sqrt(np.append(self._sampled * shares, 1 / design.size) @ components))

    def _components(self, point: Floats) -> Floats:
        """The error's variance for counts depends on their mean, exp(location + variance / 2)."""
        problem, own = self._fit.problem, point[: self._size]
        components = self._deviance.components(own)
        if problem.family.link is None:
            growth = self._sampled @ (components - self._fit.components)[:-1] / 2
            growth += point[self._size] * self._location_error
            mean = problem.mean * np.exp(np.clip(growth, -_MOST_LOG_GROWTH, _MOST_LOG_GROWTH))
            shape = self._deviance.parameters(own).shape
            components[-1] = problem.family.error_variance(float(mean), shape)
        return components

    def _starts(self, value: float) -> list[Floats]:
        """The estimate with its signal rescaled, and for a lower value with more of each noise."""
        ratio, terms = self._ratio, self._fit.problem.design.terms
        components = self._components(self._best)
        routes = [ratio.signal[:-1] > 0 if ratio.signal[:-1].any() else ratio.noise[:-1] > 0]
        if 0 < value < self._estimate:
            few = [k for k, term in enumerate(terms) if term.levels <= _FEW_LEVELS]
            routes += [np.arange(len(terms)) == k for k in few if self._may_grow(k)]
        contrast = (1 - value) * ratio.signal - value * ratio.noise
        starts = []
        for route in routes:
            variances = components[:-1].copy()
            rest = contrast @ components - contrast[:-1][route] @ variances[route]
            slope = contrast[:-1][route] @ variances[route]
            variances[route] *= max(-float(rest / slope), 0) if slope else 1
            starts.append(self._deviance.with_variances(self._best, variances))
        return starts

    def _may_grow(self, term: int) -> bool:
        return bool(self._ratio.noise[term] > 0)

    def _minimum_at(self, value: float) -> Minimum:
        signal, noise = (1 - value) * self._ratio.signal, value * self._ratio.noise
        lowest, highest = self._bounds

        def imbalance(point: Floats) -> float:
            components = self._components(point)
            return float(np.log((signal @ components) / (noise @ components)))

        if value == 0:
            highest, absent = highest.copy(), np.flatnonzero(signal[:-1])
            highest[absent] = lowest[absent]
        with threads_for(self._fit.problem.design):
            found = [
                minimise_within(
                    self._objective, start, (lowest, highest), imbalance if value else None
                )
                for start in self._starts(value)
            ]
        least = min(found, key=lambda minimum: (not minimum.converged, minimum.deviance))
        self.converged &= least.converged
        return least

    def _signed_root(self, value: float) -> float:
        """The root of the rise in deviance, which is positive below the estimate."""
        if value == 0 and self._ratio.signal[-1]:  # The latent error is never absent.
            return np.inf
        rise = max(self._least(value).deviance - self._fit.minimum.deviance, 0)
        return float(np.copysign(np.sqrt(rise), self._estimate - value))

    def _limit(self, critical: float, end: float) -> float:
        """The value toward this end, 0 or 1, at which the signed root reaches the critical size."""
        from scipy.optimize import brentq

        centre, last = np.arctanh(np.minimum([self._estimate, end], self._highest))
        direction, room = (1 if end else -1), abs(last - centre)

        def value_at(distance: float) -> float:
            return float(np.tanh(last if distance == room else centre + direction * distance))

        def excess(distance: float) -> float:
            found = abs(self._signed_root(value_at(distance))) - critical if distance else -critical
            return 0.0 if abs(found) < _ROOT_TOLERANCE else min(found, critical)

        near, far = 0.0, min(_FIRST_STEP, room)
        while excess(far) < 0:
            if far == room:
                return end
            # A little past where a straight line would put the limit.
            growth = 1.05 * critical / max(excess(far) + critical, critical / 4)
            near, far = far, min(far * growth, room)
        limit = value_at(brentq(excess, near, far, xtol=1e-5))
        # A lower limit that only the ceiling on some noise has set is no limit.
        headroom = (self._bounds[1] - self._least(limit).point)[: self._terms]
        stopped = (headroom[self._ratio.noise[:-1] > 0] < AT_BOUND).any()
        return 0.0 if stopped and not end else limit

    def limits(self, alpha: float) -> tuple[float, float]:
        """The ratios that a two-sided likelihood-ratio test at this level does not reject."""
        critical = float(-special.ndtri(alpha / 2))
        return self._limit(critical, 0.0), self._limit(critical, 1.0)

    def test(self, null: float = 0.0) -> LikelihoodRatio:
        """Of this value of the ratio, against a greater one."""
        return _one_sided(self._signed_root(min(null, self._highest)))


class TheseRaters(Profile):
    """The profile when the raters' component is Q, the variance of the effects of those at hand.

    If each effect is estimated with variance v, the estimate of Q on ν df is non-central χ², and
    √(Q + v/2) has the variance v/ν. The last deviate moves that root. The model's own rater
    variance stays, as a nuisance. Q grows with the other parameters as its best value does.
    """

    def __init__(self, fit: LatentFit, ratio: Ratio, rater: int, sampling_variance: float) -> None:
        super().__init__(fit, ratio)
        self._sampled[rater] = False
        variances = fit.deviance.components(self._best)[:-1]
        self._rater, self._growth = rater, self._growth_rates(rater)
        self._shift = sampling_variance / 2
        self._root = np.sqrt(variances[rater] + self._shift)
        self._error = np.sqrt(sampling_variance / (fit.problem.design.terms[rater].levels - 1))
        at_zero = (np.sqrt(self._shift * (1 + 1e-10)) - self._root) / self._error
        self._add_deviate(min(at_zero, 0))

    def _growth_rates(self, rater: int) -> Floats:
        """The slope of the log of the raters' best variance on each other coordinate."""
        deviance, best = self._deviance, self._fit.minimum.point
        own = np.arange(len(best)) == rater
        with threads_for(self._fit.problem.design):
            curvature = deviance(best + _CURVATURE_STEP * own)[1] - deviance(best)[1]
        if self._fit.components[rater] == 0 or curvature[rater] <= 0:
            return np.zeros(len(best))
        return np.where(own, 0, -curvature / curvature[rater] / deviance.sizes[rater])

    def _components(self, point: Floats) -> Floats:
        components = super()._components(point)
        moves = (point - self._best)[: self._size]
        growth = np.exp(np.minimum(self._growth @ moves, _MOST_LOG_GROWTH))
        components[self._rater] = growth * (
            (self._root + point[-1] * self._error) ** 2 - self._shift
        )
        return components

    def _may_grow(self, term: int) -> bool:
        return term != self._rater and super()._may_grow(term)


def profile_of(fit: LatentFit, ratio: Ratio, fixed_raters: int | None = None) -> Profile:
    """The ratio's profile, for the levels at hand of the term `fixed_raters` if there is one.

    Raters who outnumber the subjects are taken as random, which is then only a little wider.
    """
    if fixed_raters is None:
        return Profile(fit, ratio)
    parameters = fit.deviance.parameters(fit.minimum.point)
    with threads_for(fit.problem.design):
        covariance = fit.deviance.covariance(
            parameters, fit.deviance.mode(parameters), fixed_raters
        )
    if len(covariance) < 2:
        return Profile(fit, ratio)
    # A contrast's precision given the scores is 1/v plus that of the raters' distribution.
    posterior = (covariance.trace() - covariance.mean(axis=0).sum()) / (len(covariance) - 1)
    precision = 1 / posterior - 1 / parameters.variances[fixed_raters]
    return TheseRaters(fit, ratio, fixed_raters, 1 / max(precision, 1 / fit.components.sum()))


def overdispersion(fit: LatentFit) -> LikelihoodRatio:
    """The test of a Poisson fit against the negative binomial with the same terms."""
    problem, deviance = fit.problem, fit.deviance
    wider = fit_latent(
        problem.design,
        NegativeBinomial(),
        problem.scores.values,
        offset=problem.offset,
        approximation=fit.approximation,
        progress=deviance.progress,
    )
    return _one_sided(np.sqrt(max(fit.minimum.deviance - wider.minimum.deviance, 0)))
