"""Subjects integrated by quadrature, which leaves the other effects to Laplace's method.

Given those effects, subjects are independent. The rule is the trapezoid on one grid for all. Its
error falls exponentially with the spacing, even for a unanimous subject, whose integrand is a step
that defeats Gauss-Hermite nodes. One grid also lets equal ratings, and equal subjects, share work.

A *cell* is a subject's ratings with one row of the design, and one level of any inner term.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.design import Term, crossing
from ..._util.arrays import Floats, Ints, dot
from ..reml.linalg import Blocks
from .families import Derivatives, Scores, normal_grid
from .integrand import (
    DenseColumns,
    Expansion,
    Integrand,
    Parameters,
    Problem,
    Sensitivities,
    dense_inverse,
)

# The logistic and Poisson likelihoods need a grid this much finer than their curvature implies.
_EXTRA_INFORMATION = 2.0
# The grid spans this many SDs each way, and grows if an outlier has too much weight at its end.
_REACH, _MOST_REACH, _END_WEIGHT = 6.5, 30.0, 1e-6
# Cells worked on at once, and the most whose posteriors are kept from one pass to the next.
_BATCH, _KEPT = 8_192, 50_000
# From this many levels for each cell of a subject, the sparse coupling is the faster.
_SPARSE_LEVELS = 8
# Up to this many entries, a product with a sparse matrix is all overhead.
_SMALL_MATRIX = 4_000


def _normalise(logs: Floats) -> tuple[Floats, Floats]:
    """The log of the sum over the last axis, and each term's share of that sum."""
    largest = logs.max(axis=-1, keepdims=True)
    terms = np.exp(np.maximum(logs - largest, -200))  # Subnormal numbers are slow.
    total = terms.sum(axis=-1, keepdims=True)
    return (largest + np.log(total))[..., 0], terms / total


