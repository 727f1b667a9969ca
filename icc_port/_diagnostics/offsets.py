"""Each rater's offset from the mean of these raters, with raters and subjects as fixed effects.

Replicates are averaged. Let Pᵢ centre subject i's scores yᵢ on their mean, and let K be the
pseudo-inverse of ΣPᵢ. The least-squares offsets are K ΣPᵢyᵢ. Their sandwich variance is the
diagonal of Σ Keᵢeᵢ'K, for residuals eᵢ, divided by the share of the variance that this sum is
expected to retain when errors are alike. On a complete table that share is (n - 1)/n, and for two
raters the result is the paired t interval, halved.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import quotient
from .._data.ratings import Ratings
from .._intervals.distributions import normal_upper, t_upper
from .._types import Floats, Ints
from .cells import Cells, cells_of, cross_product, product_at_cells, rater_sets, spread_out, sums
from .scale import step_of

# A sample that lacks the tail of a skewed error has too small a variance. So a rater's variance
# that is below the pooled one is drawn towards it, as if by this many degrees of freedom.
_POOLED_DF = 20
# A retained share below this is rounding: the offset leaves no residual.
_NO_RESIDUAL = 1e-9
# Subjects are taken in blocks of about this many subject by rater entries, which fit in a cache.
_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class Offsets:
    """One entry per rater. All are NaN for a rater who shares no subject with another."""

    estimates: Floats
    standard_errors: Floats  # NaN if the ratings leave no residual to judge the offset by.
    df: Floats
    one_step: Floats  # How far the offset moves if one of the rater's scores moves by one step.

    def columns(self, alpha: float) -> dict[str, Floats]:
        """Scores on a coarse scale can tie by chance, which leaves a standard error of zero.

        So the margin is at least z² steps, as Wilson's limit for a count of zero is z² events.
        """
        margin = np.maximum(
            t_upper(alpha / 2, self.df) * self.standard_errors,
            normal_upper(alpha / 2) ** 2 * self.one_step,
        )
        return {
            "offset": self.estimates,
            "offset_low": self.estimates - margin,
            "offset_high": self.estimates + margin,
        }


def _pseudo_inverse(normal: Floats, sets: Ints) -> Floats:
    """The null space is known: a constant added to the raters of one set changes nothing."""
    null = (sets[:, None] == sets) / np.bincount(sets)[sets]
    scale = max(normal.diagonal().mean(), 1)
    return np.asarray(np.linalg.inv(normal + scale * null) - null / scale)


def _effective_subjects(seen: Any, sizes: Floats, kernel: Floats) -> Floats:
    """Kish's effective number of subjects, each weighted by its part diag(KPᵢK) of the variance."""
    squared, total = kernel**2, np.zeros(len(kernel))
    rows = max(_BLOCK // len(kernel), 1)
    for start in range(0, len(sizes), rows):
        block = seen[start : start + rows]
        parts = block @ squared - (block @ kernel) ** 2 / sizes[start : start + rows, None]
        total += np.einsum("ij,ij->j", parts, parts)
    return quotient(kernel.diagonal() ** 2, total)


def _retained_share(cells: Cells, seen: Any, sizes: Floats, kernel: Floats) -> Floats:
    """The sandwich has expectation K - K(ΣPᵢKPᵢ)K for errors of variance 1. This is it over K."""
    subject = cells.subject
    means = product_at_cells(cells, seen, kernel) / sizes[subject]
    centred = means - (sums(subject, means) / sizes)[subject] / 2
    half = cross_product(spread_out(cells, centred), seen)
    lost = kernel * cross_product(seen, seen) - half - half.T
    return np.asarray(1 - quotient(((kernel @ lost) * kernel).sum(axis=1), kernel.diagonal()))


def offsets_of(ratings: Ratings) -> Offsets:
    """The offsets sum to zero within each set of raters who are linked by shared subjects."""
    unit, sets = np.ptp(ratings.scores), rater_sets(ratings)
    cells = cells_of(ratings, (ratings.scores - ratings.scores[0]) / unit)
    subject, rater = cells.subject, cells.rater
    sizes, seen = np.bincount(subject).astype(float), spread_out(cells, np.ones(len(subject)))

    def within_subjects(values: Floats) -> Floats:
        return np.asarray(values - (sums(subject, values) / sizes)[subject])

    shared = cross_product(spread_out(cells, 1 / sizes[subject]), seen)
    kernel = _pseudo_inverse(np.diag(np.bincount(rater)) - shared, sets)
    offsets = kernel @ sums(rater, within_subjects(cells.means))
    residuals = within_subjects(cells.means - offsets[rater])

    linked = np.bincount(sets)[sets] > 1
    retained = _retained_share(cells, seen, sizes, kernel)
    retained[~(linked & (retained > _NO_RESIDUAL))] = np.nan
    df = np.maximum(retained * _effective_subjects(seen, sizes, kernel), 1)
    table = spread_out(cells, residuals)
    own = ((kernel @ cross_product(table, table)) * kernel).sum(axis=1) / retained
    residual_df = len(residuals) - len(sizes) - len(sets) + sets.max() + 1
    pooled = kernel.diagonal() * (residuals @ residuals) / max(residual_df, 1)
    variances = np.maximum(own, (df * own + _POOLED_DF * pooled) / (df + _POOLED_DF))
    return Offsets(
        np.where(linked, unit * offsets, np.nan),
        unit * np.sqrt(np.maximum(variances, 0)),
        df,
        step_of(ratings.scores) * kernel.diagonal(),
    )
