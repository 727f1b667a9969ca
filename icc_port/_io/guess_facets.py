"""Judge what tells a subject's scores apart: raters, trials, or things such as eyes and criteria.

A facet is a column of labels, the columns of scores themselves, or a part of their names.
"""

from typing import Any

import numpy as np

from .._screening import vocabulary as words
from .._screening.factors import (
    RankFTest,
    interaction_codes,
    levels,
    rank_f_test,
    separates_repeats,
)
from .._screening.panel import name_parts
from .._util.messages import cell_listing, quote
from .formats.grid import Integers
from .guess_columns import is_index, values_of
from .statement import Column, Proposal, Table, column_listing

_MOST_LEVELS, _MOST_COLUMNS, _MOST_SCORES = 30, 40, 200_000
# Raters who agree on anything differ by less than this share of all the variance.
_RATERS_DIFFER = 0.4
_READINGS = {
    "by": "For an ICC of each {}",
    "subject": "If each {} makes a subject of its own",
    "trial": "If each {} is a replicate all the same",
}


def _numbers_trials(column: Column) -> bool:
    return words.is_trial(column.name) or words.is_date(column.name)


class _Facet:
    def __init__(self, ids: Integers, labels: list[str], column: Column | None = None) -> None:
        self.ids, self.column, self.effect = ids, column, RankFTest()
        name = column.name if column else ""
        self.title = quote(name) if column else f"of {cell_listing(labels)}"
        self.is_rater = words.is_rater(name) or all(map(words.one_rater, labels))
        self.is_trial = bool(column and _numbers_trials(column)) or all(
            map(words.one_trial, labels)
        )
        self.is_occasion = words.is_occasion(name) or all(map(words.one_occasion, labels))
        self.counts = all(label[-1:].isdigit() or label[:1].isdigit() for label in labels)

    @property
    def idle(self) -> bool:
        """Whether it only numbers repeats that are alike."""
        return self.counts and not self.effect.suspect

    @property
    def vast(self) -> bool:
        return self.effect.strong and self.effect.of_total > _RATERS_DIFFER

    def unlike_raters(self) -> tuple[float, ...]:
        size = 0 if self.idle else self.effect.of_total
        return not self.is_rater, self.is_trial, self.vast, self.idle, self.is_occasion, size

    def surely_replicates(self, rater: "_Facet", rater_is_known: bool) -> bool:
        column = self.column
        if self.is_trial:
            return bool(column) or not self.effect.strong
        if column and not (self.is_rater or self.is_occasion):
            alike = bool(rater.column) and self.effect.pvalue > 0.02 and self.effect.share < 0.2
            bare = words.subject_rank(column.name) >= words.BARE_ID
            return rater_is_known and bare and (self.idle if column.numeric else alike)
        return rater_is_known and self.is_occasion and not self.effect.suspect


