"""Find the table in a grid: leave out titles, empty lines, units, totals and footnotes."""

import re

import numpy as np

from .._errors import IccError
from . import vocabulary
from .grid.cells import EMPTY, MISSING, NUMBER, TEXT, Grid, Integers
from .header import Top
from .identifiers import counts_rows
from .messages import WITHOUT_HEADER, listing, option, quote, row_listing
from .table import Column, Table

_MOST_FOOTER_ROWS = 30


def find_table(grid: Grid, header: bool | None, notes: list[str]) -> Table:
    kind = grid.cells.kind[grid.codes]
    filled = np.flatnonzero((kind != EMPTY).any(axis=1))
    if not filled.size:
        raise IccError("The input is empty. Check that the ratings were saved or exported to it.")
    start, has_header = Top(grid.cells, grid.codes[filled], grid.rows[filled]).find_start(
        header, notes
    )
    _note_skipped(grid, filled[:start], "above the table", notes)
    heading = int(filled[start]) if has_header else None
    body = filled[start + has_header :]
    gaps = np.diff(grid.rows[filled[start:]]) > 1
    if gaps.any():
        notes.append(
            f"Empty rows after {row_listing(grid.rows[filled[start:-1]][gaps])} were skipped."
        )

    blank = (kind[body] <= MISSING).all(axis=1)
    _note_skipped(grid, body[blank], "with no values", notes)
    body = body[~blank]
    if has_header and len(body) > 1 and _is_units(grid, body):
        _note_skipped(grid, body[:1], "as units or a second header", notes)
        body = body[1:]
    end = _footer_start(grid, body)
    _note_skipped(grid, body[end:], "as a summary or footnote", notes)
    body = body[:end]
    if not body.size:
        raise IccError(
            f"There are no data below row {grid.rows[filled[start]]}. Check the export, or use "
            f"{WITHOUT_HEADER} if that row is data."
        )
    return Table(_columns(grid, heading, body, notes), grid.delimiter, notes)


def _texts(grid: Grid, index: int) -> list[str]:
    return list(grid.cells.text[grid.codes[index]])


def _note_skipped(grid: Grid, indices: Integers, reason: str, notes: list[str]) -> None:
    if indices.size:
        shown = quote(" ".join(filter(None, _texts(grid, indices[0]))))
        notes.append(f"Skipped {row_listing(grid.rows[indices])} {reason}: {shown}.")


def _is_units(grid: Grid, body: Integers) -> bool:
    """Whether the first row has words over numbers, and no label of a subject."""
    first, second = grid.cells.kind[grid.codes[body[:2]]]
    labels = grid.cells.text[grid.codes[body[0], (first == TEXT) & (second == TEXT)]]
    return (
        NUMBER not in first
        and NUMBER in second
        and all(re.fullmatch(r"[(\[].*[)\]]|units?|text", text, re.IGNORECASE) for text in labels)
    )


def _footer_start(grid: Grid, body: Integers) -> int:
    end = len(body)
    for position in range(len(body) - 1, max(0, len(body) - _MOST_FOOTER_ROWS), -1):
        codes = grid.codes[body[position]]
        kind = grid.cells.kind[codes]
        first = int(np.argmax(kind > MISSING))
        label = grid.cells.text[codes[first]]
        if kind[first] != TEXT or codes[first] in grid.codes[body[:position], first]:
            break
        alone = (kind != EMPTY).sum() == 1 and grid.codes.shape[1] > 1
        is_footnote = label.startswith("# ") or (alone and end == position + 1)
        among_numbers = grid.cells.kind[grid.codes[body[0], first]] == NUMBER
        is_statistic = among_numbers and vocabulary.may_be_summary(label)
        if is_footnote or is_statistic or vocabulary.is_summary_label(label):
            end = position
        elif not (alone or vocabulary.may_be_summary(label)):
            break
    return end


def _columns(grid: Grid, heading: int | None, body: Integers, notes: list[str]) -> list[Column]:
    codes, rows = grid.codes[body], grid.rows[body]
    used = (grid.cells.kind[codes] != EMPTY).any(axis=0)
    titles = [""] * len(used) if heading is None else _texts(grid, heading)
    if grid.delimiter is not None:
        width = int(np.bincount(grid.lengths[body]).argmax())
        if heading is not None and _has_bare_row_names(grid, heading, body):
            titles = ["", *titles[:-1]]
            notes.append("The header is one name short, so column 1 was read as row names.")
        elif heading is not None:
            width = int(grid.lengths[heading])
        needed = max((i + 1 for i in range(width) if used[i] or titles[i]), default=0)
        _check_lengths(grid, body, width, needed, notes)
    kept = [i for i, title in enumerate(titles) if title or used[i]]
    if gaps := sorted(set(range(kept[0], kept[-1])).difference(kept)):
        notes.append(f"Skipped empty column {listing((i + 1 for i in gaps), quoted=False)}.")
    return [
        Column(
            titles[i] or f"column {i + 1}",
            bool(titles[i]),
            i + 1,
            np.ascontiguousarray(codes[:, i]),
            rows,
            grid.cells,
        )
        for i in kept
    ]


def _has_bare_row_names(grid: Grid, heading: int, body: Integers) -> bool:
    """R's write.table puts no name, not even an empty one, over the row names."""
    width, cells = grid.lengths[heading], grid.cells
    if np.any(grid.lengths[body] != width + 1) or not grid.codes[body, width].any():
        return False
    first, second = grid.codes[body, 0], grid.codes[body, 1]
    counted = counts_rows(cells.with_point[first])
    if vocabulary.is_subject(_texts(grid, heading)[0]):
        return counted and bool(cells.kind[second[0]] == TEXT or cells.with_point[second[0]] == 1)
    return counted or (len(set(first)) == len(first) and bool(np.all(cells.kind[first] == TEXT)))


def _check_lengths(grid: Grid, body: Integers, width: int, needed: int, notes: list[str]) -> None:
    overlong = (grid.cells.kind[grid.codes[body, width:]] != EMPTY).any(axis=1)
    short = grid.lengths[body] < needed
    # Between spaces, nothing shows which cell of a short row is the missing one.
    wrong = overlong | short if grid.delimiter == " " else overlong
    if wrong.any():
        index = body[wrong.argmax()]
        raise IccError(
            f"Row {grid.rows[index]} has {grid.lengths[index]} cells where {width} are expected. "
            f"Look for a lost cell or an unquoted {quote(grid.delimiter)} in a label or number, "
            f"or name the separator with {option('delimiter')}."
        )
    if short.any():
        notes.append(
            f"Cells absent from the end of {row_listing(grid.rows[body[short]])} count as missing."
        )
