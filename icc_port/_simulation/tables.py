"""Designs that can be laid out as (subjects, raters, replicates) tables."""

import math
from dataclasses import dataclass

import numpy as np

from .._data.design import INTERCEPT, Design, Term, crossing
from .._estimation.stacked.fit import MOST_RATERS
from .._types import Floats, Ints

# The stacked fit pays for every cell, empty or not.
_CELLS_PER_RATING, _SMALL_TABLE = 4, 5_000


@dataclass(frozen=True, eq=False)
class Layout:
    shape: tuple[int, int, int]
    cells: Ints  # Each rating's place in the flattened table.

    def tables(self, scores: Floats) -> Floats:
        """(studies, ratings) scores as tables, with NaN in the empty cells."""
        flat = np.full((len(scores), math.prod(self.shape)), np.nan)
        flat[:, self.cells] = scores
        return flat.reshape(-1, *self.shape)


def _occurrence(term: Term) -> Ints:
    """For each rating, how many earlier ones share its level."""
    order, counts = np.argsort(term.codes, kind="stable"), term.counts.astype(np.intp)
    found = np.empty_like(order)
    found[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return found


def table_layout(design: Design) -> Layout | None:
    """For the models of `icc`: subject; subject and rater; or those and their interaction."""
    subject, *others = design.terms
    if design.fixed.names != (INTERCEPT,) or len(others) > 2:
        return None
    if others:
        rater, cell = others[0], crossing(subject, others[0])
        crossed = not (design.nesting[0, 1] or design.nesting[1, 0])
        levels = others[1].levels if len(others) == 2 else design.size
        on_cells = levels == cell.levels and design.nesting[2, :2].all()
        if not (crossed and on_cells and rater.levels <= MOST_RATERS):
            return None
        columns, layers = rater.codes, _occurrence(cell)
    else:
        columns, layers = _occurrence(subject), np.zeros_like(subject.codes)
    shape = subject.levels, int(columns.max()) + 1, int(layers.max()) + 1
    if math.prod(shape) > max(_CELLS_PER_RATING * design.size, _SMALL_TABLE):
        return None
    return Layout(shape, np.ravel_multi_index((subject.codes, columns, layers), shape))
