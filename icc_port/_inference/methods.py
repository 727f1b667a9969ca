"""The table of interval methods, with the limits and the test that each gives."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._fit.anova import Groups
from .._fit.evidence import Evidence
from .._fit.fit import TWO_WAY, Fit, FitKind
from .._fit.latent.profile_likelihood import Profile
from .._fit.strata import Ratio, Strata, clipped, spearman_brown
from .._util.arrays import Floats, Index, Limits, clip_between
from .._util.errors import IccError
from .._util.messages import listing, option
from .._util.options import check_psi_range
from . import classical, few_raters
from .boundary import tested_strata, widen_to_estimate
from .classical import FTest, Pivot, contrast_test, f_limits, groups_of, is_one_way
from .mls import mls_limits
from .reml_intervals import beta_limits, reml_f_limits
from .robust import RobustInterval, robust_interval

# Rousson et al. suggest that trained raters differ by no more than the error.
DEFAULT_PSI = (0.0, 1.0)
RECOMMENDED = "recommended"

PsiRange = tuple[float, float]
Formula = Callable[[Fit, Ratio, float, PsiRange], Limits]
RobustFormula = Callable[[Fit, Ratio, PsiRange], RobustInterval]
Raters = Literal["random", "fixed", "trained"]


@dataclass(frozen=True)
class Requirement:
    """What a method needs of the kind of fit and of the ratio, and the words for it in an error."""

    is_met: Callable[[FitKind, Ratio], bool]
    description: str


@dataclass(frozen=True)
class Method:
    """An interval method. Its entry in METHODS is all that the rest of the library knows of it."""

    limits: Formula  # For a single rating, from the fit, the ratio, α and the range of ψ.
    requirement: Requirement
    title: str  # Its name in a sentence.
    raters: Raters = "random"  # Whom its limits for agreement speak for.
    # What a simulation must work out for it. "groups" are the sizes and means of one-way groups.
    reads: Literal["groups", "strata", "reml", "ratings", "likelihood"] = "strata"
    # When its limits are widened to contain the estimate; by default they are as published.
    widened: Literal["never", "always", "without strata"] = "never"
    sem: bool = False  # Whether it also gives limits for a variance, and so for the SEM.
    interval: RobustFormula | None = None  # Of a robust method, which also gives the p-value.

    @property
    def robust(self) -> bool:
        return self.interval is not None

    @property
    def latent(self) -> bool:
        """Whether it is for fits on the latent scale, to which no other method applies."""
        return self.reads == "likelihood"


def _on_strata(limits: Callable[[Strata, Ratio, float], Limits]) -> Formula:
    return lambda fit, ratio, alpha, psi: limits(fit.strata, ratio, alpha)


def _on_evidence(limits: Callable[[Evidence, Ratio, float], Limits]) -> Formula:
    return lambda fit, ratio, alpha, psi: limits(fit.evidence, ratio, alpha)


def _matching(moments: int) -> Formula:
    return _on_strata(lambda strata, ratio, alpha: f_limits(strata, ratio, alpha, moments))


def _on_groups(limits: Callable[[Groups, float], Limits]) -> Formula:
    def apply(fit: Fit, ratio: Ratio, alpha: float, psi: PsiRange) -> Limits:
        if fit.groups is None:
            raise LookupError("a one-way method was applied to another kind of fit")
        return limits(fit.groups, alpha)

    return apply


def _exact(fit: Fit, ratio: Ratio, alpha: float, psi: PsiRange) -> Limits:
    limits = _on_strata(f_limits) if fit.kind.balanced else _on_groups(classical.wald_limits)
    return limits(fit, ratio, alpha, psi)


def _trained(fit: Fit, ratio: Ratio, alpha: float, psi: PsiRange) -> Limits:
    return few_raters.trained_limits(fit.strata, ratio, alpha, psi)


def _fixed(fit: Fit, ratio: Ratio, alpha: float, psi: PsiRange) -> Limits:
    return few_raters.fixed_limits(fit.strata_for(ratio, fixed_raters=True), ratio, alpha)


def _robust(requirement: Requirement, title: str, raters: Raters) -> Method:
    def interval(fit: Fit, ratio: Ratio, psi: PsiRange) -> RobustInterval:
        if raters == "trained":  # Agreement follows from consistency and the range of ψ.
            return replace(robust_interval(fit, few_raters.consistency_of(ratio)), psi=psi)
        return robust_interval(fit, ratio, fixed_raters=raters == "fixed")

    def limits(fit: Fit, ratio: Ratio, alpha: float, psi: PsiRange) -> Limits:
        return interval(fit, ratio, psi).limits(alpha)

    return Method(limits, requirement, title, raters, "ratings", sem=True, interval=interval)


def _profile_of(fit: Fit, ratio: Ratio, raters: Raters) -> AbstractContextManager[Profile]:
    if fit.latent is None:
        raise LookupError("a profile likelihood was asked of a fit that is not latent")
    return fit.latent.profile(ratio, fixed_raters=raters == "fixed")


def _profile(requirement: Requirement, title: str, raters: Raters) -> Method:
    def limits(fit: Fit, ratio: Ratio, alpha: float, psi: PsiRange) -> Limits:
        with _profile_of(fit, ratio, raters) as profile:
            low, high = profile.limits(alpha)
        return np.asarray(low), np.asarray(high)

    return Method(limits, requirement, title, raters, "likelihood")


def _has_pivot(kind: FitKind, ratio: Ratio) -> bool:
    return is_one_way(kind, ratio) or (kind.layout is not None and Pivot(kind.layout, ratio).exact)


def _is_agreement(kind: FitKind, ratio: Ratio) -> bool:
    return kind.has_strata and ratio.rater is not None


def _is_rated_agreement(kind: FitKind, ratio: Ratio) -> bool:
    return kind.units is not None and ratio.signal[kind.units] > 0 and _is_agreement(kind, ratio)


def _is_complete_agreement(kind: FitKind, ratio: Ratio) -> bool:
    if kind.layout is None or len(kind.names) != len(TWO_WAY) or not _is_agreement(kind, ratio):
        return False
    d, n, _ = kind.layout.expectation.diagonal().tolist()
    return bool(kind.layout.df.tolist() == [n - 1, d - 1, (n - 1) * (d - 1)])


_ANY = Requirement(lambda kind, ratio: True, "variance components")
_STRATA = Requirement(lambda kind, ratio: kind.has_strata, "the data or their mean squares")
_RATINGS = Requirement(
    lambda kind, ratio: kind.has_ratings,
    "the ratings themselves, since mean squares and components do not show their shape",
)
_PIVOT = Requirement(_has_pivot, "a one-way model, or a ratio of two balanced mean squares")
_ONE_WAY = Requirement(is_one_way, "a one-way model")
AGREEMENT = Requirement(_is_agreement, "agreement in a subject by rater design")
_RATED_AGREEMENT = Requirement(
    _is_rated_agreement,
    "agreement in a subject by rater design, with the ratings themselves and the subjects as units",
)
COMPLETE = Requirement(_is_complete_agreement, "agreement in a complete table without replicates")
_LATENT = Requirement(lambda kind, ratio: kind.latent, "a fit with a family, on the latent scale")
LATENT_AGREEMENT = Requirement(
    lambda kind, ratio: kind.latent and ratio.rater is not None,
    "agreement in a subject by rater design, on the latent scale",
)

METHODS = {
    "exact": Method(_exact, _PIVOT, "exact F", reads="groups", widened="always"),
    "satterthwaite": Method(_matching(2), _STRATA, "Satterthwaite", widened="always"),
    "zou_mcdermott_3": Method(_matching(3), COMPLETE, "Zou-McDermott three-moment"),
    "zou_mcdermott_4": Method(_matching(4), COMPLETE, "Zou-McDermott four-moment"),
    "arteaga": Method(_on_strata(few_raters.arteaga_limits), COMPLETE, "Arteaga"),
    "mls": Method(
        _on_strata(mls_limits), _STRATA, "modified large-sample", widened="always", sem=True
    ),
    "asymptotic": Method(_on_strata(few_raters.asymptotic_limits), COMPLETE, "asymptotic"),
    "trained_raters": Method(_trained, AGREEMENT, "Rousson trained-raters", "trained", sem=True),
    "fixed_raters": Method(_fixed, AGREEMENT, "Rousson fixed-raters", "fixed", sem=True),
    "searle": Method(_on_groups(classical.searle_limits), _ONE_WAY, "Searle", reads="groups"),
    "gwet": Method(
        _on_groups(classical.gwet_limits), _ONE_WAY, "Gwet", reads="groups", widened="always"
    ),
    "fisher": Method(_on_groups(classical.fisher_limits), _ONE_WAY, "Fisher z", reads="groups"),
    "smith": Method(_on_groups(classical.smith_limits), _ONE_WAY, "Smith", reads="groups"),
    "reml_f": Method(_on_evidence(reml_f_limits), _ANY, "REML F", reads="reml"),
    "beta": Method(
        _on_evidence(beta_limits), _ANY, "REML Beta", reads="reml", widened="without strata"
    ),
    "robust": _robust(_RATINGS, "robust", "random"),
    "robust_fixed": _robust(_RATED_AGREEMENT, "robust fixed-raters", "fixed"),
    "robust_trained": _robust(_RATED_AGREEMENT, "robust trained-raters", "trained"),
    "profile": _profile(_LATENT, "profile-likelihood", "random"),
    "profile_fixed": _profile(LATENT_AGREEMENT, "fixed-raters profile-likelihood", "fixed"),
}
ALIASES = {"fleiss_shrout": "satterthwaite", "gui": "mls"}


def applies(method: str, kind: FitKind, ratio: Ratio) -> bool:
    return METHODS[method].latent == kind.latent and METHODS[method].requirement.is_met(kind, ratio)


def applicable_methods(kind: FitKind, ratio: Ratio) -> list[str]:
    return [name for name in METHODS if applies(name, kind, ratio)]


def canonical_name(method: Any, known: list[str] | None = None) -> str:
    """The key of METHODS for a name or an alias, or "recommended". An error lists `known`."""
    name = ALIASES.get(method, method) if isinstance(method, str) else None
    if name not in (*METHODS, RECOMMENDED):
        choices = listing([RECOMMENDED, *(known or METHODS)], most=len(METHODS) + 1)
        raise IccError(f"Unknown method {method!r}. Use one of {choices}.")
    return str(name)


def psi_for(methods: Sequence[str | None], psi: Any) -> PsiRange:
    """The range of ψ asked for, which one of these methods must use. None is the default one."""
    if psi is None:
        return DEFAULT_PSI
    if not any(method.raters == "trained" for name, method in METHODS.items() if name in methods):
        raise IccError(
            f"psi has no effect on {listing(name or 'the default method' for name in methods)}. "
            f'Pass {option("method", "robust_trained")} or "trained_raters" for an agreement form, '
            "or leave psi out."
        )
    return check_psi_range(psi)


def ordered_limits(limits: Limits) -> Limits:
    """Ordered limits. Where a formula is 0/0 the data say nothing, and all of [0, 1] is left."""
    low, high = clip_between(limits[0], undefined=0.0), clip_between(limits[1], undefined=1.0)
    return np.minimum(low, high), np.maximum(low, high)


def method_limits(
    method: str, fit: Fit, ratio: Ratio, alpha: float, psi: PsiRange = DEFAULT_PSI
) -> Limits:
    """A method's limits for a single rating."""
    found = ordered_limits(METHODS[method].limits(fit, ratio, alpha, psi))
    when = METHODS[method].widened
    if when == "always" or (when == "without strata" and not fit.kind.has_strata):
        return widen_to_estimate(found, fit, ratio, alpha)
    return found


