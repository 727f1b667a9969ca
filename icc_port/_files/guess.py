"""Propose the roles that the user left unstated: surely, with a doubt, or by asking."""

from itertools import combinations
from typing import Any

import numpy as np

from .._errors import IccError
from . import vocabulary as words
from .factors import Effect, counts_rows, effect, joined, levels
from .frames import columns_by_role
from .grid.cells import EMPTY, Integers
from .kinds import crossed, find_subject, identify, is_index, panel_of, recurs, split, values_of
from .messages import listing, option, quote
from .repeats import Repeats
from .scores import proposed_levels
from .statement import Proposal
from .summaries import missing_codes
from .table import Column, Table, names
from .wide import propose_raters, propose_transposed

_MOST_LEVELS = 11


def propose_fill(table: Table, proposal: Proposal) -> bool:
    """Find labels that stand only in their first row, as merged cells leave them."""
    gappy = [
        column
        for column, after in zip(table.columns[:2], table.columns[1:], strict=False)
        if column.present[0]
        and column.levels > 1
        and column.whole
        and 0.45 < np.mean(column.kind == EMPTY) < 1
        and (column.position == 1 or words.is_subject(column.name) or words.is_rater(column.name))
        and (column.unique or column.position > 1)
        and not words.is_background(column.name)
        and (words.is_subject(column.name) or not after.unique or not column.numeric)
        and not (after.unique and words.is_subject(after.name))
        and not any(column.position - 1 in s for s in words.series([c.name for c in table.columns]))
        and (not column.numeric or np.all(np.diff(column.rough_values[column.present]) > 0))
    ]
    if gappy and not proposal.stated.fill_down:
        proposal.take(fill_down=gappy)
    return proposal.statement.fill_down != proposal.stated.fill_down


def propose_codes(proposal: Proposal, scored: list[Column], subject: Integers) -> None:
    marks = proposal.stated.missing_values
    pooled = not proposal.statement.score or len(scored) == 1
    for columns in [scored] if pooled else ([column] for column in scored):
        values = values_of(columns)
        codes = missing_codes(values, np.broadcast_to(subject[:, None], values.shape))
        if not codes or "none" in marks:
            continue
        found = (*marks, *(f"{code:g}" for code in codes))
        shown = " and ".join(found[len(marks) :])
        cause = f"The score {shown} is far from the others in {names(columns)}"
        if pooled:
            proposal.take(missing_values=found)
            cause += f", so it was read as missing ({np.isin(values, codes).sum()} in all)."
            changes = {"missing_values": (*marks, "none")}
            proposal.doubt("missing_code", cause, "it is a true score", changes)
        else:
            proposal.doubt(
                "missing_code", f"{cause}.", "it means missing", {"missing_values": found}
            )


def propose_roles(table: Table, proposal: Proposal) -> None:
    _Guess(table, proposal).propose()
    statement = proposal.statement
    scored = table.find(statement.raters or statement.trials or statement.score)
    units = [c.ids for c in table.find(statement.subject + statement.by)]
    if not statement.transpose:
        propose_codes(proposal, scored, joined(*units or [np.arange(len(scored[0].ids))]))
    else:
        propose_codes(proposal, scored, np.zeros(len(scored[0].ids), dtype=np.intp))


