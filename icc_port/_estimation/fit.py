"""A fit: estimated components, and the evidence behind them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._data.design import RESIDUAL, Design
from .._errors import IccError
from .._types import Floats
from .anova import Groups, equal_groups, summarise_groups
from .diagnosis import balanced_strata, check_identified
from .evidence import BalancedEvidence, Evidence, Information, StoredEvidence, UnbalancedEvidence
from .moments import henderson_components
from .strata import Strata

Estimator = Literal["anova", "reml"]
ONE_WAY = ("subject", RESIDUAL)


@dataclass(frozen=True, eq=False)
class Fit:
    names: tuple[str, ...]
    estimator: str
    components: Floats
    evidence: Evidence
    groups: Groups | None = None  # One-way designs only.
    design: Design | None = None

    @property
    def has_strata(self) -> bool:
        evidence = self.evidence
        return not isinstance(evidence, StoredEvidence) or evidence.stored_strata is not None

    @property
    def henderson(self) -> bool:
        """Whether the components are Henderson's, and so not those behind the strata."""
        return self.estimator == "anova" and not self.evidence.balanced and self.groups is None

    @property
    def strata(self) -> Strata:
        return self.evidence.strata


def fit_strata(
    names: tuple[str, ...], strata: Strata, estimator: Estimator, *, one_way: bool = False
) -> Fit:
    """Fit a balanced design from its ANOVA table."""
    evidence = BalancedEvidence(strata)
    components = strata.components if estimator == "anova" else evidence.components
    return Fit(names, estimator, components, evidence, equal_groups(strata) if one_way else None)


def gather_evidence(
    design: Design, scores: Floats, information: Information = "observed", *, quiet: bool = False
) -> BalancedEvidence | UnbalancedEvidence:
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
    """`anova` is Henderson's method I, for designs with no fixed effects."""
    groups = summarise_groups(design.terms[0].codes, scores) if design.one_way else None
    if estimator == "reml":
        components = evidence.components
    elif groups is not None:
        components = groups.textbook_strata.components
    else:
        components = henderson_components(design.terms, scores)
    return Fit(design.names, estimator, components, evidence, groups, design)


def fit_design(design: Design, scores: Floats, estimator: Estimator) -> Fit:
    return fit_evidence(design, scores, gather_evidence(design, scores), estimator)
