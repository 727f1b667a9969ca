"""Decide which column labels subjects, and whether the table is wide or long."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from .._errors import IccError
from . import patterns, vocabulary
from .identifiers import counts_rows
from .messages import option, quote
from .table import Column, names

Layout: TypeAlias = Literal["wide", "long"]


@dataclass(frozen=True)
class Roles:
    """The columns that the caller named."""

    subject: Column | None
    rater: Column | None
    score: Column | None
    raters: list[Column]


def drop_row_names(columns: list[Column], notes: list[str]) -> list[Column]:
    """Leave out R's row names or pandas' index where another column labels the subjects."""
    first, *rest = columns
    if first.named:
        bare = first.name in ("X", "...1") or vocabulary.is_row_number(first.name)
        bare = bare and (_counts(first) or patterns.rises(first))
    else:
        bare = not first.repeats
    labelled = any(
        vocabulary.is_subject(column.name) or (_holds_labels(column) and not first.mostly_text)
        for column in rest
        if column.named
    )
    if not (bare and labelled):
        return columns
    notes.append(f"Column {first.position} was left out as row names.")
    return rest


def _counts(column: Column) -> bool:
    return counts_rows(column.rough_values) or counts_rows(column.rough_values + 1)


def _holds_labels(column: Column) -> bool:
    return column.mostly_text and not (column.has_units or vocabulary.is_background(column.name))


def find_subject(columns: Sequence[Column]) -> Column | None:
    """The column that labels subjects by its name, or by holding text."""
    named = [c for c in columns if vocabulary.is_subject(c.name)]
    if named:
        return min(named, key=lambda column: vocabulary.subject_rank(column.name))
    first = columns[0]
    if first.name == "#" or (not first.named and any(column.named for column in columns)):
        return first
    series = {column for column in patterns.in_series(columns) if len(column.name) > 1}
    for column in columns:
        is_label = _holds_labels(column) and column not in series and not has_design_name(column)
        if is_label and (column is first or (column.present.all() and not column.repeats)):
            return column
    return None


def has_design_name(column: Column) -> bool:
    tests = (vocabulary.is_rater, vocabulary.is_replicate, vocabulary.is_occasion)
    return any(test(column.name) for test in tests)


def measurements(columns: Sequence[Column]) -> list[Column]:
    """The columns that could hold scores."""
    return [
        column
        for column in columns
        if column.has_numbers
        and not column.mostly_text
        and not vocabulary.is_subject(column.name)
        and not vocabulary.is_replicate(column.name)
        and not vocabulary.is_background(column.name)
    ]


def choose_layout(columns: Sequence[Column], subject: Column | None) -> Layout:
    others = [column for column in columns if column is not subject]
    numeric = measurements(others)
    series = patterns.in_series(numeric)
    raters = [c for c in others if vocabulary.is_rater(c.name)]
    has_score = any(vocabulary.is_score(c.name) for c in others)
    if raters and has_score:
        return "long"
    if subject is None:
        return _layout_without_subject(others, raters, has_score)
    if not subject.repeats:
        return "wide"
    if has_score or len(numeric) < 2:
        return "long"
    if len(raters) == 1 and (raters[0].mostly_text or _enumerates(raters[0], subject)):
        return "long"
    for column in others:
        may_label = _holds_labels(column) or (column in numeric and column.whole)
        may_label = may_label and column not in series and not vocabulary.is_replicate(column.name)
        if may_label and column.repeats and patterns.varies_within(column, subject):
            raise _ambiguous(
                f"Labels repeat in {quote(subject.name)}, and {quote(column.name)} could hold "
                "raters' labels"
            )
    return "wide"


def _enumerates(rater: Column, subject: Column) -> bool:
    """Whether numbers pair with the subjects fully or evenly, as scores seldom do."""
    counts, raters = patterns.pair_counts(rater, subject), patterns.levels(rater)
    full = len(counts) > 0.7 * raters * patterns.levels(subject)
    even = counts.value_counts().max() > 0.8 * len(counts) and raters <= len(counts) / 3
    return rater.whole and rater.repeats and (full or even)


def _layout_without_subject(columns: list[Column], raters: list[Column], has_score: bool) -> Layout:
    if raters and raters[0].mostly_text:
        if raters[0].repeats:
            return "long"
        raise IccError(
            f"Column {quote(raters[0].name)} suggests one row per rater, but rows must be "
            "subjects. Transpose the table, or if the rows are subjects use "
            f"{option('subject', raters[0].name)}."
        )
    numeric = measurements(columns)
    groups = [column for column in columns if _holds_labels(column) and column.repeats]
    if len(numeric) == 1 and groups:
        return "long"
    if len(numeric) > 1:
        first = numeric[0]
        may_label = first.whole and first.repeats and not patterns.in_series(numeric)
        by_group = may_label and any(
            patterns.crossed(first, group) or patterns.pair_counts(first, group).max() == 1
            for group in groups
        )
        if by_group or (has_score and first.repeats) or patterns.look_like_long_labels(numeric):
            raise _ambiguous(f"Some of {names(numeric)} look like labels, not scores")
    return "wide"


def _ambiguous(cause: str) -> IccError:
    return IccError(
        f"{cause}. Use {option('layout', 'long')} if each row is one rating, or "
        f"{option('layout', 'wide')} if each column is a rater."
    )


def numbered_subjects(columns: Sequence[Column], notes: list[str]) -> Column | None:
    """A first or last column of a wide table that only its values show to be an ID."""
    series = patterns.in_series(columns)
    first, last = columns[0], columns[-1]
    leaves_raters = len(measurements(columns)) > 2
    for column, fewest_rows in ((first, 3), (last, 5)):
        counts = len(column.codes) >= fewest_rows and _counts(column)
        if counts and leaves_raters and column not in series:
            notes.append(
                f"{quote(column.name)} counts the rows, so it was read as the subject ID. If it "
                f"is a rater, list every rater in {option('raters')}."
            )
            return column
    if first in series:
        return None
    name = quote(first.name)
    in_order = _counts(first) or patterns.rises(first)
    if leaves_raters and (in_order or patterns.towers_over(first, measurements(columns[1:]))):
        cause = "rises in every row" if in_order else "is far above the other columns"
        raise IccError(
            f"{name} {cause}, so it could be an ID or a rater. Use "
            f"{option('subject', first.name)}, or list every rater in {option('raters')}."
        )
    if in_order:
        notes.append(f"{name} rises in every row like an ID, but was read as a rater.")
    return None
