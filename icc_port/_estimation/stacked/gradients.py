"""Each subject's part of the REML score, from which `units` leaves that subject out."""

import numpy as np

from ..._types import Floats
from ..studies import REPLICATED
from .cells import CellSums, CellWeights
from .likelihood import StackedPoint


def _squared_lengths(columns: Floats, metric: Floats) -> Floats:
    """c' metric c for each vector c along the second axis."""
    flat = columns.reshape(*columns.shape[:2], -1)
    lengths = np.einsum("tcs,tcs->ts", metric @ flat, flat)
    return np.asarray(lengths.reshape(len(columns), *columns.shape[2:]))


def _unexplained(cells: CellSums, point: StackedPoint) -> Floats:
    """Each subject's ratings, less their leverage and their share of the raters' effects."""
    sizes = cells.sizes.sum(axis=1)
    fixed = np.broadcast_to(cells.basis.T, (len(sizes), *cells.basis.T.shape))
    leverage = _squared_lengths(fixed, np.linalg.inv((fixed * sizes[:, None]) @ cells.basis))
    by_rater = np.einsum("tad,ad->td", point.rater_block @ cells.contrasts, cells.contrasts)
    by_rating = point.components[:, 1:2] * by_rater / np.maximum(cells.sizes.sum(axis=-1), 1)
    return np.asarray(sizes * (1 - leverage) - np.einsum("td,tds->ts", by_rating, cells.sizes))


def subject_gradients(cells: CellSums, point: StackedPoint) -> tuple[Floats, Floats]:
    """Half of y'PVPy less its expectation, as (tables, components but the raters', subjects).

    Also each subject's total of Py.
    """
    subject, error = point.components[:, :1], point.components[:, -1:]
    replicated = point.components.shape[-1] == len(REPLICATED)
    cell = point.components[:, 2:3] if replicated else np.zeros_like(error)
    weights = CellWeights(cells.sizes, np.hstack([subject, cell, error]))
    pulled = weights.times(cells.columns())
    pulls = np.einsum("tc,tcds->tds", point.combination, pulled)  # Py, summed over each cell.

    expected = weights.row_sums.sum(axis=1) - _squared_lengths(pulled.sum(axis=2), point.kernel)
    effects = pulls.sum(axis=1)
    parts = [effects**2 - expected]
    left = _unexplained(cells, point) - subject * expected
    if replicated:
        expected = (weights.diagonal - _squared_lengths(pulled, point.kernel)).sum(axis=1)
        parts.append((pulls**2).sum(axis=1) - expected)
        left -= cell * expected
    squares = (pulls**2 * weights.per_rating).sum(axis=1) + cells.within / error**2
    return np.stack([*parts, squares - left / error], axis=1) / 2, effects
