"""From a file's bytes to a grid of typed cells. Nothing here decides what a column is for.

A format is known by its content, never by the file's name.
"""

from collections.abc import Sequence

from ..._util.errors import IccError
from ..._util.messages import file_option
from .binary_formats import is_parquet, is_statistical, read_parquet, read_statistical
from .grid import DeclaredCodes, Grid
from .loading import Source, decode, load, unpack
from .text_formats import is_json, read_delimited, read_json
from .workbooks import is_workbook, read_workbook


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
    """The cells of a file in any format. `marks` mean a missing score, and `notes` is added to."""
    content, meanings = load(source), DeclaredCodes(marks, levels)
    if isinstance(content, bytes) and is_workbook(content := unpack(content)):
        return read_workbook(content, sheet, meanings, notes)
    if sheet is not None:
        raise IccError(
            f"The input is no workbook, so it has no sheets. Drop {file_option('sheet')}."
        )
    if isinstance(content, bytes) and is_parquet(content):
        return read_parquet(content, meanings, notes)
    if isinstance(content, bytes) and is_statistical(content):
        return read_statistical(content, encoding, meanings, notes)
    text = decode(content, encoding, notes)
    if is_json(text):
        return read_json(text, meanings, notes)
    return read_delimited(text, delimiter, meanings, notes)
