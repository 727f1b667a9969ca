"""Choose the terms to absorb: one term and those nested in it, which form independent blocks."""

from dataclasses import dataclass

import numpy as np

from ..._data.design import Design, Term
from ..._errors import IccError
from ..._options import listing
from ..._types import Floats, Ints

MAX_DENSE_LEVELS = 6_000
MAX_WORKING_BYTES = 8e9
# Time of a sparse multiply-add, and of one in a small block, in dense multiply-adds.
_SPARSE_COST, _BLOCK_COST = 150, 30


@dataclass(frozen=True, eq=False)
class Partition:
    cluster: Term
    absorbed: list[int]
    dense: list[int]
    block_sizes: Ints
    sparse_coupling: bool
    dense_levels: int
    operations: float
    memory: float


def _padded(sizes: Ints) -> Ints:
    """Block sizes rounded up, so that few stacks hold them all."""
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
    operations = (
        _BLOCK_COST * (blocks**3).sum()
        + width**3
        + (_SPARSE_COST * pairs if sparse else cells * (width + _BLOCK_COST))
    )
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
