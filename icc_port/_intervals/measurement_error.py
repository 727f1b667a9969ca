"""Limits for the noise variance, whose root is the standard error of measurement."""

import numpy as np

from .._estimation.fit import Fit
from .._estimation.strata import Ratio
from .._options import check_choice
from .._types import Limits
from .distributions import mean_square_lower, mean_square_upper
from .few_raters import consistency_of, for_raters
from .generic import satterthwaite_df
from .mls import mls_bounds
from .one_way import groups_of
from .robust import robust_bounds
from .table import DEFAULT_PSI, METHODS, RECOMMENDED, PsiRange, resolve

# The other methods are for ratios alone.
SEM_METHODS = (
    *("mls", "robust", "robust_fixed", "robust_trained"),
    *("fixed_raters", "trained_raters", RECOMMENDED),
)


def _normal_limits(fit: Fit, ratio: Ratio, alpha: float, *, fixed_raters: bool) -> Limits:
    """Exact for one mean square, else modified large-sample; Satterthwaite without strata."""
    if not fit.has_strata:
        noise, df = fit.components @ ratio.noise, satterthwaite_df(fit.evidence, ratio.noise)
        return noise / mean_square_upper(alpha / 2, df), noise / mean_square_lower(alpha / 2, df)
    groups = groups_of(fit, ratio)
    strata = (
        fit.strata_for(ratio, fixed_raters=fixed_raters)
        if groups is None
        else groups.textbook_strata
    )
    most, least = for_raters(strata, ratio, fixed=fixed_raters)
    low, high = mls_bounds(least, ratio.noise, alpha)[0], mls_bounds(most, ratio.noise, alpha)[1]
    return np.maximum(low, 0), np.maximum(high, 0)


def noise_limits(
    fit: Fit, ratio: Ratio, alpha: float, method: str | None = None, psi: PsiRange = DEFAULT_PSI
) -> Limits:
    """For the raters that the method speaks for. Robust limits contain those for normal scores."""
    if method is not None:
        check_choice("method", method, SEM_METHODS)
    chosen = METHODS["mls" if method is None else resolve(method, fit, ratio)]
    fixed, trained = chosen.raters == "fixed", chosen.raters == "trained"
    ratio = consistency_of(ratio) if trained else ratio
    low, high = _normal_limits(fit, ratio, alpha, fixed_raters=fixed)
    if chosen.robust:
        least, most = robust_bounds(fit, ratio, alpha, fixed_raters=fixed)
        low, high = np.clip(least, 0, low), np.maximum(most, high)
    return (low * (1 + psi[0]), high * (1 + psi[1])) if trained else (low, high)
