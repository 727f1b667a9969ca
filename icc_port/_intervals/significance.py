"""One-sided F tests that the ICC exceeds a null value."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import held, quotient
from .._estimation.fit import Fit
from .._estimation.strata import Ratio, Strata
from .._types import Floats
from .distributions import f_survival
from .f_based import matched_df, weighted_sum
from .one_way import groups_of, gwet_strata, weighted_between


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
        weighted_sum(above, strata.relative),
        weighted_sum(below, strata.relative),
        matched_df(strata, above, above > 0),
        matched_df(strata, below, below > 0),
    )


def strata_test(strata: Strata, ratio: Ratio, null: ArrayLike) -> FTest:
    """Degrees of freedom are matched at the null (McGraw & Wong 1996)."""
    at = np.asarray(null)[..., None]
    return contrast_test(strata, strata.weights((1 - at) * ratio.signal - at * ratio.noise))


def icc_test(fit: Fit, ratio: Ratio, null: ArrayLike) -> FTest:
    """The test that goes with the default interval."""
    groups = groups_of(fit, ratio)
    if groups is None or fit.evidence.balanced:
        return strata_test(fit.strata, ratio, null)
    if fit.estimator == "gwet":
        return strata_test(gwet_strata(groups), ratio, null)
    between = weighted_between(groups.sizes, groups.means, np.divide(null, np.subtract(1, null)))
    df1 = groups.count - 1
    return f_ratio_test(between / df1, groups.within, df1, groups.ratings - groups.count)
