"""The effects behind a fit: predicted random effects, and the fixed effects' covariance.

All take the variance components as known, as lme4 does. In the notation of reml/likelihood.py,
the inverse of the mixed-model equations is K for the dense columns, and ΘT + ΘT N K N' T'Θ for
the absorbed levels.
"""

from dataclasses import dataclass

import numpy as np

from .._data.design import Design
from .._util.arrays import Floats
from .reml.equations import Equations
from .reml.likelihood import Likelihood, LikelihoodAt
from .reml.linalg import invert, threads_for


@dataclass(frozen=True, eq=False)
class TermEffects:
    """One random term's effects, by level code."""

    effects: Floats  # The best linear unbiased predictions: lme4's ranef.
    conditional_sd: Floats  # With the fixed effects taken as known: lme4's condsd.
    prediction_sd: Floats  # Of prediction less true effect, the fixed effects being estimated.


class _Solution(LikelihoodAt):
    """The mixed-model equations at these components, read for their effects."""

    def _by_term(self, by_slot: Floats, by_level: Floats) -> list[Floats]:
        equations = self._equations
        parts: list[Floats] = []
        for k, term in enumerate(equations.design.terms):
            part = np.empty(term.levels)
            if k in equations.slots:
                part[term.codes] = by_slot[equations.slots[k]]
            else:
                part[term.codes] = by_level[equations.columns[k]]
            parts.append(part)
        return parts

    def effects(self) -> list[Floats]:
        zpy = self._by_term(self._slot_zpy, self._level_zpy)
        return [ratio * part for ratio, part in zip(self._ratios, zpy, strict=True)]

    def fixed_covariance(self) -> Floats:
        levels = self._equations.levels
        return np.asarray(self._residual * self._kernel[levels:, levels:])

    def _standard_deviations(self, kernel: Floats) -> list[Floats]:
        equations = self._equations
        # The likelihood's own ΘT may be cut to the range of D, which would lose variance here.
        ratios = self._ratios[equations.term_of_slot]
        t, _ = equations.absorbed_gram.scale_rows(ratios).transposed().shifted_inverse()
        shrinkage = t.scale_rows(ratios)
        carried = shrinkage @ equations.coupling.blocks(kernel) @ shrinkage.transposed()
        variances = self._by_term((shrinkage + carried).diagonal(), kernel.diagonal())
        return [np.sqrt(self._residual * np.maximum(part, 0)) for part in variances]

    def prediction_sd(self) -> list[Floats]:
        return self._standard_deviations(self._kernel)

    def conditional_sd(self) -> list[Floats]:
        levels, kernel = self._equations.levels, np.zeros_like(self._kernel)
        if levels:
            kernel[:levels, :levels] = self._schur[:levels, :levels]
            kernel[np.diag_indices(levels)] += 1 / self._level_ratios
            invert(kernel[:levels, :levels])
        return self._standard_deviations(kernel)


def _solve(design: Design, scores: Floats, components: Floats) -> tuple[_Solution, float]:
    """The solution in units of the total standard deviation, and that unit."""
    shares = np.maximum(components, 0)
    total = float(shares.sum())
    shares /= total
    # The equations need some error. Their rounding grows as group size times variance ratio.
    largest_group = max(term.counts.max() for term in design.terms)
    shares[-1] = max(shares[-1], 1e-10, 1e-13 * largest_group)
    residuals = design.fixed.remove_from(scores) / total**0.5
    return _Solution(Likelihood(Equations(design), residuals), shares), total**0.5


def random_effects(design: Design, scores: Floats, components: Floats) -> list[TermEffects]:
    """Each term's predicted effects. Those of a component at or below zero are exactly zero."""
    with threads_for(design):
        solution, unit = _solve(design, scores, components)
        by_field = solution.effects(), solution.conditional_sd(), solution.prediction_sd()
    return [
        TermEffects(*(unit * values if variance > 0 else np.zeros_like(values) for values in part))
        for variance, *part in zip(components[:-1], *by_field, strict=True)
    ]


def _balanced_covariance(design: Design, components: Floats) -> Floats:
    """The fixed effects' covariance on the basis Q: Q'VQ, as least squares is best here."""
    basis = design.fixed.basis
    covariance = components[-1] * np.eye(basis.shape[1])
    for term, variance in zip(design.terms, components, strict=False):
        totals = np.array([term.totals(column) for column in basis.T])
        covariance += variance * (totals @ totals.T)
    return np.asarray(covariance)


def fixed_standard_errors(design: Design, components: Floats, *, balanced: bool) -> Floats:
    """The root of the diagonal of (X'V⁻¹X)⁻¹."""
    if not design.fixed.names:
        return np.empty(0)
    total = components.sum()
    if balanced:
        on_basis = _balanced_covariance(design, components / total)
    else:
        with threads_for(design):
            on_basis = _solve(design, np.zeros(design.size), components)[0].fixed_covariance()
    back = np.linalg.inv(design.fixed.triangle)
    return np.asarray(np.sqrt(np.maximum(((back @ on_basis) * back).sum(axis=1), 0)) * total**0.5)
