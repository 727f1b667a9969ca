"""A study's results as a DataFrame."""

from functools import lru_cache
from typing import cast

import numpy as np
import pandas as pd

from .._types import Floats

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # Before pandas 3.
    create_dataframe_from_blocks = None

_COLUMNS = ["estimate", "low", "high", "method", "statistic", "df1", "df2", "pvalue"]
_TEXT = np.array([_COLUMNS.index("method")])
_NUMBERS = np.delete(np.arange(len(_COLUMNS)), _TEXT)


@lru_cache(maxsize=256)
def _labels(names: tuple[str, ...], name: str | None = None) -> "pd.Index[str]":
    return pd.Index(names, name=name)


def forms_frame(forms: tuple[str, ...], methods: tuple[str, ...], numbers: Floats) -> pd.DataFrame:
    """A row per form. pandas' usual constructors would take longer than the statistics."""
    index = _labels(forms, "form").copy(deep=True)
    columns = _labels(tuple(_COLUMNS)).copy(deep=True)
    text = _labels(methods)
    if create_dataframe_from_blocks is None or text.dtype == object:
        frame = pd.DataFrame(numbers, index=index, columns=columns[_NUMBERS])
        frame.insert(int(_TEXT[0]), "method", list(methods))
        return frame
    blocks = [(numbers.T, _NUMBERS.copy()), (text.array.copy(), _TEXT.copy())]
    return cast(pd.DataFrame, create_dataframe_from_blocks(blocks, index=index, columns=columns))
