"""Parquet files."""

import re
from typing import Any

import numpy as np

from . import limits
from .cells import Grid, Integers, Meanings
from .libraries import library, reading
from .typed import grid_of_columns

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def is_parquet(content: bytes) -> bool:
    # A CSV's first column may be named PAR1, but no binary field follows the name.
    return content.startswith((b"PAR1\x15", b"PAR1\x19"))


def read_parquet(content: bytes, meanings: Meanings, notes: list[str]) -> Grid:
    parquet, arrow = (library(name, "Parquet") for name in ("pyarrow.parquet", "pyarrow"))
    with reading("Parquet file"):
        about = parquet.read_metadata(arrow.BufferReader(content))
        _check_size(about)
        # As a dictionary, a long text that many rows share is unpacked only once.
        paths = [about.schema.column(at).path for at in range(about.num_columns)]
        table = parquet.ParquetFile(arrow.BufferReader(content), read_dictionary=paths).read()
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        while any(arrow.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        # pandas stores its index last, and writes it first in a CSV.
        names = table.column_names
        order = sorted(range(len(names)), key=lambda at: names[at] not in index)
        columns = [_coded(arrow, table.column(at)) for at in order]
        heading = ["" if _UNNAMED_INDEX.fullmatch(names[at]) else names[at] for at in order]
        if named := [part for part in index if isinstance(part, dict) and part["name"]]:
            labels = range(*(named[0][key] for key in ("start", "stop", "step")))
            if len(labels) == len(table):
                heading.insert(0, str(named[0]["name"]))
                columns.insert(0, (np.arange(len(table)), list(labels)))
    return grid_of_columns(heading, columns, meanings, notes)


def _check_size(about: Any) -> None:
    limits.check_shape(about.num_rows * about.num_columns, about.num_columns)
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    limits.check_bytes(sum(group.total_byte_size for group in groups), "The unpacked file")
    # A cell that is a list holds many values.
    parts = (group.column(at) for group in groups for at in range(about.num_columns))
    limits.check_shape(sum(part.num_values for part in parts))


def _coded(arrow: Any, column: Any) -> tuple[Integers, list[Any]]:
    if not len(column) or column.null_count == len(column):
        return np.full(len(column), -1), []
    if arrow.types.is_nested(column.type):
        return np.arange(len(column)), column.to_pylist()
    if arrow.types.is_float16(column.type):
        return np.arange(len(column)), column.to_numpy().tolist()
    coded = column.combine_chunks().dictionary_encode()
    return coded.indices.cast("int64").fill_null(-1).to_numpy(), coded.dictionary.to_pylist()
