"""The jackknife over subjects and over raters, with no refit (docs/methods/robust.md).

A stratum is *free* if its term lies within the independent units, as the residual does. The
others, such as the raters', are shared by the units and stay as they are when one is left out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._data.design import Design, Term, crossing
from .._util.arrays import Flags, Floats, diagonal, outer, quotient, sum_last
from .anova import cache_sized_slices, cell_means, two_way_effects, two_way_strata
from .estimability import sweep
from .evidence import Evidence, UnbalancedEvidence
from .strata import Strata

Totals = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class LeftOut:
    """The jackknife over units: what leaving out each one does to the free mean squares."""

    strata: Strata  # With all the units.
    free: Flags  # By stratum.
    changes: Floats  # (..., free strata, units): -1 takes a mean square to 0. NaN if too few units.
    effects: Floats  # (..., units), proportional to the units' own effects.
    present: Flags | None = None  # In a batch, the units that each study has. The rest have zeros.

    @property
    def count(self) -> Floats:
        """The number of units in each study."""
        counts = self.changes.shape[-1] if self.present is None else self.present.sum(axis=-1)
        return np.asarray(counts, dtype=float)

    @property
    def component_changes(self) -> Floats:
        """What leaving out each unit adds to the components of one study: (units, components)."""
        changes = np.zeros((len(self.free), self.changes.shape[-1]))
        mean_squares = self.strata.mean_squares[self.free, None]
        changes[self.free] = np.maximum(self.changes, -1) * mean_squares
        return np.linalg.solve(self.strata.expectation, changes).T


@dataclass(frozen=True, eq=False)
class Units:
    """The sampling units of a fit, usually its subjects, with its jackknives to run on demand."""

    leave_out: Callable[[], LeftOut]
    # From weights on the subject and error variances, their sum's jackknife variance over raters.
    rater_jackknife: Callable[[Floats, Floats], Floats]
    term: Term | None = None  # Without one, the units are the rows of the fit's table.
    labels: Any = None  # As the data name them.

    @property
    def name(self) -> str:
        return "subject" if self.term is None else self.term.name

    @property
    def plain_labels(self) -> list[Any]:
        """The labels as Python's own types, which print as a user wrote them."""
        labels = () if self.labels is None else self.labels
        return [label.item() if isinstance(label, np.generic) else label for label in labels]

    @cached_property
    def left_out(self) -> LeftOut:
        return self.leave_out()


def _per_mean_square(strata: Strata, free: Flags) -> Floats:
    """The free mean squares' reciprocals. One of zero has nothing to lose, and stays zero."""
    whole = strata.mean_squares[..., free, None]
    return np.divide(1, whole, out=np.zeros(whole.shape), where=whole > 0)


def left_out_of_parts(
    strata: Strata, free: Flags, parts: Floats, dimensions: Floats, effects: Floats
) -> LeftOut:
    """The jackknife from each unit's (..., free strata, units) part of balanced sums of squares.

    A stratum would have `dimensions` degrees of freedom if the units shared nothing. Those it
    has lost are the units' leverage, by which each part understates what its unit adds.
    `parts` is overwritten.
    """
    count, df = parts.shape[-1], strata.df[free]
    left = df * (df / dimensions - 1 / count)
    # Where one unit takes a stratum's last degree of freedom, nothing of it is left.
    scale = np.where(left > 1e-9, 1 / np.maximum(left, 1e-9), np.nan)
    changes = np.subtract(sum_last(parts)[..., None] / count, parts, out=parts)
    changes *= scale[:, None] * _per_mean_square(strata, free)
    return LeftOut(strata, free, changes, effects)


def _subject_parts(table: Floats, *, one_way: bool) -> tuple[Floats, Floats]:
    """Each subject's part of the free sums of squares, and its effect."""
    *studies, n, d, m = table.shape
    stack = table.reshape(-1, n, d, m)
    parts, effects = np.empty((len(stack), 2 + (m > 1), n)), np.empty((len(stack), n))
    for some in cache_sized_slices(stack):
        cells = stack[some, ..., 0]
        if m > 1:
            cells, parts[some, 2] = cell_means(stack[some])
        effects[some], raters, within = two_way_effects(cells)
        if one_way:
            within += raters[..., None]
        parts[some, 0] = d * m * effects[some] ** 2
        parts[some, 1] = m * np.einsum("j...,j...->...", within, within)
    return parts.reshape(*studies, -1, n), effects.reshape(*studies, n)


