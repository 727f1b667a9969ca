"""Point out what a worksheet holds but does not show.

openpyxl's read-only mode drops the flags for hidden rows and columns, so they come from the XML.
"""

import re
from collections.abc import Iterator

import numpy as np

from ..messages import listing, option, row_listing
from .cells import EMPTY, Grid

_HIDDEN = re.compile(rb"""\shidden=["'](?:1|true)["']""")
_TAG = re.compile(rb"<(?:\w+:)?(row|col)(\s[^<>]*)?>")
_NUMBERED = re.compile(rb"""\s(r|min|max)=["'](\d+)["']""")


def note_hidden(xml: bytes, grid: Grid, notes: list[str]) -> None:
    if not _HIDDEN.search(xml):
        return
    filled = grid.cells.kind[grid.codes] != EMPTY
    spans = list(_hidden_spans(xml))
    rows = np.intersect1d(
        grid.rows[filled.any(axis=1)], [n for tag, n, _ in spans if tag == b"row"]
    )
    if rows.size:
        notes.append(
            f"The sheet hides or filters out {row_listing(rows.astype(int))}, read here like any "
            "other. To leave rows out, delete them."
        )
    column_spans = [(first, last) for tag, first, last in spans if tag == b"col"]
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


def _hidden_spans(xml: bytes) -> Iterator[tuple[bytes, int, int]]:
    """The tag, and the first and last row or column, from 1."""
    row = 0
    for match in _TAG.finditer(xml):
        tag, attributes = match[1], match[2] or b""
        numbers = {name: int(value) for name, value in _NUMBERED.findall(attributes)}
        if tag == b"row":
            row = first = last = numbers.get(b"r", row + 1)
        else:
            first, last = numbers.get(b"min", 0), numbers.get(b"max", 0)
        if _HIDDEN.search(attributes):
            yield tag, first, last
