"""The marginal deviance, -2 log likelihood with the effects integrated out, and its minimum.

The optimiser sees a *point*. In it a variance or shape v is log(1 + v / unit), like the log of an
expected mean square: the deviance is nearly quadratic in it, and has a slope at v = 0. Each
coordinate is then multiplied by the root of a rough information, so that all are of one size.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from .integrand import Expansion, Integrand, Parameters, Problem, dense_inverse

Objective = Callable[[Floats], tuple[float, Floats]]

# The largest variance, over the latent error's or on the log scale. Beyond it the data say no more.
_CEILING, _COUNT_CEILING = 1_000.0, 50.0
# In units, what stands in for a variance of zero, and the range of a shape.
_FLOOR, _SHAPE_FLOOR, _SHAPE_CEILING = 1e-8, 1e-5, 1e7
# The fixed effects' variance. The wide one is flat in effect, but ends at separation.
_WIDE, _NARROW = 1e4, 1e-14
# The gain in deviance at which the search stops: for the mode, the estimate, and a point of a
# profile. Of the last only the deviance is wanted, which converges sooner than the point.
_MODE_TOLERANCE, _TOLERANCE, _PROFILE_TOLERANCE = 1e-8, 1e-7, 2e-5
_MOST_STEPS = 200
# A Newton step that should gain less is taken on trust: the quadrature's error may hide the gain.
_SAFE_GAIN = 1e-2
# The longest step of an effect in Newton's method, in units of the latent scale.
_LONGEST_STEP = 4.0


class Minimum(NamedTuple):
    point: Floats
    deviance: float
    converged: bool


class Mode(NamedTuple):
    """The most probable effects at some parameters, and the likelihood near them."""

    effects: Floats
    expansion: Expansion


class Deviance:
    """The deviance and its gradient, as a function of the point.

    If `restricted`, the fixed effects are integrated out too, as in REML. `subjects` are the terms
    whose variance stretches the latent scale. `progress` is called at each pass over the data.
    """

    def __init__(
        self,
        problem: Problem,
        integrand: Integrand,
        subjects: list[int],
        restricted: bool,
        progress: Callable[[], object],
    ) -> None:
        self.problem, self.restricted, self.progress = problem, restricted, progress
        self._integrand, self._effects = integrand, np.zeros(len(integrand.term_of_effect))
        family, terms = problem.family, problem.design.terms
        self._terms, self._fixed = len(terms), problem.basis.shape[1]
        shape, shape_sizes = family.starting_shape(problem.scores)
        self._positive = self._terms + len(shape)
        self._stretching = np.zeros(self._terms)
        if family.link:
            self._stretching[subjects] = 1 / family.link.variance

        levels = np.array([term.levels for term in terms], dtype=float)
        error = family.error_variance(problem.mean, shape)
        information = problem.scores.trials.sum() / error / 2
        self._units = np.append(levels / information, shape)
        self.sizes = np.sqrt(np.append(levels / 2, 4 * shape_sizes))
        self.ceiling = _CEILING * error if family.link else _COUNT_CEILING
        lowest = np.append(self._units[: self._terms] * _FLOOR, shape * _SHAPE_FLOOR)
        highest = np.append(np.full(self._terms, self.ceiling), shape * _SHAPE_CEILING)
        free = np.full(0 if restricted else self._fixed, np.inf)
        self.lowest = np.append(self._coordinates(lowest), -free)
        self.highest = np.append(self._coordinates(highest), free)

        variances = np.full(self._terms, error / 4 if family.link else 0.25)
        variances[subjects] *= 4 / len(subjects)
        self.start = np.append(self._coordinates(np.append(variances, shape)), np.zeros(len(free)))
        self._centre: Floats = np.zeros(self._fixed)
        self._axes: Floats = np.zeros((self._fixed, len(free)))
        self._effects[-self._fixed :] = self._rough_coefficients()
        if not restricted:  # Start at the fixed effects' mode, with their errors as the axes.
            stretch = self.stretch(variances)
            wide = self.parameters(self.start)._replace(variances=np.append(variances, _WIDE))
            mode = self.mode(wide)
            self._centre = mode.effects[-self._fixed :] / stretch
            self._axes = np.linalg.cholesky(self.covariance(wide, mode) / 2) / stretch

    def _rough_coefficients(self) -> Floats:
        """Those that cancel the offset and, for counts, give the mean."""
        problem = self.problem
        level = 0 if problem.family.link else np.log(problem.mean)
        return np.asarray((level - problem.offset) @ problem.basis / problem.design.size)

    def _coordinates(self, values: Floats) -> Floats:
        return np.asarray(self.sizes * np.log1p(values / self._units))

    def _values(self, point: Floats) -> Floats:
        return np.asarray(self._units * np.expm1(point[: self._positive] / self.sizes))

    def with_variances(self, point: Floats, variances: Floats) -> Floats:
        """The point with these variances in place of its own."""
        values = np.append(variances, self._values(point)[self._terms :])
        return np.append(self._coordinates(values), point[self._positive :])

    def stretch(self, variances: Floats) -> float:
        """The SD of one rater's latent scores over the error's, or 1 for counts.

        The data fix thresholds and fixed effects as multiples of it, so the point has them so.
        """
        return float(np.sqrt(1 + self._stretching @ variances))

    def components(self, point: Floats) -> Floats:
        """The terms' variances, and last the latent error's."""
        values, problem = self._values(point), self.problem
        error = problem.family.error_variance(problem.mean, values[self._terms :])
        return np.append(values[: self._terms], error)

    def parameters(self, point: Floats) -> Parameters:
        values = self._values(point)
        stretch = self.stretch(values[: self._terms])
        return Parameters(
            np.append(values[: self._terms], _WIDE * stretch**2 if self.restricted else _NARROW),
            stretch * values[self._terms :],
            stretch * (self._centre + self._axes @ point[self._positive :]),
        )

    def mode(self, parameters: Parameters) -> Mode:
        """By Newton's method with step halving, from the last mode. There is only one."""
        variances = parameters.variances[self._integrand.term_of_effect]
        stretch = self.stretch(parameters.variances[:-1])
        effects = self._effects * stretch
        step: Floats = np.zeros(len(variances))
        effects[variances <= _NARROW] = 0
        least, gain = np.inf, np.inf
        for _ in range(_MOST_STEPS):
            self.progress()
            trial = effects + step
            expansion = self._integrand.expand(trial, parameters)
            value = float(trial @ (trial / variances)) - 2 * expansion.log_likelihood
            if value > least and gain > _SAFE_GAIN:
                step, gain = step / 2, gain / 2
                continue
            effects, least = trial, value
            slope = expansion.score - effects / variances
            step = expansion.solve(slope)
            gain = float(slope @ step)
            if gain < _MODE_TOLERANCE:
                break
            step /= max(1, np.abs(step).max() / (_LONGEST_STEP * stretch))
        self._effects = (effects + step) / stretch
        return Mode(trial, expansion)

    def covariance(self, parameters: Parameters, mode: Mode, term: int = -1) -> Floats:
        """Of the effects of a dense term, by default the fixed ones, given the variances."""
        information = mode.expansion.information
        terms = self._integrand.term_of_effect[-len(information) :]
        wide = _WIDE * self.stretch(parameters.variances[:-1]) ** 2
        inverse, _ = dense_inverse(information, np.append(parameters.variances[:-1], wide)[terms])
        chosen = terms == term % (self._terms + 1)
        return np.asarray(inverse[np.ix_(chosen, chosen)])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        parameters, terms = self.parameters(point), self._integrand.term_of_effect
        variances = parameters.variances[terms]
        effects, expansion = self.mode(parameters)
        inverse_diagonal, adjoint, by_shape, by_variance = expansion.sensitivities()
        score, pull = expansion.score, effects / variances
        deviance = -2 * expansion.log_likelihood + effects @ pull
        deviance += expansion.log_determinant + np.log(variances).sum()
        deviance += adjoint @ (score - pull)  # What log |H| would gain in one more Newton step.

        # Through the prior, log |H| and the mode. At the mode, the score is effects / variances.
        by_effect = (1 - inverse_diagonal / variances + adjoint * score) / variances - score**2
        by_variance = by_variance + np.bincount(terms, by_effect)
        by_coefficient = (adjoint / variances - 2 * score)[-self._fixed :]
        # From the parameters back to the point.
        by_log_stretch = by_shape @ parameters.shape + by_coefficient @ parameters.coefficients
        if self.restricted:
            deviance -= self._fixed * np.log(2 * np.pi * _WIDE)
            by_log_stretch += 2 * by_variance[-1] * parameters.variances[-1]
        stretch = self.stretch(parameters.variances[:-1])
        by_value = np.append(
            by_variance[:-1] + by_log_stretch * self._stretching / (2 * stretch**2),
            stretch * by_shape,
        )
        by_coordinate = by_value * (self._values(point) + self._units) / self.sizes
        return float(deviance), np.append(by_coordinate, stretch * by_coefficient @ self._axes)


def minimise_within(
    objective: Objective,
    start: Floats,
    bounds: tuple[Floats, Floats],
    constraint: Callable[[Floats], float] | None = None,
) -> Minimum:
    """The least deviance within the bounds, among the points where any constraint is zero."""
    from scipy.optimize import Bounds, minimize

    with warnings.catch_warnings():
        # Before scipy 1.16, a step past a bound by rounding error is a warning.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            objective,
            np.clip(start, *bounds),
            jac=True,
            method="SLSQP",
            bounds=Bounds(*bounds),
            constraints=[{"type": "eq", "fun": constraint}] if constraint else [],
            options={
                "ftol": _PROFILE_TOLERANCE if constraint else _TOLERANCE,
                "maxiter": _MOST_STEPS,
            },
        )
    return Minimum(found.x, float(found.fun), bool(found.success))
