"""Split delimited text into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from ..._errors import IccError
from ..messages import option, quote
from . import limits
from .cells import Grid, Meanings, build_grid

# Commas come last because they also serve as decimal marks between the others.
_DELIMITERS = "\t;|,"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_SIZE = 1 << 18


def read_delimited(text: str, delimiter: str | None, meanings: Meanings, notes: list[str]) -> Grid:
    if re.match(r"\s*(?:<[?!a-zA-Z][^,;\t\n]*[ >][^,;\t\n]*<|<[?!]|<html)", text):
        raise IccError("The input is HTML or XML, not a table. Save it as CSV or xlsx.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = _detect(text) if delimiter is None else _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise IccError(
            f"{quote(delimiter)} cannot separate cells. Give one character, as in "
            f"{option('delimiter', ';')}, or the word tab or space."
        )
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.splitlines())
    _check_size(text, delimiter)
    # The csv module keeps one limit for the whole process.
    usual_limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))
    try:
        return build_grid(_records(text, delimiter, notes), delimiter, meanings, notes)
    finally:
        csv.field_size_limit(usual_limit)


def _check_size(text: str, delimiter: str) -> None:
    """Count the cells without splitting them. A separator inside quotes ends no cell."""
    if len(text) <= limits.MAX_CELLS:
        return
    ends = (delimiter + ("\n" if "\n" in text else "\r")).encode("latin-1", "replace")
    cells, in_quotes = 0, np.False_
    for start in range(0, len(text), _SAMPLE_SIZE):
        part = text[start : start + _SAMPLE_SIZE]
        letters = np.frombuffer(part.encode("latin-1", "replace"), np.uint8)
        is_end = (letters == ends[0]) | (letters == ends[1])
        if in_quotes or '"' in part:
            quoted = np.logical_xor.accumulate(letters == ord('"')) ^ in_quotes
            is_end, in_quotes = is_end & ~quoted, quoted[-1]
        cells += int(np.count_nonzero(is_end))
        limits.check_shape(cells)


def _detect(text: str) -> str:
    """The delimiter found in most lines, outside quotes."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:_SAMPLE_SIZE])
    if len(text) > _SAMPLE_SIZE:  # The sample may end inside a long quoted cell.
        unquoted = unquoted.partition('"')[0] or unquoted
    lines = [line for line in unquoted.splitlines() if line.strip()]
    # Titles and footnotes are prose, and may outnumber the rows of a small table.
    lines = [line for line in lines if not line.startswith("# ")] or lines
    found = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    best = max(found, key=found.__getitem__)
    spaced = sum(bool(re.search(r"\S +[-+.]?\d[\d.]*(?:\s|$)", line)) for line in lines)
    return " " if spaced > 2 * found[best] else best


def _records(text: str, delimiter: str, notes: list[str]) -> Iterator[list[str]]:
    # Strict parsing catches a stray quote that would swallow rows, but allows no padding.
    if delimiter != " " and '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|[\r\n]|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        skipinitialspace=' "' in text,
        strict=True,
    )
    row, spanning = 0, False
    try:
        for row, record in enumerate(reader, 1):
            if not spanning and reader.line_num != row:
                spanning = True
                notes.append(f"A quoted cell in row {row} spans several lines, read as one row.")
            yield record
    except csv.Error as error:
        raise IccError(
            f"Row {row + 1} cannot be split into cells ({quote(error)}). Look there for a "
            f"stray quotation mark, or name the separator with {option('delimiter')}."
        ) from None
