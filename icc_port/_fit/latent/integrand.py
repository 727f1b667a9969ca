"""What the two approximations share: the parameters, and the effects left to Laplace's method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._data.design import Design
from ..._util.arrays import Floats, Ints
from ..reml.linalg import DenseCoupling, Shapes, SparseCoupling, invert
from .families import Family, Scores


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and their model. η is the offset plus the design's fixed and random effects."""

    design: Design
    family: Family
    scores: Scores
    offset: Floats

    @cached_property
    def basis(self) -> Floats:
        """The fixed effects' orthogonal columns with a mean square of 1, so on the scale of η."""
        return np.asarray(self.design.fixed.basis * np.sqrt(self.design.size))

    @cached_property
    def mean(self) -> float:
        """The mean score per trial."""
        return float(self.scores.values.sum() / self.scores.trials.sum())


class Parameters(NamedTuple):
    """The fixed effects count as a last random term, whose mean is `coefficients`.

    Its variance is tiny for maximum likelihood, and huge for the restricted likelihood.
    """

    variances: Floats
    shape: Floats
    coefficients: Floats


def tally(rows: list[Ints], columns: list[Ints], weights: Floats, shape: tuple[int, int]) -> Floats:
    """The sum of the ratings' weights in each (row, column)."""
    table = np.zeros(shape[0] * shape[1])
    for row in rows:
        for column in columns:
            table += np.bincount(row * shape[1] + column, weights, len(table))
    return table.reshape(shape)


def block_rows(shapes: Shapes) -> tuple[Ints, Ints]:
    """For each row of a block-diagonal matrix, its first entry's index and its place in a block."""
    widths = np.concatenate([np.full(count * size, size) for count, size in shapes])
    places = np.concatenate([np.tile(np.arange(size), count) for count, size in shapes])
    return np.cumsum(widths) - widths, places


class DenseColumns:
    """The matrix F of some ratings: indicators of these terms' levels, then the fixed effects."""

    def __init__(self, problem: Problem, terms: list[int], ratings: Ints | slice) -> None:
        design = problem.design
        sizes = [design.terms[k].levels for k in terms]
        starts = np.cumsum([0, *sizes])
        self.levels = int(starts[-1])
        self.codes = [design.terms[k].codes[ratings] + starts[i] for i, k in enumerate(terms)]
        self.basis = problem.basis[ratings]
        self.term_of_column = np.repeat([*terms, len(design.terms)], [*sizes, self.basis.shape[1]])

    def times(self, effects: Floats) -> Floats:
        fixed: Floats = self.basis.dot(effects[self.levels :])
        return sum((effects[codes] for codes in self.codes), fixed)

    def transposed_times(self, values: Floats) -> Floats:
        by_level = sum(
            (np.bincount(codes, values, self.levels) for codes in self.codes), np.zeros(self.levels)
        )
        return np.concatenate([by_level, values @ self.basis])

    def gram(self, weights: Floats) -> Floats:
        """F'WF for a diagonal W."""
        gram = tally(self.codes, self.codes, weights, (len(self.term_of_column),) * 2)
        for index, column in enumerate(self.basis.T, self.levels):
            gram[index] = gram[:, index] = self.transposed_times(weights * column)
        return gram

    def coupling(
        self, shapes: Shapes, slots: list[Ints], weights: Floats, sparse: bool
    ) -> DenseCoupling | SparseCoupling:
        """Z'WF, where Z has a 1 in each of a rating's slots."""
        size = sum(count * width for count, width in shapes)
        fixed = np.zeros((size, self.basis.shape[1]))
        for index, column in enumerate(self.basis.T):
            for slot in slots:
                fixed[:, index] += np.bincount(slot, weights * column, size)
        shape = (size, self.levels)
        if not sparse:
            return DenseCoupling(shapes, tally(slots, self.codes, weights, shape), fixed)

        from scipy.sparse import csr_array

        rows = np.concatenate([slot for slot in slots for _ in self.codes])
        columns = np.concatenate(self.codes * len(slots))
        sums = csr_array((np.resize(weights, len(rows)), (rows, columns)), shape=shape)
        return SparseCoupling(shapes, sums, fixed, *block_rows(shapes))


def dense_inverse(information: Floats, variances: Floats) -> tuple[Floats, float]:
    """The inverse and log-determinant of the information plus the effects' prior precision."""
    inverse = information + np.diag(1 / variances)
    try:
        return inverse, invert(inverse)
    except np.linalg.LinAlgError:
        # The information is a difference, which can cancel to less than zero far from the mode.
        values = np.linalg.eigvalsh(information)
        inverse = information + np.diag(
            1 / variances + 2 * abs(values[0]) + 1e-12 * abs(values[-1])
        )
        return inverse, invert(inverse)


class Expansion(ABC):
    """The log likelihood near one value of the effects. H is its information plus their precision.

    The last effects are the dense columns, and `information` is theirs with the others eliminated.
    """

    log_likelihood: float
    score: Floats
    information: Floats
    log_determinant: float

    @abstractmethod
    def solve(self, vector: Floats) -> Floats:
        """H⁻¹ times the vector."""

    @abstractmethod
    def sensitivities(self) -> "Sensitivities":
        """At the mode, what the gradient of the deviance needs."""


class Sensitivities(NamedTuple):
    """The parts of the deviance's gradient that depend on the approximation."""

    inverse_diagonal: Floats  # Of H⁻¹.
    adjoint: Floats  # H⁻¹ times the gradient of log |H| in the effects.
    by_shape: Floats  # The deviance's gradient.
    by_variance: Floats  # The same, for the terms integrated by quadrature. It is 0 for the rest.


class Integrand(ABC):
    """The likelihood as a function of the effects that Laplace's method is to integrate."""

    term_of_effect: Ints

    @abstractmethod
    def expand(self, effects: Floats, parameters: Parameters) -> Expansion:
        """The expansion about these effects."""
