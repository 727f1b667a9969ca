"""How agreement depends on ψ, the rater variance over the error variance."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._errors import IccError
from .._estimation.fit import Fit
from .._estimation.strata import Ratio
from .._intervals import table
from .._intervals.few_raters import psi_limits
from .._intervals.roots import falling_root
from .._options import alpha_of, check_choice
from .._types import Floats, Limits
from .values import Measure


def _require(scope: table.Scope, fit: Fit, ratio: Ratio, what: str) -> None:
    if not scope.holds(fit, ratio):
        raise IccError(f"{what} needs {scope.description}. Ask it of ICC(A,1) in such a study.")


def point_psi(fit: Fit, ratio: Ratio) -> float:
    """The estimate of ψ, held at zero or above."""
    rater = float(fit.components[ratio.rater])
    error = float(fit.components @ ratio.noise) - rater
    return 0.0 if rater <= 0 else rater / error if error > 0 else math.inf


def estimate_psi(fit: Fit, ratio: Ratio, confidence_level: float) -> Measure:
    _require(table.COMPLETE, fit, ratio, "The exact interval for psi")
    low, high = psi_limits(fit.strata, ratio, alpha_of(confidence_level))
    estimate = point_psi(fit, ratio)
    if fit.strata.mean_squares[-1] == 0:
        return Measure(estimate, estimate, math.inf, confidence_level)
    return Measure(estimate, float(low), float(high), confidence_level)


def _limits_by_psi(
    fit: Fit, ratio: Ratio, confidence_level: float, method: str, what: str
) -> Callable[[Any], Limits]:
    """L(ψ) and U(ψ), as a function of an array of ψ."""
    _require(table.AGREEMENT, fit, ratio, what)
    check_choice(
        "method", method, [name for name, m in table.METHODS.items() if m.raters == "trained"]
    )
    alpha, name = alpha_of(confidence_level), table.resolve(method, fit, ratio)
    return lambda psi: table.limits(name, fit, ratio, alpha, (psi, psi))


def curve(
    fit: Fit,
    ratio: Ratio,
    k: float,
    psi: ArrayLike | None,
    confidence_level: float,
    method: str,
) -> pd.DataFrame:
    limits = _limits_by_psi(fit, ratio, confidence_level, method, "The sensitivity curve")
    try:
        values = np.linspace(0, 3, 61) if psi is None else np.array(psi, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise IccError(
            f"psi must list finite numbers of 0 or more, such as [0, 1, 3], not {psi!r}."
        )
    low, high = table.averaged_limits(limits(values), k)
    return pd.DataFrame({"psi": values, "low": low, "high": high})


def largest_psi(
    fit: Fit,
    ratio: Ratio,
    threshold: float,
    confidence_level: float,
    method: str,
) -> float | None:
    limits = _limits_by_psi(fit, ratio, confidence_level, method, "The largest psi")

    def margin(psi: Floats) -> Floats:
        return limits(psi)[0] - threshold

    best = float(limits(np.zeros(()))[0])
    if best < threshold:
        return None
    if best == 1:
        return math.inf
    # The limit's odds fall at least as fast as 1 / (1 + ψ), which bounds the root.
    return float(falling_root(margin, 2 * best / ((1 - best) * threshold)))
