"""From a fit's components to the estimate of a ratio."""

import numpy as np

from .._types import Floats
from .fit import Fit
from .strata import Ratio

_WITH_REPLICATES = 4


def holds_at_zero(fit: Fit) -> bool:
    """Whether negative moment estimates count as zero, as irrICC has it with replicates.

    Left in, they would put inter-rater above intra-rater reliability, which the model forbids.
    """
    return fit.estimator == "anova" and len(fit.names) == _WITH_REPLICATES


def limits_from_reml(fit: Fit) -> bool:
    """Whether the components are moment estimates, and the strata those of a REML fit."""
    return fit.estimator != "reml" and not fit.evidence.balanced and fit.groups is None


def counted_components(fit: Fit) -> Floats:
    return np.maximum(fit.components, 0) if holds_at_zero(fit) else fit.components


def estimate_of(fit: Fit, ratio: Ratio) -> Floats:
    """For a single rating, before it is held to [0, 1]."""
    return ratio.of(counted_components(fit))
