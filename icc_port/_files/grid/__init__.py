"""From a file's bytes to a grid of typed cells. Nothing here decides what a column is for."""

from collections.abc import Sequence

from ..._errors import IccError
from ..messages import option
from .cells import Grid, Meanings
from .decoding import Source, decode, load
from .delimited import read_delimited
from .workbook import is_workbook, read_workbook

__all__ = ["Source", "read_grid"]


def read_grid(
    source: Source,
    *,
    delimiter: str | None,
    encoding: str | None,
    sheet: str | int | None,
    marks: list[str],
    notes: list[str],
    levels: Sequence[str] = (),
) -> Grid:
    meanings = Meanings(marks, levels)
    content = load(source)
    if isinstance(content, bytes) and is_workbook(content):
        return read_workbook(content, sheet, meanings, notes)
    if sheet is not None:
        raise IccError(f"The input is no workbook, so it has no sheets. Drop {option('sheet')}.")
    return read_delimited(decode(content, encoding, notes), delimiter, meanings, notes)
