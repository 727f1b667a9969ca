"""Gwet's two-factor models: raters random (model 2) or fixed (model 3), by moments."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.design import INTERCEPT, Design, Term, fixed_part, random_design
from .._data.ratings import Ratings
from .._errors import IccError
from .._types import Floats
from .fit import Fit, gather_evidence, with_units
from .moments import fitting_constants, henderson_components
from .ratios import form_ratio
from .strata import Ratio
from .studies import has_rater_effect, two_way_design


@dataclass(frozen=True, eq=False)
class TwoFactorFit:
    printed: Fit  # The components as Gwet defines them; some may be negative.
    counted: Fit  # Those held at zero, in the terms of the strata.
    inter: Ratio
    intra: Ratio
    consistency: Ratio | None = None  # As icc() defines it, where `inter` is defined otherwise.


def _raters(ratings: Ratings, model: str) -> Term:
    if ratings.rater is None or not has_rater_effect(ratings):
        raise IccError(
            f"Model {model} needs raters who each score several subjects. Name their column with "
            "rater=, or use model 1A."
        )
    return ratings.rater


def _fit(design: Design, ratings: Ratings) -> Fit:
    """With the REML evidence behind its intervals, and components still to be filled in."""
    evidence, blank = gather_evidence(design, ratings.scores), np.zeros(len(design.names))
    fit = Fit(design.names, "gwet", blank, evidence, design=design, scores=ratings.scores)
    return with_units(fit, ratings.subject, ratings.subject_labels)


def _without_rounding(components: Floats) -> Floats:
    """What cancels but for rounding is zero, and not a negative variance."""
    return np.where(np.abs(components) > 1e-10 * np.abs(components).sum(), components, 0.0)


def random_raters(ratings: Ratings, *, interaction: bool) -> TwoFactorFit:
    """Model 2, by Henderson's method I."""
    raters = _raters(ratings, "2")
    design = two_way_design(ratings) if interaction else random_design(ratings.subject, raters)
    fit = _fit(design, ratings)
    components = henderson_components(design.terms, ratings.scores)
    fit = replace(fit, components=_without_rounding(components))
    inter, intra = (form_ratio(kind, len(fit.names)) for kind in ("agreement", "intra-rater"))
    return TwoFactorFit(fit, replace(fit, components=np.maximum(fit.components, 0)), inter, intra)


def fixed_raters(ratings: Ratings, *, interaction: bool) -> TwoFactorFit:
    """Model 3, by Henderson's method III.

    Gwet's subject variance takes in 1/d of the interaction, and his inter-rater signal gives up
    1/(d - 1) of it. What is left as noise counts the interaction more than once, so it is not
    the error variance of a score.
    """
    subjects, raters = ratings.subject, _raters(ratings, "3")
    d = raters.levels
    indicators = (raters.codes[:, None] == np.arange(d)).astype(float)
    indicators[:, 0] = 1
    fixed = fixed_part(indicators, (INTERCEPT, *map(str, ratings.rater_labels[1:])))
    design = Design(two_way_design(ratings).terms[::2] if interaction else (subjects,), fixed)
    fit = _fit(design, ratings)
    components = fitting_constants(subjects, raters, ratings.scores, interaction=interaction)
    to_gwet, inter, error = np.eye(len(components)), *np.eye(len(components))[[0, -1]]
    if interaction:
        to_gwet[0, 1], inter[1] = 1 / d, -1 / (d - 1)
    printed, total = _without_rounding(to_gwet @ components), np.ones(len(components))
    return TwoFactorFit(
        replace(fit, components=printed),
        replace(fit, components=np.linalg.solve(to_gwet, np.maximum(printed, 0))),
        Ratio(inter @ to_gwet, (total - inter) @ to_gwet),
        Ratio((total - error) @ to_gwet, error),
        form_ratio("one-way", len(components)) if interaction else None,
    )