class _Guess:
    def __init__(self, table: Table, proposal: Proposal) -> None:
        self.table, self.proposal, self.stated = table, proposal, proposal.stated
        self.given = given = columns_by_role(table, self.stated)
        claimed = {column for columns in given.values() for column in columns}
        self.free = [c for c in table.columns if c not in claimed and c.present.any()]
        self.scored = given["raters"] or given["trials"] or given["score"]
        self.known = [*given["subject"], *given["rater"], *given["by"]]
        self.labels, self.measures = split(self.free, self.known)
        if self.stated.layout == "long" and len(self.free) + len(self.known) <= 3:
            self.labels, self.measures = self.free[:], self.measures[-1:]
        if self.scored:
            self.labels = [
                c for c in self.free if c in self.labels or (self.stated.long and c.whole)
            ]
            self.measures = self.scored
        elif not self.measures:
            self.measures = self._last_resort()
        self.labels = [column for column in self.labels if column not in self.measures]
        self.nothing = np.zeros(len(table.columns[0].ids), dtype=np.intp)

    def propose(self) -> None:
        if self.stated.transpose:
            return propose_transposed(self.proposal, self.table, self.labels, self.measures)
        partners = [*self.given["rater"], *self.labels]
        named = [c for c in partners if words.is_rater(c.name) and levels(c.ids) > 1]
        named = self.given["rater"] or named
        wide = self.stated.wide or (not self.stated.long and self._looks_wide(named))
        found = None if self.given["subject"] else find_subject(self.labels, partners, wide)
        if self.stated.layout == "long" and found and not words.is_subject(found.name):
            found = next(
                c for c in self.labels if not words.is_design(c.name) and (recurs(c) or c is found)
            )
        subject = self.given["subject"] or ([found] if found else [])
        if found and not words.is_subject(found.name) and not (is_index(found) and any(c.named for c in self.free)):
            why = ", as it counts the rows" * counts_rows(found.rough_values)
            if found.numeric or not wide:
                self.proposal.notes.append(f"Took {quote(found.name)} as the subject{why}.")
        units = joined(self.nothing, *(c.ids for c in (*subject, *self.given["by"])))
        if not subject or (levels(units) == len(units) and not self.stated.long):
            if len(self.measures) == 1 or self.stated.long:
                self._ask_for_subject()
            return self._wide(subject, [])
        within = [
            column
            for column in self.labels
            if column not in subject and levels(joined(units, column.ids)) > 1.05 * levels(units)
        ]
        named = self.given["rater"] or [c for c in named if c in within]
        if not self.scored:
            varying = [c for c in self.measures if levels(joined(units, c.ids)) > levels(units)]
            series = [self.measures[i] for i in panel_of(self.measures).numbered]
            kept = [c for c in self.measures if c in (*varying, *series) or words.is_score(c.name)]
            self.measures = kept if varying else self.measures
        if self.stated.wide or not (self.stated.long or named or self._one_each(units, within)):
            return self._wide(subject, within)
        return self._long(subject, units, named, within)

    def _looks_wide(self, named: list[Column]) -> bool:
        if len(self.measures) < 2 or any(words.is_score(c.name) for c in self.measures):
            return False
        panel = panel_of(self.measures)
        seed = panel.seed(range(len(self.measures)))
        if named and any(crossed(named[0], c) and identify(named[0], c) for c in self.labels):
            return False
        recurring = [c for c in self.labels[:10] if recurs(c)]
        keyed = any(crossed(a, b, 1e-4) and identify(a, b) for a in recurring for b in recurring)
        return bool(panel.series) or panel.agree(*seed[:2]) or not keyed

    def _one_each(self, units: Integers, within: list[Column]) -> bool:
        """Whether, with subjects repeated, each column is a score of its own and not a rater."""
        panel = panel_of(self.measures)
        if len(self.measures) < 2 or any(words.is_score(c.name) for c in self.measures):
            return True
        if panel.series:
            return False
        seed = panel.seed(range(len(self.measures)))
        effects = {i: self._effect(column, units) for i, column in enumerate(self.measures[:20])}
        for i, j in combinations([i for i, found in effects.items() if found.strong], 2):
            share = min(effects[i].share, effects[j].share)
            unrelated = panel.r[i, j] < (0.7 if panel.shifted[i, j] else 0.4) * share
            if panel.apart[i, j] or (unrelated and share > 0.4):
                return True
        evident = any(recurs(c) and not words.is_trial(c.name) for c in within)
        return bool(panel.apart[seed[0], seed[1]] or (evident and not panel.agree(*seed)))

    def _effect(self, score: Column, factor: Integers, *removed: Column) -> Effect:
        others = joined(self.nothing, *(c.ids for c in (*removed, *self.given["by"])))
        return effect(values_of([score])[:, 0], factor, self.nothing, others)

    def _wide(self, subject: list[Column], within: list[Column]) -> None:
        others = [c for c in self.table.columns if c in self.labels or not c.present.any()]
        others = [c for c in others if c not in (*subject, *self.scored, *self.given["ignore"])]
        self.proposal.take(layout=None, subject=subject, raters=self.measures)
        if not self.scored:
            propose_raters(self.proposal, self.table, self.measures, others)
        if self.proposal.statement.subject and not self.proposal.statement.transpose:
            Repeats(self.proposal, self.table, self.free, self.labels).judge()

    def _long(
        self, subject: list[Column], units: Integers, named: list[Column], within: list[Column]
    ) -> None:
        roles: dict[str, Any] = {"subject": subject, "rater": named[:1]}
        if len(self.given["rater"]) > 1:
            roles["rater"] = named
        elif not named:
            roles["subject"], roles["rater"] = self._orient(subject, self._rater(units, within))
            units = joined(*(c.ids for c in (*roles["subject"], *self.given["by"])))
        series = [
            self.measures[i] for s in words.series([c.name for c in self.measures]) for i in s
        ]
        if self.given["trials"] or (
            not self.scored and series and all(words.one_trial(c.name) for c in series)
        ):
            roles["trials"] = self.given["trials"] or series
        else:
            roles["score"] = self.scored or [self._score(roles, units, series)]
        self.proposal.take(layout=None, **roles)
        first = self.table.columns[0]
        used = [column for columns in roles.values() for column in columns]
        if first in self.free and first not in used and is_index(first):
            self.proposal.notes.append(f"Column {first.position} was left out as row names.")
            self.proposal.take(ignore=[*self.given["ignore"], first])
            used.append(first)
        Repeats(self.proposal, self.table, self.free, self.labels).judge()
        statement = self.proposal.statement
        used += self.table.find(statement.subject)
        if unused := [c for c in self.free if c not in used and not words.is_trial(c.name)]:
            self.proposal.notes.append(f"The ICC takes no account of {names(unused)}.")

    def _rater(self, units: Integers, within: list[Column]) -> list[Column]:
        """A column with no rater's name that pairs with the subjects as raters would."""
        scored = self.measures[-1].present
        possible = [
            column
            for column in within
            if recurs(column)
            and column.present[scored].mean() > 0.9
            and not (words.is_background(column.name) or words.is_replicate(column.name))
        ]
        whole = Column("", False, 0, "", units, units, self.measures[0].cells)
        vars(whole).update(ids=units, present=units >= 0)
        fitting = [
            c
            for c in possible
            if crossed(whole, c)
            or ((not c.numeric or self.stated.layout) and identify(whole, c))
            or (
                not c.numeric
                and any(identify(whole, c, t) for t in within if words.is_trial(t.name))
            )
        ]
        fitting.sort(
            key=lambda c: (
                words.is_trial(c.name),
                words.is_occasion(c.name),
                not identify(whole, c),
            )
        )
        if fitting:
            self.proposal.notes += [f"Took {quote(fitting[0].name)} as the rater."] * fitting[
                0
            ].numeric
        elif words_only := [column for column in possible if not column.numeric]:
            cause = f"{quote(words_only[0].name)} differs within subjects, and was left out."
            self.proposal.doubt("unused_label", cause, "it names raters", {"rater": words_only[:1]})
        return fitting[:1]

    def _orient(
        self, subject: list[Column], rater: list[Column]
    ) -> tuple[list[Column], list[Column]]:
        """Of two crossed labels, the subject is the one with more levels, variance or names."""
        if (
            not rater
            or self.given["subject"]
            or self.stated.layout
            or words.is_design(rater[0].name)
        ):
            return subject, rater
        named = words.subject_rank(subject[0].name) not in (words.OTHER_ID, words.UNNAMED)
        one, two = subject + rater if named else sorted(subject + rater, key=lambda c: c.position)
        first, second = max(
            [self._effect(score, a.ids, b).share for a, b in ((one, two), (two, one))]
            for score in self.measures[:9]
        )
        many, lead = two.levels / one.levels, second - first
        swap = (many >= 2 and lead > (0.3 if named else -0.1)) or (not named and many > 1 and lead > 0.3)
        unsure = (named or one.levels > 4) if swap else (two.levels > 5 and lead > 0.6)
        unsure |= not (named or swap) and many > 1.5 and lead > -0.3
        subject, rater = ([two], [one]) if swap else ([one], [two])
        if unsure:
            cause = f"Took {names(subject)} for the subjects and {names(rater)} for the raters."
            changes = {"subject": rater, "rater": subject}
            self.proposal.doubt("subject_or_rater", cause, "it is the other way round", changes)
        return subject, rater

    def _score(self, roles: dict[str, Any], units: Integers, series: list[Column]) -> Column:
        measures = [c for c in self.measures if not words.is_background(c.name)] or self.measures
        named = [c for c in measures if words.is_score(c.name)]
        if len(measures := named or measures) == 1:
            return measures[0]
        chances = {c: self._effect(c, units, *roles["rater"]).pvalue for c in measures}
        best = min(measures, key=chances.__getitem__)
        telling = [column for column in measures if chances[column] < 0.05]
        worded = [column for column in measures if words.may_be_score(column.name)]
        each = self.proposal.roles(**roles, score=measures)
        if len(worded) == 1 and telling in ([], worded):
            return worded[0]
        if len(worded) == 1 or (telling == [best] and chances[best] < 0.01 and not series):
            best = worded[0] if worded else best
            others = names(column for column in measures if column is not best)
            cause = f"Took {quote(best.name)} as the score, and left out {others}."
            self.proposal.doubt("several_scores", cause, "they are scores too", each)
            return best
        readings = {"For an ICC of each": each}
        for column in (telling or measures)[:3]:
            readings[f"For {quote(column.name)} alone"] = self.proposal.roles(
                **roles, score=[column]
            )
        if not panel_of(measures).apart.any():
            readings["If they are trials"] = self.proposal.roles(**roles, trials=measures)
            changes = self.proposal.roles(
                subject=roles["subject"], raters=measures, ignore=roles["rater"]
            )
            readings["If they are raters"] = changes
        cause = f"Each of {names(measures)} could be the score, with an ICC of its own."
        raise self.proposal.refusal(cause, self.table.columns, readings)

    def _ask_for_subject(self) -> None:
        """One score in each row, and no subject that has several rows."""
        groups = sorted(filter(recurs, self.labels), key=lambda column: -column.levels)
        groups = [c for c in groups if c not in self.given["subject"]]
        if self.given["subject"] or not groups:
            raise IccError(
                f"An ICC needs two or more scores of a subject, and there is only {names(self.measures)}"
                f" with no subject repeated. Check {option('delimiter')} and {option('subject')}."
            )
        readings = {
            f"For how alike the rows of one {quote(column.name)} are": self.proposal.roles(
                subject=[column], rater=self.given["rater"], score=self.measures
            )
            for column in groups[:3]
        }
        cause = "No subject has more than one score, so the ICC can only be that of a group."
        raise self.proposal.refusal(cause, self.table.columns, readings)

    def _last_resort(self) -> list[Column]:
        """Every column looks like a label: the scores are few whole numbers, or words."""
        few = [c for c in self.free[1:] if not c.numeric and 1 < c.levels <= _MOST_LEVELS]
        few = [c for c in few if not words.is_background(c.name)]
        used = {c: {text.casefold() for text in c.text[c.present]} for c in few}
        shared = [c for c in few if any(used[c] & used[other] for other in few if other is not c)]
        numbers = [c for c in self.free[1:] if c.numeric and not words.is_subject(c.name)]
        if not shared and numbers and not (few and few[-1].position > numbers[-1].position):
            return numbers[-1:]
        if not (scored := shared or [c for c in few if not words.is_rater(c.name)][-1:]):
            raise IccError(
                f"There are no scores among {names(self.table.columns)}. Check "
                f"{option('delimiter')}, or name them with {option('raters')} or {option('score')}."
            )
        labels = [column for column in self.free if column not in scored]
        subject = (self.given["subject"] or [find_subject(labels, labels, bool(shared))])[0]
        order = proposed_levels(scored, subject.ids if subject else None)
        cause = f"The scores in {names(scored)} are words, not numbers."
        meaning = f"If they run in this order, in equal steps ({listing(order)})"
        raise self.proposal.refusal(cause, self.table.columns, {meaning: {"levels": tuple(order)}})
