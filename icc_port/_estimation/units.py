"""Strata without each subject, or other independent unit, with no refit (docs/robust.md).

A stratum is *free* if its term lies within the units, as the residual does. The others, such as
the raters', are shared by the units and stay as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import diagonal, outer
from .._data.design import Design, Term
from .._types import Flags, Floats
from .anova import cells_of, two_way_effects, two_way_strata
from .diagnosis import sweep
from .evidence import Evidence, UnbalancedEvidence
from .strata import Strata


@dataclass(frozen=True, eq=False)
class LeftOut:
    """The free mean squares without each unit, as (..., free strata, units).

    In a batch, `present` (..., units) is false for the units that a study lacks.
    """

    strata: Strata
    free: Flags
    mean_squares: Floats
    present: Flags | None = None

    @property
    def count(self) -> Floats:
        """The number of units in each study."""
        counts = self.mean_squares.shape[-1] if self.present is None else self.present.sum(axis=-1)
        return np.asarray(counts, dtype=float)

    @property
    def component_changes(self) -> Floats:
        """What leaving out each unit adds to the components of one study: (units, components)."""
        changes = np.zeros((len(self.free), self.mean_squares.shape[-1]))
        changes[self.free] = self.mean_squares - self.strata.mean_squares[self.free, None]
        return np.linalg.solve(self.strata.expectation, changes).T


@dataclass(frozen=True, eq=False)
class Units:
    """The independent units of a fit. Without a `term` they are the rows of its table."""

    leave_out: Callable[[], LeftOut]
    term: Term | None = None
    labels: Any = None

    @property
    def name(self) -> str:
        return "subject" if self.term is None else self.term.name

    @cached_property
    def left_out(self) -> LeftOut:
        return self.leave_out()


def _moved(strata: Strata, free: Flags, changes: Floats, present: Flags | None = None) -> LeftOut:
    """Add `changes` to the free mean squares, in place. One of zero has nothing to lose."""
    whole = strata.mean_squares[..., free, None]
    changes *= whole > 0
    changes += whole
    return LeftOut(strata, free, np.maximum(changes, 0, out=changes), present)


def left_out_of_parts(strata: Strata, free: Flags, parts: Floats, dimensions: Floats) -> LeftOut:
    """From each unit's part (..., free strata, units) of a balanced design's sums of squares.

    A stratum would have `dimensions` degrees of freedom if the units shared nothing. Those it
    has lost are the units' leverage, by which each part understates what its unit adds.
    """
    count, df = parts.shape[-1], strata.df[free]
    left = df * (df / dimensions - 1 / count)
    # Where one unit takes a stratum's last degree of freedom, nothing of it is left.
    scale = np.where(left > 1e-9, 1 / np.maximum(left, 1e-9), np.nan)
    changes = parts.mean(axis=-1, keepdims=True) - parts
    changes *= scale[:, None]
    return _moved(strata, free, changes)


def left_out_of_table(strata: Strata, table: Floats) -> LeftOut:
    """Exactly, for the two-way strata of (..., subjects, raters, replicates) tables."""
    n, d, m = table.shape[-3:]
    cells, within = (table[..., 0], None) if m == 1 else cells_of(table)
    subjects, _, residuals = two_way_effects(cells)
    parts = [d * m * subjects**2, m * np.einsum("j...,j...->...", residuals, residuals)]
    parts += [] if within is None else [within]
    dimensions = n * np.array([1.0, d - 1, d * (m - 1)])[: len(parts)]
    free = np.arange(len(strata.df)) != 1
    return left_out_of_parts(strata, free, np.stack(parts, axis=-2), dimensions)


def left_out_of_rows(strata: Strata, table: Floats) -> LeftOut:
    """Exactly, for the one-way strata of (..., subjects, raters, replicates) tables."""
    rows = table.reshape(*table.shape[:-2], -1)
    n, size = rows.shape[-2:]
    subjects, columns, within = two_way_effects(rows)
    within += columns[..., None]
    parts = np.stack([size * subjects**2, np.einsum("j...,j...->...", within, within)], axis=-2)
    return left_out_of_parts(strata, np.ones(2, bool), parts, n * np.array([1.0, size - 1]))


def table_without_each(strata: Strata, table: Floats) -> Strata:
    """The whole ANOVA table of one (subjects, raters, replicates) table without each subject."""
    n, d, m = table.shape
    _, raters, residuals = two_way_effects(cells_of(table)[0])
    shifted = raters[:, None] - residuals / (n - 1)
    by_rater = (n - 1) * m * (shifted**2).sum(axis=0) / (d - 1)
    mean_squares = np.insert(left_out_of_table(strata, table).mean_squares, 1, by_rater, axis=0)
    return two_way_strata(mean_squares.T, n - 1, d, m)


def left_out_by_newton(
    strata: Strata,
    free: Flags,
    gradients: Floats,
    information: Floats,
    present: Flags | None = None,
) -> LeftOut:
    """By one Newton step from a REML fit.

    `gradients` (..., free, units) are the units' parts of the score for the free components, and
    `information` (..., free, free) is that block of the expected information.
    """
    counted = np.ones(gradients.shape[-1]) if present is None else present[..., None, :]
    count = counted.sum(axis=-1, keepdims=True)
    centred = (gradients - (gradients * counted).sum(axis=-1, keepdims=True) / count) * counted
    scale = np.sqrt(diagonal(information))
    inverse = np.linalg.pinv(information / outer(scale), hermitian=True) / outer(scale)
    changes = strata.expectation[..., free, :][..., free] @ inverse @ centred
    changes *= np.where(count > 2, -count / np.maximum(count - 2, 1), np.nan)
    return _moved(strata, free, changes, present)


def left_out_of_design(design: Design, scores: Floats, evidence: Evidence, units: Term) -> LeftOut:
    """For any design: exact or nearly so if it is balanced, and by one Newton step if not."""
    free = design.nesting[:, design.terms.index(units)]
    if isinstance(evidence, UnbalancedEvidence):
        parts, information = evidence.score_by_rating()
        gradients = np.array([units.totals(row) for row in parts[free]])
        information = information[np.ix_(free, free)]
        return left_out_by_newton(evidence.strata, free, gradients, information)
    swept = sweep(design, design.fixed.remove_from(scores))[free]
    parts = np.array([units.totals(row**2) for row in swept])
    levels = np.array([*(term.levels for term in design.terms), design.size], dtype=float)
    dimensions = np.linalg.solve(design.nesting[np.ix_(free, free)].astype(float), levels[free])
    return left_out_of_parts(evidence.strata, free, parts, dimensions)
