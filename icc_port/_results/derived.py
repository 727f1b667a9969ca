"""Quantities derived from an ICC: the SEM, the raters needed, and sensitivity to ψ."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._agreement.bland_altman import coefficient_of_variation
from .._fit.fit import Fit, components_for_icc
from .._fit.strata import Ratio
from .._inference import advice, methods
from .._inference.distributions import decreasing_root, normal_upper
from .._inference.few_raters import consistency_of, psi_limits
from .._inference.methods import METHODS, psi_for
from .._inference.variance_limits import noise_limits
from .._util.arrays import Floats, Limits
from .._util.errors import IccError
from .._util.messages import wording
from .._util.options import alpha_of, check_choice
from .source import FittedRatio
from .values import Interval, Measure


def sem_estimate(source: FittedRatio, k: float | Floats) -> Floats:
    """By study, the standard error of measurement of a mean of k ratings."""
    fit, ratio = source.fit, source.error_ratio or source.ratio
    components = fit.evidence.components if fit.kind.limits_from_reml else components_for_icc(fit)
    return np.asarray(np.sqrt(np.maximum(components @ ratio.noise, 0) / k))


def sem(
    source: FittedRatio, k: float, confidence_level: float, method: str | None, psi: Any
) -> Measure:
    """The root of the noise variance of a mean of k ratings, with its limits."""
    source.fit.require_quantities("An error in the units of the score, such as the SEM,")
    ratio = source.error_ratio or source.ratio  # The two differ only for Gwet's model 3.
    estimate, psi_range = float(sem_estimate(source, k)), psi_for([method], psi)
    variances = noise_limits(source.fit, ratio, alpha_of(confidence_level), method, psi_range)
    low, high = (math.sqrt(max(float(value), 0) / k) for value in variances)
    # A component clipped at zero, or an assumed ψ, can put the estimate outside these limits.
    return Measure(estimate, min(low, estimate), max(high, estimate), confidence_level)


def detectable_change(error: Measure, confidence_level: float) -> Measure:
    """The minimal detectable change, z √2 times the SEM `error`, with its limits."""
    factor = normal_upper(alpha_of(confidence_level) / 2) * math.sqrt(2)
    return Measure(factor * error, factor * error.low, factor * error.high, error.confidence_level)


def relative_to_mean(error: Measure, source: FittedRatio, method: str | None) -> Measure:
    """The coefficient of variation: the SEM `error` over the mean score."""
    level, values = error.confidence_level, (error, error.low, error.high)
    # Fixed raters add nothing to the uncertainty of the mean, as for consistency.
    fixed = METHODS[source.method_of(method)].raters == "fixed"
    ratio = consistency_of(source.ratio) if fixed else source.ratio
    found = coefficient_of_variation(source.fit, ratio, values, alpha_of(level))
    return Measure(*found, level)


def raters_needed(target: float, estimate: float, interval: Interval) -> Measure:
    def needed(icc: float) -> float:
        if icc == 0:
            return math.inf
        # Rounded first, so that a target met exactly does not ask for one more.
        return max(float(np.ceil(round(target * (1 - icc) / (icc * (1 - target)), 9))), 1)

    low, high = interval
    return Measure(needed(estimate), needed(high), needed(low), interval.confidence_level)


def _require(scope: methods.Requirement, fit: Fit, ratio: Ratio, what: str) -> None:
    fit.require_quantities(what)
    if not scope.is_met(fit.kind, ratio):
        remedy = wording(python="Ask it of ICC(A,1)", command="Use --form ICC2")
        raise IccError(f"{what} needs {scope.description}. {remedy} in such a study.")


def point_psi(fit: Fit, ratio: Ratio) -> float:
    """The estimate of ψ, the rater variance over the error variance, clipped at zero."""
    rater = float(fit.components[ratio.rater])
    error = float(fit.components @ ratio.noise) - rater
    return 0.0 if rater <= 0 else rater / error if error > 0 else math.inf


def estimate_psi(fit: Fit, ratio: Ratio, confidence_level: float) -> Measure:
    _require(methods.COMPLETE, fit, ratio, "The exact interval for psi")
    low, high = psi_limits(fit.strata, ratio, alpha_of(confidence_level))
    estimate = point_psi(fit, ratio)
    if fit.strata.mean_squares[-1] == 0:
        return Measure(estimate, estimate, math.inf, confidence_level)
    return Measure(estimate, float(low), float(high), confidence_level)


def _limits_by_psi(
    source: FittedRatio, confidence_level: float, method: str, what: str
) -> Callable[[Any], Limits]:
    """L(ψ) and U(ψ), as a function of an array of ψ."""
    fit, ratio = source.fit, source.ratio
    _require(methods.AGREEMENT, fit, ratio, what)
    check_choice("method", method, [name for name, m in METHODS.items() if m.raters == "trained"])
    alpha, name = alpha_of(confidence_level), advice.resolve_method(method, fit.kind, ratio)
    return lambda psi: methods.method_limits(name, fit, ratio, alpha, (psi, psi))


def sensitivity_curve(
    source: FittedRatio, k: float, psi: ArrayLike | None, confidence_level: float, method: str
) -> pd.DataFrame:
    limits = _limits_by_psi(source, confidence_level, method, "The sensitivity curve")
    try:
        values = np.linspace(0, 3, 61) if psi is None else np.array(psi, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise IccError(
            f"psi must list finite numbers of 0 or more, such as [0, 1, 3], not {psi!r}."
        )
    low, high = methods.averaged_limits(limits(values), k)
    return pd.DataFrame({"psi": values, "low": low, "high": high})


def largest_psi(
    source: FittedRatio, threshold: float, confidence_level: float, method: str
) -> float | None:
    """The ψ at which the lower limit for a single rating falls to `threshold`, if it reaches it."""
    limits = _limits_by_psi(source, confidence_level, method, "The largest psi")

    def margin(psi: Floats) -> Floats:
        return limits(psi)[0] - threshold

    best = float(limits(np.zeros(()))[0])
    if best < threshold:
        return None
    if best == 1:
        return math.inf
    # The limit's odds fall at least as fast as 1 / (1 + ψ), which bounds the root.
    return float(decreasing_root(margin, 2 * best / ((1 - best) * threshold)))
