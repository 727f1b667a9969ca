"""Ordered words as scores."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import IccError
from .._options import as_list, listing
from .columns import holds_numbers, row_label


def _own_levels(frame: pd.DataFrame) -> list[Any] | None:
    """The order that columns of ordered words carry themselves."""
    orders = [
        list(dtype.categories)
        for dtype in frame.dtypes
        if isinstance(dtype, pd.CategoricalDtype)
        and dtype.ordered
        and not holds_numbers(dtype.categories.infer_objects().dtype)
    ]
    if any(order != orders[0] for order in orders):
        raise IccError(
            "The columns of scores have different ordered categories. Give the whole scale with "
            "levels=, lowest first."
        )
    return orders[0] if orders else None


def ranked(
    frame: pd.DataFrame, levels: Sequence[Hashable] | None
) -> tuple[pd.DataFrame, list[str]]:
    """Columns of scores with their levels as 1, 2, 3 and so on, and a note if they have any."""
    if (order := _own_levels(frame) if levels is None else as_list(levels)) is None:
        return frame, []
    scale = pd.Index(order, dtype=object)
    if len(scale) < 2 or not scale.is_unique or isinstance(levels, set | frozenset):
        raise IccError(f"levels= must list two or more, each once and lowest first, not {order}.")
    ranks = np.empty(frame.shape)
    for at, (name, column) in enumerate(frame.items()):
        found = scale.get_indexer(pd.Index(column, dtype=object))
        if (unknown := (found < 0) & column.notna().to_numpy()).any():
            row = int(unknown.argmax())
            raise IccError(
                f"Column {name!r} holds {column.tolist()[row]!r} in row "
                f"{row_label(column, row)!r}, which is none of the levels {listing(order)}. Add "
                "it to levels=, or mark it missing with NaN."
            )
        ranks[:, at] = np.where(found < 0, np.nan, found + 1)
    note = f"Levels were scored in equal steps from 1: {listing(order)}."
    return pd.DataFrame(ranks, frame.index, frame.columns), [note]
