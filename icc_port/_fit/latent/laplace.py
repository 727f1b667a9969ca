"""Laplace's method for every random effect, by the sparse elimination of the REML engine.

With W the ratings' observed information, Z the absorbed indicators, F the dense columns, Θ the
variances, D = Z'WZ and N = Z'WF:

    S = (D + Θ⁻¹)⁻¹                  block diagonal
    K = (F'WF - N'SN + Θ⁻¹)⁻¹        the dense corner of H⁻¹
"""

import numpy as np

from ..._util.arrays import Floats, dot
from ..reml.equations import Equations
from ..reml.linalg import Blocks
from .integrand import (
    DenseColumns,
    Expansion,
    Integrand,
    Parameters,
    Problem,
    Sensitivities,
    block_rows,
    dense_inverse,
)

# Columns of SNK formed at once. More would take more memory than all else.
_STRIP = 16


class Laplace(Integrand):
    """The effects are the absorbed slots, then the dense columns."""

    def __init__(self, problem: Problem) -> None:
        equations = Equations(problem.design)
        self.problem, self.sparse = problem, equations.partition.sparse_coupling
        self.columns = DenseColumns(problem, equations.partition.dense, slice(None))
        self.shapes, self.slots = equations.absorbed_gram.shapes, list(equations.slots.values())
        self.slot_count = len(equations.term_of_slot)
        self.term_of_effect = np.append(equations.term_of_slot, self.columns.term_of_column)
        first_entry, place = block_rows(self.shapes)
        # The entries of D to which each rating adds.
        self.entries = [first_entry[row] + place[col] for row in self.slots for col in self.slots]

    def times(self, effects: Floats) -> Floats:
        dense = self.columns.times(effects[self.slot_count :])
        return sum((effects[slot] for slot in self.slots), dense)

    def transposed_times(self, values: Floats) -> Floats:
        by_slot = sum(np.bincount(slot, values, self.slot_count) for slot in self.slots)
        return np.append(by_slot, self.columns.transposed_times(values))

    def expand(self, effects: Floats, parameters: Parameters) -> Expansion:
        return _LaplaceExpansion(self, effects, parameters)


class _LaplaceExpansion(Expansion):
    def __init__(self, integrand: Laplace, effects: Floats, parameters: Parameters) -> None:
        self._integrand, self._parameters = integrand, parameters
        problem, shapes, columns = integrand.problem, integrand.shapes, integrand.columns
        eta = problem.offset + problem.basis.dot(parameters.coefficients) + integrand.times(effects)
        self._derivatives = problem.family.derivatives(problem.scores, eta, parameters.shape)
        self.log_likelihood = float(self._derivatives.log_density.sum())
        self.score = integrand.transposed_times(self._derivatives.first)

        weights = np.maximum(-self._derivatives.second, 0)
        variances = parameters.variances[integrand.term_of_effect]
        by_slot, by_column = variances[: integrand.slot_count], variances[integrand.slot_count :]
        size = sum(count * width**2 for count, width in shapes)
        entries = sum((np.bincount(e, weights, size) for e in integrand.entries), np.zeros(size))
        scaled = (
            Blocks.from_entries(shapes, np.asarray(entries, float)).scale_rows(by_slot).transposed()
        )
        inverse, absorbed = scaled.shifted_inverse()
        self._shrinkage = inverse.scale_rows(by_slot)
        self._coupling = columns.coupling(shapes, integrand.slots, weights, integrand.sparse)
        self.information = columns.gram(weights) - self._coupling.gram(self._shrinkage)
        self._kernel, dense = dense_inverse(self.information, by_column)
        self.log_determinant = absorbed + dense - float(np.log(by_slot).sum())

    def solve(self, vector: Floats) -> Floats:
        split, shrink = self._integrand.slot_count, self._shrinkage.apply
        by_slot, by_column = vector[:split], vector[split:]
        dense = self._kernel @ (by_column - self._coupling.transposed_times(shrink(by_slot)))
        return np.append(shrink(by_slot - self._coupling.times(dense)), dense)

    def _predictor_variances(self, absorbed: Blocks) -> Floats:
        """The diagonal of [Z F] H⁻¹ [Z F]', given the absorbed blocks of H⁻¹."""
        integrand, kernel, entries = self._integrand, self._kernel, absorbed.entries()
        columns, levels = integrand.columns, integrand.columns.levels

        def across(part: slice) -> Floats:
            """Some columns of SNK, which is too large to form whole."""
            return self._shrinkage.apply(self._coupling.times(kernel[:, part]))

        with_fixed = columns.basis.dot(kernel[levels:, levels:])
        with_fixed += 2 * sum(kernel[:, levels:][codes] for codes in columns.codes)
        slots_with_fixed = across(slice(levels, None))
        with_fixed -= 2 * sum(slots_with_fixed[slot] for slot in integrand.slots)
        variances = dot(columns.basis, with_fixed) + sum(entries[e] for e in integrand.entries)
        variances += sum(kernel[row, column] for row in columns.codes for column in columns.codes)
        for start in range(0, levels, _STRIP):
            strip = slice(start, min(start + _STRIP, levels))
            part = across(strip)
            for codes in columns.codes:
                inside = np.flatnonzero((strip.start <= codes) & (codes < strip.stop))
                for slot in integrand.slots:
                    variances[inside] -= 2 * part[slot[inside], codes[inside] - strip.start]
        return variances

    def sensitivities(self) -> Sensitivities:
        integrand, shrinkage = self._integrand, self._shrinkage
        absorbed = shrinkage + shrinkage @ self._coupling.blocks(self._kernel) @ shrinkage
        variances = self._predictor_variances(absorbed)
        adjoint = self.solve(integrand.transposed_times(-variances * self._derivatives.third))
        return Sensitivities(
            np.append(absorbed.diagonal(), self._kernel.diagonal()),
            adjoint,
            self._derivatives.shape_gradient(np.array(-2.0), integrand.times(adjoint), -variances),
            np.zeros_like(self._parameters.variances),
        )
