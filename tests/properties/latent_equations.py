"""The equations of the profile-likelihood limits, for two raters' yes or no with a probit link.

docs/methods/latent.md defines them. A point is the two variances, each as log(1 + v / unit).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

import icc_port

STEP = 1e-3  # Of the differences that give a gradient and a Hessian.
STENCIL = STEP * (np.indices((3, 3)) - 1)
SEARCH = {"eps": 1e-3, "ftol": 1e-5}
NODES, WEIGHTS = special.roots_hermitenorm(80)


def derivatives(values):
    """The gradient and Hessian at the centre of the stencil."""
    gradient = np.array([values[2, 1] - values[0, 1], values[1, 2] - values[1, 0]]) / (2 * STEP)
    across = (values[2, 2] - values[2, 0] - values[0, 2] + values[0, 0]) / 4
    first, second = np.diff(values[:, 1], 2)[0], np.diff(values[1], 2)[0]
    return gradient, np.array([[first, across], [across, second]]) / STEP**2


def least(objective, start):
    """The bounds keep the variances positive, and small enough for the nodes."""
    bounds = [(0.1, 2.5), (0.1, 8)][-len(start) :]
    return optimize.minimize(objective, start, method="SLSQP", bounds=bounds, options=SEARCH)


@dataclass(frozen=True)
class Pairs:
    counts: tuple[int, int, int, int]  # Of no-no, no-yes, yes-no and yes-yes.

    def agreement(self):
        table = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], self.counts, axis=0)
        return icc_port.icc(table, family="binomial", link="probit")["ICC(A,1)"]

    def variances(self, point):
        return np.array([1, 2 / sum(self.counts)]) * np.expm1(point)

    def expansion(self, point):
        """The restricted deviance, and the covariance of the raters' two locations."""
        subjects, raters = self.variances(point)
        prior, locations = (np.eye(2) - 0.5) / raters, np.zeros(2)
        for _ in range(5):
            a, b = special.ndtr((STENCIL.T + locations).T[..., None] + np.sqrt(subjects) * NODES)
            cells = np.array([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
            logs = np.tensordot(self.counts, np.log(cells @ WEIGHTS), 1)
            gradient, hessian = derivatives(logs)
            deviance = -2 * logs[1, 1] + locations @ prior @ locations
            locations = locations + np.linalg.solve(prior - hessian, gradient - prior @ locations)
        deviance += np.log(np.linalg.det(prior - hessian) * raters * (1 + subjects))
        return deviance, np.linalg.inv(prior - hessian)

    def deviance(self, point):
        return self.expansion(point)[0]

    @cached_property
    def best(self):
        return least(self.deviance, [1.0, 1.0])

    def signed_root(self, deviance, limit):
        subjects, raters = self.variances(self.best.x)
        side = np.sign(subjects / (subjects + raters + 1) - limit)
        return side * np.sqrt(deviance - self.best.fun)


def profile(pairs, limit, p):
    def deviance(rest):
        raters = pairs.variances([0, rest[0]])[1]
        return pairs.deviance([np.log1p(limit / (1 - limit) * (raters + 1)), rest[0]])

    return pairs.signed_root(least(deviance, pairs.best.x[1:]).fun, limit), special.ndtri(p)


def profile_fixed(pairs, limit, p):
    best = pairs.best.x
    raters, covariance = pairs.variances(best)[1], pairs.expansion(best)[1]
    sampling = 1 / (1 / (covariance.trace() - covariance.sum() / 2) - 1 / raters)
    # A longer step, since the deviance has the rounding error of its own differences.
    _, curvature = derivatives(np.apply_along_axis(pairs.deviance, 0, (50 * STENCIL.T + best).T))

    def deviance(point):
        own = pairs.variances(point)[0] * (1 - limit) / limit - 1
        own /= np.exp(-curvature[0, 1] / curvature[1, 1] * (point[0] - best[0]))
        shift = np.sqrt(max(own + sampling / 2, 0)) - np.sqrt(raters + sampling / 2)
        return pairs.deviance(point) + shift**2 / sampling

    start = [np.log1p(limit / (1 - limit) * (raters + 1)), best[1]]
    return pairs.signed_root(least(deviance, start).fun, limit), special.ndtri(p)
