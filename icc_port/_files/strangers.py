"""Point out columns that count as raters but may be something else."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from . import patterns, vocabulary
from .grid.cells import Floats, Integers
from .identifiers import words
from .messages import option
from .table import Column, names

# Comparing each column with all the others is quadratic, and needless among so many.
_MOST_COMPARED = 50
_SAMPLE_ROWS = 5000
_FEWEST_FOR_SCALE, _FEWEST_FOR_CORRELATION = 4, 8


def note_strangers(raters: Sequence[Column], notes: list[str]) -> None:
    series = patterns.in_series(raters)
    if series:
        doubtful = [column for column in raters if column not in series]
    else:
        odd = {*_named_unlike_the_rest(raters), *_valued_unlike_the_rest(raters)}
        background = [column for column in raters if vocabulary.may_be_background(column.name)]
        if len(background) < len(raters):
            odd.update(background)
        doubtful = [column for column in raters if column in odd or _named_like_no_rater(column)]
    if doubtful:
        notes.append(
            f"Counted {names(doubtful)} among the raters. If that is wrong, use {option('ignore')}."
        )
    if len({vocabulary.series_of(column.name) for column in series}) > 1 or _crossed(raters):
        notes.append(
            f"The names {names(raters)} suggest several measures or trials per rater, but each "
            f"column counts as a rater. Choose one measure with {option('raters')}, or put a "
            "rater's repeated scores in further rows."
        )


def _crossed(raters: Sequence[Column]) -> bool:
    """Whether the names pair two lists in every way, as R1_T1, R1_T2, R2_T1 and R2_T2 do."""
    parts = [re.findall(r"\d+|[^\d ]+", words(column.name)) for column in raters]
    if len(set(map(len, parts))) > 1:
        return False
    sizes = [len(set(place)) for place in zip(*parts, strict=True)]
    return sum(size > 1 for size in sizes) > 1 and math.prod(sizes) == len(raters)


def _named_like_no_rater(column: Column) -> bool:
    name = column.name
    statistic = vocabulary.may_be_summary(name) and not column.whole
    return statistic or vocabulary.is_summary(name) or vocabulary.is_occasion(name)


def _named_unlike_the_rest(raters: Sequence[Column]) -> list[Column]:
    """Beside ``dr_smith`` and ``dr_jones``, any name without ``dr``."""
    vocabularies = {column: set(words(column.name).split()) for column in raters}
    uses = Counter(word for found in vocabularies.values() for word in found)
    shared = {word for word, count in uses.items() if count >= max(2, len(raters) / 2)}
    return [column for column in raters if shared and not shared & vocabularies[column]]


def _valued_unlike_the_rest(raters: Sequence[Column]) -> list[Column]:
    if not 2 <= len(raters) <= _MOST_COMPARED or len(raters[0].rows) < _FEWEST_FOR_SCALE:
        return []
    table = pd.DataFrame(np.column_stack([c.rough_values[:_SAMPLE_ROWS] for c in raters]))
    table = table.mask(table.isin(raters[0].cells.missing_codes))
    lowest, first, third, highest = table.quantile([0, 0.25, 0.75, 1]).to_numpy()
    correlations = table.corr(min_periods=_FEWEST_FOR_CORRELATION).to_numpy()
    counts, odd = table.count().to_numpy(), []
    for index, column in enumerate(raters):
        others = np.delete(np.arange(len(raters)), index)
        low, high = np.fmin.reduce(lowest[others]), np.fmax.reduce(highest[others])
        off_scale = first[index] > high or third[index] < low
        constant = lowest[index] == highest[index] and low < high
        unrelated = counts[index] >= _FEWEST_FOR_CORRELATION and _unrelated(
            correlations, index, others
        )
        if off_scale or constant or unrelated:
            odd.append(column)
    return odd


def _unrelated(correlations: Floats, index: int, others: Integers) -> bool:
    """Whether one column follows few of the others, though some of those follow each other."""
    pairs = correlations[np.ix_(others, others)][np.triu_indices(len(others), 1)]
    return bool((pairs > 0.8).any() and (correlations[index, others] > 0.5).mean() < 0.2)
