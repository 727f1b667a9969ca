"""SPSS, Stata and SAS files, with their declared missing values and value labels."""

import datetime
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..messages import listing
from . import limits
from .cells import Grid, Integers, Meanings
from .libraries import library, reading
from .measures import LABELLED, Valued, clock
from .typed import grid_of_columns

# pyreadstat's reader, the format's name, and how its files begin.
_FORMATS = (
    ("read_sav", "SPSS", rb"\$FL[23]"),
    ("read_dta", "Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00"),
    ("read_xport", "SAS", rb"HEADER RECORD\*{7}LIB"),
    ("read_sas7bdat", "SAS", rb"\x00{12}\xc2\xea\x81\x60"),
)


def is_statistical(content: bytes) -> bool:
    return any(re.match(signature, content) for _, _, signature in _FORMATS)


def read_statistical(
    content: bytes, encoding: str | None, meanings: Meanings, notes: list[str]
) -> Grid:
    reader, name, _ = next(entry for entry in _FORMATS if re.match(entry[2], content))
    read = getattr(library("pyreadstat", f"{name} files"), reader)
    with reading(f"{name} file"), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ratings")
        path.write_bytes(content)
        read = partial(read, str(path), encoding=encoding)
        declared = {"user_missing": True} if name == "SPSS" else {}
        about = read(metadataonly=True, **declared)[1]
        _check_size(about, about.number_rows or 0)
        # Not every file says how many rows it has.
        read = partial(read, row_limit=_most_rows(about) + 1)
        frame = read()[0]
        _check_size(about, len(frame))
        if times := [column for column in frame if _holds_times(frame[column])]:
            # As times of day, durations would wrap round at 24 hours.
            seconds = read(usecols=times, disable_datetime_conversion=True)[0]
            for column in times:
                if name != "Stata":
                    frame[column] = seconds[column].map(clock, na_action="ignore")
    if about.missing_ranges:
        notes.append(
            f"The values that the file declares missing in {listing(about.missing_ranges)} were "
            "read as missing."
        )
    labels = about.variable_value_labels
    columns = (_labelled(frame[column], labels.get(column, {})) for column in frame)
    return grid_of_columns(list(frame), columns, meanings, notes)


def _row_bytes(about: Any) -> int:
    return max(sum(about.variable_storage_width.values()), 1)


def _most_rows(about: Any) -> int:
    by_cells = limits.MAX_CELLS // max(len(about.column_names), 1)
    return min(by_cells, limits.MAX_BYTES // _row_bytes(about))


def _check_size(about: Any, rows: int) -> None:
    width = len(about.column_names)
    limits.check_shape(rows * width, width)
    limits.check_bytes(rows * _row_bytes(about), "The unpacked file")


def _holds_times(column: "pd.Series[Any]") -> bool:
    first = column.first_valid_index()
    return first is not None and isinstance(column.at[first], datetime.time)


def _labelled(column: "pd.Series[Any]", labels: dict[Any, str]) -> tuple[Integers, list[Any]]:
    """A labelled number counts as the number, and is shown as its label."""
    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    shown = [str(labels.get(value) or value).strip().casefold() for value in values]
    # One label on two numbers must not make one subject or rater of them.
    unique = len(set(shown)) == len(shown)
    for at, value in enumerate(values if labels else ()):
        if labels.get(value) and not isinstance(value, str):
            text = labels[value] if unique else f"{value:.15g} = {labels[value]}"
            values[at] = Valued(text, value, LABELLED)
    return codes, values
