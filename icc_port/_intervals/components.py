"""Limits for each variance component."""

import numpy as np

from .._estimation.fit import Fit
from .._estimation.strata import Ratio
from .._types import Limits
from .measurement_error import noise_limits


def component_limits(fit: Fit, alpha: float, method: str | None = None) -> Limits:
    """Each component is taken as the noise of a ratio. The last axis indexes components."""
    with np.errstate(divide="ignore", invalid="ignore"):
        each = [
            noise_limits(fit, Ratio(1 - own, own), alpha, method) for own in np.eye(len(fit.names))
        ]
    low, high = (np.stack(side, axis=-1) for side in zip(*each, strict=True))
    if not fit.has_strata:  # Satterthwaite's limits are multiples of the estimate.
        low, high = (np.where(fit.components > 0, side, np.nan) for side in (low, high))
    # With another component held at zero, REML pools strata and can pass their limits.
    return np.minimum(low, fit.components), np.maximum(high, fit.components)
