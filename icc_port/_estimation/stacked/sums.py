"""Tables with gaps, reduced to the few sums that their likelihood needs.

F and W are as in `reml.absorption`. The raters' columns are contrasts between them.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..._arrays import applied, diagonal, dot, outer
from ..._types import Flags, Floats, Ints
from ..reml.absorption import absorb_subjects

# Keeps the raters' equations solvable when some rater shares no subject with the rest.
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Absorbed:
    """All components but the raters', with W their inverse covariance and Vi their patterns."""

    log_determinant: Floats  # -log |W|
    gram: Floats  # F'WF
    first: Floats  # F'W Vi WF
    second: Floats  # F'W Vi W Vj WF
    traces: Floats  # tr(W Vi)
    trace_products: Floats  # tr(W Vi W Vj)


@cache
def rater_contrasts(raters: int) -> Floats:
    """Orthonormal rows. The intercept takes the raters' mean, so the likelihood is the same."""
    return np.asarray(np.linalg.svd(np.ones((1, raters)))[2][1:])


def cross_products(left: Floats, right: Floats) -> Floats:
    return np.asarray(left @ right.swapaxes(-1, -2))


@dataclass(frozen=True, eq=False)
class SubjectSums:
    """Cross-products by space: within subjects first, then subjects' means by their size."""

    products: Floats  # (tables, spaces, columns, columns)
    dimensions: Floats  # (tables, spaces)
    sizes: Floats  # (spaces,), with 0 for the space within subjects.
    levels: int  # Columns that are contrasts between raters.

    def take(self, tables: Ints | Flags) -> "SubjectSums":
        return replace(self, products=self.products[tables], dimensions=self.dimensions[tables])

    def absorbed(self, components: Floats) -> Absorbed:
        count, spaces, columns, _ = self.products.shape
        loadings = np.stack([self.sizes, np.ones(spaces)])
        pairs = (loadings[:, None] * loadings).reshape(-1, spaces)
        variances = components @ loadings
        precision = 1 / variances
        squared = precision[:, None] ** 2
        weights = np.hstack([squared * loadings, squared * precision[:, None] * pairs])
        sums = weights @ self.products.reshape(count, spaces, -1)
        counted = self.dimensions * precision
        return Absorbed(
            *absorb_subjects(self.products, self.dimensions, variances),
            sums[:, :2].reshape(count, 2, columns, columns),
            sums[:, 2:].reshape(count, 2, 2, columns, columns),
            counted @ loadings.T,
            ((counted * precision) @ pairs.T).reshape(count, 2, 2),
        )

    def moment_estimates(self, rater_df: Floats) -> Floats:
        """Subject, rater and error variance by fitting constants; rough for the first."""
        levels, within = self.levels, self.products[:, 0]
        normal, totals = within[:, :levels, :levels], within[:, :levels, -1]
        effects = np.linalg.solve(normal + _RIDGE * np.eye(levels), totals[..., None])[..., 0]
        explained = dot(effects, totals)
        error = (within[:, -1, -1] - explained) / np.maximum(self.dimensions[:, 0] - rater_df, 1)
        rater = (explained - rater_df * error) / (diagonal(normal).sum(axis=-1) + _RIDGE)

        between = np.einsum("tsij->tij", self.products[:, 1:])
        adjusted = between[..., -1] - applied(between[..., :levels], effects)
        fixed, pull = between[:, levels:-1, levels:-1], adjusted[:, levels:-1]
        left = adjusted[:, -1] - dot(adjusted[:, :levels], effects)
        left -= dot(pull, np.linalg.solve(fixed, pull[..., None])[..., 0])
        subjects = self.dimensions[:, 1:].sum(axis=-1)
        excess = left / (subjects - fixed.shape[-1]) - error
        subject = excess * subjects / (self.dimensions @ self.sizes)
        return np.maximum(np.stack([subject, rater, error], axis=-1), 0)


def subject_means(scores: Floats, seen: Floats, contrasts: Floats, basis: Floats) -> Floats:
    """Each subject's mean of F, as (tables, columns, subjects)."""
    shares = 1 / np.maximum(seen.sum(axis=1), 1)
    means = np.empty((len(scores), len(contrasts) + basis.shape[1] + 1, len(basis)))
    np.multiply(contrasts @ seen, shares[:, None], out=means[:, : len(contrasts)])
    means[:, len(contrasts) : -1] = basis.T
    np.multiply(scores.sum(axis=1), shares, out=means[:, -1])
    return means


def subject_sums(scores: Floats, seen: Floats, contrasts: Floats, basis: Floats) -> SubjectSums:
    """From (tables, raters, subjects) scores, which are 0 where `seen` is."""
    levels, counts = len(contrasts), seen.sum(axis=1)
    means = subject_means(scores, seen, contrasts, basis)
    sizes = np.flatnonzero(np.bincount(counts.astype(np.intp).ravel())[1:]) + 1.0
    products = np.zeros((len(scores), len(sizes) + 1, means.shape[1], means.shape[1]))
    dimensions = np.empty(products.shape[:2])
    for space, size in enumerate(sizes, start=1):
        members = counts == size
        products[:, space] = size * cross_products(means * members[:, None], means)
        dimensions[:, space] = np.count_nonzero(members, axis=-1)
    dimensions[:, 0] = dimensions[:, 1:] @ (sizes - 1)

    deviations, within = (scores - means[:, -1:]) * seen, products[:, 0]
    within[:, -1, -1] = np.einsum("tds,tds->t", deviations, deviations)
    within[:, :levels, -1] = np.einsum("tds->td", deviations) @ contrasts.T
    within[:, -1, :levels] = within[:, :levels, -1]
    overall = np.tensordot(np.einsum("tds->td", seen), outer(contrasts.T), axes=1)
    within[:, :levels, :levels] = overall - products[:, 1:, :levels, :levels].sum(axis=1)
    return SubjectSums(products, dimensions, np.append(0.0, sizes), levels)
