"""The cross-products N between absorbed levels and the dense columns.

The likelihood needs N only through N' B N for block-diagonal B, and the diagonal blocks of N K N'.
"""

from typing import Any

import numpy as np

from ..._types import Floats, Ints
from .blocks import Blocks, Shapes
from .inverse import strips


class DenseCoupling:
    def __init__(self, shapes: Shapes, counts: Floats, fixed: Floats) -> None:
        self._shapes = shapes
        self._matrix = np.hstack([counts, fixed])

    def times(self, columns: Floats) -> Floats:
        return self._matrix @ columns

    def transposed_times(self, rows: Floats) -> Floats:
        return self._matrix.T @ rows

    def gram(self, weights: Blocks) -> Floats:
        return self._matrix.T @ weights.apply(self._matrix)

    def blocks(self, kernel: Floats) -> Blocks:
        return Blocks.of_product(self._shapes, self._matrix @ kernel, self._matrix)


class SparseCoupling:
    """For clusters that each meet few of the dense levels.

    Both products are linear maps between the entries of the blocks and those of a dense matrix.
    That map is listed once, a pair of links in one cluster at a time.
    """

    def __init__(
        self, shapes: Shapes, counts: Any, fixed: Floats, entry_of_row: Ints, position: Ints
    ) -> None:
        from scipy.sparse import coo_array

        self._shapes, self._counts, self._fixed = shapes, counts, fixed
        self._transposed_counts = counts.T
        self._levels = levels = counts.shape[1]
        slot = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
        sizes = np.concatenate([np.full(count * size, size) for count, size in shapes])
        # Each link pairs with itself and the later links of its cluster.
        partners = counts.indptr[(np.arange(len(sizes)) - position + sizes)[slot]]
        partners -= np.arange(len(slot), dtype=partners.dtype)
        first = np.cumsum(partners) - partners
        second = np.arange(partners.sum(), dtype=np.int32)
        second -= np.repeat((first - np.arange(len(slot))).astype(np.int32), partners)
        values = np.repeat(counts.data, partners)
        values *= counts.data[second]
        values[first] /= 2  # The transpose supplies the other half.
        entries = np.repeat(entry_of_row[slot].astype(np.int32), partners)
        if position.any():
            entries += position[slot].astype(np.int32)[second]
        cells = np.repeat(counts.indices.astype(np.int32) * levels, partners)
        cells += counts.indices[second]
        shape = (sum(count * size * size for count, size in shapes), levels * levels)
        self._to_blocks = coo_array((values, (entries, cells)), shape=shape)
        self._to_dense = self._to_blocks.T

    def times(self, columns: Floats) -> Floats:
        levels = self._levels
        return np.asarray(self._counts @ columns[:levels] + self._fixed.dot(columns[levels:]))

    def transposed_times(self, rows: Floats) -> Floats:
        return np.concatenate([self._transposed_counts @ rows, self._fixed.T @ rows])

    def gram(self, weights: Blocks) -> Floats:
        levels = self._levels
        half = (self._to_dense @ weights.entries()).reshape(levels, levels)
        border = self.transposed_times(weights.apply(self._fixed))
        gram = np.empty((len(border), len(border)))
        for rows in strips(levels):
            np.add(half[rows], half[:, rows].T, out=gram[rows, :levels])
        gram[:, levels:], gram[levels:] = border, border.T
        return gram

    def blocks(self, kernel: Floats) -> Blocks:
        levels = self._levels
        border = kernel[:, levels:].copy()
        border[levels:] /= 2
        half = Blocks.from_entries(self._shapes, self._to_blocks @ kernel[:levels, :levels].ravel())
        half += Blocks.of_product(self._shapes, self.times(border), self._fixed)
        return half + half.transposed()
