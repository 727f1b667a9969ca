"""The mixed-model equations: which terms are absorbed, and the cross-products.

One term, the *cluster*, and those nested in it are *absorbed*: their indicators Z give independent
blocks. Their levels are laid out in *slots*, cluster by cluster; unused slots pad a block to its
stack's size. The other terms' levels and then the fixed effects are the *dense* columns F.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.design import Design, Term
from ..._util.arrays import Floats, Ints
from ..._util.errors import IccError
from ..._util.messages import listing
from .linalg import Blocks, DenseCoupling, SparseCoupling

MAX_DENSE_LEVELS = 6_000
MAX_WORKING_BYTES = 8e9
# Time of a sparse multiply-add, and of one in a small block, in dense multiply-adds.
_SPARSE_COST, _BLOCK_COST = 150, 30


@dataclass(frozen=True, eq=False)
class Partition:
    """The terms, by index, split into absorbed and dense; and what an evaluation then costs."""

    cluster: Term
    absorbed: list[int]
    dense: list[int]
    block_sizes: Ints  # Each cluster's slots, with padding.
    sparse_coupling: bool  # Whether Z'F is stored as a sparse matrix.
    dense_levels: int
    operations: float  # In dense multiply-adds.
    memory: float  # In bytes.


def _padded(sizes: Ints) -> Ints:
    """Block sizes rounded up, so that they fall into few stacks."""
    largest = sizes.max()
    if len(sizes) * float(largest) ** 3 <= 4 * (sizes.astype(float) ** 3).sum() + 1e5:
        return np.full_like(sizes, largest)
    return np.asarray(
        np.minimum(np.ceil(1.5 ** np.ceil(np.log(sizes) / np.log(1.5))), largest), int
    )


def _partition(design: Design, index: int) -> Partition:
    cluster, terms = design.terms[index], design.terms
    absorbed = [k for k in range(len(terms)) if design.nesting[k, index]]
    dense = [k for k in range(len(terms)) if k not in absorbed]
    sizes = np.ones(cluster.levels, dtype=int)
    for k in absorbed:
        if k != index:
            sizes += np.bincount(terms[k].level_of(cluster))
    sizes = _padded(sizes)
    blocks: Floats = sizes.astype(float)
    levels = sum(terms[k].levels for k in dense)
    width = levels + len(design.fixed.names)
    links = np.minimum(cluster.counts * len(absorbed) * len(dense), blocks * levels)
    pairs, cells = float(links @ links) / 2, blocks.sum() * width
    sparse = _SPARSE_COST * pairs + 1e6 < cells * width and levels > 0
    coupling_cost = _SPARSE_COST * pairs if sparse else cells * (width + _BLOCK_COST)
    operations = _BLOCK_COST * (blocks**3).sum() + width**3 + coupling_cost
    memory = 80 * (blocks @ blocks) + 80 * width**2 + (50 * pairs if sparse else 24 * cells)
    return Partition(cluster, absorbed, dense, sizes, sparse, levels, operations, float(memory))


def choose_partition(design: Design, absorb: int | None = None) -> Partition:
    """The cheapest partition within the size limits, found before any large array exists.

    `absorb` leaves no choice but to absorb that term.
    """
    indices = range(len(design.terms)) if absorb is None else [absorb]
    options = [_partition(design, index) for index in indices]
    options.sort(key=lambda option: option.operations)
    for option in options:
        if option.dense_levels <= MAX_DENSE_LEVELS and option.memory <= MAX_WORKING_BYTES:
            return option
    best = options[0]
    culprits = listing(design.terms[k].name for k in best.dense or best.absorbed)
    raise IccError(
        f"The design is past the size limit at term {culprits}: beside {best.cluster.name!r} and "
        f"the terms nested in it, it has {best.dense_levels:,} levels (limit {MAX_DENSE_LEVELS:,}) "
        f"and needs about {best.memory / 1e9:.1f} GB (limit {MAX_WORKING_BYTES / 1e9:g}). "
        "Fit a sample of that term's levels, or remove it."
    )


def _tally(rows: list[Ints], columns: list[Ints], shape: tuple[int, int]) -> Floats:
    """The number of ratings in each (row, column)."""
    table = np.zeros(shape[0] * shape[1])
    for row in rows:
        for column in columns:
            np.add.at(table, row * shape[1] + column, 1.0)
    return table.reshape(shape)


def _sparse_tally(rows: list[Ints], columns: list[Ints], shape: tuple[int, int]) -> Any:
    from scipy.sparse import coo_array

    row = np.concatenate([row for row in rows for _ in columns])
    column = np.concatenate([column for _ in rows for column in columns])
    return coo_array((np.ones(len(row)), (row, column)), shape=shape).tocsr()


class Equations:
    """A design's cross-products: `absorbed_gram` Z'Z, `coupling` Z'F and `dense_gram` F'F.

    `slots` and `columns` give each rating's place in Z or F by term. F has `levels` random columns.
    """

    def __init__(self, design: Design, absorb: int | None = None) -> None:
        self.design = design
        self.partition = partition = choose_partition(design, absorb)
        count = len(design.terms)
        shapes, position, entry_of_row = self._lay_out_slots(partition)
        starts = np.cumsum([0, *(design.terms[k].levels for k in partition.dense)])
        self.levels = levels = partition.dense_levels
        self.columns = {
            k: design.terms[k].codes + start
            for k, start in zip(partition.dense, starts, strict=False)
        }
        self.term_of_level = np.repeat(np.array(partition.dense, dtype=int), np.diff(starts))
        # Indicators of the term that each slot, and each dense level, belongs to.
        self.slot_terms = (self.term_of_slot[:, None] == np.arange(count)).astype(float)
        self.level_terms = (self.term_of_level[:, None] == np.arange(count)).astype(float)

        slots, columns = list(self.slots.values()), list(self.columns.values())
        entries = np.zeros(sum(n * size * size for n, size in shapes))
        for row in slots:
            for column in slots:
                np.add.at(entries, entry_of_row[row] + position[column], 1.0)
        self.absorbed_gram = Blocks.from_entries(shapes, entries)

        slot_fixed, dense_fixed = self.totals(design.fixed.basis.T)
        self.dense_gram = np.empty((len(dense_fixed), len(dense_fixed)))
        self.dense_gram[:levels, :levels] = _tally(columns, columns, (levels, levels))
        self.dense_gram[:, levels:], self.dense_gram[levels:] = dense_fixed, dense_fixed.T

        shape = (len(position), levels)
        self.coupling: DenseCoupling | SparseCoupling
        if partition.sparse_coupling:
            counts = _sparse_tally(slots, columns, shape)
            self.coupling = SparseCoupling(shapes, counts, slot_fixed, entry_of_row, position)
        else:
            self.coupling = DenseCoupling(shapes, _tally(slots, columns, shape), slot_fixed)

    def _lay_out_slots(self, partition: Partition) -> tuple[list[tuple[int, int]], Ints, Ints]:
        """Give each absorbed level a slot.

        Returns the stacks' shapes, each slot's position in its block, and where its row of the
        block starts among all the blocks' entries.
        """
        sizes = partition.block_sizes
        order = np.argsort(sizes, kind="stable")
        ordered = sizes[order]
        starts = np.cumsum(ordered) - ordered
        free = np.empty_like(starts)
        free[order] = starts
        width = np.repeat(ordered, ordered)
        self.term_of_slot = np.full(len(width), partition.absorbed[0])
        self.slots: dict[int, Ints] = {}
        for k in partition.absorbed:
            term = self.design.terms[k]
            cluster = term.level_of(partition.cluster)
            per_cluster = np.bincount(cluster)
            slot = np.empty_like(cluster)
            offsets = np.repeat(free - (np.cumsum(per_cluster) - per_cluster), per_cluster)
            slot[np.argsort(cluster, kind="stable")] = np.arange(len(slot)) + offsets
            free += per_cluster
            self.term_of_slot[slot] = k
            self.slots[k] = slot[term.codes]
        stacks = np.bincount(sizes)
        shapes = [(int(stacks[size]), int(size)) for size in np.flatnonzero(stacks)]
        return shapes, np.arange(len(width)) - np.repeat(starts, ordered), np.cumsum(width) - width

    def totals(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Z'v for the slots and F'v for the dense columns, with a column per row v of `vectors`."""
        basis = self.design.fixed.basis
        by_slot = np.zeros((len(self.term_of_slot), len(vectors)))
        by_column = np.zeros((self.levels + basis.shape[1], len(vectors)))
        by_column[self.levels :] = (vectors @ basis).T
        for index, vector in enumerate(vectors):
            for slots in self.slots.values():
                by_slot[:, index] += np.bincount(slots, vector, len(by_slot))
            for columns in self.columns.values():
                by_column[: self.levels, index] += np.bincount(columns, vector, self.levels)
        return by_slot, by_column

    def at_ratings(self, by_slot: Floats, by_column: Floats) -> Floats:
        """Each term's effects at each rating, a row per term, with a last row to spare."""
        rows = np.empty((len(self.design.names), self.design.size))
        for k, slots in self.slots.items():
            rows[k] = by_slot[slots]
        for k, columns in self.columns.items():
            rows[k] = by_column[columns]
        return rows
