"""The fit and ratio behind a coefficient, and the signed result of a clearly negative ICC."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from .._checks.doubts import Diagnostics
from .._fit.fit import Fit, estimate_of
from .._fit.ratios import DIFFERENT_RATERS, Form
from .._fit.strata import Ratio, clipped, spearman_brown
from .._inference import advice, methods
from .._inference.classical import Pivot, groups_of
from .._inference.methods import averaged_limits, icc_test, psi_for
from .._util.arrays import Limits
from .._util.errors import Doubt, IccError
from .._util.options import alpha_of, check_null
from .values import FTest, Interval

Psi = float | tuple[float, float] | None
# Negative F limits may be the work of an outlier, unless the robust ones also rule out this ICC.
SMALL_ICC = 0.1
# Scores centred within subjects put the ICC at the pole, but for rounding.
_AT_THE_POLE = 1e-9


@dataclass(frozen=True, eq=False)
class FittedRatio:
    """A fit and a ratio of its components, shared by the ICCs of one rating and of a mean of k."""

    fit: Fit
    ratio: Ratio
    kind: str  # The ratio in words, such as "agreement".
    sample: str  # For example "24 ratings of 6 subjects by 4 raters".
    notes: tuple[str, ...] = ()
    preferred_method: str | None = None  # The default method, where it is not R's.
    diagnostics: Diagnostics | None = None  # Finds the doubts; None without data.
    notes_on_mean: tuple[str, ...] = ()  # Further notes, for k above 1.
    error_ratio: Ratio | None = None  # For the SEM, if the noise of `ratio` is not the error.
    form: Form | None = None  # The form, for one rating if it has one; None for a model's ICC.
    _limits: dict[tuple[object, ...], Limits] = field(default_factory=dict, init=False)
    _tests: dict[tuple[object, ...], tuple[float, ...]] = field(default_factory=dict, init=False)

    @cached_property
    def estimate(self) -> float:
        return float(estimate_of(self.fit, self.ratio))

    @cached_property
    def default_method(self) -> str:
        return self.preferred_method or advice.conventional_method(self.fit.kind, self.ratio)

    @cached_property
    def recommended(self) -> tuple[str, ...]:
        return advice.recommended_methods(self.fit.kind, self.ratio)

    @cached_property
    def methods(self) -> tuple[str, ...]:
        return tuple(methods.applicable_methods(self.fit.kind, self.ratio))

    def method_of(self, method: str | None) -> str:
        """The key of METHODS that a user's `method` stands for here, or an error."""
        if method is None:
            return self.default_method
        if isinstance(method, str) and (method == self.default_method or method in self.methods):
            return method
        return advice.resolve_method(method, self.fit.kind, self.ratio)

    def limits(self, method: str, alpha: float, psi: tuple[float, float]) -> Limits:
        """The unclipped limits for a single rating, cached."""
        key = method, alpha, psi
        if key not in self._limits:
            self._limits[key] = methods.method_limits(method, self.fit, self.ratio, alpha, psi)
        return self._limits[key]

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return () if self.diagnostics is None else self.diagnostics.doubts

    @property
    def averages_some_terms(self) -> bool:
        """Whether this is a model's ICC whose terms are divided by different counts."""
        return self.form is None and self.ratio.partly_averaged

    def name(self, k: float) -> str:
        """The name of the ICC of a mean of k ratings, such as ICC(A,3)."""
        if self.form is None:
            return "ICC"
        if self.form is DIFFERENT_RATERS or not self.form.model:
            return self.form.name
        return f"ICC({self.form.model},{k:g})"

    def description(self, k: float) -> str:
        scale = ", latent scale" if self.fit.latent else ""
        if self.averages_some_terms:
            return self.kind + scale
        return f"{self.kind}, {'single rating' if k == 1 else f'mean of {k:.3g}'}{scale}"

    def observed_estimate(self, k: float) -> float:
        """The ICC on the scale of the scores. A latent fit implies none for over two grades."""
        if self.fit.latent is None:
            return self.clipped_estimate(k)
        if self.ratio.partly_averaged:
            return math.nan
        return float(spearman_brown(self.fit.latent.glmm.observed_icc(self.ratio), k))

    def clipped_estimate(self, k: float) -> float:
        return float(spearman_brown(clipped(self.estimate), k))

    def interval(
        self, k: float, confidence_level: float, method: str | None, psi: Psi, *, clip: bool = True
    ) -> Interval:
        alpha, name = alpha_of(confidence_level), self.method_of(method)
        low, high = averaged_limits(self.limits(name, alpha, psi_for([name], psi)), k, clip=clip)
        return Interval(float(low), float(high), name, confidence_level)

    def test(self, k: float, null: float, method: str | None, psi: Psi) -> FTest:
        single = 0.0 if check_null(null) == 0 else float(spearman_brown(null, 1 / k))
        self.require_design("A test")
        name = self.method_of(method)
        # All the methods for normal scores share one F test.
        own_test = methods.METHODS[name].robust or methods.METHODS[name].latent
        key = single, name if own_test else None, psi_for([name], psi)
        if key not in self._tests:
            self._tests[key] = tuple(map(float, icc_test(self.fit, self.ratio, *key)))
        statistic, df1, df2, pvalue = self._tests[key]
        return FTest(statistic, df1, df2, pvalue, null)

    def require_design(self, what: str) -> None:
        if not (self.fit.kind.has_strata or self.fit.latent):
            raise IccError(
                f"{what} needs the design, which components and their covariance do not give. "
                "Use fit() on the data, or confidence_interval()."
            )


class NegativeIcc(NamedTuple):
    """The unclipped result for a single rating, shown where clipping would leave "0 (0 to 0)"."""

    estimate: float
    low: float
    high: float
    method: str


def _f_result(fit: Fit, ratio: Ratio, alpha: float) -> NegativeIcc:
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
    if fit.kind.balanced:
        method = advice.conventional_method(fit.kind, ratio)
    else:
        method = "satterthwaite" if groups is None else "searle"
    return NegativeIcc(float(ratio.of(strata.components)), float(low), float(high), method)


def negative_icc(
    source: FittedRatio, method: str, alpha: float, psi: methods.PsiRange
) -> NegativeIcc | None:
    """The signed estimate and limits if the ICC is clearly negative, and otherwise None.

    Most methods stop at 0 by construction. The F limits then stand in for theirs.
    """
    fit, ratio = source.fit, source.ratio
    if source.estimate > 0 or not fit.kind.has_strata:
        return None
    low, high = map(float, source.limits(method, alpha, psi))
    if low < source.estimate < high < 0:
        return NegativeIcc(source.estimate, low, high, method)
    by_f = _f_result(fit, ratio, alpha)
    if not by_f.estimate < 0:
        return None
    # Judged by one method whichever is asked for, so that the outputs agree on the sign.
    recommended_high = source.limits(source.recommended[-1], alpha, methods.DEFAULT_PSI)[1]
    clearly_negative = recommended_high <= 0 or (by_f.high < 0 and recommended_high < SMALL_ICC)
    return by_f if high <= 0 or (clearly_negative and low >= 0) else None


def signed_spearman_brown(icc: float, k: float) -> float:
    """The Spearman-Brown formula, which is minus infinity at and below its pole, -1/(k - 1)."""
    if k == 1:
        return icc
    denominator = 1 + (k - 1) * icc
    return k * icc / denominator if denominator > _AT_THE_POLE else -math.inf
