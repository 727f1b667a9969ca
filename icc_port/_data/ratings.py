"""Wide or long input as validated ratings."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from .._doubts import Doubt, voice
from .._errors import IccError
from .._files.trials import Trials
from .._options import check_choice, counted, listing
from .._types import Flags, Floats, Ints
from .columns import check_variation, used_labels
from .columns import labels_of as labels_of
from .design import Term, crossing
from .entries import Entries, entries_of
from .entries import wide_table as wide_table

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
    facts: Mapping[str, Any] = field(default_factory=dict)  # what read_ratings() understood
    trials: Trials | None = None  # If a column says which trial each score belongs to.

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


def _missing_per_subject(entries: Entries, observed: Flags) -> Ints:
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


def _apply_missing_rule(entries: Entries, missing: Missing) -> tuple[Flags, int, list[str]]:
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


def file_roles(data: Any) -> tuple[Any, Any, Any]:
    """The subject, rater and score columns that read_ratings() found."""
    subject, rater, score = map(file_facts(data).get, ("subject", "rater", "score"))
    # attrs outlive a pivot, which the columns they name do not.
    kept = any(name is not None and name in data.columns for name in (subject, rater, score))
    return (subject, rater, score) if kept else (None, None, None)


def as_ratings(
    data: Any,
    subject: Hashable | Sequence[Hashable] | None = None,
    rater: Hashable | None = None,
    score: Hashable | None = None,
    missing: Missing = "keep",
    *,
    levels: Sequence[Hashable] | None = None,
    strict: bool = False,
    checked: bool = False,
) -> Ratings:
    """`checked` data are not searched for signs of a misread table."""
    check_choice("missing", missing, get_args(Missing))
    facts = file_facts(data)
    if subject is None and rater is None and score is None:
        subject, rater, score = file_roles(data)
        if facts.get("scores") and subject is not None:
            raise IccError(
                "The table was read with by= or several scores, so it holds several analyses. "
                "Pass it to icc_each(), or select one and name subject=, rater= and score=."
            )
    entries = entries_of(data, subject, rater, score, levels, checked=checked or bool(facts))
    ratings, voiced = validated(entries, missing), facts.get("doubts", ())
    voice((*voiced, *entries.doubts) if strict else entries.doubts, strict=strict)
    if not facts:
        return ratings
    notes = (*facts.get("notes", ()), *ratings.notes)
    return replace(ratings, notes=notes, doubts=(*voiced, *ratings.doubts), facts=facts)


def validated(entries: Entries, missing: Missing) -> Ratings:
    keep, n_missing, dropped = _apply_missing_rule(entries, missing)
    notes = [*entries.notes, *dropped]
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
        entries.doubts,
        trials=entries.trials and entries.trials.rows(keep),
    )
