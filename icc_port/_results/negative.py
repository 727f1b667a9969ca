"""A clearly negative ICC, as when the members of a pair share out a task between them.

No variance is negative, so estimates and limits are clipped to [0, 1]. Where that would leave
"0 (0 to 0)", what people read keeps its sign instead.
"""

import math
from typing import NamedTuple

from .._estimation.fit import Fit
from .._estimation.strata import Ratio
from .._intervals import table
from .._intervals.f_based import Pivot
from .._intervals.one_way import groups_of
from .source import Source

# Negative F limits may be the work of an outlier, unless the robust ones also rule out this ICC.
_SMALL_ICC = 0.1
# Scores centred within subjects put the ICC at the pole, but for rounding.
_AT_THE_POLE = 1e-9


class Signed(NamedTuple):
    """The unclipped result for a single rating."""

    estimate: float
    low: float
    high: float
    method: str


def _f_result(fit: Fit, ratio: Ratio, alpha: float) -> Signed:
    """The moment estimate and its F limits, which unlike REML's estimate do not stop at 0."""
    groups = groups_of(fit, ratio)
    strata = fit.strata if groups is None else groups.textbook_strata
    pivot = Pivot(strata, ratio)
    df = pivot.degrees_of_freedom()
    if df[1] < 1:
        # At a negative estimate the terms of Satterthwaite's sum can cancel, which leaves an
        # interval of almost no width. At an ICC of 0 they cannot.
        df = pivot.degrees_of_freedom(pivot.contrast(0.0, 1.0))
    low, high = pivot.limits(pivot.quantiles(alpha, df))
    if fit.evidence.balanced:
        method = table.conventional(fit, ratio)
    else:
        method = "satterthwaite" if groups is None else "searle"
    return Signed(float(ratio.of(strata.components)), float(low), float(high), method)


def signed_result(source: Source, method: str, alpha: float, psi: table.PsiRange) -> Signed | None:
    """None unless the ICC is clearly negative.

    Most methods stop at 0 by construction. The F limits then stand in for theirs.
    """
    fit, ratio = source.fit, source.ratio
    if source.estimate > 0 or not fit.has_strata:
        return None
    low, high = map(float, source.limits(method, alpha, psi))
    if low < source.estimate < high < 0:
        return Signed(source.estimate, low, high, method)
    by_f = _f_result(fit, ratio, alpha)
    if not by_f.estimate < 0:
        return None
    # Judged by one method whichever is asked for, so that the outputs agree on the sign.
    safe_high = source.limits(source.recommended[-1], alpha, table.DEFAULT_PSI)[1]
    clearly_negative = safe_high <= 0 or (by_f.high < 0 and safe_high < _SMALL_ICC)
    return by_f if high <= 0 or (clearly_negative and low >= 0) else None


def averaged(icc: float, k: float) -> float:
    """The Spearman-Brown formula, which is minus infinity at and below its pole, -1/(k - 1)."""
    if k == 1:
        return icc
    denominator = 1 + (k - 1) * icc
    return k * icc / denominator if denominator > _AT_THE_POLE else -math.inf
