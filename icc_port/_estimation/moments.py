"""Moment estimators for unbalanced data: Henderson's method I, and Gwet's."""

from collections.abc import Sequence

import numpy as np

from .._data.design import Term, crossing
from .._errors import IccError
from .._types import Floats
from .anova import Groups


def _squared_counts(term: Term, other: Term) -> float:
    """The sum over cells of count² / size of the cell's level of `term`."""
    cells = crossing(term, other)
    return float((cells.counts[cells.codes] / term.counts[term.codes]).sum())


def henderson_components(terms: Sequence[Term], scores: Floats) -> Floats:
    """Equate each term's sum of squared totals to its expectation (Searle 1971, chapter 10)."""
    centred = scores - scores.mean()
    size = len(scores)
    sums = [term.totals(centred) ** 2 @ (1 / term.counts) for term in terms]
    expectation = [[*(_squared_counts(row, t) for t in terms), row.levels] for row in terms]
    of_the_mean = np.array([*(t.counts @ t.counts / size for t in terms), 1])
    return np.linalg.solve(
        np.array([*expectation, [size] * (len(terms) + 1)]) - of_the_mean,
        np.array([*sums, centred @ centred]),
    )


def gwet_components(groups: Groups, factor: Term, other: Term | None) -> Floats:
    """Gwet's equations 7.4 and 7.5. Without the other factor, all ratings share one column."""
    ratings, count = groups.ratings, groups.count
    k0 = (
        factor.counts @ factor.counts / ratings if other is None else _squared_counts(other, factor)
    )
    if other is not None and ratings - k0 < 1e-9 * ratings:
        raise IccError(
            f"Gwet's estimator divides by zero when each {other.name} goes with one "
            f"{factor.name} only. Use icc() with that factor as subject= and no rater=."
        )
    return groups.strata((ratings - k0) / (count - 1)).components


def fitting_constants(subject: Term, rater: Term, scores: Floats, *, interaction: bool) -> Floats:
    """Henderson's method III with raters fixed: subject, interaction if asked for, residual.

    Each comes from the fall in the residual sum of squares when its term joins the model
    (Searle 1971, chapter 10).
    """
    cell, size = crossing(subject, rater), len(scores)
    counts = np.zeros((subject.levels, rater.levels))
    np.add.at(counts, (subject.codes, rater.codes), 1)
    shares = counts / subject.counts[:, None]
    normal_matrix = np.diag(rater.counts) - counts.T @ shares
    inverse = np.linalg.pinv(normal_matrix, 1e-10, hermitian=True)
    constants = subject.levels + round(float((inverse * normal_matrix).sum()))

    def within(term: Term, values: Floats) -> Floats:
        return values - (term.totals(values) / term.counts)[term.codes]

    centred = scores - scores.mean()
    effects = inverse @ rater.totals(within(subject, centred))
    after_raters, after_both, after_cells = (
        float(left @ left)
        for left in (
            within(rater, centred),
            within(subject, centred - effects[rater.codes]),
            within(cell, centred),
        )
    )
    left, rank = (after_cells, cell.levels) if interaction else (after_both, constants)
    if size == rank or (interaction and rank == constants):
        raise IccError(
            "Too few raters share subjects to estimate Gwet's model 3. Use icc() instead."
        )
    error = left / (size - rank)
    coefficient = size - _squared_counts(rater, subject)
    beyond_raters = (after_raters - left - (rank - rater.levels) * error) / coefficient
    if not interaction:
        return np.array([beyond_raters, error])
    mixed = shares @ inverse
    own = 1 / subject.counts + (mixed * shares).sum(axis=1)
    leverage = own[:, None] - 2 * mixed + inverse.diagonal()
    cells = (after_both - left - (rank - constants) * error) / (size - (counts**2 * leverage).sum())
    return np.array([beyond_raters - cells, cells, error])
