"""How much the subject and error variances depend on which raters were drawn (docs/robust.md).

The model lets raters differ in their mean alone. Real raters also differ in their error and in
how much of the scale they use, and more subjects do not average that out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import quotient
from .._data.design import Design, Term, crossing
from .._types import Floats
from .anova import cells_of, two_way_effects
from .diagnosis import sweep, totals
from .evidence import Evidence, UnbalancedEvidence


@dataclass(frozen=True, eq=False)
class CellDeviations:
    """The mean score of each subject by rater cell, less the fixed and the raters' effects.

    The arrays are (raters, ..., subjects) tables or (..., cells) lists, so the sums come with them.
    """

    values: Floats  # 0 in an empty cell.
    filled: Floats  # 1 in a cell with a score. It need only broadcast against `values`.
    subject_total: Callable[[Floats], Floats]  # Broadcasts against `values`.
    rater_totals: Callable[[Floats], Floats]  # As (raters, ...).


def _row_totals(values: Floats) -> Floats:
    return np.asarray(np.einsum("...i->...", values))


def _of_subjects(subject: Term, values: Floats) -> Floats:
    return totals(subject, values)[..., subject.codes]


def _of_raters(rater: Term, values: Floats) -> Floats:
    return np.moveaxis(totals(rater, values), -1, 0)


def table_deviations(values: Floats, filled: Floats) -> CellDeviations:
    """From (raters, ..., subjects) arrays."""
    return CellDeviations(values, filled, partial(np.sum, axis=0), _row_totals)


def complete_deviations(table: Floats) -> CellDeviations:
    """Of (..., subjects, raters, replicates) tables without gaps."""
    cells = table[..., 0] if table.shape[-1] == 1 else cells_of(table)[0]
    subjects, _, values = two_way_effects(cells)
    values += subjects
    return table_deviations(values, np.ones_like(values[:, :1] if values.ndim > 2 else values))


def design_deviations(
    design: Design, scores: Floats, evidence: Evidence, subject: Term
) -> CellDeviations:
    """Of a design with two crossed terms, and perhaps their interaction."""
    within = design.nesting[:, design.terms.index(subject)]
    rater = design.terms[int(within.argmin())]
    if isinstance(evidence, UnbalancedEvidence):
        parts = evidence.predicted_effects
    else:
        parts = sweep(design, design.fixed.remove_from(scores.T).T)
    cell = crossing(subject, rater)
    values = totals(cell, parts[..., within, :].sum(axis=-2)) / cell.counts
    subjects, raters = (Term(term.factors, cell.level_of(term)) for term in (subject, rater))
    return CellDeviations(
        values, np.ones(cell.levels), partial(_of_subjects, subjects), partial(_of_raters, raters)
    )


def variance_over_raters(cells: CellDeviations, on_subject: Floats, on_error: Floats) -> Floats:
    """The jackknife variance, over raters, of a weighted sum of the subject and error variances.

    The part that comes from the sample of subjects is taken out, so it can be negative. It is 0
    unless two subjects have three raters: of two raters, neither can be blamed for their error.
    """
    k = cells.subject_total(cells.filled)
    counted = cells.filled * (k > 2)
    k = np.maximum(k, 3)
    mean = cells.subject_total(cells.values) / k
    residuals = (cells.values - mean) * counted
    excess = residuals**2
    excess -= cells.subject_total(excess) / k
    excess *= counted
    # What each subject's own estimates, the mean product and half the mean squared difference of
    # its pairs of scores, gain when a rater is left out.
    on_subject, on_error = on_subject[..., None], on_error[..., None]
    changes = excess * ((2 * on_subject - k * on_error) / ((k - 1) * (k - 2)))
    changes -= residuals * (mean * (2 * on_subject / (k - 1)))
    between = (cells.rater_totals(changes) ** 2 - cells.rater_totals(changes**2)).sum(axis=0)
    subjects = cells.rater_totals(counted / k).sum(axis=0).round()
    raters = np.count_nonzero(cells.rater_totals(counted), axis=0)
    variance = between * quotient(raters - 1, raters * subjects * (subjects - 1))
    return np.where(subjects > 1, variance, 0.0)