def left_out_of_table(strata: Strata, table: Floats) -> LeftOut:
    """The exact jackknife of the two-way strata of (..., subjects, raters, replicates) tables."""
    n, d, m = table.shape[-3:]
    parts, effects = _subject_parts(table, one_way=False)
    dimensions = n * np.array([1.0, d - 1, d * (m - 1)])[: parts.shape[-2]]
    return left_out_of_parts(strata, np.arange(len(strata.df)) != 1, parts, dimensions, effects)


def left_out_of_rows(strata: Strata, table: Floats) -> LeftOut:
    """The exact jackknife of the one-way strata of (..., subjects, raters, replicates) tables."""
    n, d, m = table.shape[-3:]
    parts, effects = _subject_parts(table.reshape(*table.shape[:-2], d * m, 1), one_way=True)
    dimensions = n * np.array([1.0, d * m - 1])
    return left_out_of_parts(strata, np.ones(2, bool), parts, dimensions, effects)


def table_without_each(strata: Strata, table: Floats) -> Strata:
    """The whole ANOVA table of one (subjects, raters, replicates) table without each subject."""
    n, d, m = table.shape
    _, raters, residuals = two_way_effects(cell_means(table)[0])
    shifted = raters[:, None] - residuals / (n - 1)
    by_rater = (n - 1) * m * (shifted**2).sum(axis=0) / (d - 1)
    left_out = left_out_of_table(strata, table)
    free = np.maximum(1 + left_out.changes, 0) * strata.mean_squares[left_out.free, None]
    return two_way_strata(np.insert(free, 1, by_rater, axis=0).T, n - 1, d, m)


def left_out_by_newton(
    strata: Strata,
    free: Flags,
    gradients: Floats,
    information: Floats,
    present: Flags | None,
    effects: Floats,
) -> LeftOut:
    """The jackknife by one Newton step from a REML fit.

    `gradients` (..., free, units) are the units' parts of the score for the free components, and
    `information` (..., free, free) is that block of the expected information. `effects` are the
    units' totals of Py.
    """
    counted = np.ones(gradients.shape[-1]) if present is None else present[..., None, :]
    count = counted.sum(axis=-1, keepdims=True)
    centred = (gradients - (gradients * counted).sum(axis=-1, keepdims=True) / count) * counted
    scale = np.sqrt(diagonal(information))
    inverse = np.linalg.pinv(information / outer(scale), hermitian=True) / outer(scale)
    changes = strata.expectation[..., free, :][..., free] @ inverse @ centred
    changes *= np.where(count > 2, -count / np.maximum(count - 2, 1), np.nan)
    return LeftOut(strata, free, changes * _per_mean_square(strata, free), effects, present)


def left_out_of_design(design: Design, scores: Floats, evidence: Evidence, units: Term) -> LeftOut:
    """The jackknife of any design: exact or nearly so if balanced, else by one Newton step."""
    own = design.terms.index(units)
    free = design.nesting[:, own]
    if isinstance(evidence, UnbalancedEvidence):
        parts, information = evidence.score_by_rating()
        gradients = units.totals(parts[free])
        information = information[np.ix_(free, free)]
        effects = units.totals(evidence.errors)
        return left_out_by_newton(evidence.strata, free, gradients, information, None, effects)
    swept = sweep(design, design.fixed.remove_from(scores.T).T)
    parts, effects = units.totals(swept[..., free, :] ** 2), units.totals(swept[..., own, :])
    levels = np.array([*(term.levels for term in design.terms), design.size], dtype=float)
    dimensions = np.linalg.solve(design.nesting[np.ix_(free, free)].astype(float), levels[free])
    return left_out_of_parts(evidence.strata, free, parts, dimensions, effects)


