"""Strata for unbalanced data: this library's own construction (docs/methods.md).

The quadratic forms q = y'PVPy / 2 have mean I @ components and covariance I, the expected
information. Each is freed of the terms that its own is nested in, as an ANOVA sweeps out
margins. A main effect's form is left as it is, so it is never negative.
"""

import numpy as np

from ..._arrays import applied, diagonal, outer
from ..._types import Flags, Floats
from ..strata import Strata


def equivalent_strata(
    forms: Floats, information: Floats, components: Floats, nesting: Flags
) -> Strata:
    """Leading axes index studies, which share their `nesting`."""
    scale = np.sqrt(diagonal(information))
    correlation = information / outer(scale)
    identity = np.eye(len(nesting))
    parents = nesting & (identity == 0)
    contrasts = identity + np.zeros_like(correlation)
    for k in np.flatnonzero(parents.any(axis=1)):
        own = np.flatnonzero(parents[k])
        slopes = np.linalg.solve(
            correlation[..., own[:, None], own], correlation[..., own, k, None]
        )
        contrasts[..., k, own] = -slopes[..., 0]
    expectation = np.where(parents, 0.0, contrasts @ correlation)
    variance = diagonal(expectation).copy()
    expectation *= scale[..., None, :]
    # A form that is a sum of squares has at least one degree of freedom.
    df = np.maximum(2 * applied(expectation, components) ** 2 / variance, 1.0)
    own_coefficient = diagonal(expectation)
    mean_squares = np.maximum(applied(contrasts, forms / scale), 0) / own_coefficient
    return Strata(mean_squares, df, expectation / own_coefficient[..., None])
