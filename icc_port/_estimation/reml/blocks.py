"""Block-diagonal matrices, held as stacks of equally sized blocks."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..._types import Floats

Shapes = Sequence[tuple[int, int]]


def stacked_product(left: Floats, right: Floats) -> Floats:
    # matmul pays per block, which dominates when the blocks are numbers.
    return left * right if left.shape[-1] == 1 else left @ right


def split_rows(shapes: Shapes, rows: Floats) -> Iterator[Floats]:
    """The rows of a vector or matrix as a (blocks, size, columns) array per stack."""
    start = 0
    for count, size in shapes:
        yield rows[start : start + count * size].reshape(count, size, rows[0].size)
        start += count * size


def _joined(parts: list[Floats]) -> Floats:
    return parts[0].ravel() if len(parts) == 1 else np.concatenate([p.ravel() for p in parts])


class Blocks:
    def __init__(self, stacks: list[Floats]) -> None:
        self.stacks = stacks
        self.shapes = [(len(stack), stack.shape[1]) for stack in stacks]

    @classmethod
    def from_entries(cls, shapes: Shapes, entries: Floats) -> "Blocks":
        flat = split_rows([(count, size * size) for count, size in shapes], entries)
        return cls([part.reshape(n, b, b) for part, (n, b) in zip(flat, shapes, strict=True)])

    @classmethod
    def of_product(cls, shapes: Shapes, left: Floats, right: Floats) -> "Blocks":
        """The diagonal blocks of left @ right.T."""
        pairs = zip(split_rows(shapes, left), split_rows(shapes, right), strict=True)
        return cls([stacked_product(a, b.swapaxes(1, 2)) for a, b in pairs])

    def entries(self) -> Floats:
        return _joined(self.stacks)

    def diagonal(self) -> Floats:
        return _joined([stack.diagonal(axis1=1, axis2=2) for stack in self.stacks])

    def transposed(self) -> "Blocks":
        return Blocks([stack.swapaxes(1, 2) for stack in self.stacks])

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks([a + b for a, b in zip(self.stacks, other.stacks, strict=True)])

    def __matmul__(self, other: "Blocks") -> "Blocks":
        return Blocks(
            [stacked_product(*pair) for pair in zip(self.stacks, other.stacks, strict=True)]
        )

    def _with_rows(self, rows: Floats) -> Iterator[tuple[Floats, Floats]]:
        return zip(self.stacks, split_rows(self.shapes, rows), strict=True)

    def apply(self, rows: Floats) -> Floats:
        """The product with a vector or matrix."""
        return _joined([stacked_product(*pair) for pair in self._with_rows(rows)]).reshape(
            rows.shape
        )

    def scale_rows(self, factors: Floats) -> "Blocks":
        return Blocks([stack * part for stack, part in self._with_rows(factors)])

    def shifted_inverse(self) -> tuple["Blocks", float]:
        """The inverse and log-determinant of the identity plus this matrix."""
        inverses, log_determinant = [], 0.0
        for stack in self.stacks:
            shifted = stack + np.eye(stack.shape[1])
            numbers = stack.shape[1] == 1
            inverses.append(1 / shifted if numbers else np.linalg.inv(shifted))
            log_determinant += (np.log(shifted) if numbers else np.linalg.slogdet(shifted)[1]).sum()
        return Blocks(inverses), log_determinant

    @cached_property
    def roots(self) -> tuple["Blocks", "Blocks"]:
        """L with LL' equal to this matrix of counts, and the pseudo-inverse of L."""
        roots, inverses = [], []
        for stack in self.stacks:
            values, vectors = np.linalg.eigh(stack)
            kept = values > 1e-12 * values[:, -1:]
            lengths = np.sqrt(np.where(kept, values, 1))
            roots.append(vectors * (kept * lengths)[:, None])
            inverses.append(vectors * (kept / lengths)[:, None])
        return Blocks(roots), Blocks(inverses).transposed()
