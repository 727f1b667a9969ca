"""From a file's bytes to a grid of typed cells. Nothing here decides what a column is for.

A format is known by its content, never by the file's name.
"""

from collections.abc import Sequence

from ..._errors import IccError
from ..messages import option
from .cells import Grid, Meanings
from .decoding import Source, decode, load
from .delimited import read_delimited
from .packed import unpack
from .parquet import is_parquet, read_parquet
from .records import is_json, read_json
from .statistical import is_statistical, read_statistical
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
    content, meanings = load(source), Meanings(marks, levels)
    if isinstance(content, bytes) and is_workbook(content := unpack(content)):
        return read_workbook(content, sheet, meanings, notes)
    if sheet is not None:
        raise IccError(f"The input is no workbook, so it has no sheets. Drop {option('sheet')}.")
    if isinstance(content, bytes) and is_parquet(content):
        return read_parquet(content, meanings, notes)
    if isinstance(content, bytes) and is_statistical(content):
        return read_statistical(content, encoding, meanings, notes)
    text = decode(content, encoding, notes)
    if is_json(text):
        return read_json(text, meanings, notes)
    return read_delimited(text, delimiter, meanings, notes)
