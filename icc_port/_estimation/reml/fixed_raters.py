"""The raters' stratum for unbalanced data, with the raters as fixed effects (docs/robust.md).

REML's own stratum weights each rater's effect by how well it is known. That suits a sample of
raters, but it would all but leave out one of these raters who has few ratings, or a difference
between two sets of them who share few subjects.
"""

import numpy as np

from ..._arrays import applied, dot
from ..._types import Floats
from ..strata import Strata

# With more raters, the unequal weights of REML's stratum average out.
MOST_FIXED_RATERS = 200
# A contrast between raters with less than this share of the most information is not estimable.
_NO_INFORMATION = 1e-11


def with_fixed_raters(
    strata: Strata, rater: int, components: Floats, gram: Floats, levels: int, unit: Floats | float
) -> Strata:
    """The strata with the raters' one replaced by the variance of their estimated effects.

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
    squares = (variances * applied(axes.swapaxes(-1, -2), normal[..., :-1, -1])) ** 2

    # The degrees of freedom that equally well known effects would need, for their sum of squares
    # to vary as much as this one does.
    by_chance, spread = variances.sum(axis=-1), dot(variances, variances)
    total = np.maximum(squares.sum(axis=-1), by_chance)
    df = (
        by_chance
        * (2 * total - by_chance)
        / (2 * np.maximum(dot(squares, variances), spread) - spread)
    )

    count, own = np.count_nonzero(estimable, axis=-1), np.arange(components.shape[-1]) == rater
    others = strata.expectation[..., rater, :] * ~own
    row = others * (by_chance / count / dot(others, components))[..., None] + own
    return Strata(
        np.where(own, (squares.sum(axis=-1) / count * unit)[..., None], strata.mean_squares),
        np.where(own, np.clip(df, 1, count)[..., None], strata.df),
        np.where(own[:, None], row[..., None, :], strata.expectation),
    )
