"""JSON Lines, and JSON that holds a table."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..._errors import IccError
from ..messages import quote
from . import limits
from .cells import Cell, Grid, Meanings, build_grid
from .nested import leaves
from .typed import as_cell

# Between records: space, comments, and the fence that a chat puts round them.
_BETWEEN = re.compile(r"\s*(?:(?:#|//|```)[^\r\n]*\s*)*")
_START = re.compile(r'\[\s*(?:\{|\[\s*[-\d"])|\{\s*"')


def _next_record(text: str, at: int) -> int:
    between = _BETWEEN.match(text, at)
    return between.end() if between else at


def is_json(text: str) -> bool:
    return _START.match(text, _next_record(text, 0)) is not None


def read_json(text: str, meanings: Meanings, notes: list[str]) -> Grid:
    limits.check_shape(text.count('":') - text.count('\\":'))
    try:
        records = _table_in(list(_documents(text)))
        if all(isinstance(record, list) for record in records):
            return build_grid(([*map(as_cell, row)] for row in records), None, meanings, notes)
        rows, copies = _flat_rows(records)
    except RecursionError:
        raise IccError("The JSON is nested too deeply. Write one flat object a line.") from None
    names = list(dict.fromkeys(name for row in rows for name in row))
    limits.check_shape(len(rows) * len(names), len(names))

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
        limits.check_shape(len(labels) * len(values))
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
            limits.check_shape(len(rows) * len(shared))
            for name in shared if at else ():
                copies.setdefault(name, []).append(len(rows))
    return rows, copies
