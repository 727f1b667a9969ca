"""A study's results as a DataFrame."""

from typing import Any

import pandas as pd

from .._types import Floats

_COLUMNS = pd.Index(["estimate", "low", "high", "method", "statistic", "df1", "df2", "pvalue"])
_TEXT: Any = _COLUMNS.dtype  # Object before pandas 3.


def forms_frame(forms: tuple[str, ...], methods: tuple[str, ...], numbers: Floats) -> pd.DataFrame:
    """A row per form. `numbers` has a column for all but the method."""
    columns = [*numbers.T[:3], pd.array(list(methods), dtype=_TEXT), *numbers.T[3:]]
    index = pd.Index(forms, dtype=_TEXT, name="form")
    frame = pd.DataFrame(dict(enumerate(columns)), index, copy=False)
    frame.columns = _COLUMNS.copy(deep=True)
    return frame
