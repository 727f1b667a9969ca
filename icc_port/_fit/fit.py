"""A fit of variance components, and what kind of fit it is."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from .._data.design import RESIDUAL, Design, Term
from .._formula.syntax import term_factors
from .._util.arrays import Floats
from .._util.errors import IccError
from .._util.messages import listing
from .anova import Groups, equal_groups, henderson_components, summarise_groups
from .estimability import balanced_strata, check_identified
from .evidence import BalancedEvidence, Evidence, Information, UnbalancedEvidence
from .latent_scale import LatentEvidence, not_on_latent_scale
from .leave_one_out import Units, left_out_of_design, rater_jackknife_of_design
from .reml.linalg import threads_for
from .strata import Ratio, Strata

Estimator = Literal["anova", "reml"]
ONE_WAY = ("subject", RESIDUAL)
TWO_WAY = ("subject", "rater", RESIDUAL)
REPLICATED = ("subject", "rater", "subject:rater", RESIDUAL)


@dataclass(frozen=True, eq=False)
class FitKind:
    """What decides which methods apply to a fit. It can be stated before any score is seen."""

    names: tuple[str, ...]  # Of the components, with the residual last.
    estimator: str  # "anova", "reml", "gwet", or on the latent scale "glmm".
    one_way: bool  # One random term, and no fixed effect but the mean.
    raters: int  # The levels of the random term for raters; 0 if there is none.
    layout: Strata | None  # The df and expected mean squares, if the design is balanced.
    has_strata: bool  # False on the latent scale, or if only components and a covariance are known.
    units: int | None  # The term whose levels are independent; None without the ratings.

    @property
    def balanced(self) -> bool:
        return self.layout is not None

    @property
    def latent(self) -> bool:
        return self.estimator == "glmm"

    @property
    def has_ratings(self) -> bool:
        return self.units is not None

    @property
    def replicates(self) -> bool:
        """Whether repeated scores give the subject by rater interaction a component."""
        return "subject:rater" in self.names

    @property
    def limits_from_reml(self) -> bool:
        """Whether the components are moment estimates, but the strata those of a REML fit."""
        return self.estimator in ("anova", "gwet") and not (self.balanced or self.one_way)

    @property
    def henderson(self) -> bool:
        """Whether the components are by Henderson's method I."""
        return self.estimator == "anova" and self.limits_from_reml

    @property
    def truncates_at_zero(self) -> bool:
        """Whether negative moment estimates count as zero, as in irrICC with replicates.

        Left in, they would put inter-rater above intra-rater reliability, which the model forbids.
        """
        return self.estimator == "anova" and len(self.names) == len(REPLICATED)


def design_kind(design: Design, estimator: str, layout: Strata | None, units: int) -> FitKind:
    """The kind of a fit to ratings. Its raters are the coarsest term that leaves out the units."""
    own = set(design.terms[units].factors)
    raters = min((term.levels for term in design.terms if not own <= set(term.factors)), default=0)
    has_strata = estimator != "glmm"
    return FitKind(design.names, estimator, design.one_way, raters, layout, has_strata, units)


@dataclass(frozen=True, eq=False)
class Fit:
    """Estimated variance components, and what intervals need. Leading axes index studies."""

    names: tuple[str, ...]  # As in FitKind, as is the next.
    estimator: str
    components: Floats  # (..., names). Moment estimates may be negative.
    evidence: Evidence
    groups: Groups | None = None  # One-way designs only.
    design: Design | None = None  # Fits of tables do without one.
    # One for each rating of `design`; without one, (..., subjects, raters, replicates) tables.
    scores: Floats | None = None
    units: Units | None = None  # Known only from the ratings.
    # What has been worked out for one interval, and is of use to its test or to another level.
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def kind(self) -> FitKind:
        layout, units = self.strata if self.evidence.balanced else None, self.units
        if self.design is not None and units is not None and units.term is not None:
            index = self.design.terms.index(units.term)
            return design_kind(self.design, self.estimator, layout, index)
        raters, one_way = 0, self.groups is not None
        if "rater" in self.names[1:] and layout is not None:
            raters = int(layout.df[1]) + 1
        elif "rater" in self.names[1:] and self.scores is not None:
            raters = self.scores.shape[-2]
        has_strata, rows = self.evidence.has_strata, None if units is None else 0
        return FitKind(self.names, self.estimator, one_way, raters, layout, has_strata, rows)

    @property
    def latent(self) -> LatentEvidence | None:
        """The evidence, if the fit is on the latent scale."""
        return self.evidence if isinstance(self.evidence, LatentEvidence) else None

    def require_quantities(self, what: str, remedy: str = "") -> None:
        """Refuse `what` on the latent scale."""
        if self.latent:
            raise not_on_latent_scale(what, remedy)

    @property
    def strata(self) -> Strata:
        return self.evidence.strata

    def strata_for(self, ratio: Ratio, *, fixed_raters: bool) -> Strata:
        """The strata, with raters as a sample or as fixed. The two differ only with gaps."""
        if ratio.rater is None or not fixed_raters:
            return self.strata
        if (key := (int(ratio.signal.argmax()), ratio.rater)) not in self.cache:
            self.cache[key] = self.evidence.fixed_rater_strata(*key)
        strata: Strata = self.cache[key]
        return strata


