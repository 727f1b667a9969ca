"""Parquet, SPSS, Stata and SAS files."""

import datetime
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._util.arrays import Ints
from ..._util.messages import cell_listing
from .grid import LABELLED, DeclaredCodes, Grid, TypedCell, grid_of_columns, time_cell
from .loading import MAX_BYTES, MAX_CELLS, check_bytes, check_shape, reading_errors, require_library

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")

# pyreadstat's reader, the format's name, and how its files begin.
_FORMATS = (
    ("read_sav", "SPSS", rb"\$FL[23]"),
    ("read_dta", "Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00"),
    ("read_xport", "SAS", rb"HEADER RECORD\*{7}LIB"),
    ("read_sas7bdat", "SAS", rb"\x00{12}\xc2\xea\x81\x60"),
)


def is_parquet(content: bytes) -> bool:
    # A CSV's first column may be named PAR1, but no binary field follows the name.
    return content.startswith((b"PAR1\x15", b"PAR1\x19"))


def read_parquet(content: bytes, meanings: DeclaredCodes, notes: list[str]) -> Grid:
    parquet, arrow = (require_library(name, "Parquet") for name in ("pyarrow.parquet", "pyarrow"))
    with reading_errors("Parquet file"):
        about = parquet.read_metadata(arrow.BufferReader(content))
        _check_parquet_size(about)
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


def _check_parquet_size(about: Any) -> None:
    check_shape(about.num_rows * about.num_columns, about.num_columns)
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    check_bytes(sum(group.total_byte_size for group in groups), "The unpacked file")
    # A cell that is a list holds many values.
    parts = (group.column(at) for group in groups for at in range(about.num_columns))
    check_shape(sum(part.num_values for part in parts))


def _coded(arrow: Any, column: Any) -> tuple[Ints, list[Any]]:
    if not len(column) or column.null_count == len(column):
        return np.full(len(column), -1), []
    if arrow.types.is_nested(column.type):
        return np.arange(len(column)), column.to_pylist()
    if arrow.types.is_float16(column.type):
        return np.arange(len(column)), column.to_numpy().tolist()
    coded = column.combine_chunks().dictionary_encode()
    return coded.indices.cast("int64").fill_null(-1).to_numpy(), coded.dictionary.to_pylist()


def is_statistical(content: bytes) -> bool:
    return any(re.match(signature, content) for _, _, signature in _FORMATS)


def read_statistical(
    content: bytes, encoding: str | None, meanings: DeclaredCodes, notes: list[str]
) -> Grid:
    reader, name, _ = next(entry for entry in _FORMATS if re.match(entry[2], content))
    read = getattr(require_library("pyreadstat", f"{name} files"), reader)
    with reading_errors(f"{name} file"), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ratings")
        path.write_bytes(content)
        read = partial(read, str(path), encoding=encoding)
        declared = {"user_missing": True} if name == "SPSS" else {}
        about = read(metadataonly=True, **declared)[1]
        _check_statistical_size(about, about.number_rows or 0)
        # Not every file says how many rows it has.
        most = min(MAX_CELLS // max(len(about.column_names), 1), MAX_BYTES // _row_bytes(about))
        read = partial(read, row_limit=most + 1)
        frame = read()[0]
        _check_statistical_size(about, len(frame))
        if times := [column for column in frame if _holds_times(frame[column])]:
            # As times of day, durations would wrap round at 24 hours.
            seconds = read(usecols=times, disable_datetime_conversion=True)[0]
            for column in times:
                if name != "Stata":
                    frame[column] = seconds[column].map(time_cell, na_action="ignore")
    if about.missing_ranges:
        notes.append(
            f"The values that the file declares missing in {cell_listing(about.missing_ranges)} "
            "were read as missing."
        )
    labels = about.variable_value_labels
    columns = (_labelled(frame[column], labels.get(column, {})) for column in frame)
    return grid_of_columns(list(frame), columns, meanings, notes)


def _row_bytes(about: Any) -> int:
    return max(sum(about.variable_storage_width.values()), 1)


def _check_statistical_size(about: Any, rows: int) -> None:
    width = len(about.column_names)
    check_shape(rows * width, width)
    check_bytes(rows * _row_bytes(about), "The unpacked file")


def _holds_times(column: "pd.Series[Any]") -> bool:
    first = column.first_valid_index()
    return first is not None and isinstance(column.at[first], datetime.time)


def _labelled(column: "pd.Series[Any]", labels: dict[Any, str]) -> tuple[Ints, list[Any]]:
    """A labelled number counts as the number, and is shown as its label."""
    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    shown = [str(labels.get(value) or value).strip().casefold() for value in values]
    # One label on two numbers must not make one subject or rater of them.
    unique = len(set(shown)) == len(shown)
    for at, value in enumerate(values if labels else ()):
        if labels.get(value) and not isinstance(value, str):
            text = labels[value] if unique else f"{value:.15g} = {labels[value]}"
            values[at] = TypedCell(text, value, LABELLED)
    return codes, values
