"""How far two results may differ, in what unit, and why."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from .bridge import Values


@dataclass(frozen=True)
class Unit:
    description: str
    size: Callable[[str, Values], float]  # Of this field, among R's values.


def _covariance_unit(field: str, values: Values) -> float:
    return math.sqrt(math.prod(values[f"{term}.{term}"] for term in field.split("."))) or 1e-300


def _latent_unit(field: str, values: Values) -> float:
    variances = {name: value for name, value in values.items() if name.startswith("variance")}
    return sum(variances.values()) if field in variances else 1


MIXED = Unit("absolute up to 1, relative above", lambda field, values: max(1, abs(values[field])))
RELATIVE = Unit("relative", lambda field, values: abs(values[field]) or 1e-300)
ABSOLUTE = Unit("absolute", lambda field, values: 1)
TOTAL = Unit("share of the total variance", lambda field, values: sum(map(abs, values.values())))
STANDARD_ERRORS = Unit("share of the product of the two standard errors", _covariance_unit)
LATENT = Unit("variances as a share of their sum, and the rest absolute", _latent_unit)


@dataclass(frozen=True)
class Tolerance:
    name: str
    limit: float
    unit: Unit
    cause: str
    lower_is_better: bool = False
    drift_limit: float | None = None  # Where R repeats itself less closely than `limit`.

    @property
    def for_drift(self) -> "Tolerance":
        """How far R may be from its own recording, on another machine."""
        return replace(self, limit=self.drift_limit or self.limit, lower_is_better=False)

    def difference(self, field: str, found: float, expected: Values) -> float:
        """Signed, in this tolerance's unit. NaN and infinity match only themselves."""
        wanted = expected[field]
        if math.isfinite(found) and math.isfinite(wanted):
            return (found - wanted) / self.unit.size(field, expected)
        return 0.0 if str(float(found)) == str(float(wanted)) else math.inf


_ROUNDING = "Both sides evaluate a formula or find its root, so only rounding separates them."

CLOSED_FORM = Tolerance("closed form", 1e-10, MIXED, _ROUNDING)
CLOSED_FORM_RELATIVE = Tolerance("closed form, relative", 1e-10, RELATIVE, _ROUNDING)
MOMENT_VARIANCES = Tolerance("closed form, variances", 1e-10, TOTAL, _ROUNDING)
WHOLE_NUMBER = Tolerance("whole number", 0, ABSOLUTE, "A count of subjects is right or wrong.")
NONCENTRAL_F = Tolerance(
    "non-central F",
    1e-7,
    MIXED,
    "R's non-central `pf` stops its series at an error of 1e-9, in a tail of 0.025. "
    "The same limits from the whole series are held to 1e-10.",
)
REML_VARIANCES = Tolerance(
    "REML variances",
    1e-5,
    TOTAL,
    "The criterion is flat at its minimum, and lme4 evaluates it with rounding error.",
)
REML_CRITERION = Tolerance(
    "REML criterion",
    1e-6,
    ABSOLUTE,
    "Rounding in lme4's log-determinants grows with the variance ratio, here up to 1e6.",
)
NO_WORSE = Tolerance(
    "REML criterion, one-sided",
    1e-6,
    ABSOLUTE,
    "With its default settings `lmer` stops short of the minimum, so ours may be lower by any "
    "amount. It may be higher only by rounding.",
    lower_is_better=True,
    drift_limit=0.05,  # Where it stops depends on the last digits of each step.
)
AFTER_REML = Tolerance(
    "after REML",
    1e-5,
    MIXED,
    "These are smooth functions of the REML variances, and share their error.",
)
HESSIAN = Tolerance(
    "numerical Hessian",
    1e-5,
    STANDARD_ERRORS,
    "Second differences divide the rounding in lme4's criterion by the square of a small step.",
)
DEFAULT_LMER = Tolerance(
    "default lmer",
    1e-3,
    MIXED,
    "psych calls `lmer` with its default settings, which stop when the criterion changes by "
    "1e-8 or the parameters by 1e-4 of their size. The same tables meet the tighter tolerance "
    "against a converged lme4.",
)
GLMM = Tolerance(
    "latent fit",
    1e-3,
    LATENT,
    "Each program searches for the effects' mode inside its search for the parameters, and stops "
    "where the likelihood is flat. `glmer` runs with `tolPwrss = 1e-13`.",
)
PROFILE = Tolerance(
    "profile limits",
    3e-4,
    ABSOLUTE,
    "The search for a limit stops within a thousandth of a standard error, which is at most 0.3.",
)
