"""The REML criterion and its derivatives at one value of the components.

In units of the residual variance, with Θ the variance ratios, Z the absorbed indicators, F the
dense columns, D = Z'Z and N = Z'F (see `Equations`):

    t          T = (I + DΘ)⁻¹        block diagonal
    shrinkage  ΘT
               W = I - Z Θ T Z'      the inverse covariance from the absorbed terms
    schur      G = F'WF              the Schur complement
    kernel     K = (G + Θ⁻¹)⁻¹       with no penalty on the fixed effects
               P = W - W F K F' W    REML's projection, never formed
    zpy        Z'Py                  each level's predicted effect over its ratio
    variates   Vi Py                 for each component's covariance pattern Vi
"""

from functools import cached_property

import numpy as np

from ..._util.arrays import Floats
from .equations import Equations
from .linalg import Blocks, invert, split_rows

# Stands in for a zero ratio in Θ⁻¹. Cholesky factors do not mind the scaling.
NO_VARIANCE = 1e-40
# From this variance ratio, rounding is worth extra work.
_LARGE_RATIO = 1e3


def _absorption(equations: Equations, ratios: Floats) -> tuple[Blocks, Blocks, float]:
    """T, ΘT and log |I + DΘ|."""
    gram = equations.absorbed_gram
    if len(equations.partition.absorbed) == 1 or ratios.max() < _LARGE_RATIO:
        t, log_determinant = gram.scale_rows(ratios).transposed().shifted_inverse()
        return t, t.scale_rows(ratios), log_determinant
    # Nested terms make D singular, and ΘT huge where D is zero. Both matrices are only ever
    # applied within the range of D, so they are built there.
    root, inverse = gram.roots
    inner = root.transposed() @ root.scale_rows(ratios)
    shifted, log_determinant = inner.shifted_inverse()
    rest = Blocks([np.eye(stack.shape[1]) - stack for stack in shifted.stacks])
    return root @ shifted @ inverse, inverse.transposed() @ rest @ inverse, log_determinant


class Likelihood:
    """The equations, the scores y and their totals Z'y and F'y, which no component changes."""

    def __init__(self, equations: Equations, scores: Floats) -> None:
        self.equations, self.scores = equations, scores
        self.by_slot, self.by_column = (part[:, 0] for part in equations.totals(scores[None]))