def fit_strata(
    names: tuple[str, ...], strata: Strata, estimator: Estimator, *, one_way: bool = False
) -> Fit:
    """Fit a balanced design from its ANOVA table."""
    evidence = BalancedEvidence(strata)
    components = strata.components if estimator == "anova" else evidence.components
    return Fit(names, estimator, components, evidence, equal_groups(strata) if one_way else None)


def evidence_of(
    design: Design, scores: Floats, information: Information = "observed", *, quiet: bool = False
) -> BalancedEvidence | UnbalancedEvidence:
    """The evidence in a design's scores, or an error if it cannot identify the components."""
    with threads_for(design):
        check_identified(design)
        residuals = design.fixed.remove_from(scores)
        if np.abs(residuals).max() <= 1e-13 * np.ptp(scores):
            raise IccError(
                "The fixed effects fit every score exactly, which leaves no variance to share out. "
                "Check that the score is not among them."
            )
        strata = balanced_strata(design, residuals)
    if strata is not None:
        return BalancedEvidence(strata, information, quiet)
    return UnbalancedEvidence(design, residuals, information, quiet)


def fit_evidence(
    design: Design, scores: Floats, evidence: Evidence, estimator: Estimator = "reml"
) -> Fit:
    """The fit of a design. "anova" is Henderson's method I, which allows no fixed effects."""
    groups = summarise_groups(design.terms[0].codes, scores) if design.one_way else None
    if estimator == "reml":
        components = evidence.components
    elif groups is not None:
        components = groups.textbook_strata.components
    else:
        components = henderson_components(design.terms, scores)
    fit = Fit(design.names, estimator, components, evidence, groups, design, scores)
    return with_units(fit, design.terms[0])


def fit_on_latent_scale(evidence: LatentEvidence) -> Fit:
    design, scores = evidence.glmm.problem.design, evidence.glmm.problem.scores.values
    fit = Fit(design.names, "glmm", evidence.components, evidence, None, design, scores)
    return with_units(fit, design.terms[0])


def with_units(fit: Fit, term: Term, labels: Any = None) -> Fit:
    """The fit of a design, with the levels of one of its terms as the independent units."""
    if fit.design is None or fit.scores is None:
        raise LookupError("units need a design and its scores")
    study = fit.design, fit.scores, fit.evidence, term
    jackknives = partial(left_out_of_design, *study), partial(rater_jackknife_of_design, *study)
    return replace(fit, units=Units(*jackknives, term, labels))


def units_term(design: Design, ratio: Ratio, name: Any = None) -> Term:
    """The term of independent units: as named, or else the signal's largest outermost term."""
    if name is not None:
        for term in design.terms if isinstance(name, str) else ():
            if name == term.name or term_factors(name) == frozenset(term.factors):
                return term
        raise IccError(
            f"units names {name!r}, which is no random term. Name the one whose levels were "
            f"sampled independently: {listing(design.names[:-1])}."
        )
    signal = ratio.signal[:-1] > 0
    chosen = np.flatnonzero(signal if signal.any() else ~signal)
    outermost = chosen[design.nesting[np.ix_(chosen, chosen)].sum(axis=1) == 1]
    return max((design.terms[int(k)] for k in outermost), key=lambda term: term.levels)


def fit_design(design: Design, scores: Floats, estimator: Estimator) -> Fit:
    return fit_evidence(design, scores, evidence_of(design, scores), estimator)


def components_for_icc(fit: Fit) -> Floats:
    return np.maximum(fit.components, 0) if fit.kind.truncates_at_zero else fit.components


def estimate_of(fit: Fit, ratio: Ratio) -> Floats:
    """The ICC of a single rating, before it is clipped to [0, 1]."""
    return ratio.of(components_for_icc(fit))
