"""Which interval to report for a kind of fit and a ratio, and whom that interval speaks for."""

from typing import Any

from .._fit.fit import FitKind
from .._fit.latent_scale import not_on_latent_scale
from .._fit.strata import Ratio
from .._util.errors import IccError
from .._util.messages import listing
from .methods import METHODS, RECOMMENDED, PsiRange, applicable_methods, applies, canonical_name

# With fewer raters than this, an interval for raters in general says little.
ENOUGH_RATERS = 5
TWO_RATERS = (
    "Two raters cannot show how other raters differ, however many subjects there are; an interval "
    "for raters in general can even be too narrow, if others differ in precision or in their use "
    "of the scale."
)


def conventional_method(kind: FitKind, ratio: Ratio) -> str:
    """The method that agrees with R, which on the latent scale has none."""
    if kind.latent:
        return "profile"
    if kind.estimator == "gwet" and kind.one_way and not kind.balanced:
        return "gwet"
    return "exact" if applies("exact", kind, ratio) else "satterthwaite"


def recommended_methods(kind: FitKind, ratio: Ratio) -> tuple[str, ...]:
    """The method to report, and with few raters the one for raters in general to give beside it."""
    general, fixed = ("robust", "robust_fixed") if kind.has_ratings else ("mls", "fixed_raters")
    if kind.latent:
        general, fixed = "profile", "profile_fixed"
    elif not kind.has_strata:
        return ("beta",)
    if applies(fixed, kind, ratio) and kind.raters < ENOUGH_RATERS:
        return fixed, general
    return (general,)


def resolve_method(method: Any, kind: FitKind, ratio: Ratio) -> str:
    """The key of METHODS for a name, an alias or "recommended"; an error if it does not apply."""
    usable = applicable_methods(kind, ratio)
    name = canonical_name(method, usable)
    if name == RECOMMENDED:
        return recommended_methods(kind, ratio)[0]
    if kind.latent and not METHODS[name].latent:
        raise not_on_latent_scale(f"Method {method!r}", f"Use one of {listing(usable)}.")
    if name not in usable:
        raise IccError(
            f"Method {method!r} does not apply here: it needs "
            f"{METHODS[name].requirement.description}. Use one of {listing(usable)}."
        )
    return name


def psi_assumption(psi: PsiRange) -> str:
    return f"assuming a rater-to-error variance ratio of {psi[0]:g} to {psi[1]:g}"


def scope_of(method: str, raters: int, psi: PsiRange) -> str:
    """Whom this method's interval for agreement speaks for."""
    return {
        "fixed": f"these {raters:,} raters or occasions",
        "trained": f"other raters, {psi_assumption(psi)}",
        "random": "raters in general",
    }[METHODS[method].raters]
