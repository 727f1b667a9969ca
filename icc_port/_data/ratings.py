"""Wide or long input as validated ratings."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from .._doubts import Doubt
from .._errors import IccError
from .._options import check_choice, counted, listing
from .._types import Flags, Floats, Ints
from . import suspects
from .columns import (
    LARGEST_SCORE,
    as_frame,
    check_variation,
    codes_of,
    column_of,
    holds_numbers,
    row_label,
    scores_of,
    used_labels,
)
from .design import Term, crossing

Missing = Literal["keep", "drop_subjects", "raise"]


@dataclass(frozen=True, eq=False)
class Ratings:
    """One entry per observed score."""

    scores: Floats
    subject: Term
    rater: Term | None
    subject_labels: Any
    rater_labels: Any
    layout: str
    n_missing: int
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...] = ()

    @cached_property
    def cell(self) -> Term:
        """Subject by rater; without raters, each rating is a cell of its own."""
        if self.rater is None:
            return Term(("rating",), np.arange(len(self.scores)))
        return crossing(self.subject, self.rater)

    @property
    def replicated(self) -> bool:
        return self.cell.levels < len(self.scores)

    def complete_table(self) -> Floats | None:
        """The (subjects, raters, replicates) array, if every cell is equally full."""
        if self.rater is None:
            return None
        n, d = self.subject.levels, self.rater.levels
        if self.cell.levels < n * d or (self.replicated and not self.cell.uniform):
            return None
        order = (self.subject.codes * d + self.rater.codes).argsort(kind="stable")
        return self.scores[order].reshape(n, d, -1)

    def to_frame(self) -> pd.DataFrame:
        columns = {"subject": np.asarray(self.subject_labels)[self.subject.codes]}
        if self.rater is not None:
            columns["rater"] = np.asarray(self.rater_labels)[self.rater.codes]
        return pd.DataFrame({**columns, "score": self.scores.copy()})


@dataclass(frozen=True, eq=False)
class _Entries:
    """Every entry of the input, missing scores included."""

    scores: Floats
    subject: Ints
    subject_labels: Any
    rater: Ints | None
    rater_labels: Any
    layout: str


def _as_wide_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame | dict):
        return as_frame(data)
    array = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
    if array.ndim != 2:
        got = f"an array of shape {array.shape}" if array.ndim else type(data).__name__
        raise IccError(
            f"Ratings must be a table with a row per subject and a column per rater, not {got}. "
            "Give every row the same length, with NaN for a missing score; use read_ratings() "
            "for a file and icc_many() for a stack of tables."
        )
    return pd.DataFrame(array)


def _score_table(frame: pd.DataFrame, remedy: str) -> Floats:
    if all(isinstance(dtype, np.dtype) and holds_numbers(dtype) for dtype in frame.dtypes):
        table = frame.to_numpy(dtype=float)
        if not (np.abs(table) > LARGEST_SCORE).any():
            return table
    return np.column_stack([scores_of(column, remedy) for _, column in frame.items()])


def wide_table(data: Any) -> Floats:
    """A subjects by raters table as floats, with NaN for a missing score."""
    if isinstance(data, np.ndarray) and data.ndim == 2 and holds_numbers(data.dtype):
        table = np.asarray(np.ma.filled(data.astype(float), np.nan))
        if not (np.abs(table) > LARGEST_SCORE).any():
            return table
    frame = _as_wide_frame(data)
    table = _score_table(frame, suspects.ID_REMEDY)
    if isinstance(data, pd.DataFrame | dict) and "icc_port" not in frame.attrs:
        suspects.warn_of_identifiers(frame.columns, table)
        suspects.warn_of_summaries(frame.columns)
    return table


def labels_of(frame: pd.DataFrame, name: Hashable, needed: Flags) -> tuple[Ints, Any]:
    column = column_of(frame, name)
    codes, labels = codes_of(column)
    unlabelled = (codes < 0) & needed
    if unlabelled.any():
        raise IccError(
            f"Row {row_label(column, int(unlabelled.argmax()))!r} has a score but no label in "
            f"column {name!r}. Fill in the label or remove the row."
        )
    return codes, labels


def _wide_entries(data: Any, subject: Hashable | None) -> _Entries:
    if subject is None:
        table = wide_table(data)
        rows: Ints = np.arange(len(table))
        named = isinstance(data, pd.DataFrame | dict)
        subjects, raters = as_frame(data).axes if named else (rows, np.arange(table.shape[1]))
    else:
        frame = as_frame(data)
        column_of(frame, subject)
        scored = frame.drop(columns=[subject])
        table = _score_table(scored, " For long data, name rater= and score= as well.")
        rows, subjects = labels_of(frame, subject, (~np.isnan(table)).sum(axis=1) > 0)
        raters = scored.columns
        if "icc_port" not in frame.attrs:
            suspects.warn_of_summaries(raters)
            if len(subjects) < len(rows):
                suspects.warn_of_long_data(raters)
    n, d = table.shape
    columns = np.arange(n * d) % d
    return _Entries(table.ravel(), rows.repeat(d), subjects, columns, raters, "wide")


def _long_entries(
    data: Any, subject: Hashable, rater: Hashable | None, score: Hashable
) -> _Entries:
    frame = as_frame(data)
    scores = scores_of(column_of(frame, score))
    scored = ~np.isnan(scores)
    subjects = labels_of(frame, subject, scored)
    raters, rater_labels = (None, None) if rater is None else labels_of(frame, rater, scored)
    if score in (subject, rater) or subject == rater:
        raise IccError(
            f"subject={subject!r}, rater={rater!r} and score={score!r} name a column twice. "
            "Give each its own column."
        )
    if rater is not None and "icc_port" not in frame.attrs:
        suspects.warn_of_twin_labels(rater, rater_labels)
    return _Entries(scores, *subjects, raters, rater_labels, "long")


def _entries(
    data: Any, subject: Hashable | None, rater: Hashable | None, score: Hashable | None
) -> _Entries:
    if score is None and rater is None:
        return _wide_entries(data, subject)
    if subject is None or score is None:
        absent = "subject=" if subject is None else "score="
        raise IccError(f"Long data need subject= and score=, but {absent} is not given. Name it.")
    return _long_entries(data, subject, rater, score)


def _missing_per_subject(entries: _Entries, observed: Flags) -> Ints:
    """Blank scores, and subject by rater cells that have no row at all."""
    n, labelled = len(entries.subject_labels), entries.subject >= 0
    if entries.rater is not None:
        labelled &= entries.rater >= 0
    blank = np.bincount(entries.subject[labelled & ~observed], minlength=n)
    if entries.rater is None:
        return blank
    d = len(entries.rater_labels)
    cells = pd.unique(entries.subject[labelled] * d + entries.rater[labelled])
    return blank + d - np.bincount(cells // d, minlength=n)


def _apply_missing_rule(entries: _Entries, missing: Missing) -> tuple[Flags, int, list[str]]:
    """The entries to use, the number missing, and notes on what was left out."""
    keep = ~np.isnan(entries.scores)
    if entries.layout == "wide" and keep.all():
        return keep, 0, []
    gaps = _missing_per_subject(entries, keep)
    n_missing = int(gaps.sum())
    if not n_missing or missing == "keep":
        return keep, n_missing, []
    incomplete = entries.subject_labels[gaps > 0].tolist()
    if missing == "raise":
        raise IccError(
            f"{counted(n_missing, 'rating')} missing, for subject {listing(incomplete, 5)}. "
            'Pass missing="keep" to use all the others, or missing="drop_subjects".'
        )
    if len(gaps) - len(incomplete) < 2:
        raise IccError(
            f'missing="drop_subjects" leaves {counted(len(gaps) - len(incomplete), "subject")}, '
            'and an ICC needs two. Pass missing="keep" to use every rating.'
        )
    note = f"Dropped {counted(len(incomplete), 'incomplete subject')}: {listing(incomplete, 5)}."
    return keep & (gaps[entries.subject] == 0), n_missing, [note]


def _factor(role: str, codes: Ints, labels: Any, notes: list[str] | None) -> tuple[Term, Any]:
    codes, used = used_labels(codes, labels)
    if len(used) < 2:
        remedy = (
            "Rows are subjects; add more."
            if role == "subject"
            else "For one rater's repeated scores, give each occasion a column, or omit rater=."
        )
        raise IccError(f"An ICC needs at least two {role}s with a score, not {len(used)}. {remedy}")
    if notes is not None and len(used) < len(labels):
        notes.append(f"Left out {counted(len(labels) - len(used), role)} with no rating used.")
    return Term((role,), codes), used


def file_facts(data: Any) -> dict[str, Any]:
    """What read_ratings() understood, if `data` came from it."""
    return dict(data.attrs.get("icc_port", {})) if isinstance(data, pd.DataFrame) else {}


def as_ratings(
    data: Any,
    subject: Hashable | None = None,
    rater: Hashable | None = None,
    score: Hashable | None = None,
    missing: Missing = "keep",
) -> Ratings:
    check_choice("missing", missing, get_args(Missing))
    facts = file_facts(data)
    if facts and (subject, rater, score) == (None, None, None):
        roles = [facts.get(role) for role in ("subject", "rater", "score")]
        # attrs outlive a pivot, which the columns they name do not.
        if any(name in data.columns for name in roles if name is not None):
            subject, rater, score = roles
    entries = _entries(data, subject, rater, score)
    keep, n_missing, dropped = _apply_missing_rule(entries, missing)
    notes = [*facts.get("notes", ()), *dropped]
    subjects, subject_labels = _factor(
        "subject", entries.subject[keep], entries.subject_labels, None if dropped else notes
    )
    raters = rater_labels = None
    if entries.rater is not None:
        raters, rater_labels = _factor("rater", entries.rater[keep], entries.rater_labels, notes)
    scores = entries.scores[keep]
    check_variation(scores)
    return Ratings(
        scores,
        subjects,
        raters,
        subject_labels,
        rater_labels,
        entries.layout,
        n_missing,
        tuple(notes),
        tuple(facts.get("doubts", ())),
    )
