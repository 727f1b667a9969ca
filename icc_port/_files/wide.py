"""Build the frame of a table with one column per rater."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import IccError
from . import patterns, vocabulary
from .grid.cells import NUMBER, TEXT, Floats
from .labels import require_labels, to_labels
from .messages import option, quote
from .scores import to_numbers
from .strangers import note_strangers
from .summaries import rating_rows
from .table import Column, Table, check_distinct, names


def wide_frame(
    table: Table, subject: Column | None, raters: list[Column], decimal: str | None
) -> tuple[pd.DataFrame, str | None]:
    """The frame, and the name of its subject column if the labels cannot be an index."""
    notes = table.notes
    others = [column for column in table.columns if column is not subject]
    detected = not raters
    raters = raters or _find_raters(others, notes)
    if len(raters) < 2:
        found = f"only {names(raters)}" if raters else f"none among {names(table.columns)}"
        raise IccError(
            f"A wide table needs two or more columns of scores, and there is {found}. Check "
            f"{option('delimiter')} and {option('raters')}, or use {option('layout', 'long')}."
        )
    check_distinct([subject, *raters] if subject else raters)
    if subject is not None:
        keep = rating_rows([subject], raters, notes)
        subject, raters = subject.only(keep), [column.only(keep) for column in raters]
    values = to_numbers(table, raters, decimal)
    if detected:
        _check_for_computed_column(raters, values, notes)
    frame = pd.DataFrame(values, columns=[column.name for column in raters])
    if subject is None:
        return _without_unlabelled_total(frame, int(raters[0].rows[-1]), notes), None

    require_labels(subject, np.ones(len(frame), dtype=bool), "subject")
    if subject.kind[-1] == TEXT and np.all(subject.kind[:-1] == NUMBER):
        notes.append(
            f"Row {subject.rows[-1]} ({quote(subject.text[-1])}) was read as a subject, though "
            "all others are numbered. Delete it if it is a summary."
        )
    (labels,) = to_labels([subject], notes, alone_is_key=True)
    index = pd.Index(np.asarray(labels), name=subject.name if subject.named else None)
    if not index.has_duplicates:
        return frame.set_axis(index), None
    notes.append(
        f"Rows that share a label in {quote(subject.name)}, such as "
        f"{quote(index[index.duplicated()][0])}, are repeated ratings of one subject."
    )
    frame.insert(0, subject.name, pd.Series(labels))
    return frame, subject.name


def _find_raters(columns: Sequence[Column], notes: list[str]) -> list[Column]:
    series = patterns.in_series(columns)
    left_out: dict[str, list[Column]] = {}
    raters = []
    for column in columns:
        if reason := _why_no_rater(column, column in series):
            left_out.setdefault(reason, []).append(column)
        else:
            raters.append(column)
    summaries = _summaries(raters)
    if summaries:
        left_out["a summary of the scores"] = summaries
        raters = [column for column in raters if column not in summaries]
    notes.extend(f"Left out {names(found)} as {reason}." for reason, found in left_out.items())

    unnamed = [column for column in raters if not column.named]
    if unnamed and len(unnamed) < len(raters):
        raise IccError(
            f"Column {unnamed[0].position} has numbers but no name. Name it, or leave it out "
            f"with {option('ignore', unnamed[0].name)}."
        )
    if len(raters) > 1 and all(vocabulary.is_numbered_person(c.name) for c in raters):
        raise IccError(
            f"Columns {names(raters)} suggest one column per subject, but rows must be subjects. "
            f"Transpose the table, or if these are the raters list them in {option('raters')}."
        )
    note_strangers(raters, notes)
    return raters


def _why_no_rater(column: Column, in_series: bool) -> str | None:
    if not column.present.any():
        return "empty"
    if vocabulary.is_subject(column.name) or vocabulary.is_replicate(column.name):
        return "an ID or counter"
    if vocabulary.is_background(column.name):
        return "background, not scores"
    return None if column.has_numbers or column.has_units or in_series else "text"


def _summaries(columns: Sequence[Column]) -> list[Column]:
    named = [c for c in columns if vocabulary.is_summary(c.name)]
    possible = [c for c in columns if vocabulary.may_be_summary(c.name)]
    plain = [c for c in columns if c not in named and c not in possible]
    if len(plain) < 2:
        # Each rater's score may itself be a total: total_1, total_2, mean.
        series = patterns.in_series(columns)
        return [c for c in named if c not in series] if len(series) > 1 else []
    if not possible:
        return named
    scores = pd.DataFrame(np.column_stack([column.rough_values for column in plain]))
    low, high, spread = scores.min(axis=1), scores.max(axis=1), scores.std(axis=1)
    count = scores.count(axis=1)
    statistics = (
        *(low, high, high - low, count),
        *(spread, scores.std(axis=1, ddof=0), spread**2, spread / count**0.5),
    )
    return named + [
        column
        for column in possible
        if any(
            patterns.matches(column.rough_values, np.asarray(s, dtype=float)) for s in statistics
        )
    ]


def _check_for_computed_column(raters: Sequence[Column], values: Floats, notes: list[str]) -> None:
    series = patterns.in_series(raters)
    for position in (len(raters) - 1, 0):
        column, others = raters[position], np.delete(values, position, axis=1)
        # Where raters agree, each one equals the mean of the others.
        ranges = np.fmax.reduce(others, axis=1) - np.fmin.reduce(others, axis=1)
        if column in series or np.sum(ranges > 0) < 3:
            continue
        if statistic := patterns.summary_of(values[:, position], others):
            raise IccError(
                f"{quote(column.name)} is the {statistic} of the other columns in every row. "
                f"Leave it out with {option('ignore', column.name)}, or list every rater in "
                f"{option('raters')}."
            )
        # A rater can hit the rounded mean by chance, so this is no more than a note.
        gaps = np.abs(values[:, position] - pd.DataFrame(others).mean(axis=1).to_numpy())
        if np.sum((ranges >= 2) & (gaps <= 0.5)) >= 4 and not (gaps > 0.5).any():
            notes.append(
                f"Counted {quote(column.name)} among the raters, though it is the rounded mean of "
                f"the others in every row. If it is no rater, use {option('ignore', column.name)}."
            )


def _without_unlabelled_total(frame: pd.DataFrame, row: int, notes: list[str]) -> pd.DataFrame:
    values = frame.to_numpy()
    last, above = values[-1], values[:-1].T
    # With few rows, or mostly zeros, a true row can equal the sum by chance.
    telling = np.all(np.sum(np.abs(above) > 0, axis=1) >= 3)
    statistic = patterns.summary_of(last, above) if telling else None
    if statistic == "sum":
        notes.append(f"Skipped row {row}, which is the sum of the rows above.")
        return frame.iloc[:-1].copy()
    if statistic == "mean":
        notes.append(f"Row {row} is the mean of the rows above. Delete it if it is no subject.")
    return frame
