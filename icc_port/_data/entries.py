"""Wide or long input as one entry for each score, missing ones included."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._doubts import Doubt, voice
from .._errors import IccError
from .._files.factors import joined
from .._files.trials import Trials, find_trials
from .._types import Floats, Ints
from . import suspects
from .columns import (
    LARGEST_SCORE,
    column_of,
    holds_numbers,
    labels_of,
    names_in,
    rounded_labels,
    scores_of,
    without,
)
from .containers import as_frame, as_rows, is_table, is_xarray
from .labelled import axis_doubts, column_raters, xarray_table
from .ordinal import ranked

Levels = Sequence[Hashable] | None
_LEVELS_REMEDY = " Ordered words take levels=."


@dataclass(frozen=True, eq=False)
class Entries:
    scores: Floats
    subject: Ints
    subject_labels: Any
    rater: Ints | None
    rater_labels: Any
    layout: str
    findings: Sequence[str] = ()
    trials: Trials | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(found for found in self.findings if not isinstance(found, Doubt))

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(found for found in self.findings if isinstance(found, Doubt))


def _unnamed_frame(data: Any) -> pd.DataFrame:
    array = as_rows(data)
    if array.ndim != 2:
        got = f"an array of shape {array.shape}" if array.ndim else type(data).__name__
        raise IccError(
            f"Ratings must be a table with a row per subject and a column per rater, not {got}. "
            "Give every row the same length, with NaN for a missing score; use read_ratings() "
            "for a file and icc_many() for a stack of tables."
        )
    return pd.DataFrame(array)


def score_table(frame: pd.DataFrame, levels: Levels, remedy: str) -> tuple[Floats, list[str]]:
    """Columns of scores as floats, with NaN for a missing score, and notes."""
    frame, notes = ranked(frame, levels)
    if all(isinstance(dtype, np.dtype) and holds_numbers(dtype) for dtype in frame.dtypes):
        table = frame.to_numpy(dtype=float)
        if not (np.abs(table) > LARGEST_SCORE).any():
            return table, notes
    columns = [scores_of(column, _LEVELS_REMEDY + remedy) for _, column in frame.items()]
    return np.column_stack(columns), notes


def _unnamed_table(data: Any, levels: Levels) -> tuple[Floats, list[str]]:
    plain = isinstance(data, np.ndarray) and data.ndim == 2 and holds_numbers(data.dtype)
    if plain and levels is None:
        table = np.asarray(np.ma.filled(data.astype(float), np.nan))
        if not (np.abs(table) > LARGEST_SCORE).any():
            return table, []
    return score_table(_unnamed_frame(data), levels, suspects.ID_REMEDY)


def _flattened(
    table: Floats, rows: Ints, subjects: Any, columns: Ints, raters: Any, findings: list[str]
) -> Entries:
    n, d = table.shape
    rater = columns[None].repeat(n, axis=0).ravel()
    return Entries(table.ravel(), rows.repeat(d), subjects, rater, raters, "wide", findings)


def _unnamed_entries(data: Any, levels: Levels, checked: bool) -> Entries:
    table, findings = _unnamed_table(data, levels)
    if not checked:
        findings += suspects.of_wide(table, None, None)
    rows, columns = map(np.arange, table.shape)
    return _flattened(table, rows, rows, columns, columns, findings)


def _wide_entries(
    frame: pd.DataFrame, subject: Any, rater: Hashable | None, levels: Levels, checked: bool
) -> Entries:
    rows: Ints
    subjects: Any
    if subject is None:
        scored = frame
        table, findings = score_table(frame, levels, suspects.ID_REMEDY)
        rows, subjects = np.arange(len(table)), frame.index
    else:
        names = names_in(frame, subject)
        findings = [*rounded_labels(frame, names)]
        scored = without(frame, names)
        table, notes = score_table(
            scored, levels, " For long data, name rater= and score= as well."
        )
        rows, subjects = labels_of(frame, subject, (~np.isnan(table)).sum(axis=1) > 0)
        findings += notes
    columns: Ints = np.arange(table.shape[1])
    raters = scored.columns
    if raters.nlevels > 1:
        columns, raters, found = column_raters(raters, rater)
        findings += found
    if not checked:
        row_labels = frame.index if subject is None else np.append(subjects, np.array([None]))[rows]
        repeated = len(subjects) < len(rows)
        findings += suspects.of_wide(table, scored.columns, row_labels, repeated)
        findings += axis_doubts(frame) if subject is None else []
    return _flattened(table, rows, subjects, columns, raters, findings)


def check_roles_differ(roles: list[Any]) -> None:
    for name, count in Counter(roles).items():
        if count > 1:
            raise IccError(f"The roles name a column twice, {name!r}. Give each its own column.")


def _long_entries(
    frame: pd.DataFrame, subject: Any, rater: Any, score: Hashable, levels: Levels, checked: bool
) -> Entries:
    if isinstance(score, list):
        raise IccError("score= takes one column. For several, use icc_each() with scores=.")
    column, findings = column_of(frame, score), list[str]()
    if levels is not None or isinstance(column.dtype, pd.CategoricalDtype):
        numbered, findings = ranked(column.to_frame(), levels)
        column = numbered.iloc[:, 0]
    scores = scores_of(column, _LEVELS_REMEDY)
    scored = ~np.isnan(scores)
    subjects, subject_labels = labels_of(frame, subject, scored)
    raters, rater_labels = (None, None) if rater is None else labels_of(frame, rater, scored)
    labels = [*names_in(frame, subject), *(() if rater is None else names_in(frame, rater))]
    check_roles_differ([*labels, score])
    findings += rounded_labels(frame, labels)
    roles, trials = [*labels, score], None
    if raters is not None and frame.shape[1] > len(roles) and scored.any():
        others = ((name, column[scored]) for name, column in frame.items() if name not in roles)
        if trials := find_trials(joined(subjects[scored], raters[scored]), others):
            codes = np.zeros(len(scores), dtype=np.intp)
            codes[scored] = trials.codes
            trials = Trials(trials.column, codes)
    if not checked:
        findings += suspects.of_long(frame, roles, scores, subjects, raters, rater_labels)
    return Entries(scores, subjects, subject_labels, raters, rater_labels, "long", findings, trials)


def entries_of(
    data: Any, subject: Any, rater: Any, score: Any, levels: Levels, *, checked: bool
) -> Entries:
    if is_xarray(data):
        data, subject, rater, score = xarray_table(data, subject, rater, score)
    if subject is None and rater is None and score is None and not is_table(data):
        return _unnamed_entries(data, levels, checked)
    in_columns = isinstance(data, pd.DataFrame) and data.columns.nlevels > 1
    if score is None and (rater is None or (in_columns and rater in data.columns.names)):
        return _wide_entries(as_frame(data), subject, rater, levels, checked)
    if subject is None or score is None:
        absent = "subject=" if subject is None else "score="
        raise IccError(f"Long data need subject= and score=, but {absent} is not given. Name it.")
    return _long_entries(as_frame(data), subject, rater, score, levels, checked)


def wide_table(data: Any) -> Floats:
    """A subjects by raters table as floats, with NaN for a missing score.

    Each column is a rater, as in R, even under a header of several levels.
    """
    if not is_table(data):
        return _unnamed_table(data, None)[0]
    if is_xarray(data):
        data, _, _, score = xarray_table(data, None, None, None)
        if score is not None:
            raise IccError("This takes a table of subjects by raters. Use icc() for replicates.")
    frame = as_frame(data)
    table, ranked_words = score_table(frame, None, suspects.ID_REMEDY)
    if ranked_words:
        raise IccError("The scores are ordered words. Convert them to numbers, or use icc().")
    if "icc_port" not in frame.attrs:
        voice(suspects.of_wide(table, frame.columns, frame.index), strict=False)
    return table