class LikelihoodAt:
    """The restricted likelihood at `components`. Derivatives are of its logarithm.

    `criterion` is -2 times that logarithm, and `quadratic_forms` are y'P Vi Py / 2.
    """

    def __init__(self, likelihood: Likelihood, components: Floats) -> None:
        self.components = components
        self._equations = equations = likelihood.equations
        coupling, levels = equations.coupling, equations.levels
        self._residual = residual = components[-1]
        self._ratios = ratios = np.maximum(components[:-1] / residual, NO_VARIANCE)
        slot_ratios = ratios[equations.term_of_slot]
        self._level_ratios = ratios[equations.term_of_level]

        self._t, self._shrinkage, absorbed_log_determinant = _absorption(equations, slot_ratios)
        self._schur = coupling.gram(self._shrinkage)
        np.subtract(equations.dense_gram, self._schur, out=self._schur)
        self._kernel = self._schur.copy()
        self._kernel[np.diag_indices(levels)] += 1 / self._level_ratios
        dense_log_determinant = invert(self._kernel)

        slot_zpy, dense = self._solve(likelihood.by_slot, likelihood.by_column)
        self._variates = self._working_variates(likelihood.scores, slot_zpy, dense)
        if ratios.max() > _LARGE_RATIO:  # One step of iterative refinement.
            by_slot, by_column = (part[:, 0] for part in equations.totals(self._variates[-1:]))
            by_column[:levels] -= dense[:levels] / self._level_ratios
            slot_change, dense_change = self._solve(by_slot - slot_zpy, by_column)
            slot_zpy, dense = slot_zpy + slot_change, dense + dense_change
            self._variates = self._working_variates(likelihood.scores, slot_zpy, dense)
        self._dense_effects, self.fixed_effects = dense, dense[levels:]
        level_zpy, errors = dense[:levels] / self._level_ratios, self._variates[-1]
        self._slot_zpy, self._level_zpy = slot_zpy, level_zpy
        squares = np.append(
            slot_zpy**2 @ equations.slot_terms + level_zpy**2 @ equations.level_terms,
            errors @ errors,
        )
        self.quadratic_forms = squares / (2 * residual**2)
        self.criterion = float(
            equations.design.df * np.log(2 * np.pi * residual)
            + absorbed_log_determinant
            + dense_log_determinant
            + np.log(self._level_ratios).sum()
            + (squares @ components) / residual**2
        )

    def _solve(self, by_slot: Floats, by_column: Floats) -> tuple[Floats, Floats]:
        """Z'Pv for the slots, and the dense effects, from Z'v and F'v.

        Z'Pv is an effect over its ratio, which unlike a sum of residuals does not cancel.
        """
        coupling = self._equations.coupling
        absorbed = by_column - coupling.transposed_times(self._shrinkage.apply(by_slot))
        dense = self._kernel @ absorbed
        return self._t.apply(by_slot - coupling.times(dense)), dense

    def _working_variates(self, scores: Floats, slot_zpy: Floats, dense: Floats) -> Floats:
        """Vi Py, a row per component. The last row is the errors."""
        equations, levels = self._equations, self._equations.levels
        rows = equations.at_ratings(slot_zpy, dense[:levels] / self._level_ratios)
        fixed = equations.design.fixed.basis.dot(dense[levels:])
        rows[-1] = scores - self._ratios @ rows[:-1] - fixed
        return rows

    @cached_property
    def _absorbed_blocks(self) -> tuple[Blocks, Blocks]:
        """Z'WZ, and the diagonal blocks of what P takes from it."""
        gram, coupling, t = self._equations.absorbed_gram, self._equations.coupling, self._t
        return t @ gram, t @ coupling.blocks(self._kernel) @ t.transposed()

    @cached_property
    def _diagonals(self) -> tuple[Floats, Floats]:
        """The diagonal of Z'PZ, for the slots and for the dense levels."""
        whole, removed = self._absorbed_blocks
        by_level = np.einsum("ij,ij->i", self._schur, self._kernel)[: self._equations.levels]
        return whole.diagonal() - removed.diagonal(), by_level / self._level_ratios

    @cached_property
    def _traces(self) -> Floats:
        """tr(P Vi) for each component."""
        equations, (by_slot, by_level) = self._equations, self._diagonals
        traces = by_slot @ equations.slot_terms + by_level @ equations.level_terms
        return np.append(traces, equations.design.df - traces @ self._ratios)

    @property
    def errors(self) -> Floats:
        """The scores less all fitted effects, which is Py."""
        return np.asarray(self._variates[-1])

    @property
    def predicted_effects(self) -> Floats:
        """Each term's predicted effect on each rating, and last the errors."""
        return np.asarray(np.append(self._ratios, 1)[:, None] * self._variates)

    @property
    def dense_gram(self) -> Floats:
        """G on the scale of the components, bordered by F'Wy. The corner y'Wy is left at zero."""
        by_scores = self._schur @ self._dense_effects
        by_scores[: self._equations.levels] += self._level_zpy
        gram = np.pad(self._schur, (0, 1))
        gram[-1, :-1] = gram[:-1, -1] = by_scores
        return np.asarray(gram / self._residual)

    @property
    def residual_df(self) -> float:
        """The degrees of freedom that the random effects leave."""
        return float(self._traces[-1])

    @property
    def expected_forms(self) -> Floats:
        """The expectations of the quadratic forms, tr(P Vi) / 2."""
        return np.asarray(self._traces / (2 * self._residual))

    @property
    def score(self) -> Floats:
        return np.asarray(self.quadratic_forms - self.expected_forms)

    def score_by_rating(self) -> Floats:
        """The score as a sum over ratings, a row per component.

        A level's expectation is shared equally among its ratings. The residual's is what that
        leaves of one less the rating's leverage in least squares.
        """
        design = self._equations.design
        expected = self._equations.at_ratings(*self._diagonals)
        expected[:-1] /= np.array([term.counts[term.codes] for term in design.terms])
        leverage = np.einsum("ij,ij->i", design.fixed.basis, design.fixed.basis)
        expected[-1] = 1 - leverage - self._ratios @ expected[:-1]
        observed = self._variates[-1] * self._variates / self._residual
        return np.asarray((observed - expected) / (2 * self._residual))

    @cached_property
    def average_information(self) -> Floats:
        """Half of y'P Vi P Vj Py, each read through the term with the larger variance."""
        equations, errors = self._equations, self._variates[-1]
        by_slot, by_column = equations.totals(self._variates)
        slot_zpv, dense = self._solve(by_slot, by_column)
        level_zpv = dense[: equations.levels] / self._level_ratios[:, None]
        products = np.empty((len(self._variates),) * 2)
        products[:-1] = (equations.slot_terms.T * self._slot_zpy) @ slot_zpv
        products[:-1] += (equations.level_terms.T * self._level_zpy) @ level_zpv
        products[-1] = 0
        products[-1, -1] = errors @ errors - self._ratios @ products[:-1, -1]
        rank = np.append(self._ratios.argsort().argsort(), -1)
        products = np.where(rank[:, None] > rank, products, products.T)
        return np.asarray(products / (2 * self._residual**3))

    @cached_property
    def expected_information(self) -> Floats:
        """Half of tr(P Vi P Vj), the squared norm of Zi'PZj."""
        equations, kernel, t = self._equations, self._kernel, self._t
        levels, level_terms = equations.levels, equations.level_terms
        complement = kernel[:, :levels] / self._level_ratios  # Columns of I - KG.
        norms = level_terms.T @ (self._schur[:levels] @ complement) ** 2 @ level_terms
        whole, removed = self._absorbed_blocks
        members = split_rows(whole.shapes, equations.slot_terms)
        for m, y, member in zip(whole.stacks, removed.stacks, members, strict=True):
            by_term = (m * (m - 2 * y)) @ member
            norms += member.reshape(-1, len(norms)).T @ by_term.reshape(-1, len(norms))
        products: dict[int, Floats] = {}
        for i in equations.partition.absorbed:
            own = equations.coupling.gram(t.transposed() @ t.scale_rows(equations.slot_terms[:, i]))
            products[i] = kernel @ own
            by_level = np.einsum("ij,ij->i", products[i][:levels], kernel[:levels])
            across = (by_level / self._level_ratios**2) @ level_terms
            for j, product in products.items():
                across[j] = np.einsum("ij,ji->", products[i], product) / (2 if i == j else 1)
            norms[i] += across
            norms[:, i] += across
        # The residual's row follows from P V P = P.
        full = np.empty((len(norms) + 1, len(norms) + 1))
        full[:-1, :-1] = norms
        full[-1, :-1] = full[:-1, -1] = self._traces[:-1] - norms @ self._ratios
        # Where this difference cancels, the Cauchy-Schwarz bound keeps it positive.
        least = self._traces[-1] ** 2 / equations.design.df
        full[-1, -1] = max(self._traces[-1] - full[-1, :-1] @ self._ratios, least)
        return np.asarray(full / (2 * self._residual**2))

    @property
    def observed_information(self) -> Floats:
        return 2 * self.average_information - self.expected_information
