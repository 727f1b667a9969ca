"""A table that holds several analyses, as one part for each group and score."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._util.arrays import Ints
from .._util.errors import IccError
from .._util.messages import listing, option
from .columns import (
    LARGEST_SCORE,
    column_of,
    drop_columns,
    holds_numbers,
    labels_of,
    levels_as_numbers,
    names_in,
    scores_of,
)
from .containers import as_frame, check_replicates, is_xarray, score_variables
from .ratings import Entries, Levels, check_roles_differ, entries_of, file_facts, file_roles


@dataclass(frozen=True)
class Part:
    group: tuple[Any, ...]
    score: Hashable | None  # None in a wide table
    entries: Entries | None
    status: str = ""  # why there are no entries
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Grouped:
    frame: pd.DataFrame
    by: list[Hashable]
    subject: list[Hashable]
    rater: Hashable | None
    scores: list[Hashable]  # empty for a wide table
    levels: Levels
    facts: Mapping[str, Any]

    @property
    def labels(self) -> list[Hashable]:
        return [*self.by, *self.subject, *([] if self.rater is None else [self.rater])]

    @property
    def has_raters(self) -> bool:
        return self.rater is not None or not self.scores

    @cached_property
    def groups(self) -> list[Ints]:
        """The rows of each group, in the order in which the groups first appear."""
        if not self.by:
            return [np.arange(len(self.frame))]
        values = self.frame[self.scores or [c for c in self.frame if c not in self.labels]]
        codes = labels_of(self.frame, self.by, values.notna().any(axis=1).to_numpy())[0]
        order = np.argsort(codes, kind="stable")
        order = order[codes[order] >= 0]
        return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if order.size else []

    def __len__(self) -> int:
        return len(self.groups) * max(len(self.scores), 1)

    def __iter__(self) -> Iterator[Part]:
        keys = [column_of(self.frame, name).tolist() for name in self.by]
        columns = {name: self._numbers(name) for name in self.scores}
        # Other columns stay, since they may tell apart what would be taken as repeats.
        rest = drop_columns(self.frame, [*self.by, *self.scores])
        if self.facts and self.scores:
            rest = rest[[name for name in self.labels if name in rest]]
        for rows in self.groups:
            group, table = tuple(key[rows[0]] for key in keys), rest.iloc[rows]
            if not self.scores:
                yield Part(group, None, self._entries(table, None))
            for name, values in columns.items():
                if isinstance(values, IccError):
                    yield Part(group, name, None, "not_numeric", str(values))
                elif np.any(np.abs(values[0][rows]) > LARGEST_SCORE):
                    yield Part(group, name, None, "infinite", "A score is infinite or too large.")
                else:
                    scored = table.copy(deep=False)
                    scored[name] = values[0][rows]
                    yield Part(group, name, self._entries(scored, name, values[1]))

    def _numbers(self, name: Hashable) -> tuple[Any, list[str]] | IccError:
        column, notes = column_of(self.frame, name), list[str]()
        if holds_numbers(column.dtype) and (self.levels is None or len(self.scores) > 1):
            return column.to_numpy(float, na_value=np.nan), notes
        try:
            numbered, notes = levels_as_numbers(column.to_frame(), self.levels)
            return scores_of(numbered.iloc[:, 0], " Ordered words take levels=."), notes
        except IccError as error:
            if len(self.scores) == 1:
                raise
            return error

    def _entries(self, table: pd.DataFrame, score: Hashable, notes: Sequence[str] = ()) -> Entries:
        levels, checked = self.levels if score is None else None, bool(self.facts)
        entries = entries_of(
            table, self.subject or None, self.rater, score, levels, checked=checked
        )
        return replace(entries, findings=[*notes, *entries.findings]) if notes else entries


def grouped(data: Any, by: Any, subject: Any, rater: Any, scores: Any, levels: Levels) -> Grouped:
    frame, facts = as_frame(data), file_facts(data)
    if facts:
        # pandas would copy them at every step.
        frame = pd.DataFrame(frame)
        frame.attrs = {}
        if subject is None and rater is None:
            subject, rater, score = file_roles(data)
            scores = (list(facts.get("scores", ())) or score) if scores is None else scores
            by = list(facts.get("by", ())) if by is None else by
    if is_xarray(data) and scores is None and len(data.sizes) > 1:
        scores = score_variables(data)
    by, subject, scores = ([] if n is None else names_in(frame, n) for n in (by, subject, scores))
    labels = [*by, *subject, *([] if rater is None else [rater])]
    for name in (*labels, *scores):
        column_of(frame, name)
    check_roles_differ([*labels, *scores])
    if rater is not None and not scores:
        scores = [name for name in frame.columns if name not in labels]
    if (scores or rater is not None) and not subject:
        raise IccError(f"Long data need {option('subject')}, but it is not given. Name it.")
    if not frame.size or all(name in labels for name in frame.columns):
        raise IccError(
            f"The table has no scores beside {listing(labels) or 'its names'}. Add some."
        )
    if is_xarray(data):
        check_replicates(data, labels)
    return Grouped(frame, by, subject, rater, scores, levels, facts)
