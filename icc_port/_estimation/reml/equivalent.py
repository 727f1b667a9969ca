"""Strata for unbalanced data: this library's own construction (docs/methods.md).

The quadratic forms q = y'PVPy / 2 have mean I @ components and covariance I, the expected
information. Each is freed of the terms that its own is nested in, as an ANOVA sweeps out
margins. A main effect's form is left as it is, so it is never negative.
"""

import numpy as np

from ..._arrays import outer
from ..._types import Flags, Floats
from ..strata import Strata


def equivalent_strata(
    forms: Floats, information: Floats, components: Floats, nesting: Flags
) -> Strata:
    scale = np.sqrt(information.diagonal())
    correlation = information / outer(scale)
    identity = np.eye(len(forms))
    parents = nesting & (identity == 0)
    contrasts = identity.copy()
    for k in np.flatnonzero(parents.any(axis=1)):
        own = parents[k]
        contrasts[k, own] = -np.linalg.solve(correlation[own][:, own], correlation[own, k])
    expectation = np.where(parents, 0.0, contrasts @ correlation)
    variance = expectation.diagonal().copy()
    expectation *= scale
    # A form that is a sum of squares has at least one degree of freedom.
    df = np.maximum(2 * (expectation @ components) ** 2 / variance, 1.0)
    own_coefficient = expectation.diagonal()
    mean_squares = np.maximum(contrasts @ (forms / scale), 0) / own_coefficient
    return Strata(mean_squares, df, expectation / own_coefficient[:, None])