def counts_disagreements(method: str, fit: Fit, ratio: Ratio, study: Index = ()) -> bool:
    """Whether the method's lower limit here comes from the rule for near-perfect scores."""
    interval = METHODS[method].interval
    return interval is not None and bool(interval(fit, ratio, DEFAULT_PSI).near_perfect[study])


def averaged_limits(single: Limits, k: float | Floats, *, clip: bool = True) -> Limits:
    """Limits for the mean of k ratings. Unless clipped first, they can cross a pole."""
    low, high = (clipped(single[0]), clipped(single[1])) if clip else single
    return spearman_brown(low, k), spearman_brown(high, k)


def strata_test(strata: Strata, ratio: Ratio, null: ArrayLike) -> FTest:
    """The F test that the ICC exceeds `null`, with df matched there (McGraw & Wong 1996)."""
    return contrast_test(strata, strata.weights(ratio.contrast(null)))


def _f_test(fit: Fit, ratio: Ratio, null: ArrayLike) -> FTest:
    groups = groups_of(fit, ratio)
    if groups is None or fit.kind.balanced:
        return strata_test(tested_strata(fit, ratio), ratio, null)
    if fit.kind.estimator == "gwet":
        return strata_test(classical.gwet_strata(groups), ratio, null)
    odds, df1 = np.divide(null, np.subtract(1, null)), groups.count - 1
    between = classical.weighted_between(groups.sizes, groups.means, odds)
    return classical.f_ratio_test(between / df1, groups.within, df1, groups.ratings - groups.count)


def icc_test(
    fit: Fit, ratio: Ratio, null: ArrayLike, method: str | None = None, psi: PsiRange = DEFAULT_PSI
) -> FTest:
    """The test that the ICC exceeds `null`. A robust method's p-value is that of its limits."""
    if method is not None and METHODS[method].latent:
        with _profile_of(fit, ratio, METHODS[method].raters) as profile:
            statistic, pvalue = profile.test(float(np.asarray(null)))
        return FTest(*map(np.asarray, (statistic, 1.0, np.inf, pvalue)))  # χ² is F on 1 and ∞ df.
    test = _f_test(fit, ratio, null)
    if method is None or (interval := METHODS[method].interval) is None:
        return test
    return test._replace(pvalue=interval(fit, ratio, psi).pvalue(null))
