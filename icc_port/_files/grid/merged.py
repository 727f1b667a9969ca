"""Cells that span several rows. One that spans columns stays as a CSV export has it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..messages import listing
from .cells import Grid

_DOWN_ONE_COLUMN = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d+):\1(\d+)["']""")


class Merge(NamedTuple):
    """Numbered from 1."""

    column: int
    first_row: int
    last_row: int


def xlsx_merges(xml: bytes) -> Iterator[Merge]:
    for letters, first, last in _DOWN_ONE_COLUMN.findall(xml):
        column = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
        yield Merge(column, int(first), int(last))


def fill_down(grid: Grid, merges: Iterable[Merge], notes: list[str]) -> Grid:
    codes = grid.codes
    copied: dict[int, list[int]] = {}
    for column, first, last in merges:
        top, end = np.searchsorted(grid.rows, [first, last + 1])
        within = end - top > 1 and grid.rows[top] == first and column <= codes.shape[1]
        if within and codes[top, column - 1]:
            codes[top:end, column - 1] = codes[top, column - 1]
            copied.setdefault(column, []).extend(grid.rows[top + 1 : end].tolist())
    if copied:
        notes.append(
            f"Merged cells in column {listing(sorted(copied), quoted=False)} were read in each "
            "row that they span."
        )
    return replace(grid, cells=replace(grid.cells, copied=copied))
