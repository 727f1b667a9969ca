"""Split delimited text into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from ..._errors import IccError
from ..messages import option, quote
from . import limits
from .cells import Grid, build_grid

# Commas come last because they also serve as decimal marks between the others.
_DELIMITERS = "\t;|,"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_SIZE = 1 << 18


def read_delimited(
    text: str, delimiter: str | None, missing_values: Sequence[str], notes: list[str]
) -> Grid:
    if re.match(r'\s*(?:<[?!a-zA-Z][^,;\t\n]*[ >][^,;\t\n]*<|<[?!]|<html|\[\s*[\[{]|\{\s*")', text):
        raise IccError("The input is HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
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
    limits.check_shape(text.count(delimiter) + max(text.count("\n"), text.count("\r")))
    return build_grid(_records(text, delimiter, notes), delimiter, missing_values, notes)


def _detect(text: str) -> str:
    """The delimiter found in most lines, outside quotes."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:_SAMPLE_SIZE])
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
