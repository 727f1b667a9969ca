"""How much the subject and error variances depend on which raters were drawn (docs/robust.md).

The model lets raters differ in their mean alone. Real raters also differ in their error and in
how much of the scale they use, and more subjects do not average that out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import quotient, summed
from .._data.design import Design, Term, crossing
from .._types import Floats
from .anova import cells_of, passes, two_way_effects
from .diagnosis import sweep, totals
from .evidence import Evidence, UnbalancedEvidence

Totals = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class _Cells:
    """Each cell's mean score, less the fixed and the raters' effects, split within subjects.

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
        """Of two raters neither can be blamed for their error, so a subject needs three."""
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


def _column_totals(table: Floats) -> Floats:
    return np.asarray(table.sum(axis=0))


def _of_subjects(subject: Term, values: Floats) -> Floats:
    return totals(subject, values)[..., subject.codes]


def _of_raters(rater: Term, values: Floats) -> Floats:
    return np.moveaxis(totals(rater, values), -1, 0)


def rater_variance_with_gaps(
    values: Floats, filled: Floats, on_subject: Floats, on_error: Floats
) -> Floats:
    """From (raters, ..., subjects) cell means less all effects but the subjects'; 0 in a gap."""
    return _Cells.of(values, filled, _column_totals, summed).variance(on_subject, on_error)


def rater_variance_of_table(table: Floats, on_subject: Floats, on_error: Floats) -> Floats:
    """For complete (..., subjects, raters, replicates) tables with three or more raters."""
    *studies, n, d, m = table.shape
    stack, weights = table.reshape(-1, n, d, m), np.reshape([on_subject, on_error], (2, -1))
    found = np.empty(len(stack))
    shares = np.full((d, 1, n), 1 / d)
    for some in passes(stack):
        means, _, residuals = two_way_effects(
            cells_of(stack[some])[0] if m > 1 else stack[some, ..., 0]
        )
        cells = _Cells(means, residuals, shares, d, _column_totals, summed)
        found[some] = cells.variance(*weights[:, some])
    return found.reshape(studies)


def rater_variance_of_design(
    design: Design,
    scores: Floats,
    evidence: Evidence,
    subject: Term,
    on_subject: Floats,
    on_error: Floats,
) -> Floats:
    """For a design with two crossed terms, and perhaps their interaction."""
    within = design.nesting[:, design.terms.index(subject)]
    rater = design.terms[int(within.argmin())]
    if isinstance(evidence, UnbalancedEvidence):
        parts = evidence.predicted_effects
    else:
        parts = sweep(design, design.fixed.remove_from(scores.T).T)
    cell = crossing(subject, rater)
    values = totals(cell, parts[..., within, :].sum(axis=-2)) / cell.counts
    subjects, raters = (Term(term.factors, cell.level_of(term)) for term in (subject, rater))
    by_subject, by_rater = partial(_of_subjects, subjects), partial(_of_raters, raters)
    cells = _Cells.of(values, np.ones(cell.levels), by_subject, by_rater)
    return cells.variance(on_subject, on_error)
