"""A study's results as a DataFrame."""

import pandas as pd

from .._types import Floats

_NUMBERS = pd.Index(["estimate", "low", "high", "statistic", "df1", "df2", "pvalue"])


def forms_frame(forms: tuple[str, ...], methods: tuple[str, ...], numbers: Floats) -> pd.DataFrame:
    """A row per form, with the interval's method after its limits."""
    frame = pd.DataFrame(numbers, index=pd.Index(forms, name="form"), columns=_NUMBERS)
    frame.insert(3, "method", list(methods))
    return frame