def _summing(rows: Ints, columns: Ints, weights: Floats | None = None) -> Any:
    """The sparse matrix that adds each of these columns to its row."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows)) if weights is None else weights, (rows, columns)))


def _dense_if_small(matrix: Any) -> Any:
    return matrix.toarray() if np.prod(matrix.shape) <= _SMALL_MATRIX else matrix


def equal_values(*columns: Floats | Ints) -> Term:
    """The term with a level for each distinct row of these columns."""
    return crossing(*(Term((), pd.factorize(column)[0]) for column in columns))


def _member_of(term: Term) -> Ints:
    """One index of each level."""
    return term.level_of(Term((), np.arange(len(term.codes))))


def _distinct_groups(groups: Term, kinds: Ints) -> Iterator[tuple[Ints, Ints]]:
    """For the groups of each size, their members in order of kind, and a number for each mix."""
    sizes = groups.counts[groups.codes]
    order = np.lexsort((kinds, groups.codes, sizes))
    for part in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        members = part.reshape(-1, int(sizes[part[0]]))
        yield members, equal_values(*kinds[members].T).codes


def design_rows(problem: Problem, terms: list[int]) -> Term:
    """The ratings that have the same η, but for the terms other than these."""
    # Rounded, because orthogonalising leaves equal rows different in their last digits.
    fixed = equal_values(problem.offset, *problem.basis.T.round(10))
    return crossing(fixed, *(problem.design.terms[k] for k in terms))


class _Batch:
    """Distinct subjects with the same number of cells, and the distinct cells and ratings in them.

    `rows` are its cells' rows among all, and `counts` the subjects that each stands for. `cells`
    numbers the distinct cells, whose first rows are `firsts`. `tallies` counts each distinct rating
    in each distinct cell; `ratings` has one rating of each, and `rating_rows` a row with its η.
    """

    def __init__(
        self, rows: slice, cells: Ints, counts: Floats, tallies: Any, ratings: Ints
    ) -> None:
        self.rows, self.counts = rows, counts[:, None]
        distinct, self.firsts, local = np.unique(
            cells.ravel(), return_index=True, return_inverse=True
        )
        self.cells = local.reshape(cells.shape)
        self.to_cells = _dense_if_small(_summing(local, np.arange(len(local))))
        self.to_subjects = _dense_if_small(_summing(np.arange(len(local)) // cells[0].size, local))
        self.from_subjects = self.to_subjects.T
        tallies = tallies[distinct]
        used, entries = np.unique(tallies.indices, return_index=True)
        self.ratings, self.tallies = ratings[used], _dense_if_small(tallies[:, used])
        self.from_cells = self.tallies.T
        self.rating_rows = self.firsts[np.searchsorted(tallies.indptr, entries, "right") - 1]


class Quadrature(Integrand):
    """The effects are the dense columns, which have a row for each cell of a distinct subject."""

    def __init__(self, problem: Problem, subject: int, inner: int | None = None) -> None:
        self.problem, self.subject, self.inner, self.reach = problem, subject, inner, _REACH
        terms = problem.design.terms
        others = [k for k in range(len(terms)) if k not in (subject, inner)]
        rows = design_rows(problem, others)
        cells = crossing(terms[subject], rows) if inner is None else terms[inner]
        information = problem.family.information(problem.scores)
        self.subject_information = (
            float(terms[subject].totals(information).max()) + _EXTRA_INFORMATION
        )
        self.cell_information = float(cells.totals(information).max()) + _EXTRA_INFORMATION

        # Ratings are of one kind if they are equal, and cells if they have the same mix of kinds.
        kinds = crossing(rows, equal_values(*problem.scores))
        kind_of_cell, count = np.empty(cells.levels, dtype=int), 0
        for members, mixes in _distinct_groups(cells, kinds.codes):
            kind_of_cell[cells.codes[members[:, 0]]] = count + mixes
            count += mixes.max() + 1
        tallies = _summing(cells.codes, kinds.codes)[_member_of(Term((), kind_of_cell))]

        # So are subjects, of which one of each kind is kept.
        self.batches: list[_Batch] = []
        chosen, start, ratings = [], 0, _member_of(kinds)
        subjects = Term((), cells.level_of(terms[subject]))
        for members, mixes in _distinct_groups(subjects, kind_of_cell):
            patterns = Term((), mixes)
            distinct, step = members[_member_of(patterns)], max(_BATCH // members.shape[1], 1)
            chosen.append(distinct.ravel())
            for first in range(0, len(distinct), step):
                part, counts = distinct[first:][:step], patterns.counts[first:][:step]
                span = slice(start, start + part.size)
                self.batches.append(_Batch(span, kind_of_cell[part], counts, tallies, ratings))
                start = span.stop

        ratings = _member_of(cells)[np.concatenate(chosen)]
        self.columns, self.offset = DenseColumns(problem, others, ratings), problem.offset[ratings]
        self.term_of_effect = self.columns.term_of_column
        shapes = [(len(batch.cells), batch.cells[0].size) for batch in self.batches]
        self.most_cells = subjects.counts.max()
        sparse = self.columns.levels > _SPARSE_LEVELS * subjects.counts.mean()
        self.coupling = self.columns.coupling(shapes, [np.arange(start)], np.ones(start), sparse)

    def expand(self, effects: Floats, parameters: Parameters) -> Expansion:
        expansion = _QuadratureExpansion(self, effects, parameters)
        if expansion.end_weight > _END_WEIGHT and self.reach < _MOST_REACH:
            self.reach *= 1.25
            return self.expand(effects, parameters)
        return expansion


class _Cells:
    """The log likelihood of a batch's distinct cells at each node of η, with its derivatives.

    The last axis, which is then summed out, is the inner term's grid, or one node if it has none.
    """

    def __init__(self, integrand: Quadrature, batch: _Batch, eta: Floats, at: Parameters) -> None:
        self._batch, problem = batch, integrand.problem
        self._nodes: Floats = np.zeros(1)
        log_weights: Floats = np.zeros(1)
        if integrand.inner is not None:
            sd = np.sqrt(at.variances[integrand.inner])
            self._nodes, log_weights = normal_grid(sd, integrand.cell_information, integrand.reach)
            eta = eta + sd * self._nodes
        scores = Scores(*(part[batch.ratings, None, None] for part in problem.scores))
        self._ratings = problem.family.derivatives(scores, eta, at.shape)
        logs, first, second, third = (_apply(batch.tallies, part) for part in self._ratings[:4])
        self._given = first, second, third
        self._shares: Floats | None = None
        if integrand.inner is None:
            self.derivatives = Derivatives(
                logs[..., 0], first[..., 0], second[..., 0], third[..., 0]
            )
            return
        # The derivatives of the log of an integral are cumulants under the posterior.
        logs, shares = _normalise(logs + log_weights)
        self._shares, mean = shares, dot(shares, first)
        self._centred = centred = first - mean[..., None]
        self._bend = second + centred**2
        skew = third + centred * (self._bend + 2 * second)
        self.derivatives = Derivatives(logs, mean, dot(shares, self._bend), dot(shares, skew))

    def gradients(self, *weights: Floats) -> tuple[Floats, Floats, float]:
        """Of Σ(a·log_density + b·first + c·second) in each η, the shape, and the inner SD."""
        a, b, c = (part[..., None] for part in weights)
        if self._shares is not None:
            bend = self._bend - self.derivatives.second[..., None]
            a, b = a + b * self._centred + c * bend, b + 2 * c * self._centred
            a, b, c = a * self._shares, b * self._shares, c * self._shares
        first, second, third = self._given
        by_eta = a * first + b * second + c * third
        by_shape = self._ratings.shape_gradient(
            *(_apply(self._batch.from_cells, w) for w in (a, b, c))
        )
        return by_eta.sum(axis=-1), by_shape, float(by_eta.sum(axis=(0, 1)) @ self._nodes)


def _apply(matrix: Any, values: Floats) -> Floats:
    """The product of a sparse matrix with the first axis."""
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class _Posterior(NamedTuple):
    """A batch's subjects at the nodes. The axes are subject, then any cell, then node."""

    batch: _Batch
    cells: _Cells
    log_likelihoods: Floats
    shares: Floats
    mean_scores: Floats
    centred_scores: Floats


