"""Point out columns that count as raters but may be something else."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..identifiers import words
from . import patterns, vocabulary
from .messages import listing, option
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
    sets = {vocabulary.series_of(c.name): c.name for c in reversed(raters) if c in series}
    if len(sets) > 1:
        notes.append(
            f"The columns form {len(sets)} sets, named like {listing(sorted(sets.values()))}, but "
            f"each column counts as a rater. Choose one measure with {option('raters')}, or put a "
            "rater's repeated scores in further rows."
        )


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
    lowest, first, third, highest = table.quantile([0, 0.25, 0.75, 1]).to_numpy()
    correlations = table.corr(min_periods=_FEWEST_FOR_CORRELATION).to_numpy()
    odd = []
    for index, column in enumerate(raters):
        others = np.delete(np.arange(len(raters)), index)
        low, high = np.fmin.reduce(lowest[others]), np.fmax.reduce(highest[others])
        off_scale = first[index] > high or third[index] < low
        among_others = correlations[np.ix_(others, others)][np.triu_indices(len(others), 1)]
        others_agree = among_others.size > 0 and np.median(among_others) > 0.7
        if off_scale or (others_agree and np.median(correlations[index, others]) < 0.4):
            odd.append(column)
    return odd
