"""Planning a study: how many subjects, and what the raters allow."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from .._errors import IccError, warn
from .._estimation.anova import two_way_strata
from .._estimation.ratios import classic_form, form_ratio
from .._estimation.strata import spearman_brown
from .._intervals.distributions import f_survival, f_upper, mean_square_lower, normal_upper
from .._intervals.few_raters import trained_limits
from .._intervals.mls import mls_limits
from .._intervals.table import averaged_limits
from .._options import alpha_of, check_count, check_null, check_number, check_psi_range
from .._types import Floats, Limits

MAX_SUBJECTS = 1_000_000
_WIDTH_SLACK = 1.1


def demonstration_probability(
    icc: float, raters: int, psi: float, threshold: float = 0.75, confidence_level: float = 0.95
) -> float:
    """The chance of showing that agreement exceeds `threshold`, with unlimited subjects.

    With few raters it is small however good they are, for any interval that holds its coverage
    without assuming something about them.

    Parameters
    ----------
    icc : float
        The true ICC(A,1).
    raters : int
    psi : float
        The true rater variance over the error variance.

    References
    ----------
    Rousson, Gasser & Seifert (2003), section 3 and Table 3.

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.demonstration_probability(icc=0.9, raters=3, psi=1, threshold=0.75), 2)
    0.12
    """
    icc, threshold = check_number("icc", icc, 0, 1), check_number("threshold", threshold, 0, 1)
    df, alpha = check_count("raters", raters, 2) - 1, alpha_of(confidence_level)
    if check_number("psi", psi, 0, ends="[]") == 0:
        return alpha / 2 if icc == threshold else float(icc > threshold)
    room = icc / (1 - icc) * (1 + 1 / psi) * (1 / threshold - 1 / icc) + 1
    return float(special.chdtr(df, max(room, 0) * df * mean_square_lower(alpha / 2, df)))


@cache
def _even_probabilities() -> Floats:
    """Evenly spread points in the unit cube: power to about 0.002, and no random numbers."""
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(3, scramble=False).random_base2(12) + 2.0**-13)


def _odds(icc: float) -> float:
    return icc / (1 - icc)


@dataclass(frozen=True)
class _Plan:
    kind: str
    icc: float  # Of a single rating, as is every threshold below.
    raters: int
    k: int
    alpha: float
    psi: float
    psi_range: tuple[float, float] | None  # None assumes nothing about the raters.

    def _error_df(self, n: int) -> int:
        return (n if self.kind == "one-way" else n - 1) * (self.raters - 1)

    def _limits(self, n: int) -> Limits:
        """The single-rating intervals of an even spread of studies with n subjects."""
        layout = two_way_strata(np.empty(3), n, self.raters)
        layout.df[-1] = self._error_df(n)
        expected = layout.expectation @ [_odds(self.icc) * (1 + self.psi), self.psi, 1]
        strata = layout.with_mean_squares(
            expected * mean_square_lower(_even_probabilities(), layout.df)
        )
        ratio = form_ratio("agreement", 3)
        if self.psi_range is None:
            return mls_limits(strata, ratio, self.alpha)
        return trained_limits(strata, ratio, self.alpha, self.psi_range)

    def median_width(self, n: int) -> float:
        low, high = averaged_limits(self._limits(n), self.k)
        return float(np.median(high - low))

    def power(self, n: int, threshold: float) -> float:
        if self.psi_range is None:
            return float(np.mean(self._limits(n)[0] > threshold))
        true, null = (
            1 + self.raters * _odds(icc) * (1 + psi)
            for icc, psi in ((self.icc, self.psi), (threshold, self.psi_range[1]))
        )
        df = n - 1, self._error_df(n)
        return float(f_survival(f_upper(self.alpha / 2, *df) * null / true, *df))


def _fewest(enough: Callable[[int], bool]) -> int | None:
    short, ample = 1, 2
    while not enough(ample):
        if ample == MAX_SUBJECTS:
            return None
        short, ample = ample, min(4 * ample, MAX_SUBJECTS)
    while ample - short > 1:
        middle = (short + ample) // 2
        short, ample = (short, middle) if enough(middle) else (middle, ample)
    return ample


def _bonett_width(plan: _Plan, n: int) -> float:
    icc, d = plan.icc, plan.raters
    spread = normal_upper(plan.alpha / 2) * (1 - icc) * (1 + (d - 1) * icc)
    return float(spread * math.sqrt(8 / (d * (d - 1) * (n - 1))))


def _check_bonett(plan: _Plan, subjects: int, width: float) -> None:
    if (median := plan.median_width(subjects)) > _WIDTH_SLACK * width:
        needed = _fewest(lambda n: plan.median_width(n) <= width)
        warn(
            f"Bonett's formula gives {subjects} subjects, but it is too hopeful in so small a "
            f"study: the median width would be {median:.2f}, not {width:g}. Plan for {needed}."
        )


def _out_of_reach(plan: _Plan, goal: str, meets: Callable[[_Plan, int], bool]) -> IccError:
    if plan.psi_range is not None and plan.psi_range[0] == plan.psi_range[1]:
        return IccError(f"It takes over {MAX_SUBJECTS:,} subjects to reach {goal}. Ask for less.")
    cause = "the range assumed for psi is too wide. Narrow psi_range"
    if plan.psi_range is None:
        cause = "more subjects say nothing more about the rater variance. Add raters"
        known = replace(plan, psi_range=(plan.psi, plan.psi))
        if subjects := _fewest(lambda n: meets(known, n)):
            cause += f", or assume a psi_range (with psi known, {subjects:,} subjects would do)"
    return IccError(
        f"No number of subjects is enough with {plan.raters} raters to reach {goal}: {cause}."
    )


def sample_size(
    icc: float,
    raters: int,
    *,
    width: float | None = None,
    threshold: float | None = None,
    power: float = 0.8,
    form: str = "ICC(1,1)",
    confidence_level: float = 0.95,
    psi: float | None = None,
    psi_range: float | tuple[float, float] | None = None,
) -> int:
    """The number of subjects for an interval of this `width`, or for `power` against `threshold`.

    Parameters
    ----------
    icc : float
        The value you expect, of this `form`.
    raters : int
        Raters per subject.
    width : float
        Upper less lower limit. For ICC(1,1) and ICC(C,1) this is Bonett's formula; for the
        other forms, the median width. Bonett's formula asks for too few subjects when the ICC
        is high. If the median width would be 10% over, a warning gives the number needed.
    threshold, power : float
        The lower limit is to exceed `threshold` with probability `power`. That is a one-sided
        test at ``(1 - confidence_level) / 2``, so pass 0.90 for a 5% test.
    psi : float
        For agreement forms: the rater over error variance that you expect.
    psi_range : float or (float, float), optional
        For agreement forms: what the analysis will assume of ψ, with ``"trained_raters"``; one
        number if ψ is taken as known. Without it the plan is for ``"mls"``.

    Raises
    ------
    IccError
        If no number of subjects is enough with that many raters.

    References
    ----------
    Bonett (2002). In R: ``ICC::Nest("hypothetical", w, ICC, k)``.

    Examples
    --------
    >>> import icc_port
    >>> icc_port.sample_size(icc=0.7, raters=3, width=0.2)
    68
    """
    chosen, d = classic_form(form), check_count("raters", raters, 2)
    k = d if chosen.averaged else 1
    if (width is None) == (threshold is None):
        raise IccError("Give either width= for precision, or threshold= for power, and not both.")
    if (chosen.kind == "agreement") != (psi is not None) or (psi is None and psi_range is not None):
        raise IccError(
            "psi, the expected rater over error variance, is needed for the agreement forms and "
            f"for no others; the form is {chosen.name}. Change form= or psi=."
        )
    assumed = (0.0, 0.0) if psi is None else None
    if psi_range is not None:
        assumed = check_psi_range(psi_range, "psi_range")
    expected_psi = 0.0 if psi is None else check_number("psi", psi, 0, ends="[)")
    if assumed and not assumed[0] <= expected_psi <= assumed[1]:
        raise IccError(f"psi={psi!r} is outside psi_range={psi_range!r}. Widen the range.")
    single = float(spearman_brown(check_null(icc, "icc"), 1 / k))
    plan = _Plan(chosen.kind, single, d, k, alpha_of(confidence_level), expected_psi, assumed)

    if threshold is None:
        wanted = check_number("width", width, 0, 1)
        width_at = _bonett_width if k == 1 and psi is None else _Plan.median_width
        goal = f"a width of {wanted:g}"

        def meets(plan: _Plan, n: int) -> bool:
            return width_at(plan, n) <= wanted

    else:
        null = float(spearman_brown(check_null(threshold, "threshold"), 1 / k))
        goal = f"a power of {check_number('power', power, 0, 1):g} against {threshold:g}"
        if threshold >= icc:
            raise IccError(
                f"No number of subjects is enough to show that an ICC of {icc:g} exceeds "
                f"{threshold:g}. Lower the threshold."
            )

        def meets(plan: _Plan, n: int) -> bool:
            return plan.power(n, null) >= power

    subjects = _fewest(lambda n: meets(plan, n))
    if subjects is None:
        raise _out_of_reach(plan, goal, meets)
    if threshold is None and width_at is _bonett_width:
        _check_bonett(plan, subjects, wanted)
    return subjects