class _QuadratureExpansion(Expansion):
    """By Louis's identity, a subject's information is E[-second] - Cov[first] over the nodes."""

    def __init__(self, integrand: Quadrature, effects: Floats, parameters: Parameters) -> None:
        self._integrand, self._parameters = integrand, parameters
        columns = integrand.columns
        self._eta = integrand.offset + columns.basis.dot(parameters.coefficients)
        self._eta += columns.times(effects)
        self._sd = np.sqrt(parameters.variances[integrand.subject])
        information = integrand.subject_information
        if integrand.inner is not None:  # Its variance smooths the subject's likelihood.
            information /= (
                1 + information * parameters.variances[integrand.inner] / integrand.most_cells
            )
        self._nodes, self._log_weights = normal_grid(self._sd, information, integrand.reach)

        self.log_likelihood = self.end_weight = 0.0
        scores: list[Floats] = []
        blocks: list[Floats] = []
        for batch, cells, logs, shares, means, centred in self._posteriors():
            self.log_likelihood += float(logs @ batch.counts[:, 0])
            self.end_weight = max(self.end_weight, shares[:, 0].max(), shares[:, -1].max())
            scores.append((batch.counts * means).ravel())
            weights = -batch.counts * shares
            block = (centred * weights[:, None]) @ centred.swapaxes(1, 2)
            diagonal = np.einsum("ijj->ij", block)
            diagonal += np.einsum("ijq,iq->ij", cells.derivatives.second[batch.cells], weights)
            blocks.append(block)
        self.score = columns.transposed_times(np.concatenate(scores))
        self.information = integrand.coupling.gram(Blocks(blocks))
        variances = parameters.variances[integrand.term_of_effect]
        self._kernel, self.log_determinant = dense_inverse(self.information, variances)

    def _posterior(self, batch: _Batch) -> _Posterior:
        eta = self._eta[batch.rows][batch.rating_rows, None] + self._sd * self._nodes
        cells = _Cells(self._integrand, batch, eta[..., None], self._parameters)
        logs, shares = _normalise(
            batch.to_subjects @ cells.derivatives.log_density + self._log_weights
        )
        scores = cells.derivatives.first[batch.cells]
        means = np.einsum("ijq,iq->ij", scores, shares)
        scores -= means[..., None]
        return _Posterior(batch, cells, logs, shares, means, scores)

    @cached_property
    def _kept(self) -> list[_Posterior]:
        return [self._posterior(batch) for batch in self._integrand.batches]

    def _posteriors(self) -> Iterator[_Posterior]:
        if len(self._eta) <= _KEPT:
            return iter(self._kept)
        return map(self._posterior, self._integrand.batches)

    def solve(self, vector: Floats) -> Floats:
        return self._kernel @ vector

    def sensitivities(self) -> Sensitivities:
        integrand = self._integrand
        by_eta, by_shape = np.zeros(len(self._eta)), np.zeros_like(self._parameters.shape)
        by_sd = np.zeros_like(self._parameters.variances)

        def add(
            posterior: _Posterior, on_log: Floats, on_first: Floats, on_second: Floats
        ) -> Floats:
            """Add to the gradient, given its weights at each node. Returns that in the cells' η."""
            batch, weights = posterior.batch, posterior.batch.counts * posterior.shares
            at_nodes, shape, inner = posterior.cells.gradients(
                batch.from_subjects @ (weights * on_log),
                *(
                    batch.to_cells @ (weights[:, None] * part).reshape(batch.cells.size, -1)
                    for part in (on_first, on_second)
                ),
            )
            by_shape[:] += shape
            by_sd[integrand.subject] += at_nodes.sum(axis=0) @ self._nodes
            if integrand.inner is not None:
                by_sd[integrand.inner] += inner
            return np.asarray(at_nodes.sum(axis=1))

        # First log |H|, whose change is that of the information weighted by the blocks of F H⁻¹ F'.
        blocks = integrand.coupling.blocks(-self._kernel).stacks
        for posterior, block in zip(self._posteriors(), blocks, strict=True):
            batch, cells, _, shares, _, centred = posterior
            spread, diagonal = block @ centred, block.diagonal(axis1=1, axis2=2)
            trace = np.einsum("ijq,ijq->iq", spread, centred)
            trace += np.einsum("ijq,ij->iq", cells.derivatives.second[batch.cells], diagonal)
            trace -= dot(trace, shares)[:, None]
            by_eta[batch.rows][batch.firsts] = add(
                posterior, trace, 2 * spread, diagonal[..., None]
            )
        # Then the log likelihood, and what log |H| gains as the mode moves.
        adjoint = self.solve(integrand.columns.transposed_times(by_eta))
        moves = integrand.columns.times(adjoint)
        for posterior in self._posteriors():
            move = moves[posterior.batch.rows].reshape(posterior.batch.cells.shape)
            gain = np.einsum("ijq,ij->iq", posterior.centred_scores, move)
            add(posterior, gain - 2, move[..., None], np.zeros_like(move)[..., None])
        by_variance = by_sd / (2 * np.sqrt(self._parameters.variances))
        return Sensitivities(self._kernel.diagonal(), adjoint, by_shape, by_variance)
