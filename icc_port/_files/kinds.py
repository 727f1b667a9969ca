"""Tell the columns that label from those that measure, and find the subject among the labels."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from . import vocabulary as words
from .factors import chance_of_crossing, counts_rows, in_blocks, joined, levels
from .grid.cells import Floats
from .grid.measures import TIME, TRUTH
from .panel import Panel
from .scores import unit_of
from .table import Column

_MOST_PAIRED = 10


def values_of(columns: Sequence[Column], most: int | None = None) -> Floats:
    """The columns side by side, or an even sample of about `most` rows."""
    step = len(columns[0].codes) // most + 1 if most else 1
    values = np.column_stack([column.rough_values[::step] for column in columns])
    return np.where(np.isin(values, columns[0].cells.missing_codes), np.nan, values)


def panel_of(columns: Sequence[Column]) -> Panel:
    return Panel([column.name for column in columns], values_of(columns, 2000))


def recurs(column: Column) -> bool:
    return 1 < column.levels <= 0.8 * column.present.sum()


def identify(*columns: Column) -> bool:
    """Whether the columns together tell nearly all rows apart."""
    return levels(joined(*(c.ids for c in columns))) >= 0.95 * len(columns[0].ids)


def crossed(first: Column, second: Column, chance: float = 1e-2) -> bool:
    """Whether two columns pair up as subjects and raters do."""
    if not (recurs(first) and recurs(second)):
        return False
    full = len(first.ids) > 0.7 * first.levels * second.levels and identify(first, second)
    return (full and chance >= 1e-2) or chance_of_crossing(first.ids, second.ids) <= chance


def split(free: list[Column], known: list[Column]) -> tuple[list[Column], list[Column]]:
    """The labels and the measures among the columns with no role. `known` are stated labels."""
    numeric = [column for column in free if column.numeric]
    if not numeric:
        return free, []
    panel = panel_of(numeric)
    series = {numeric[place] for place in panel.numbered}
    has_score = any(words.is_score(c.name) for c in numeric)
    has_id = [c for c in (*known, *free) if words.is_subject(c.name) and c.unique]
    labels = {c for c in (*known, *free) if c not in numeric}
    whole = [c for c in numeric if c.whole and not (words.is_score(c.name) and c not in series)]
    for place, column in enumerate(numeric):
        name, values, follows = column.name, column.rough_values, panel.follows(place)
        first = column is free[0]
        if column in series:
            label = first and len(values) > 7 and counts_rows(values) and not follows
        elif words.is_subject(name) or words.is_row_number(name) or name == "#":
            even = recurs(column) and np.ptp(np.bincount(column.ids)) == 0
            rival = any(c.position < column.position for c in has_id)
            alike = " " not in words.words(name) and (
                follows or (rival and not panel.apart[place].any())
            )
            ordered = in_blocks(values) or counts_rows(values)
            label = first or even or ordered or (column.whole and (has_score or not alike))
        elif column not in whole:
            label = False
        elif words.is_trial(name) or words.is_occasion(name):
            label = column.levels <= len(values) / 2 and (has_score or not follows)
        else:
            counts = counts_rows(values) and (len(values) > 5 or (first and len(numeric) > 2))
            index = first and not column.named and column.unique and any(c.named for c in free)
            blocks = place < 2 and not follows and in_blocks(values)
            label = counts or index or blocks or (words.is_rater(name) and has_score)
        if label:
            labels.add(column)
    # Scores do not pair up evenly. Next to a known label, less is needed to show it.
    candidates = [c for c in (*known, *free) if c in labels or c in whole][:_MOST_PAIRED]
    for one, two in combinations(candidates, 2) if len(numeric) > 1 else ():
        unknown = [c for c in (one, two) if c not in labels]
        alike = any(c in series or panel.follows(numeric.index(c)) for c in unknown)
        few = len(free) + len(known) <= 3
        chance = 1e-8 if alike else 1e-2 if len(unknown) == 1 else 2e-3 if few else 1e-5
        named = len(unknown) == 1 and words.is_rater(unknown[0].name) and not alike
        if unknown and crossed(one, two, 0.1 if named else chance):
            labels.update(unknown)
    measures = [column for column in numeric if column not in labels]
    # The time of day or a tick box is no score where there are plain numbers.
    plain = [c for c in measures if unit_of(c) not in (TIME, TRUTH)]
    likely = [c for c in plain if not words.may_be_background(c.name)]
    if len(likely) >= min(2, len(measures) - len(plain)) > 0:
        measures = plain
    return [column for column in free if column not in measures], measures


def is_index(column: Column) -> bool:
    """Whether it only numbers the rows, as R's row names and pandas' index do."""
    bare = not column.named or words.is_row_number(column.name) or column.name in ("X", "...1")
    return bare and column.unique and column.numeric


def find_subject(labels: list[Column], partners: list[Column], wide: bool) -> Column | None:
    """The likeliest label of subjects. In a `wide` table that is one which tells rows apart."""

    def order(column: Column) -> tuple[int, ...]:
        rank = words.subject_rank(column.name)
        rank += is_index(column) + 2 * words.is_background(column.name)
        others = [c for c in partners[:_MOST_PAIRED] if c is not column and recurs(c)]
        pairs = [
            c for c in others if recurs(column) and (words.is_rater(c.name) or crossed(column, c))
        ]
        keyed = any(identify(column, other) for other in pairs)
        counter = column.numeric and counts_rows(column.rough_values) and keyed_elsewhere
        if wide:
            return rank, counter or not column.unique, not keyed, not column.unique, -column.levels
        rank = words.UNNAMED if rank == words.OTHER_ID else rank
        return (
            rank > words.PERSON,
            column.unique,
            not keyed,
            rank,
            not recurs(column),
            -column.levels,
        )

    usable = [
        column
        for column in labels
        if column.levels > 1
        and not words.is_design(column.name)
        and (words.is_subject(column.name) or column.present.mean() > 0.9 or column is labels[0])
        and not (wide and words.is_background(column.name))
    ]
    if len(usable) < 2:
        return usable[0] if usable else None
    pairs = combinations(partners[:_MOST_PAIRED], 2)
    keyed_elsewhere = wide and any(crossed(*pair) and identify(*pair) for pair in pairs)
    return min(usable[:30], key=order)
