"""A coefficient in other terms: the units of the score, and the raters needed."""

import math
from typing import Any

import numpy as np

from .._diagnostics.variation import coefficient_of_variation
from .._estimation.estimate import counted_components, limits_from_reml
from .._intervals.distributions import normal_upper
from .._intervals.few_raters import consistency_of
from .._intervals.measurement_error import noise_limits
from .._intervals.table import METHODS, psi_for
from .._options import alpha_of
from .source import Source
from .values import Interval, Measure


def sem(source: Source, k: float, confidence_level: float, method: str | None, psi: Any) -> Measure:
    fit, ratio = source.fit, source.error_ratio or source.ratio
    components = fit.evidence.components if limits_from_reml(fit) else counted_components(fit)
    noise = components @ ratio.noise
    psi_range = psi_for([method or "the default method"], psi)
    least, most = noise_limits(fit, ratio, alpha_of(confidence_level), method, psi_range)
    # A component held at zero can put the estimate beyond what the strata allow.
    variances = noise, min(least, noise), max(most, noise)
    estimate, low, high = (math.sqrt(max(float(value), 0) / k) for value in variances)
    return Measure(estimate, low, high, confidence_level)


def detectable_change(error: Measure, confidence_level: float) -> Measure:
    factor = normal_upper(alpha_of(confidence_level) / 2) * math.sqrt(2)
    return Measure(factor * error, factor * error.low, factor * error.high, error.confidence_level)


def relative_to_mean(error: Measure, source: Source, method: str | None) -> Measure:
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