class FacetGuesser:
    def __init__(
        self, proposal: Proposal, table: Table, free: list[Column], labels: list[Column]
    ) -> None:
        self.proposal, self.table, self.free, self.labels = proposal, table, free, labels
        self.stated, self.statement = proposal.stated, proposal.statement
        statement = self.statement
        self.subject, self.rater, self.by = map(
            table.find, (statement.subject, statement.rater, statement.by)
        )
        self.scored = table.find(statement.scored)
        rows = np.arange(len(self.scored[0].ids))
        self.units = (
            interaction_codes(*(c.ids for c in (*self.subject, *self.by))) if self.subject else rows
        )

    def judge(self) -> None:
        if len(self.rater) > 1 or not (self.rater or self.statement.raters):
            return
        tellers = self._tellers()
        guessed = self.statement.raters and not (self.stated.raters or self.stated.column_names)
        parts = name_parts([column.name for column in self.scored]) if guessed else None
        if self._mere_groups(tellers):
            self._again()
            return
        if not parts and all(map(_numbers_trials, tellers)):
            return
        facets = self._facets(tellers, parts)
        for facet in facets:
            if self._is_finer_subject(facet):
                self.proposal.take(subject=[facet.column])
                outer = column_listing(self.subject)
                note = f"Took {facet.title} as the subject: one {outer} has several."
                self.proposal.notes.append(note)
                self._again()
                return
        fixed = parts or self.stated.rater or self.stated.wide
        barred = [column for column in tellers if fixed or column.unique]
        self._decide(facets, [f for f in facets if f.column not in barred])

    def _again(self) -> None:
        FacetGuesser(self.proposal, self.table, self.free, self.labels).judge()

    def _tellers(self) -> list[Column]:
        """The columns that tell apart the rows of one subject and rater."""
        cells, found = interaction_codes(self.units, *(c.ids for c in self.rater)), []
        if levels(cells) == len(cells):
            return []
        candidates = [
            c
            for c in self.free[:_MOST_COLUMNS]
            if c not in (*self.subject, *self.rater, *self.scored) and not is_index(c)
            if (c.recurs or (c.unique and not self.rater))
            if c in self.labels or (c.whole and c.recurs and c.levels <= _MOST_LEVELS)
        ]
        for column in sorted(
            candidates,
            key=lambda c: (not words.is_trial(c.name), c.unique, words.is_occasion(c.name)),
        ):
            if separates_repeats(cells, column.ids, is_label=column in self.labels):
                found.append(column)
                cells = interaction_codes(cells, column.ids)
        if self.rater and not found:
            again = np.setdiff1d(np.arange(len(cells)), np.unique(cells, return_index=True)[1])
            self.proposal.notes.append(
                "A rater scores a subject more than once, first in row "
                f"{self.scored[0].rows[again[0]]}; such rows are replicates."
            )
        return found

    def _facets(self, tellers: list[Column], parts: list[list[str]] | None) -> list[_Facet]:
        scored = self.scored[:1] if self.statement.score else self.scored
        # Whole subjects, as many as are enough.
        share = _MOST_SCORES / (len(self.units) * len(scored))
        rows = np.flatnonzero(self.units <= share * levels(self.units))
        scores, units = values_of(scored)[rows].ravel(), self.units[rows].repeat(len(scored))
        facets = []
        for part in (parts or [[c.name for c in scored]]) if self.statement.raters else ():
            ids = np.unique(part, return_inverse=True)[1]
            facets.append(_Facet(np.tile(ids, len(rows)), list(dict.fromkeys(part))))
        for column in (*self.rater, *tellers):
            shown = list(set(column.text[:100]) - {""})
            facets.append(_Facet(column.ids[rows].repeat(len(scored)), shown, column))
        for facet in facets:
            others = interaction_codes(
                units, *(other.ids for other in facets if other is not facet)
            )
            facet.effect = rank_f_test(scores, facet.ids, others, units)
        return facets

    def _mere_groups(self, tellers: list[Column]) -> bool:
        """A repeated label with no subject's name may only sort the subjects into groups."""
        groups, rows = levels(self.units), len(self.units)
        if groups == rows or self.rater or self.stated.subject or any(c.recurs for c in tellers):
            return False
        (label,) = self.subject
        values = values_of(self.scored[:10])
        row, column = np.indices(values.shape).reshape(2, -1)
        within = rank_f_test(values.ravel(), row, column, self.units[row])
        differ, ignored = within.strong, self.table.find(self.statement.ignore)
        if words.is_subject(label.name):
            if differ and within.of_total > 0.6:
                cause = (
                    f"Rows that share a label in {column_listing([label])} differ as subjects do."
                )
                changes = {"subject": tellers[:1], "ignore": [*ignored, label]}
                self.proposal.find(False, "repeats", cause, "each is a subject", changes)
            return False
        few = (groups < 5 or label.numeric) and rows > 4 * groups
        if few or differ:
            self.proposal.take(subject=tellers[:1], ignore=[*ignored, label])
            cause = f"Each row was read as a subject, though labels repeat in {quote(label.name)}."
            changes = {"subject": [label], "ignore": ignored + tellers}
            self.proposal.find(
                few and differ, "repeats", cause, "such rows are one subject", changes
            )
        return few or differ

    def _is_finer_subject(self, facet: _Facet) -> bool:
        """Whether a column numbers the lesions of patients, or the pupils of schools."""
        column = facet.column
        if column is None or self.stated.subject or words.is_design(column.name):
            return False
        nested = levels(interaction_codes(column.ids, self.subject[0].ids)) == levels(column.ids)
        rank, own = map(words.subject_rank, (self.subject[0].name, column.name))
        needed = 0.001 if own == words.BARE_ID else 0.1 if rank < words.OTHER_ID else 2
        return nested and column not in self.rater and facet.effect.pvalue < needed

    def _decide(self, facets: list[_Facet], candidates: list[_Facet]) -> None:
        rater = min(candidates, key=_Facet.unlike_raters)
        known = rater.is_rater or len(candidates) == 1 or (rater.counts and not rater.column)
        parts = [facet for facet in facets if not facet.column]
        unsure = [f for f in facets if f is not rater and not f.surely_replicates(rater, known)]
        # Columns side by side are trials of a rater in the rows only if they are numbered.
        odd = [
            f for f in unsure if f.effect.strong or (rater.column and not (f.column or f.counts))
        ]
        odd = [facet for facet in odd if not (facet.is_trial or facet.is_occasion)]
        if rater.vast and len(parts) > 1 and not rater.is_rater:
            rater, odd = next(f for f in parts if f is not rater), [rater]
            unsure = [*odd, *(facet for facet in unsure if facet is not rater)]

        def reading(meaning: str, *, swap: _Facet | None = None) -> dict[str, Any]:
            meanings = {facet: meaning if facet in unsure else "trial" for facet in facets}
            return self._changes({**meanings, rater: meaning, swap or rater: "rater"})

        if odd and not self.stated.subject:
            title = odd[0].title
            readings = {text.format(title): reading(m) for m, text in _READINGS.items()}
            for meaning in ("by", "trial") if odd[0] in candidates and not rater.is_rater else ():
                text = _READINGS[meaning].format(rater.title)
                readings[f"{text}, and each {title} is a rater"] = reading(meaning, swap=odd[0])
            cause = f"A subject has scores for each {title}, which are not plain replicates."
            raise self.proposal.refusal(cause, self.table.columns, readings)
        other = "each needs an ICC of its own", reading("by")
        if parts[1:] and any(not (f.counts or f.is_occasion) for f in unsure if f in parts):
            cause = f"Each column was read as a rater, though each {unsure[0].title} has several."
            return self.proposal.find(False, "repeats", cause, *other)
        if unsure and unsure[0].is_rater and not rater.is_rater:
            other = f"each {unsure[0].title} is the rater", reading("trial", swap=unsure[0])
        elif unsure and not known and unsure[0].idle and unsure[0] in candidates:
            other = f"each {rater.title} needs an ICC of its own", reading("by", swap=unsure[0])
        elif all(f.column and (f.counts or f.column.unique) for f in unsure):
            other = "each is a subject of its own", reading("subject")
        self.proposal.take(**{**reading("trial"), "ignore": self.statement.ignore})
        replicates = " and ".join(facet.title for facet in facets if facet is not rater)
        cause = f"Each {rater.title} was read as a rater, and each {replicates} as a replicate."
        return self.proposal.find(not unsure, "repeats", cause, *other)

    def _changes(self, meanings: dict[_Facet, str]) -> dict[str, Any]:
        def columns(meaning: str) -> list[Column]:
            return [f.column for f, given in meanings.items() if f.column and given == meaning]

        across = tuple(meaning for facet, meaning in meanings.items() if not facet.column)
        roles: dict[str, Any] = {"rater": columns("rater"), "ignore": columns("trial")}
        roles.update(subject=self.subject + columns("subject"), by=columns("by"))
        if len(across) > 1:
            roles.update(raters=self.scored, column_names=across)
        elif across:
            roles[{"rater": "raters", "trial": "trials"}.get(across[0], "score")] = self.scored
        else:
            roles["score" if self.statement.score else "trials"] = self.scored
        if self.stated.column_names:
            roles["column_names"] = self.stated.column_names
        return self.proposal.roles(**roles)
