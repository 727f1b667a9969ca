"""A clearly negative ICC, as when the members of a pair share out a task between them.

No variance is negative, so estimates and limits are clipped to [0, 1]. Where that would leave
"0 (0 to 0)", what people read keeps its sign instead.
"""

from typing import NamedTuple

import numpy as np

from .._estimation.strata import share
from .._intervals import table
from .source import Source

# Limits that stop at 0 give way to the F limits only if they too rule out an ICC of this size.
# Otherwise the negative F limits may be the work of an outlier.
_SMALL_ICC = 0.1


class Signed(NamedTuple):
    """The unclipped result for a single rating."""

    estimate: float
    low: float
    high: float
    method: str


def signed_result(source: Source, method: str, alpha: float, psi: table.PsiRange) -> Signed | None:
    """None unless the ICC is clearly negative.

    Most methods stop at 0 by construction. The conventional F limits then stand in for theirs.
    """
    fit, ratio = source.fit, source.ratio
    if source.estimate > 0 or not fit.has_strata:
        return None
    # REML stops at 0 as well, but the mean squares do not.
    strata = fit.strata if fit.groups is None else fit.groups.textbook_strata
    estimate = source.estimate if source.estimate < 0 else float(ratio.of(strata.components))
    if not estimate < 0:
        return None
    low, high = source.limits(method, alpha, psi)
    clearly_negative = high <= 0
    if low >= 0 and high < _SMALL_ICC:
        method = table.conventional(fit, ratio)
        low, high = source.limits(method, alpha, psi)
        clearly_negative = clearly_negative or high < 0
    if not clearly_negative:
        return None
    return Signed(estimate, min(float(low), estimate), max(float(high), estimate), method)


def averaged(icc: float, k: float) -> float:
    """The Spearman-Brown formula, which is minus infinity at and below its pole, -1/(k - 1)."""
    if k == 1 or np.isinf(icc):
        return icc
    return float(share(np.asarray(icc), np.asarray((1 - icc) / k)))
