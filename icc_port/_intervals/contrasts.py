"""The F test that a weighted sum of mean squares has mean zero."""

from typing import NamedTuple

import numpy as np

from .._arrays import dot, held, quotient
from .._estimation.strata import Strata
from .._types import Floats
from .distributions import f_survival
from .f_based import matched_df


class FTest(NamedTuple):
    statistic: Floats
    df1: Floats
    df2: Floats
    pvalue: Floats


def f_ratio_test(above: Floats, below: Floats, df1: Floats, df2: Floats) -> FTest:
    """Nothing over nothing is no evidence, so F is 0 there."""
    statistic = held(quotient(above, below), 0.0, undefined=0.0)
    return FTest(statistic, df1, df2, f_survival(statistic, df1, df2))


def contrast_test(strata: Strata, weights: Floats) -> FTest:
    """Test that a weighted sum of mean squares has mean zero: positive over negative terms."""
    above = np.maximum(weights, 0.0)
    below = above - weights
    return f_ratio_test(
        dot(above, strata.relative),
        dot(below, strata.relative),
        matched_df(strata, above, above > 0),
        matched_df(strata, below, below > 0),
    )
