"""Point out what a worksheet holds but does not show.

openpyxl's read-only mode drops the flags for hidden rows and columns, so they come from the XML.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..messages import listing, option, row_listing
from .cells import EMPTY, Grid

_HIDDEN = re.compile(rb"""\shidden=["'](?:1|true)["']""")
_TAG = re.compile(rb"<(?:\w+:)?(row|col)(\s[^<>]*)?>")
_NUMBERED = re.compile(rb"""\s(r|min|max)=["'](\d+)["']""")


class Span(NamedTuple):
    """Hidden rows or columns, numbered from 1."""

    axis: str  # "row" or "col"
    first: int
    last: int


def note_hidden(spans: list[Span], grid: Grid, notes: list[str]) -> None:
    if not spans:
        return
    filled = grid.cells.kind[grid.codes] != EMPTY
    hidden = np.zeros(len(grid.rows), dtype=bool)
    for axis, first, last in spans:
        if axis == "row":
            hidden[slice(*np.searchsorted(grid.rows, [first, last + 1]))] = True
    rows = grid.rows[hidden & filled.any(axis=1)]
    if rows.size:
        notes.append(
            f"The sheet hides or filters out {row_listing(rows.astype(int))}, read here like any "
            "other. To leave rows out, delete them."
        )
    column_spans = [(first, last) for axis, first, last in spans if axis == "col"]
    columns = [
        number
        for number in np.flatnonzero(filled.any(axis=0)) + 1
        if any(first <= number <= last for first, last in column_spans)
    ]
    if columns:
        notes.append(
            f"The sheet hides column{'s' * (len(columns) > 1)} {listing(columns, quoted=False)}, "
            f"read here like any other. To leave a column out, use {option('ignore')}."
        )


def xlsx_hidden(xml: bytes) -> Iterator[Span]:
    if not _HIDDEN.search(xml):
        return
    row = 0
    for match in _TAG.finditer(xml):
        tag, attributes = match[1], match[2] or b""
        numbers = {name: int(value) for name, value in _NUMBERED.findall(attributes)}
        if tag == b"row":
            row = first = last = numbers.get(b"r", row + 1)
        else:
            first, last = numbers.get(b"min", 0), numbers.get(b"max", 0)
        if _HIDDEN.search(attributes):
            yield Span(tag.decode(), first, last)
