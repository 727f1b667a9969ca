"""The width and power of an interval in a planned study: by normal theory, or by simulation.

Simulation allows any interval, on scores of any shape. Three things keep it smooth and quick. A
larger study is a smaller one with subjects added (common random numbers). Only the sizes in
`_SIZES` are simulated, and the others are interpolated. And a study too large to draw is
extrapolated from the largest that is drawn.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._fit.anova import replicated_anova, two_way_strata
from .._fit.fit import ONE_WAY, TWO_WAY, Fit
from .._fit.leave_one_out import LeftOut
from .._fit.rater_models import fit_table, table_kind
from .._fit.ratios import form_ratio
from .._fit.strata import Strata
from .._inference import advice, methods
from .._inference.distributions import f_survival, f_upper, mean_square_lower, normal_upper
from .._inference.few_raters import trained_limits
from .._inference.mls import mls_limits
from .._util.arrays import Floats, Limits
from .._util.errors import IccError
from .populations import normal, samplers_of

MAX_SUBJECTS = 1_000_000
_STUDIES = 1_000
# Subjects are drawn until a study has this many ratings, but at least this many subjects.
_RATINGS_DRAWN, _LEAST_DRAWN = 8_000, 200
_MOST_RATERS, _SMALL_STUDY = 200, 256
# Each is about √2 times the last.
_SIZES = sorted({min(round(2 ** (step / 2)), MAX_SUBJECTS) for step in range(2, 41)})


@cache
def _even_probabilities() -> Floats:
    """Evenly spread points in the unit cube: power to about 0.002, and no random numbers."""
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(3, scramble=False).random_base2(12) + 2.0**-13)


def _odds(icc: float) -> float:
    return icc / (1 - icc)


def _summary_width(single: Limits, k: int, quantile: float | None) -> float:
    """The mean width over studies, or this quantile, of the intervals for a mean of k ratings."""
    low, high = methods.averaged_limits(single, k)
    return float(np.mean(high - low) if quantile is None else np.quantile(high - low, quantile))


@dataclass(frozen=True)
class Plan:
    """A complete table of ratings that is yet to be collected, judged by normal theory."""

    kind: str  # "one-way", "agreement" or "consistency".
    icc: float  # Of a single rating, as is every threshold below.
    raters: int
    k: int  # The number of ratings that are averaged.
    alpha: float
    psi: float  # The true rater variance over the error variance.
    psi_range: tuple[float, float] | None  # None assumes nothing about the raters.

    @property
    def components(self) -> Floats:
        """The subject, rater and error variances."""
        return np.array([_odds(self.icc) * (1 + self.psi), self.psi, 1])

    def _error_df(self, n: int) -> int:
        return (n if self.kind == "one-way" else n - 1) * (self.raters - 1)

    def _limits(self, n: int) -> Limits:
        """The single-rating intervals of an even spread of studies with n subjects."""
        layout = two_way_strata(np.empty(3), n, self.raters)
        layout.df[-1] = self._error_df(n)
        expected = layout.expectation @ self.components
        relative = mean_square_lower(_even_probabilities(), layout.df)
        strata = layout.with_mean_squares(expected * relative)
        ratio = form_ratio("agreement", 3)
        if self.psi_range is None:
            return mls_limits(strata, ratio, self.alpha)
        return trained_limits(strata, ratio, self.alpha, self.psi_range)

    def width(self, n: int, quantile: float | None = None) -> float:
        """The interval's width with n subjects: its mean over studies, or this quantile."""
        return _summary_width(self._limits(n), self.k, quantile)

    def bonett_subjects(self, width: float) -> float:
        """Bonett's (2002) approximation, with his addition for two raters and a high ICC."""
        icc, d = self.icc, self.raters
        spread = float(normal_upper(self.alpha / 2)) * (1 - icc) * (1 + (d - 1) * icc) / width
        return 8 * spread * spread / (d * (d - 1)) + 1 + (5 * icc if d == 2 and icc >= 0.7 else 0)

    def power(self, n: int, threshold: float) -> float:
        """The chance that the lower limit exceeds the threshold."""
        if self.psi_range is None:
            return float(np.mean(self._limits(n)[0] > threshold))
        true, null = (
            1 + self.raters * _odds(icc) * (1 + psi)
            for icc, psi in ((self.icc, self.psi), (threshold, self.psi_range[1]))
        )
        df = n - 1, self._error_df(n)
        return float(f_survival(f_upper(self.alpha / 2, *df) * null / true, *df))


def fewest_subjects(enough: Callable[[int], bool], least: float = 2) -> int | None:
    """The first number of subjects from `least` on that is enough; None if none is."""
    if least > MAX_SUBJECTS:
        return None
    ample = max(math.ceil(least), 2)
    short = ample - 1
    while not enough(ample):
        if ample == MAX_SUBJECTS:
            return None
        short, ample = ample, min(ample + 3 * (ample - short), MAX_SUBJECTS)
    while ample - short > 1:
        middle = (short + ample) // 2
        short, ample = (short, middle) if enough(middle) else (middle, ample)
    return ample


def _fit(kind: str, strata: Strata, tables: Floats | None = None) -> Fit:
    return fit_table(strata, "anova", tables).model(one_way=kind == "one-way")


