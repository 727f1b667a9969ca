"""Propose which columns of a wide table are raters, and what their names and the rows mean."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from .._errors import IccError
from . import vocabulary as words
from .factors import effect, joined
from .kinds import is_index, panel_of, recurs, values_of
from .messages import option, quote
from .panel import name_parts
from .statement import Proposal
from .table import Column, Table, names

_SAMPLE_ROWS = 2000


def propose_raters(
    proposal: Proposal, table: Table, measures: list[Column], others: list[Column]
) -> None:
    subject = table.find(proposal.statement.subject)
    if any(c.named for c in measures):
        # Sums and remarks that stand beside the table.
        stray = [c for c in measures if not c.named and c.present.mean() < 0.5]
        measures, others = [c for c in measures if c not in stray], others + stray
    panel = panel_of(measures)
    series = [measures[place] for place in panel.seed(range(len(measures)))]
    if not proposal.stated.wide and _transposed(proposal, table, subject, measures, others):
        return
    # A rater whose scores are all words is a mistake to point out, not a column to pass over.
    worded = [c for c in others if c.present.any() and words.one_rater(c.name) and not c.numeric]
    if worded and len(worded) == len(series) and _beside(worded, series):
        proposal.take(raters=[], rater=worded, score=series)
        proposal.notes.append(f"The raters of {names(series)} were taken from {names(worded)}.")
        return
    worded = [c for c in worded if len(words.series([c.name, series[0].name])) == 1]
    left_out = defaultdict(list)
    for column in (column for column in others if column not in worded):
        left_out[_why_not_scores(column)].append(column)
    strangers = panel.strangers()
    parts = _parts(
        series := [
            c
            for i, c in enumerate(measures)
            if not any(
                s.place == i
                and s.left_out
                and not s.reason.startswith(
                    ("on another", "unrelated", "named", "a summary", "in ")
                )
                for s in strangers
            )
        ]
    )
    if parts is None:
        raters = [
            c
            for i, c in enumerate(measures)
            if not any(s.place == i and s.left_out for s in strangers)
        ]
        _refuse_second_panel(proposal, table, raters, [c for c in series if c not in raters])
        parts = _parts(raters)
    else:
        raters = series
    for stranger in strangers:
        column = measures[stranger.place]
        if stranger.left_out and column in raters:
            continue
        if (
            not subject
            and column is table.columns[0]
            and column.unique
            and column.whole
            and stranger.left_out
        ):
            proposal.take(subject=[column])
        if stranger.sure:
            left_out[stranger.reason].append(column)
            continue
        changed = [c for c in measures if (c in raters) != (c is column)]
        done, other = ("Left out", "a rater") if stranger.left_out else ("Counted", "no rater")
        cause = f"{done} {quote(column.name)}, which is {stranger.reason}."
        if len(changed) > 1:
            changes = proposal.roles(subject=subject, raters=changed)
            proposal.doubt("odd_column", cause, f"it is {other}", changes)
        elif not parts:
            cause = (
                f"Counted {names(raters)} as raters, but {quote(column.name)} is {stranger.reason}."
            )
            proposal.doubt(
                "odd_column",
                cause,
                "both do measure one thing",
                proposal.roles(subject=subject, raters=raters),
            )
    proposal.notes += [
        f"Left out {names(found)} as {reason}." for reason, found in left_out.items()
    ]
    raters = sorted([*raters, *worded], key=lambda column: column.position)
    if len(raters) < 2:
        raise IccError(
            f"A wide table needs two or more columns of scores, and there is only {names(raters or measures)}. "
            f"Check {option('delimiter')}, or name them with {option('raters')}."
        )
    proposal.take(raters=raters)
    _refuse_counts(proposal, table, raters)
    if parts and not proposal.stated.column_names:
        _propose_parts(proposal, table, raters, parts)


def _why_not_scores(column: Column) -> str:
    if not column.present.any():
        return "empty"
    if is_index(column):
        return "row names"
    if words.is_background(column.name):
        return "background, not scores"
    return "an ID, a counter or a side note" if column.numeric else "text"


def _beside(raters: list[Column], scores: list[Column]) -> bool:
    steps = {score.position - rater.position for rater, score in zip(raters, scores, strict=True)}
    return len(steps) == 1 and not words.one_rater(scores[0].name)


def _refuse_second_panel(
    proposal: Proposal, table: Table, raters: list[Column], rest: list[Column]
) -> None:
    panels = [raters]
    while len(rest) > 1 and len(panels) < 6:
        panel = panel_of(rest)
        seed = panel.seed(range(len(rest)))
        if not (panel.series or (panel.agree(*seed) and panel.r[seed[0], seed[1]] > 0.75)):
            break
        panels.append([c for i, c in enumerate(rest) if i in seed or panel.agree(i, seed[0])])
        rest = [column for column in rest if column not in panels[-1]]
    if len(panels) > 1:
        readings = {f"For {names(found)}": {"raters": found} for found in panels}
        cause = "The columns fall into sets that measure different things."
        raise proposal.refusal(cause, table.columns, readings)


def _refuse_counts(proposal: Proposal, table: Table, raters: list[Column]) -> None:
    """A number of events out of a number of trials is not two raters."""
    if (
        len(raters) != 2
        or not all(c.whole for c in raters)
        or words.series([c.name for c in raters])
    ):
        return
    low, high = sorted(values_of(raters, _SAMPLE_ROWS).T, key=np.nansum)
    both = np.isfinite(low + high)
    low, high = low[both], high[both]
    if (
        len(low) > 7
        and np.all((low >= 0) & (low <= high))
        and high.mean() > max(10, 2 * low.mean())
    ):
        cause = f"{names(raters)} look like counts, one out of the other, not like ratings."
        if any(words.may_be_summary(c.name) or words.is_summary(c.name) for c in raters):
            cause += " For the ICC of a yes or no outcome, give each person a row, with 1 or 0."
            raise proposal.refusal(cause, table.columns, {"If they are two raters": {}})
        proposal.doubt("counts", cause, "they are two raters", {})


def _parts(columns: list[Column]) -> list[list[str]] | None:
    """The parts of names that pair two or three lists in nearly every way."""
    for count in (3, 2) if 3 < len(columns) <= 200 else ():
        parts = name_parts([column.name for column in columns], count)
        size = np.prod([len(set(part)) for part in parts]) if parts else np.inf
        if size == len(columns) or (
            size <= 1.2 * len(columns)
            and all(panel_of(columns).agree(0, i) for i in range(len(columns)))
        ):
            return parts
    return None


def _propose_parts(
    proposal: Proposal, table: Table, raters: list[Column], parts: list[list[str]]
) -> None:
    """Names such as R1_T2 or Left_Ann: one part is the rater, and the others tell repeats apart."""
    values = values_of(raters, _SAMPLE_ROWS)
    rows, places = np.indices(values.shape).reshape(2, -1)
    ids = [np.unique(part, return_inverse=True)[1][places] for part in parts]
    effects = [
        effect(
            values.ravel(), joined(rows, own), rows, joined(rows, *(o for o in ids if o is not own))
        )
        for own in ids
    ]
    trial = [all(words.one_trial(p) or words.one_occasion(p) for p in part) for part in parts]
    named = [all(map(words.one_rater, part)) for part in parts]
    counts = [all(p[-1].isdigit() for p in part) for part in parts]
    strong = [found.strong for found in effects]
    panel = panel_of(raters)
    alike = all(panel.r[0, 1:] > 0.5) and not panel.shifted.any()
    places_ = range(len(parts))
    # Columns that do not agree across a part, whatever it is called, measure different things.
    other = [
        strong[i]
        and not (
            named[i]
            or trial[i]
            or (alike and any(trial[j] or (counts[j] and not named[j]) for j in places_ if j != i))
        )
        for i in places_
    ]
    rater = min(
        places_,
        key=lambda i: (
            not named[i],
            other[i],
            all(map(words.one_trial, parts[i])),
            trial[i],
            counts[i],
        ),
    )

    def reading(rest: str) -> dict[str, Any]:
        repeat = [(trial[i] or counts[i]) and not other[i] for i in places_]
        meanings = ("rater" if i == rater else "trial" if repeat[i] else rest for i in places_)
        return {"column_names": tuple(meanings)}

    shown = " by ".join(
        f"{quote(part[0])}, {quote(next(p for p in part if p != part[0]))}" for part in parts
    )
    if any(other[i] for i in places_ if i != rater):
        readings = {
            "For an ICC of each measure or side": reading("by"),
            "If each side or lesion is a subject": reading("subject"),
            "If they are trials of one thing": reading("trial"),
            "If each column is a rater": {},
        }
        cause = f"The names pair {shown}, and the scores differ too much to be of one thing."
        raise proposal.refusal(cause, table.columns, readings)
    if "by" in reading("by")["column_names"]:
        cause = f"The names pair {shown}, but each column was counted as a rater."
        return proposal.doubt("paired_names", cause, "they are measures or sides", reading("by"))
    proposal.take(**reading("trial"))
    cause = (
        f"The names pair {shown}, and were read as {' by '.join(proposal.statement.column_names)}."
    )
    if all(trial[i] and not strong[i] for i in places_ if i != rater) and (
        named[rater] or not strong[rater]
    ):
        return proposal.notes.append(cause)
    changes = {
        "column_names": tuple(
            "rater" if i != rater and i == (rater + 1) % len(parts) else "by" for i in places_
        )
    }
    return proposal.doubt(
        "paired_names", cause, f"{quote(parts[rater][0])} is a measure or side", changes
    )


def _subjects_across(measures: list[Column]) -> list[Column]:
    """Where columns are subjects, a constant or unrelated one is a subject like any other."""
    panel = panel_of(measures)
    if panel.series and 2 * len(panel.series[0]) > sum(
        not words.is_background(c.name) for c in measures
    ):
        wanted = {i for places in panel.series for i in places}
    else:
        wanted = {i for i, c in enumerate(measures) if not words.is_background(c.name)}
    return [column for place, column in enumerate(measures) if place in wanted]


def _rater_label(labels: list[Column]) -> list[Column]:
    full = [c for c in labels if c.present.all() and not words.is_background(c.name)]
    return [c for c in full if words.is_rater(c.name)][:1] or [c for c in full if c.unique][:1]


def propose_transposed(
    proposal: Proposal, table: Table, labels: list[Column], measures: list[Column]
) -> None:
    stated = proposal.stated
    rater = table.find(stated.rater or stated.subject) or _rater_label(labels)
    scored = measures if stated.score or stated.raters else _subjects_across(measures)
    proposal.take(**proposal.roles(transpose=True, rater=rater, score=scored))
    used = {*rater, *scored, *table.find(stated.by + stated.ignore)}
    if unused := [column for column in table.columns if column not in used]:
        proposal.notes.append(f"The ICC takes no account of {names(unused)}.")


def _transposed(
    proposal: Proposal,
    table: Table,
    subject: list[Column],
    measures: list[Column],
    others: list[Column],
) -> bool:
    """Whether the rows are raters: they agree on the columns, which the columns do not on them."""
    labels, across = [*subject, *others], _subjects_across(measures)
    label = _rater_label(sorted(labels, key=lambda column: column.position))
    titles = [column.name for column in across]
    if (
        min(len(across), len(table.columns[0].ids) + 1) < 3
        or proposal.stated.subject
        or (subject and recurs(subject[0]))
    ):
        return False
    if all(words.one_rater(t) or words.one_trial(t) or words.one_occasion(t) for t in titles):
        return False
    values = values_of(across, _SAMPLE_ROWS)
    rows, columns = np.indices(values.shape).reshape(2, -1)
    by_row, by_column = (
        effect(values.ravel(), a, rows * 0, b) for a, b in ((rows, columns), (columns, rows))
    )
    first = label[0].text[:50] if label else []
    said = (
        all(map(words.one_subject, titles))
        or bool(label)
        and (
            (words.is_rater(label[0].name) and label[0].unique) or all(map(words.one_rater, first))
        )
    )
    form = any(words.is_form_stamp(c.name) for c in table.columns)
    denied = bool(subject) and words.subject_rank(subject[0].name) <= words.THING
    seen = by_column.pvalue < 0.01 and values.size > 8 and by_column.share > max(0.3, by_row.share)
    numbered = bool(words.series(titles)) and len(across) > len(values) and across[0].named
    counted = not label or all(re.fullmatch(r"\D{0,4}\d+", text) for text in first)
    clear = seen and by_column.share > max(0.5, by_row.share + 0.15)
    other = proposal.roles(subject=subject, raters=across)
    turned = proposal.roles(transpose=True, rater=label, score=across)
    cause = "The rows agree about the columns more than the columns do about the rows"
    if not denied and (seen and (said or form) or (clear and numbered and not counted)):
        propose_transposed(proposal, table, label + labels, measures)
        cause += ", so each row was read as a rater."
        if said:
            proposal.notes.append(cause)
        else:
            proposal.doubt("transposed", cause, "the rows are subjects", other)
        return True
    if said and not denied:
        readings = {"If each row is a rater": turned, "If each row is a subject": other}
        raise proposal.refusal("The names suggest a row for each rater.", table.columns, readings)
    wide = len(across) > len(values) or (form and seen)
    if clear and wide and not denied and by_column.share > max(0.7, by_row.share + 0.3):
        proposal.doubt("transposed", f"{cause}.", "the rows are raters", turned)
    return False
