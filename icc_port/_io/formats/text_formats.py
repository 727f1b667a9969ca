"""Delimited text, JSON and JSON Lines."""

import csv
import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.errors import IccError
from ..._util.messages import file_option, quote
from .grid import Cell, DeclaredCodes, Grid, as_cell, build_grid, leaves
from .loading import MAX_CELLS, check_shape

# Commas come last because they also serve as decimal marks between the others.
_DELIMITERS = "\t;|,"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_SIZE = 1 << 18
# Between records: space, comments, and the fence that a chat puts round them.
_BETWEEN = re.compile(r"\s*(?:(?:#|//|```)[^\r\n]*\s*)*")
_START = re.compile(r'\[\s*(?:\{|\[\s*[-\d"])|\{\s*"')


def read_delimited(
    text: str, delimiter: str | None, meanings: DeclaredCodes, notes: list[str]
) -> Grid:
    if re.match(r"\s*(?:<[?!a-zA-Z][^,;\t\n]*[ >][^,;\t\n]*<|<[?!]|<html)", text):
        raise IccError("The input is HTML or XML, not a table. Save it as CSV or xlsx.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = _detect(text) if delimiter is None else _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise IccError(
            f"{quote(delimiter)} cannot separate cells. Give one character, as in "
            f"{file_option('delimiter', ';')}, or the word tab or space."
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
    if len(text) <= MAX_CELLS:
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
        check_shape(cells)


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
    lines, padded = io.StringIO(text, newline=""), ' "' in text
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=True)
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
            f"stray quotation mark, or name the separator with {file_option('delimiter')}."
        ) from None


def _next_record(text: str, at: int) -> int:
    between = _BETWEEN.match(text, at)
    return between.end() if between else at


def is_json(text: str) -> bool:
    return _START.match(text, _next_record(text, 0)) is not None


def read_json(text: str, meanings: DeclaredCodes, notes: list[str]) -> Grid:
    check_shape(text.count('":') - text.count('\\":'))
    try:
        records = _table_in(list(_documents(text)))
        if all(isinstance(record, list) for record in records):
            return build_grid(([*map(as_cell, row)] for row in records), None, meanings, notes)
        rows, copies = _flat_rows(records)
    except RecursionError:
        raise IccError("The JSON is nested too deeply. Write one flat object a line.") from None
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_shape(len(rows) * len(names), len(names))

    def lines() -> Iterator[list[Cell]]:
        yield [*names]
        for row in rows:
            yield [as_cell(row.get(name)) for name in names]

    grid = build_grid(lines(), None, meanings, notes)
    copied = {at: copies[name] for at, name in enumerate(names, 1) if name in copies}
    return replace(grid, cells=replace(grid.cells, copied=copied), rows=grid.rows - 1, named=True)


def _documents(text: str) -> Iterator[Any]:
    decode, at = json.JSONDecoder(strict=False).raw_decode, 0
    while (at := _next_record(text, at)) < len(text):
        try:
            document, at = decode(text, at)
        except ValueError as error:
            raise IccError(
                f"The input is not valid JSON ({error}). Correct or remove that line."
            ) from None
        yield document


def _table_in(documents: list[Any]) -> list[Any]:
    """The records, also of one document that holds a table as pandas writes it."""
    if len(documents) > 1:
        return documents
    whole = documents[0]
    if isinstance(whole, list):
        return whole
    if {"columns", "data"} <= whole.keys() <= {"columns", "data", "index"}:
        columns, data = whole["columns"], whole["data"]
        if isinstance(data, list) and all(isinstance(row, list) for row in (columns, *data)):
            return [columns, *data]
    if whole.keys() == {"schema", "data"} and isinstance(whole["data"], list):
        return whole["data"]
    values = list(whole.values())
    if len(values) > 1 and all(isinstance(column, dict) for column in values):
        labels = dict.fromkeys(label for column in values for label in column)
        check_shape(len(labels) * len(values))
        return [{"": at, **{name: cells.get(at) for name, cells in whole.items()}} for at in labels]
    if len(values) > 1 and all(isinstance(v, list) and len(v) == len(values[0]) for v in values):
        return [dict(zip(whole, row, strict=True)) for row in zip(*values, strict=True)]
    return [whole]


def _holds_ratings(value: Any) -> bool:
    """Whether this is a list of objects with numbers in them, unlike the turns of a chat."""
    return (
        isinstance(value, list)
        and all(isinstance(item, dict) for item in value)
        and any(isinstance(leaf, int | float) for leaf in leaves(value).values())
    )


def _flat_rows(records: list[Any]) -> tuple[list[dict[str, Any]], dict[str, list[int]]]:
    """A row for each record, or for each object in its list; and the rows that repeat a field."""
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise IccError(
                f"Record {number} of the JSON is {quote(record)}, not an object. Write one object "
                "for each row."
            )
    lists = {key for record in records for key, value in record.items() if _holds_ratings(value)}
    if len(lists) != 1:
        return [leaves(record) for record in records], {}
    key = lists.pop()
    rows: list[dict[str, Any]] = []
    copies: dict[str, list[int]] = {}
    for record in records:
        items = record.pop(key, None)
        shared = leaves(record)
        for at, item in enumerate(items if isinstance(items, list) and items else [items or {}]):
            rows.append(shared | leaves(item, key))
            check_shape(len(rows) * len(shared))
            for name in shared if at else ():
                copies.setdefault(name, []).append(len(rows))
    return rows, copies
