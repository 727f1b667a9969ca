"""Raters' biases: their predicted random effects, as lme4's ranef gives them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.design import Design
from .._data.ratings import Ratings
from .._errors import IccError
from .._estimation.effects import TermEffects, random_effects
from .._estimation.fit import Fit
from .._estimation.studies import fit_ratings, two_way_design
from .._intervals.distributions import normal_upper
from .._types import Floats, Limits
from .cells import raters_of

# A rater variance this many times that of a rater's mean error shrinks nothing that matters.
# A larger one would cost digits.
_AS_IF_FIXED = 1e5


@dataclass(frozen=True, eq=False)
class Biases:
    design: Design
    scores: Floats
    components: Floats

    @cached_property
    def _by_term(self) -> list[TermEffects]:
        return random_effects(self.design, self.scores, self.components)

    @property
    def effects(self) -> TermEffects:
        return self._by_term[1]

    @property
    def subject_effects(self) -> Floats:
        return self._by_term[0].effects

    @property
    def all_shrunk(self) -> bool:
        return not self.components[1]

    def _unshrunk_limits(self, z: float) -> Limits:
        """For each rater's distance from the mean of these raters."""
        components = self.components.copy()
        components[1] = _AS_IF_FIXED * components[2:].sum() / self.design.terms[1].counts.max()
        fixed = random_effects(self.design, self.scores, components)[1]
        variances = fixed.prediction_sd**2 - components[1] / len(fixed.effects)
        margin = z * np.sqrt(np.maximum(variances, 0))
        return np.minimum(fixed.effects - margin, 0), np.maximum(fixed.effects + margin, 0)

    def columns(self, alpha: float) -> dict[str, Floats]:
        """With no rater variance, lme4's limits of 0 to 0 would claim that no rater is biased."""
        z, bias, sd = normal_upper(alpha / 2), self.effects.effects, self.effects.conditional_sd
        low, high = self._unshrunk_limits(z) if self.all_shrunk else (bias - z * sd, bias + z * sd)
        return {"bias": bias, "bias_low": low, "bias_high": high}


def rater_design(ratings: Ratings) -> Design:
    """The two-way design; an IccError if it cannot tell raters from subjects or from error."""
    if raters_of(ratings).levels == len(ratings.scores):
        raise IccError(
            "No rater gave more than one rating, so a rater's bias cannot be told from error. "
            "Have each rater score several subjects."
        )
    return two_way_design(ratings)


def biases_of(ratings: Ratings, fit: Fit) -> Biases:
    """From the REML fit of the two-way model, whatever the study's own `fit`."""
    design = rater_design(ratings)
    if fit.names != design.names:
        fit = fit_ratings(ratings, "reml")[1] or fit
    return Biases(design, ratings.scores, fit.evidence.components)