def planned_method(method: Any, kind: str, raters: int) -> str:
    """The name of the method, once it is known to apply to a complete table of these raters."""
    if raters > _MOST_RATERS:
        raise IccError(
            f"A plan with method= or shape= takes at most {_MOST_RATERS} raters, not {raters:,}. "
            f"Plan for {_MOST_RATERS}; more raters need no more subjects."
        )
    table = table_kind(raters, 1, one_way=kind == "one-way")
    return advice.resolve_method(method, table, form_ratio(kind, len(table.names)))


@dataclass(frozen=True, eq=False)
class SimulatedPlan:
    """A plan for the interval of `method`, when the effects have this `shape`."""

    plan: Plan
    method: str
    shape: Any
    _limits_by_n: dict[int, Limits] = field(default_factory=dict)

    @property
    def k(self) -> int:
        return self.plan.k

    @property
    def _most_drawn(self) -> int:
        return max(_RATINGS_DRAWN // self.plan.raters, _LEAST_DRAWN)

    def _draw(self, n: int) -> tuple[Floats, Floats]:
        """The (studies, subjects, raters) scores without the raters' effects, and those effects."""
        plan, d = self.plan, self.plan.raters
        names = ONE_WAY if plan.kind == "one-way" else TWO_WAY
        draws = dict(zip(names, samplers_of(names, self.shape), strict=True))

        def effects(term: int, *size: int) -> Floats:
            draw, rng = draws.get(TWO_WAY[term], normal), np.random.default_rng([_STUDIES, term])
            return math.sqrt(plan.components[term]) * draw(rng, math.prod(size)).reshape(size)

        # Subjects are the slowest axis, so the first ones are the same whatever their number.
        scores = effects(2, n, _STUDIES, d) + effects(0, n, _STUDIES, 1)
        raters = effects(1, _STUDIES, d)
        if methods.METHODS[self.method].raters == "fixed":
            raters[:] = math.sqrt(plan.psi) * np.arange(d) / np.arange(d).std(ddof=1)
        return np.ascontiguousarray(scores.swapaxes(0, 1)), raters

    def _fit_of(self, scores: Floats, raters: Floats) -> Fit:
        tables = (scores + raters[:, None])[..., None]
        return _fit(self.plan.kind, replicated_anova(tables), tables)

    @cached_property
    def _largest(self) -> tuple[Fit, Floats, Floats, Floats]:
        """The largest drawn studies: fit, mean squares, and the raters' effects and mean errors."""
        scores, raters = self._draw(self._most_drawn)
        mean_squares = replicated_anova(scores[..., None]).mean_squares
        return self._fit_of(scores, raters), mean_squares, raters, scores.mean(axis=1)

    def _extrapolated(self, n: int) -> Fit:
        """The largest drawn studies, with every sampling error shrunk to that of n subjects."""
        drawn, mean_squares, raters, mean_errors = self._largest
        shrinkage = math.sqrt(self._most_drawn / n)
        layout = two_way_strata(mean_squares, n, self.plan.raters)
        expected = layout.expectation @ self.plan.components
        shrunk = expected + shrinkage * (mean_squares - expected)
        shrunk[:, 1] = n * np.var(raters + shrinkage * mean_errors, axis=1, ddof=1)
        fit, units = _fit(self.plan.kind, layout.with_mean_squares(shrunk)), drawn.units
        if units is None:
            raise LookupError("the drawn studies were fitted without their subjects")

        def leave_out() -> LeftOut:
            # A jackknife of the drawn subjects is judged against their own degrees of freedom.
            return replace(units.left_out, strata=replace(fit.strata, df=drawn.strata.df))

        return replace(fit, scores=drawn.scores, units=replace(units, leave_out=leave_out))

    def _limits(self, n: int) -> Limits:
        """Each simulated study's limits for a single rating."""
        if n not in self._limits_by_n:
            plan = self.plan
            fit = self._extrapolated(n) if n > self._most_drawn else self._fit_of(*self._draw(n))
            ratio = form_ratio(plan.kind, len(fit.names))
            psi = plan.psi_range or methods.DEFAULT_PSI
            self._limits_by_n[n] = methods.method_limits(self.method, fit, ratio, plan.alpha, psi)
        return self._limits_by_n[n]

    def _interpolated(self, n: int, summary: Callable[[Limits], float]) -> float:
        """A `summary` of the limits at n, linear in log n between the sizes on either side."""
        above = bisect_left(_SIZES, n)
        sizes = [n] if _SIZES[above] == n else _SIZES[above - 1 : above + 1]
        values = [summary(self._limits(size)) for size in sizes]
        return float(np.interp(np.log(n), np.log(sizes), values))

    def width(self, n: int, quantile: float | None = None) -> float:
        """The interval's mean width over studies of n subjects, or this quantile of it."""
        return self._interpolated(n, lambda limits: _summary_width(limits, self.k, quantile))

    def power(self, n: int, threshold: float) -> float:
        """The share of studies of n subjects whose lower limit exceeds `threshold`."""
        return self._interpolated(n, lambda limits: float(np.mean(limits[0] > threshold)))


def fewest_simulated(enough: Callable[[int], bool]) -> int | None:
    """The fewest subjects that are enough, or None."""
    above = bisect_left(_SIZES, True, key=enough)
    if above == len(_SIZES):
        # With few raters some intervals, such as Zou and McDermott's, widen as subjects are added.
        early = (step for step, n in enumerate(_SIZES) if n <= _SMALL_STUDY and enough(n))
        if (first := next(early, None)) is None:
            return None
        above = first
    between = range(_SIZES[max(above - 1, 0)], _SIZES[above] + 1)
    return between[bisect_left(between, True, key=enough)]