@dataclass(frozen=True, eq=False)
class _Cells:
    """Each cell's mean score, less the fixed and the raters' effects, split within subjects.

    They serve the jackknife over raters. The model lets raters differ in their mean alone, but real
    ones also differ in their error and use of the scale, which more subjects do not average out.
    Arrays are (raters, ..., subjects) tables or (..., cells) lists, or broadcast against those.
    """

    means: Floats  # The subject's.
    residuals: Floats  # 0 in a cell that does not count.
    shares: Floats  # 1/k in a cell that counts, for a subject with k raters, and otherwise 0.
    k: Floats | int
    subject_totals: Totals  # To broadcast against the cells.
    rater_totals: Totals  # As (raters, ...).

    @classmethod
    def of(cls, values: Floats, filled: Floats, by_subject: Totals, by_rater: Totals) -> "_Cells":
        """The cells of subjects with three or more raters: of two, neither owns the error."""
        k = by_subject(filled)
        counted, k = filled * (k > 2), np.maximum(k, 3)
        means = by_subject(values) / k
        return cls(means, (values - means) * counted, counted / k, k, by_subject, by_rater)

    def variance(self, on_subject: Floats, on_error: Floats) -> Floats:
        """The jackknife variance of a weighted sum of the subject and error variances.

        The part that comes from the sample of subjects is taken out, so it can be negative.
        """
        k, on_subject, on_error = self.k, on_subject[..., None], on_error[..., None]
        # What leaving out a rater adds to a subject's own estimates: the mean product of its pairs
        # of values, and half their mean squared difference.
        changes = self.residuals**2
        changes -= self.shares * self.subject_totals(changes)
        changes *= (2 * on_subject - k * on_error) / ((k - 1) * (k - 2))
        changes -= self.residuals * (self.means * (2 * on_subject / (k - 1)))
        between = (self.rater_totals(changes) ** 2 - self.rater_totals(changes**2)).sum(axis=0)
        by_rater = self.rater_totals(self.shares)
        subjects, raters = by_rater.sum(axis=0).round(), np.count_nonzero(by_rater, axis=0)
        scale = quotient(raters - 1, raters * subjects * (subjects - 1))
        return np.asarray(between * np.where(subjects > 1, scale, 0.0))


def rater_jackknife_with_gaps(
    values: Floats, filled: Floats, on_subject: Floats, on_error: Floats
) -> Floats:
    """The jackknife variance, over raters, of on_subject·σ²(subject) + on_error·σ²(error).

    `values` are (raters, ..., subjects) cell means less the fixed and rater effects, with 0 in a
    gap, and `filled` is 1 where a cell has a score.
    """
    cells = _Cells.of(values, filled, partial(np.sum, axis=0), sum_last)
    return cells.variance(on_subject, on_error)


def rater_jackknife_of_table(table: Floats, on_subject: Floats, on_error: Floats) -> Floats:
    """The jackknife variance over three or more raters, for complete (..., n, d, m) tables."""
    *studies, n, d, m = table.shape
    stack, weights = table.reshape(-1, n, d, m), np.reshape([on_subject, on_error], (2, -1))
    found = np.empty(len(stack))
    shares = np.full((d, 1, n), 1 / d)
    for some in cache_sized_slices(stack):
        tables = cell_means(stack[some])[0] if m > 1 else stack[some, ..., 0]
        means, _, residuals = two_way_effects(tables)
        cells = _Cells(means, residuals, shares, d, partial(np.sum, axis=0), sum_last)
        found[some] = cells.variance(*weights[:, some])
    return found.reshape(studies)


def rater_jackknife_of_design(
    design: Design,
    scores: Floats,
    evidence: Evidence,
    subject: Term,
    on_subject: Floats,
    on_error: Floats,
) -> Floats:
    """The jackknife variance over raters, for two crossed terms and perhaps their interaction."""
    within = design.nesting[:, design.terms.index(subject)]
    rater = design.terms[int(within.argmin())]
    if isinstance(evidence, UnbalancedEvidence):
        parts = evidence.predicted_effects
    else:
        parts = sweep(design, design.fixed.remove_from(scores.T).T)
    cell = crossing(subject, rater)
    values = cell.totals(parts[..., within, :].sum(axis=-2)) / cell.counts
    subjects, raters = (Term(term.factors, cell.level_of(term)) for term in (subject, rater))
    cells = _Cells.of(
        values,
        np.ones(cell.levels),
        by_subject=lambda each: subjects.totals(each)[..., subjects.codes],
        by_rater=lambda each: np.moveaxis(raters.totals(each), -1, 0),
    )
    return cells.variance(on_subject, on_error)
