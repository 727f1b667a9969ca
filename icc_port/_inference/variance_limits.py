"""Limits for each variance component, and for the square of the standard error of measurement."""

import numpy as np

from .._fit.fit import Fit
from .._fit.strata import Ratio
from .._util.arrays import Limits
from .._util.options import check_choice
from .advice import resolve_method
from .classical import groups_of
from .distributions import mean_square_lower, mean_square_upper
from .few_raters import consistency_of, fixed_rater_bounds
from .methods import DEFAULT_PSI, METHODS, RECOMMENDED, PsiRange
from .mls import mls_bounds
from .reml_intervals import satterthwaite_df
from .robust import robust_bounds


def _variance_methods() -> list[str]:
    """The methods that have limits for a variance, with Rousson's normal-theory ones last."""
    names = sorted(name for name, method in METHODS.items() if method.sem)
    return sorted(names, key=lambda n: METHODS[n].raters != "random" and not METHODS[n].robust)


def _normal_limits(fit: Fit, ratio: Ratio, alpha: float, *, fixed_raters: bool) -> Limits:
    """Exact for one mean square, else modified large-sample; Satterthwaite without strata."""
    if not fit.kind.has_strata:
        noise, df = fit.components @ ratio.noise, satterthwaite_df(fit.evidence, ratio.noise)
        return noise / mean_square_upper(alpha / 2, df), noise / mean_square_lower(alpha / 2, df)
    groups = groups_of(fit, ratio)
    strata = groups.textbook_strata if groups else fit.strata_for(ratio, fixed_raters=fixed_raters)
    most, least = fixed_rater_bounds(strata, ratio, fixed=fixed_raters)
    low, high = mls_bounds(least, ratio.noise, alpha)[0], mls_bounds(most, ratio.noise, alpha)[1]
    return np.maximum(low, 0), np.maximum(high, 0)


def noise_limits(
    fit: Fit, ratio: Ratio, alpha: float, method: str | None = None, psi: PsiRange = DEFAULT_PSI
) -> Limits:
    """Limits for the noise variance, the SEM squared. Robust ones contain the normal ones."""
    if method is not None:
        check_choice("method", method, [*_variance_methods(), RECOMMENDED])
    chosen = METHODS["mls" if method is None else resolve_method(method, fit.kind, ratio)]
    fixed, trained = chosen.raters == "fixed", chosen.raters == "trained"
    ratio = consistency_of(ratio) if trained else ratio
    low, high = _normal_limits(fit, ratio, alpha, fixed_raters=fixed)
    if chosen.robust:
        least, most = robust_bounds(fit, ratio, alpha, fixed_raters=fixed)
        low, high = np.clip(least, 0, low), np.maximum(most, high)
    return (low * (1 + psi[0]), high * (1 + psi[1])) if trained else (low, high)


def component_limits(fit: Fit, alpha: float, method: str | None = None) -> Limits:
    """Limits for each component, on the last axis: each is taken as the noise of a ratio."""
    with np.errstate(divide="ignore", invalid="ignore"):
        each = [
            noise_limits(fit, Ratio(1 - own, own), alpha, method) for own in np.eye(len(fit.names))
        ]
    low, high = (np.stack(side, axis=-1) for side in zip(*each, strict=True))
    if not fit.kind.has_strata:  # Satterthwaite's limits are multiples of the estimate.
        low, high = (np.where(fit.components > 0, side, np.nan) for side in (low, high))
    # With another component at zero, REML pools strata and can pass their limits.
    return np.minimum(low, fit.components), np.maximum(high, fit.components)
