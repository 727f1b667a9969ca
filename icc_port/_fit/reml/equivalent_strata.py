"""Strata for unbalanced data: this library's own construction (docs/methods/estimates.md).

The quadratic forms q = y'PVPy / 2 have mean I @ components and covariance I, the expected
information. Each is freed of the terms that its own is nested in, as an ANOVA sweeps out
margins. A main effect's form is left as it is, so it is never negative.
"""

import numpy as np

from ..._util.arrays import Flags, Floats, diagonal, dot, matvec, outer
from ..strata import Strata

# With more raters, the unequal weights of REML's stratum average out.
MOST_FIXED_RATERS = 200
# A contrast between raters with less than this share of the most information is not estimable.
_NO_INFORMATION = 1e-11


def equivalent_strata(
    forms: Floats, information: Floats, components: Floats, nesting: Flags
) -> Strata:
    """The strata of these quadratic forms. Leading axes index studies of the same `nesting`."""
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
    df = np.maximum(2 * matvec(expectation, components) ** 2 / variance, 1.0)
    own_coefficient = diagonal(expectation)
    mean_squares = np.maximum(matvec(contrasts, forms / scale), 0) / own_coefficient
    return Strata(mean_squares, df, expectation / own_coefficient[..., None])


def with_fixed_raters(
    strata: Strata, rater: int, components: Floats, gram: Floats, levels: int, unit: Floats | float
) -> Strata:
    """The strata with the raters' one replaced by the variance of their estimated effects.

    REML's own weights each effect by its precision, which all but ignores a rater with few ratings
    or a contrast that rests on few shared subjects (docs/methods/robust.md).

    `gram` is F'WF. F has `levels` columns for the raters, then the fixed effects, then the scores,
    and W is the inverse covariance from the other `components`. Those are variances over `unit`.
    """
    fixed, kept = slice(levels, -1), np.r_[:levels, -1]
    rows = gram[..., kept, :]
    explained = rows[..., fixed] @ np.linalg.solve(gram[..., fixed, fixed], gram[..., fixed, kept])
    normal = rows[..., kept] - explained
    information, axes = np.linalg.eigh(normal[..., :-1, :-1])
    estimable = information > _NO_INFORMATION * information[..., -1:]
    variances = estimable / np.where(estimable, information, 1)
    squares = (variances * matvec(axes.swapaxes(-1, -2), normal[..., :-1, -1])) ** 2

    # The degrees of freedom that equally well known effects would need, for their sum of squares
    # to vary as much as this one does.
    by_chance, spread = variances.sum(axis=-1), dot(variances, variances)
    total = np.maximum(squares.sum(axis=-1), by_chance)
    denominator = 2 * np.maximum(dot(squares, variances), spread) - spread
    df = by_chance * (2 * total - by_chance) / denominator

    count, own = np.count_nonzero(estimable, axis=-1), np.arange(components.shape[-1]) == rater
    others = strata.expectation[..., rater, :] * ~own
    row = others * (by_chance / count / dot(others, components))[..., None] + own
    return Strata(
        np.where(own, (squares.sum(axis=-1) / count * unit)[..., None], strata.mean_squares),
        np.where(own, np.clip(df, 1, count)[..., None], strata.df),
        np.where(own[:, None], row[..., None, :], strata.expectation),
    )
