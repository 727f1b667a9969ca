"""The REML criterion and its derivatives for each table of a stack.

With W and F as in `reml.absorption`, Z the raters' columns of F, and σ² their variance:

    K = (F'WF + I/σ² on Z)⁻¹      over all columns but the scores
    P = W - W F K F' W            REML's projection, never formed
    Py = W F b,  PZ = W F E       with b = (-K F'Wy, 1) and E the raters' columns of K/σ²
"""

from functools import cached_property

import numpy as np

from ..._arrays import applied, dot
from ..._types import Floats
from ..reml.absorption import absorb_raters
from ..reml.likelihood import NO_VARIANCE
from .cells import CellSums
from .sums import SubjectSums, cross_products

Sums = SubjectSums | CellSums


def _inner(matrices: Floats, other: Floats) -> Floats:
    """The trace of each table's `matrices` times its one symmetric `other`."""
    return np.asarray(np.einsum("t...ij,tij->t...", matrices, other))


class StackedPoint:
    """Each table's likelihood at its own components. Derivatives are of its logarithm."""

    def __init__(self, sums: Sums, components: Floats) -> None:
        self.components, self._levels = components, sums.levels
        others = np.delete(np.arange(components.shape[-1]), [1] if sums.levels else [])
        self._absorbed = absorbed = sums.absorbed(components[:, others])
        rater = np.maximum(components[:, 1], NO_VARIANCE)  # Unused without raters.
        log_determinant, squares, system = absorb_raters(
            absorbed.log_determinant, absorbed.gram, rater, sums.levels
        )
        self.criterion = log_determinant + squares
        self.kernel = np.zeros_like(absorbed.gram)
        self.kernel[:, :-1, :-1] = np.linalg.inv(system)
        by_scores = absorbed.gram[:, -1]
        self.combination = -applied(self.kernel, by_scores)
        self.combination[:, -1] = 1
        self._released = self.kernel[:, : sums.levels] / rater[:, None, None]  # E'
        self._rater_pull = applied(self._released, by_scores)  # Z'Py
        self._pulls = applied(absorbed.first, self.combination[:, None])  # F'W Vi Py

    def _vector(self, others: Floats, rater: Floats) -> Floats:
        """The raters' entry put second, if there are raters."""
        if not self._levels:
            return others
        return np.concatenate([others[..., :1], rater[..., None], others[..., 1:]], axis=-1)

    def _matrix(self, others: Floats, across: Floats, rater: Floats) -> Floats:
        rows = self._vector(others, across)
        return self._vector(rows.swapaxes(1, 2), self._vector(across, rater))

    @property
    def gram(self) -> Floats:
        """F'WF."""
        return self._absorbed.gram

    @cached_property
    def rater_block(self) -> Floats:
        """Z'PZ."""
        return np.asarray(self._released @ self._absorbed.gram[..., : self._levels])

    @cached_property
    def quadratic_forms(self) -> Floats:
        others = dot(self._pulls, self.combination[:, None])
        return self._vector(others, dot(self._rater_pull, self._rater_pull)) / 2

    @cached_property
    def expected_forms(self) -> Floats:
        others = self._absorbed.traces - _inner(self._absorbed.first, self.kernel)
        return self._vector(others, np.einsum("tii->t", self.rater_block)) / 2

    @property
    def score(self) -> Floats:
        return np.asarray(self.quadratic_forms - self.expected_forms)

    @cached_property
    def expected_information(self) -> Floats:
        """Half of tr(P Vi P Vj)."""
        absorbed, released = self._absorbed, self._released
        taken = absorbed.first @ self.kernel[:, None]
        others = absorbed.trace_products - 2 * _inner(absorbed.second, self.kernel)
        others += np.einsum("taij,tbji->tab", taken, taken)
        across = _inner(absorbed.first, released.swapaxes(1, 2) @ released)
        return self._matrix(others, across, _inner(self.rater_block, self.rater_block)) / 2

    @cached_property
    def observed_information(self) -> Floats:
        """y'P Vi P Vj Py, less the expected information."""
        pulls, pull, combination = self._pulls, self._rater_pull, self.combination
        others = _inner(self._absorbed.second, combination[:, :, None] * combination[:, None])
        others -= cross_products(pulls @ self.kernel, pulls)
        across = applied(pulls, applied(self._released.swapaxes(1, 2), pull))
        products = self._matrix(others, across, dot(pull, applied(self.rater_block, pull)))
        return np.asarray(products - self.expected_information)
