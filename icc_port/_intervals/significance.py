"""One-sided tests that the ICC exceeds a null value."""

import numpy as np
from numpy.typing import ArrayLike

from .._estimation.fit import Fit
from .._estimation.strata import Ratio, Strata
from .boundary import tested_strata
from .contrasts import FTest, contrast_test, f_ratio_test
from .one_way import groups_of, gwet_strata, weighted_between
from .table import DEFAULT_PSI, METHODS, PsiRange, resolve


def strata_test(strata: Strata, ratio: Ratio, null: ArrayLike) -> FTest:
    """Degrees of freedom are matched at the null (McGraw & Wong 1996)."""
    return contrast_test(strata, strata.weights(ratio.contrast(null)))


def _f_test(fit: Fit, ratio: Ratio, null: ArrayLike) -> FTest:
    groups = groups_of(fit, ratio)
    if groups is None or fit.evidence.balanced:
        return strata_test(tested_strata(fit, ratio), ratio, null)
    if fit.estimator == "gwet":
        return strata_test(gwet_strata(groups), ratio, null)
    between = weighted_between(groups.sizes, groups.means, np.divide(null, np.subtract(1, null)))
    df1 = groups.count - 1
    return f_ratio_test(between / df1, groups.within, df1, groups.ratings - groups.count)


def icc_test(
    fit: Fit, ratio: Ratio, null: ArrayLike, method: str | None = None, psi: PsiRange = DEFAULT_PSI
) -> FTest:
    """The F test. With a robust method, its p-value is the one that the limits imply."""
    test = _f_test(fit, ratio, null)
    interval = None if method is None else METHODS[resolve(method, fit, ratio)].interval
    return (
        test if interval is None else test._replace(pvalue=interval(fit, ratio, psi).pvalue(null))
    )
