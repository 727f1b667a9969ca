"""A long table with a row per rating and a column per feature, as a stack of features."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._doubts import Doubt, input_doubt, voice
from .._errors import IccError
from .._options import as_list, listing
from .._types import Floats, Ints
from .columns import (
    column_of,
    holds_numbers,
    is_table,
    labels_of,
    names_in,
    rounded_labels,
    row_label,
)
from .covariates import by_subject, covariate_table, matched
from .layout import FeatureStack, Layout

# When a smaller share of the cells is repeated, it is more likely by accident than by design.
_FEW_REPEATS = 0.1


def _feature_positions(
    frame: pd.DataFrame, labels: list[Hashable], scores: Sequence[Hashable] | None
) -> Ints:
    if not frame.columns.is_unique:
        column_of(frame, frame.columns[frame.columns.duplicated()][0])
    if scores is None:
        positions = np.flatnonzero(~frame.columns.isin(labels))
    else:
        names = as_list(scores)
        positions = frame.columns.get_indexer(pd.Index(names))
        if (positions < 0).any():
            column_of(frame, names[int(positions.argmin())])
    for name, dtype in frame.dtypes.iloc[positions].items():
        if not holds_numbers(dtype):
            raise IccError(
                f"Column {name!r} holds {dtype}, not numbers. Convert it, or list the features "
                "with scores=."
            )
    return positions


def _repeat_doubts(frame: pd.DataFrame, turns: Ints) -> list[Doubt]:
    repeated, cells = np.flatnonzero(turns == 1), np.count_nonzero(turns == 0)
    if not 0 < len(repeated) < max(_FEW_REPEATS * cells, 2):
        return []
    cause = (
        f"Row {row_label(frame.iloc[:, 0], int(repeated[0]))!r} repeats a subject and rater, but "
        f"only {len(repeated):,} of {cells:,} pairs are repeated. They were taken as replicates."
    )
    return [input_doubt("stray_replicates", cause, "If such rows are there by mistake, drop them.")]


def _turns(groups: Ints) -> Ints:
    """How many earlier rows share each row's group."""
    return np.asarray(pd.Series(groups).groupby(groups).cumcount())


def _covariates(
    frame: pd.DataFrame, covariates: Any, keys: list[Any], rows: Ints, subjects: Any
) -> tuple[pd.DataFrame | None, list[Any]]:
    """The covariates with a row for each subject, and the frame's columns that hold them."""
    if covariates is None:
        return None, []
    if isinstance(covariates, pd.Series) or is_table(covariates):
        table = covariate_table(covariates)
        named = table.columns.intersection(frame.columns).tolist()
        if table.index.equals(frame.index) and not set(keys) <= set(table.columns):
            return by_subject(table, rows, subjects), named
        return matched(table, keys, subjects), named
    named = as_list(covariates)
    if not all(isinstance(name, Hashable) and name in frame.columns for name in named):
        raise IccError(
            f"covariates lists {listing(named, 3)}, but the columns are {listing(frame.columns)}. "
            "For long data, name columns, or pass a table indexed by subject."
        )
    return by_subject(frame[named], rows, subjects), named


def frame_stack(
    frame: pd.DataFrame,
    subject: Any,
    rater: Any,
    scores: Sequence[Hashable] | None,
    covariates: Any,
) -> FeatureStack:
    every_row, rated = np.ones(len(frame), dtype=bool), rater is not None
    rows, subjects = labels_of(frame, subject, every_row)
    columns = labels_of(frame, rater, every_row)[0] if rated else _turns(rows)
    n, d = len(subjects), int(columns.max(initial=-1)) + 1
    if min(n, d) < 2:
        second = "two raters" if rated else "two ratings of some subject"
        raise IccError(
            f"An ICC needs at least two subjects and {second}, not {n} and {d}. Check the columns "
            "named as subject= and rater=."
        )
    turns = _turns(cells := rows * d + columns)
    m, keys = int(turns.max()) + 1, names_in(frame, subject)
    roles = [*keys, *(names_in(frame, rater) if rated else [])]
    if len(set(roles)) < len(roles):
        raise IccError(
            f"subject={subject!r} and rater={rater!r} name a column twice. Give each its own."
        )
    facts, named = _covariates(frame, covariates, keys, rows, subjects)
    positions = _feature_positions(frame, roles + named, scores)
    voice([*rounded_labels(frame, roles), *_repeat_doubts(frame, turns)], strict=False)

    def read(start: int, stop: int) -> Floats:
        return np.asarray(frame.iloc[:, positions[start:stop]].to_numpy(float, na_value=np.nan).T)

    layout = Layout((n, d, m), cells * m + turns, rated)
    stack = FeatureStack(layout, frame.columns[positions].rename("feature"), read)
    return stack if facts is None else stack.adjusted_for(facts)
