"""Tell the columns that label from those that measure, and find the subject among the labels."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from . import vocabulary as words
from .factors import counts_rows, counts_within, crossed, identify, in_blocks
from .grid.cells import Floats
from .grid.measures import TIME, TRUTH
from .panel import SAMPLE_ROWS, Panel
from .table import Column
from .units import unit_of

_MOST_PAIRED = 10


def values_of(columns: Sequence[Column], *, sample: bool = False) -> Floats:
    step = len(columns[0].codes) // SAMPLE_ROWS + 1 if sample else 1
    values = np.column_stack([column.rough_values[::step] for column in columns])
    return np.where(np.isin(values, columns[0].cells.missing_codes), np.nan, values)


def panel_of(columns: Sequence[Column]) -> Panel:
    return Panel([column.name for column in columns], values_of(columns, sample=True))


def is_index(column: Column) -> bool:
    """Whether it only numbers the rows, as R's row names and pandas' index do."""
    bare = not column.named or words.is_row_number(column.name) or column.name in ("X", "...1")
    return bare and column.numeric and column.unique


def _even(column: Column) -> bool:
    return column.recurs and bool(np.ptp(np.bincount(column.ids)) == 0)


def _counts_past_blanks(column: Column) -> bool:
    rows = np.flatnonzero(column.present)
    steps = np.diff(column.rough_values[rows])
    return len(rows) > 7 and bool(np.all((steps == 1) | (steps == np.diff(rows))))


def keys(columns: Sequence[Column], chance: float = 0.01) -> set[Column]:
    """The columns that, crossed with another, tell the rows apart."""
    pairs = combinations([column for column in columns if column.recurs][:_MOST_PAIRED], 2)
    return {
        column
        for one, two in pairs
        if identify(one.ids, two.ids)
        and (
            words.is_rater(one.name)
            or words.is_rater(two.name)
            or (len(one.ids) >= 30 and not (one.numeric or two.numeric))
            or crossed(one.ids, two.ids, chance)
        )
        for column in (one, two)
    }


def find_measures(free: list[Column], stated: list[Column], scored: list[Column]) -> list[Column]:
    """Of the `free` columns, those that could hold scores. `scored` do, and `stated` do not."""
    numeric = [column for column in free if column.numeric]
    if not numeric:
        return []
    panel, everything = panel_of(numeric), [*stated, *free]
    series = {numeric[place] for place in panel.numbered}
    following = {column for place, column in enumerate(numeric) if panel.follows(place)}
    scores = scored or [c for c in numeric if words.is_score(c.name) and c not in series]
    shuffled = [
        c
        for c in numeric[:_MOST_PAIRED]
        if c.rough_values.max() == len(c.codes)
        and c.whole
        and c.unique
        and c.rough_values.min() == 1
    ]

    def labels(place: int, column: Column) -> bool:
        name, values, first = column.name, column.rough_values, column is free[0]
        independent, rows = bool(scores) or column not in following, len(values)
        off_scale, ranks = panel.off_scale(place), shuffled == [column] and rows > 7
        if column in scored:
            return False
        if column in series:
            return first and rows > 7 and independent and (counts_rows(values) or ranks)
        if words.is_subject(name) or words.is_row_number(name):
            # After an ID, Patient or Child may be a rater, as Doctor and Mother are.
            earlier = [c for c in everything if c.position < column.position]
            rival = any(words.is_subject(c.name) and c.unique for c in earlier)
            plain = scores or off_scale or " " in words.words(name) or (independent and not rival)
            ordered = first or _even(column) or in_blocks(values) or counts_rows(values)
            return ordered or (column.whole and bool(plain))
        if column in scores or not column.whole:
            return False
        if words.is_design(name) and column.recurs:
            subjects = [c for c in everything[:3] if words.is_subject(c.name) and c.recurs]
            keyed = any(identify(c.ids, column.ids) for c in subjects) and column.levels < rows / 3
            return bool(scores) or (independent and (keyed or not words.is_rater(name)))
        if counts_rows(values) and (rows > 5 or (first and len(numeric) > 2)):
            return True
        if first and _counts_past_blanks(column):
            return True
        if first and is_index(column) and any(c.named for c in free):
            return True
        if first and column.levels > 4 and _even(column) and in_blocks(values):
            return True
        finer = any(c.levels > 2 * column.levels for c in numeric[place + 1 :])
        before = [c for c in everything if c.position == column.position - 1 and c.recurs]
        return independent and (
            (finer and any(counts_within(values, c.ids) for c in before))
            or ranks
            or (column in numeric[:2] and in_blocks(values))
            or (_even(column) and (bool(scores) or (first and (off_scale or column.levels > 7))))
        )

    measures = [column for place, column in enumerate(numeric) if not labels(place, column)]
    # Scores do not pair up evenly. Beside a known label, less is needed to show it.
    whole = [c for c in everything if c not in measures or (c.whole and c not in scores)]
    for pair in combinations(whole[:_MOST_PAIRED], 2) if len(measures) > 1 else ():
        unknown = {column for column in pair if column in measures}
        chance = 0.01 if len(unknown) == 1 else 2e-3 if len(everything) <= 3 else 1e-5
        named = any(words.is_rater(column.name) for column in pair if column not in unknown)
        if unknown & (series | following if everything[3:] and not named else series):
            chance = 1e-8
        # Consistent scores, too, are spread evenly over the trials.
        if any(words.is_trial(c.name) for c in pair) and not identify(pair[0].ids, pair[1].ids):
            continue
        if 0 < len(unknown) < len(measures) and crossed(pair[0].ids, pair[1].ids, chance):
            measures = [column for column in measures if column not in unknown]
    # The time of day or a tick box is no score where there are plain numbers.
    plain = [c for c in measures if unit_of(c) not in (TIME, TRUTH)]
    likely = [c for c in plain if not words.may_be_background(c.name)]
    return plain if len(likely) >= min(2, len(measures) - len(plain)) else measures


def find_subject(labels: list[Column], raters: list[Column], *, wide: bool) -> Column | None:
    """The likeliest label of subjects. In a `wide` table that is one which tells rows apart."""
    usable = [
        column
        for column in labels
        if column.levels > 1
        and not words.is_design(column.name)
        and (words.is_subject(column.name) or column.present.mean() > 0.9 or column is labels[0])
        and not (wide and words.is_background(column.name))
    ]
    keyed = keys([*raters, *labels]) if len(usable) > 1 else set()

    def order(column: Column) -> tuple[int, ...]:
        rank = words.subject_rank(column.name)
        rank += is_index(column) + 2 * words.is_background(column.name)
        if wide:
            counter = bool(keyed) and counts_rows(column.rough_values)
            return rank, counter or not column.unique, column not in keyed, -column.levels
        # In a long table, a name like user_id is as often the rater's.
        rank = words.UNNAMED if rank == words.OTHER_ID else rank
        return rank > words.PERSON, not column.recurs, column not in keyed, rank, -column.levels

    return min(usable, key=order, default=None)
