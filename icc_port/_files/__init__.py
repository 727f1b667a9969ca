"""Read ratings from files as people save them.

    decoding -> delimited or workbook -> cells -> header, extent -> layout -> wide, long or plain

Each stage appends to one list of notes whatever it skips, merges or assumes.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._errors import IccError
from .._options import as_list
from .extent import find_table
from .grid import Source, read_grid
from .layout import Layout, Roles, choose_layout, drop_row_names, find_subject, numbered_subjects
from .long import long_columns, long_frame
from .messages import WITH_HEADER, WITHOUT_HEADER, option, quote
from .plain import plain_frame
from .table import Table
from .wide import wide_frame

__all__ = ["read_ratings", "read_table"]

_OneOrMore: TypeAlias = str | float | Iterable[str | float] | None


def read_ratings(
    source: Source,
    *,
    layout: Layout | None = None,
    subject: str | int | None = None,
    rater: str | int | None = None,
    score: str | int | None = None,
    raters: Iterable[str | int] | None = None,
    ignore: str | int | Iterable[str | int] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    missing_values: _OneOrMore = None,
) -> pd.DataFrame:
    """Read ratings from CSV, TSV or xlsx into a frame that `icc` takes as it is.

    Options left at None are worked out from the file. A column is given by its name or, if no
    column has that name, by its position from 1.

    Parameters
    ----------
    source
        A path, ``"-"`` for standard input, or an open file; up to 200 MB and 20 million cells.
    layout
        ``"wide"`` (a column per rater) or ``"long"`` (a row per rating).
    subject
        The column of subject labels.
    rater, score
        The columns of rater labels and of scores in a long table.
    raters
        The columns of scores in a wide table.
    ignore
        Columns to leave out.
    header
        Whether the table's first row names the columns.
    delimiter
        One character, ``"tab"`` or ``"space"``.
    decimal
        ``"."`` or ``","``.
    encoding
        The encoding of a text file, such as ``"cp1251"``.
    sheet
        The name of a worksheet, or its position from 1.
    missing_values
        Marks for a missing score, such as ``-999``, in addition to the usual ones.

    Returns
    -------
    DataFrame
        ``attrs["icc_port"]`` holds the ``layout``, the names of the ``subject``, ``rater`` and
        ``score`` columns (None where there is none), and ``notes`` on all that was skipped,
        merged or assumed. Unique subject labels of a wide table are the index.

    Raises
    ------
    IccError
        If the file is unreadable or ambiguous, or has a bad cell.

    Examples
    --------
    >>> import io
    >>> read_ratings(io.StringIO("id;Ann;Bob\\nx;1,5;2\\ny;3;NA\\n"))
        Ann  Bob
    id
    x   1.5  2.0
    y   3.0  NaN
    """
    rater_names = _listed(raters)
    says_long = rater is not None or score is not None
    stated = _stated_layout(layout, says_wide=bool(rater_names), says_long=says_long)
    table = _open_table(source, header, delimiter, decimal, encoding, sheet, missing_values)
    given = Roles(
        subject=None if subject is None else table.find(subject, "subject"),
        rater=None if rater is None else table.find(rater, "rater"),
        score=None if score is None else table.find(score, "score"),
        raters=[table.find(name, "raters") for name in rater_names],
    )
    table = _columns_in_play(table, given, _listed(ignore))

    unassigned = [column for column in table.columns if column not in given.raters]
    label = given.subject or (find_subject(unassigned) if unassigned else None)
    if (stated or choose_layout(table.columns, label)) == "long":
        label, judge, value = long_columns(table, given, by_position=layout == "long")
        frame = long_frame(table, label, judge, value, decimal)
        return _described(
            frame, table, "long", label.name, judge.name if judge else None, value.name
        )
    if label is None and not given.raters:
        label = numbered_subjects(table.columns, table.notes)
    frame, label_name = wide_frame(table, label, given.raters, decimal)
    return _described(frame, table, "wide", label_name)


def read_table(
    source: Source,
    *,
    labels: Iterable[str] = (),
    numeric: Iterable[str] = (),
    predictors: Iterable[str] = (),
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    missing_values: _OneOrMore = None,
) -> pd.DataFrame:
    """The cleaned table, for a model formula: floats where a column is all numbers, else text.

    Columns in `labels` stay text, with spellings of one label merged; those in `numeric` must be
    numbers. Those in `predictors` are the one or the other, by what most of their cells hold.
    Missing cells are NaN. The other options are those of `read_ratings`.
    """
    table = _open_table(source, header, delimiter, decimal, encoding, sheet, missing_values)
    frame = plain_frame(table, _listed(labels), _listed(numeric), _listed(predictors), decimal)
    return _described(frame, table)


def _listed(values: _OneOrMore) -> list[str]:
    return [] if values is None else [str(value) for value in as_list(values)]


def _stated_layout(layout: Layout | None, *, says_wide: bool, says_long: bool) -> Layout | None:
    if layout not in (None, "wide", "long"):
        raise IccError(
            f"There is no layout {quote(layout)}. Use {option('layout', 'wide')} or "
            f"{option('layout', 'long')}."
        )
    wide, long = says_wide or layout == "wide", says_long or layout == "long"
    if wide and long:
        raise IccError(
            f"The options mix two layouts. Use {option('raters')} for a wide table, and "
            f"{option('rater')} and {option('score')} for a long one."
        )
    return "wide" if wide else "long" if long else None


def _open_table(
    source: Source,
    header: bool | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    missing_values: _OneOrMore,
) -> Table:
    # pandas' header=0 means the opposite of False, so a number is refused.
    if not (header is None or isinstance(header, bool | np.bool_)):
        raise IccError(f"header cannot be {header!r}. Use {WITH_HEADER} or {WITHOUT_HEADER}.")
    if decimal not in (None, ".", ","):
        raise IccError(f"{quote(decimal)} is no decimal mark. Give {option('decimal')} . or ,")
    notes: list[str] = []
    marks = _listed(missing_values)
    grid = read_grid(
        source, delimiter=delimiter, encoding=encoding, sheet=sheet, marks=marks, notes=notes
    )
    return find_table(grid, None if header is None else bool(header), notes)


def _columns_in_play(table: Table, given: Roles, ignore: list[str]) -> Table:
    ignored = {table.find(name, "ignore") for name in ignore}
    claimed = [c for c in (given.subject, given.rater, given.score, *given.raters) if c is not None]
    seen = set(ignored)
    for column in claimed:
        if column in seen:
            raise IccError(f"The options name {quote(column.name)} twice. Give it one role.")
        seen.add(column)
    columns = [column for column in table.columns if column not in ignored]
    if not columns:
        raise IccError(f"Every column is left out. Name fewer in {option('ignore')}.")
    if columns[0] not in claimed:
        columns = drop_row_names(columns, table.notes)
    return replace(table, columns=columns)


def _described(
    frame: pd.DataFrame,
    table: Table,
    layout: Layout | None = None,
    subject: str | None = None,
    rater: str | None = None,
    score: str | None = None,
) -> pd.DataFrame:
    frame.attrs["icc_port"] = {
        "layout": layout,
        "subject": subject,
        "rater": rater,
        "score": score,
        "notes": tuple(dict.fromkeys(table.notes)),
    }
    return frame
