"""Build the frame of a table with one rating per row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import IccError
from . import patterns, vocabulary
from .labels import note_rare_labels, require_labels, to_labels
from .layout import Roles, find_subject, has_design_name, measurements
from .messages import option, quote
from .plain import as_found
from .scores import to_numbers
from .summaries import rating_rows
from .table import Column, Table, check_distinct, names


def long_columns(
    table: Table, given: Roles, *, by_position: bool
) -> tuple[Column, Column | None, Column]:
    """The subject, rater and score columns. `by_position` allows that order to be assumed."""
    subject, rater, score = given.subject, given.rater, given.score

    def free() -> list[Column]:
        return [c for c in table.columns if c not in (subject, rater, score)]

    if rater is None:
        named = [c for c in free() if vocabulary.is_rater(c.name)]
        rater = _only(named, "rater") if named else None
    if score is None and (named := [c for c in free() if vocabulary.is_score(c.name)]):
        score = _only(named, "score")
    if subject is None and any(vocabulary.is_subject(c.name) for c in free()):
        subject = find_subject(free())
    guessed: dict[str, Column] = {}
    if score is None:
        numeric = measurements(free())
        numeric = [c for c in numeric if not has_design_name(c)] or numeric
        if (
            len(numeric) > 1
            and by_position
            and len(table.columns) <= 3
            and None in (subject, rater)
        ):
            score = guessed["score"] = ([c for c in numeric if not c.whole] or numeric)[-1]
        else:
            score = _only(numeric, "score", table.columns)
    if subject is None:
        labels = [c for c in free() if not has_design_name(c)]
        labels = [c for c in labels if not vocabulary.is_background(c.name)] or labels
        if len(labels) == 2 and by_position and rater is None:
            subject, rater = guessed["subject"], guessed["rater"] = labels
        else:
            subject = guessed["subject"] = _only(labels, "subject", table.columns)
    if rater is None and (rater := _unnamed_rater(free(), subject, by_position)):
        guessed["rater"] = rater
    if guessed:
        roles = ", ".join(f"{quote(column.name)} as the {role}" for role, column in guessed.items())
        table.notes.append(f"Took {roles}.")
    return subject, rater, score


def _only(candidates: Sequence[Column], role: str, fallback: Sequence[Column] = ()) -> Column:
    if len(candidates) != 1:
        raise IccError(
            f"The table is long, but its {role} column is unclear among "
            f"{names(candidates or fallback)}. Name it with {option(role)}, or use "
            f"{option('layout', 'wide')} if each column is a rater."
        )
    return candidates[0]


def _unnamed_rater(columns: Sequence[Column], subject: Column, by_position: bool) -> Column | None:
    possible = [
        column
        for column in columns
        if (column.mostly_text or column.whole)
        and column.repeats
        and not vocabulary.is_replicate(column.name)
        and not vocabulary.is_background(column.name)
        and patterns.varies_within(column, subject)
    ]
    if not possible:
        return None
    first = possible[0]
    evident = first.mostly_text and patterns.pair_counts(first, subject).max() == 1
    if len(possible) == 1 and (evident or by_position) and not vocabulary.is_occasion(first.name):
        return first
    raise IccError(
        f"No column is named like a rater, but {names(possible)} could be one. Use "
        f"{option('rater', first.name)}, or {option('ignore')} for data with no raters."
    )


def long_frame(
    table: Table, subject: Column, rater: Column | None, score: Column, decimal: str | None
) -> pd.DataFrame:
    check_distinct(table.columns, exactly=True)
    factors = {"subject": subject} if rater is None else {"subject": subject, "rater": rater}
    keep = rating_rows(list(factors.values()), [score], table.notes)
    kept = {column: column.only(keep) for column in table.columns}
    scores = to_numbers(table, [kept[score]], decimal)[:, 0]
    for role, column in factors.items():
        require_labels(kept[column], ~np.isnan(scores), role)
    labels = to_labels([kept[column] for column in factors.values()], table.notes)
    for column, found in zip(factors.values(), labels, strict=True):
        note_rare_labels(found, column.name, table.notes)
    ready = {score: scores, **dict(zip(factors.values(), labels, strict=True))}
    frame = pd.DataFrame(
        {c.name: ready[c] if c in ready else as_found(table, kept[c], decimal) for c in kept}
    )
    unused = [column for column in table.columns if column not in ready]
    extra = [column for column in unused if not vocabulary.is_replicate(column.name)]
    if extra:
        table.notes.append(f"The ICC takes no account of {names(extra)}.")
    if rater is not None and len(extra) == len(unused):
        repeated = frame.duplicated([subject.name, rater.name]).to_numpy()
        if repeated.any():
            table.notes.append(
                "A rater scores a subject more than once, first in row "
                f"{kept[score].rows[repeated.argmax()]}; such rows are replicates."
            )
    return frame
