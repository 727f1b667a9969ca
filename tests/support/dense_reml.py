"""REML straight from its definition, with N by N matrices and a general optimiser."""

import numpy as np
from scipy import linalg, optimize


class DenseReml:
    def __init__(self, data, terms, fixed=None):
        self.y = data["y"].to_numpy(float)
        self.x = np.ones((len(data), 1)) if fixed is None else fixed
        codes = [data.groupby(term.split(":")).ngroup().to_numpy() for term in terms]
        self.patterns = np.array([*(c[:, None] == c for c in codes), np.eye(len(data))], float)

    def covariance(self, components):
        return np.tensordot(components, self.patterns, 1)

    def projection(self, components):
        contrasts = linalg.null_space(self.x.T)
        inner = contrasts.T @ self.covariance(components) @ contrasts
        return contrasts @ np.linalg.solve(inner, contrasts.T)

    def criterion(self, components):
        contrasts = linalg.null_space(self.x.T)
        inner = contrasts.T @ self.covariance(components) @ contrasts
        errors = contrasts.T @ self.y
        return (
            np.linalg.slogdet(2 * np.pi * inner)[1]
            + np.linalg.slogdet(self.x.T @ self.x)[1]
            + errors @ np.linalg.solve(inner, errors)
        )

    def score(self, components):
        p = self.projection(components)
        pulled = p @ self.y
        return np.array([pulled @ v @ pulled - (p * v).sum() for v in self.patterns]) / 2

    def expected_information(self, components):
        products = self.projection(components) @ self.patterns
        return np.einsum("iab,jba->ij", products, products) / 2

    def observed_information(self, components):
        p = self.projection(components)
        working = self.patterns @ p @ self.y
        return working @ p @ working.T - self.expected_information(components)

    def fixed_effects(self, components):
        weighted = np.linalg.solve(self.covariance(components), self.x)
        return np.linalg.solve(weighted.T @ self.x, weighted.T @ self.y)

    def best_criterion(self, starts=4):
        """The least criterion that L-BFGS-B finds from several starts."""
        scale, count = self.y.var(), len(self.patterns)
        guesses = np.random.default_rng(0).dirichlet(np.full(count, 0.5), starts) + 1e-3
        return min(
            optimize.minimize(
                lambda shares: self.criterion(shares * scale),
                guess,
                jac=lambda shares: -2 * scale * self.score(shares * scale),
                bounds=[(0, 1e3)] * (count - 1) + [(1e-8, 1e3)],
                options={"ftol": 1e-14, "gtol": 1e-9},
            ).fun
            for guess in guesses
        )
