"""Judge rows that share a subject and a rater: replicates, or things that a column tells apart."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import vocabulary as words
from .factors import Effect, effect, joined, levels
from .grid.cells import Floats, Integers
from .kinds import is_index, recurs, values_of
from .messages import quote
from .statement import Proposal
from .table import Column, Table, names

_MOST_LEVELS, _MOST_COLUMNS = 30, 40


def telling_apart(
    cells: Integers, factors: Mapping[Any, Integers], labels: Sequence[Any]
) -> list[Any]:
    """The factors that part the rows of a cell. One that may be a score must part them all."""
    found = []
    for name, factor in factors.items():
        repeats = len(cells) - levels(cells)
        finer = joined(cells, factor)
        parted = levels(finer) - levels(cells)
        if repeats and (parted >= 0.2 * repeats if name in labels else parted == repeats > 5):
            found.append(name)
            cells = finer
    return found


def contrast(scores: Floats, subject: Integers, cells: Integers, factor: Integers) -> Effect:
    """How far raters agree that a subject's repeats differ, as its two eyes would."""
    return effect(scores, joined(subject, factor), subject, cells)


class Repeats:
    def __init__(
        self, proposal: Proposal, table: Table, free: list[Column], labels: list[Column]
    ) -> None:
        self.proposal, self.table, self.labels = proposal, table, labels
        self.statement = statement = proposal.statement
        self.subject, self.rater, self.by = map(
            table.find, (statement.subject, statement.rater, statement.by)
        )
        self.scored = table.find(statement.raters or statement.trials or statement.score)
        used = {*self.subject, *self.rater, *self.scored}
        self.free = [c for c in free if c not in used and (c in labels or c.whole)][:_MOST_COLUMNS]
        self.units = joined(*(c.ids for c in (*self.subject, *self.by)))
        self.cells = joined(self.units, *(c.ids for c in self.rater))

    def judge(self) -> None:
        rows, wide = len(self.cells), bool(self.statement.raters)
        if levels(self.cells) == rows or not (wide or self.rater):
            return
        shared = [
            c for c in self.free if recurs(c) and (c in self.labels or c.levels <= _MOST_LEVELS)
        ]
        shared += [
            c for c in self.free if wide and c.unique and c in self.labels and not is_index(c)
        ]
        shared.sort(
            key=lambda c: (
                not words.is_trial(c.name),
                c not in self.labels,
                words.is_background(c.name),
                c.unique,
            )
        )
        found = telling_apart(self.cells, {c: c.ids for c in shared}, self.labels)
        named = self.proposal.stated.subject or words.is_subject(self.subject[0].name)
        if wide and not named and not any(map(recurs, found)) and self._mere_groups():
            return
        tellers = [column for column in found if not words.is_trial(column.name)]
        if not found and not wide:
            again = np.ones(rows, dtype=bool)
            again[np.unique(self.cells, return_index=True)[1]] = False
            self.proposal.notes.append(
                "A rater scores a subject more than once, first in row "
                f"{self.scored[0].rows[again.argmax()]}; such rows are replicates."
            )
        if tellers:
            self._judge(tellers)

    def _contrast(self, factor: Integers) -> Effect:
        values = values_of(self.scored[:1] if self.statement.score else self.scored[:10])
        d = values.shape[1]
        cells = joined(self.cells.repeat(d), np.tile(np.arange(d), len(values)))
        if not self.statement.raters:
            cells = self.cells.repeat(d)
        return contrast(values.ravel(), self.units.repeat(d), cells, factor.repeat(d))

    def _mere_groups(self) -> bool:
        """A repeated label with no subject's name may only sort the subjects into groups."""
        rows = np.arange(len(self.cells))
        few = levels(self.units) < 5 and len(rows) > 3 * levels(self.units)
        differ = self._contrast(rows)
        if not (
            few or differ.strong or self.subject[0].numeric and len(rows) > 4 * levels(self.units)
        ):
            return False
        replicates = {"subject": self.subject, "ignore": self.proposal.stated.ignore}
        self.proposal.take(
            subject=(), ignore=[*self.table.find(self.statement.ignore), *self.subject]
        )
        cause = f"Each row was read as a subject, though labels repeat in {names(self.subject)}."
        if few and differ.strong:
            self.proposal.notes.append(cause)
        else:
            self.proposal.doubt("repeats", cause, "such rows are of one subject", replicates)
        return True

    def _judge(self, tellers: list[Column]) -> None:
        effects = {column: self._contrast(column.ids) for column in tellers}
        teller = min(tellers, key=lambda column: effects[column].pvalue)
        chance, stated = effects[teller].pvalue, self.proposal.stated
        strong = effects[teller].strong
        nested = levels(joined(teller.ids, *(c.ids for c in self.subject))) == levels(teller.ids)
        weak_name = words.subject_rank(self.subject[0].name) >= words.OTHER_ID
        if (
            nested
            and not stated.subject
            and (chance < 0.1 or weak_name)
            and not words.is_design(teller.name)
        ):
            self.proposal.notes.append(
                f"Took {quote(teller.name)} as the subject: one {names(self.subject)} has several."
            )
            self.proposal.take(subject=[teller])
            return Repeats(self.proposal, self.table, self.free, self.labels).judge()
        occasion = words.is_occasion(teller.name)
        counts = teller.numeric or all(text[-1:].isdigit() for text in teller.text[:50] if text)
        bare = teller.unique and words.subject_rank(teller.name) == words.BARE_ID
        plain = self.statement.raters and not words.series([c.name for c in self.scored])
        unnamed = self.rater and not (stated.rater or words.is_rater(self.rater[0].name))
        guessed = bool(plain and not stated.raters) or bool(unnamed and self.rater[0].numeric)
        rival = words.is_rater(teller.name) or words.is_subject(teller.name)
        if (bare or ((occasion or counts) and not (guessed or rival or nested))) and chance > (
            1e-3 if occasion else 0.01
        ):
            return None
        readings = self._readings(teller, tellers, nested)
        cause = f"Rows of one {names(self.subject)} differ in {names(tellers)}"
        if strong and not (stated.subject or occasion):
            cause += ", and so do their scores: they are not replicates."
            raise self.proposal.refusal(cause, self.table.columns, readings)
        cause += ", but were read as replicates of one subject."
        main = (
            "For how alike"
            if plain and not strong and not nested
            else "If each"
            if nested or counts
            else "For an ICC"
        )
        meaning = next(m for m in readings if m.startswith(main))
        return self.proposal.doubt("repeats", cause, _CONDITIONS[main], readings[meaning])

    def _readings(
        self, teller: Column, tellers: list[Column], nested: bool
    ) -> dict[str, dict[str, Any]]:
        name, ignored = quote(teller.name), self.table.find(self.statement.ignore)
        others = [column for column in tellers if column is not teller]
        readings: dict[str, dict[str, Any]] = {}
        if not nested:
            readings[f"For an ICC of each {name}"] = {
                "by": [*self.by, teller],
                "subject": [*self.subject, *others],
            }
        readings[f"If each {names(self.subject)} and {name} is a subject"] = {
            "subject": [*self.subject, *tellers]
        }
        if self.statement.raters and not nested:
            rest = {"subject": [*self.subject, *others], "rater": [teller]}
            readings[f"If {name} is the rater, and the columns are trials"] = self.proposal.roles(
                **rest, trials=self.scored
            )
            readings[f"For how alike each column is across {name}"] = self.proposal.roles(
                **rest, score=self.scored
            )
        elif not (nested or self.proposal.stated.rater or words.is_rater(self.rater[0].name)):
            readings[f"If {name} is the rater, for each {names(self.rater)}"] = {
                "rater": [teller],
                "by": [*self.by, *self.rater],
            }
            readings[f"If {name} is the rater, and {names(self.rater)} the trial"] = {
                "rater": [teller],
                "ignore": [*ignored, *self.rater],
            }
        readings["If they are replicates all the same"] = {"ignore": [*ignored, *tellers]}
        return readings


_CONDITIONS = {
    "For an ICC": "each needs an ICC of its own",
    "If each": "each is a subject of its own",
    "For how alike": "that is the rater, and each column a score",
}
