"""The intervals of Rousson, Gasser & Seifert (2003) for agreement among few raters.

ψ is the rater variance over the error variance.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._fit.strata import Ratio, Strata, from_odds, share, spearman_brown
from .._util.arrays import Floats, Limits, clip_between, dot, quotient
from .classical import Pivot, matched_df
from .distributions import (
    f_lower,
    f_upper,
    mean_square_lower,
    mean_square_upper,
    noncentrality_limit,
)
from .mls import mls_odds

# Stand-ins for an infinite ψ and for no error, at which limits have reached their values.
_LARGEST_PSI, _LEAST_ERROR = 1e100, 1e-30
# The least share of the raters' mean square that is put down to error, which keeps its df finite.
_LEAST_CHANCE = 1e-9


class _TwoWay:
    """The subject, rater and error mean squares of n subjects by d raters, and their df."""

    def __init__(self, strata: Strata, ratio: Ratio) -> None:
        subject = int(ratio.signal.argmax())
        order = (subject, 1 - subject, 2)
        self.s, self.r, self.e = (strata.relative[..., k] for k in order)
        self.df_s, self.df_r, self.df_e = (strata.df[..., k] for k in order)
        self.d, self.n = (strata.expectation[..., k, k] for k in order[:2])


def arteaga_limits(strata: Strata, ratio: Ratio, alpha: float) -> Limits:
    """The modified large-sample limits of Arteaga et al., as Rousson et al. give them."""
    t = _TwoWay(strata, ratio)

    def limit(f_infinite: Floats, f_rater: Floats, f_error: Floats) -> Floats:
        above = (t.s - f_error * t.e) * (t.s - (f_infinite - f_error) * t.e)
        below = t.s * (t.df_s * f_infinite * t.e + f_rater * t.r)
        positive = (t.s > f_error * t.e) & (above > 0)
        return np.where(positive, share(t.n * above, t.d * below), 0.0)

    tail = alpha / 2
    low, high = (
        limit(chi_square(tail, t.df_s), f(tail, t.df_s, t.df_r), f(tail, t.df_s, t.df_e))
        for chi_square, f in ((mean_square_upper, f_upper), (mean_square_lower, f_lower))
    )
    return low, high


def asymptotic_limits(strata: Strata, ratio: Ratio, alpha: float) -> Limits:
    """The limits of section 3: as subjects grow, only the rater variance stays uncertain."""
    t = _TwoWay(strata, ratio)
    low, high = (
        share((t.s - t.e) / t.d, t.r / (t.n * quantile(alpha / 2, t.df_r)) + t.e)
        for quantile in (mean_square_lower, mean_square_upper)
    )
    return low, high


def consistency_of(agreement: Ratio) -> Ratio:
    """The same ratio without the raters' variance."""
    others = np.arange(len(agreement.noise)) != agreement.rater
    return Ratio(agreement.signal, agreement.noise * others)


def agreement_at_psi(consistency: ArrayLike, psi: ArrayLike) -> Floats:
    """The agreement that goes with a consistency: its odds are those over 1 + ψ."""
    agreement = spearman_brown(consistency, 1 / (1 + np.minimum(psi, _LARGEST_PSI)))
    return np.where(np.isinf(psi), 0.0, agreement)


def consistency_at_psi(agreement: ArrayLike, psi: ArrayLike) -> Floats:
    """The inverse of `agreement_at_psi`."""
    return spearman_brown(agreement, 1 + np.minimum(psi, _LARGEST_PSI))


def _given_psi(strata: Strata, ratio: Ratio, psi: ArrayLike) -> tuple[Strata, Ratio]:
    """The strata once the rater variance is known to be ψ times the error variance.

    The error is all the noise but the raters'. The ratio returned is consistency, whose odds are
    the paper's A.
    """
    kept = np.arange(len(ratio.signal)) != ratio.rater
    rows = strata.expectation[..., kept, :]
    carried = rows[..., ~kept] * ratio.noise[kept]
    expectation = rows[..., kept]
    if carried.any():
        expectation = expectation + np.minimum(psi, _LARGEST_PSI)[..., None, None] * carried
    reduced = Strata(strata.mean_squares[..., kept], strata.df[..., kept], expectation)
    return reduced, Ratio(ratio.signal[kept], ratio.noise[kept])


def _odds_limits(strata: Strata, ratio: Ratio, alpha: float, psi: ArrayLike) -> Limits:
    """Limits for A, subject over error variance, at a known ψ."""
    reduced, consistency = _given_psi(strata, ratio, psi)
    pivot = Pivot(reduced, consistency)
    if not pivot.exact:
        return mls_odds(reduced, consistency, alpha)
    low, high = (signal / noise for signal, noise in pivot.scaled(pivot.quantiles(alpha)))
    return low, high


def limits_given_psi(strata: Strata, ratio: Ratio, alpha: float, psi: ArrayLike) -> Limits:
    """L(ψ) and U(ψ) of section 4, with A clipped at zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = (
            from_odds(np.maximum(odds, 0) / np.add(psi, 1))
            for odds in _odds_limits(strata, ratio, alpha, psi)
        )
    return low, high


def trained_limits(
    strata: Strata, ratio: Ratio, alpha: float, psi: tuple[ArrayLike, ArrayLike]
) -> Limits:
    """Limits that are valid for any ψ in a range: L at its top, and U at its bottom."""
    at_most, at_least = (limits_given_psi(strata, ratio, alpha, end) for end in (psi[1], psi[0]))
    return at_most[0], at_least[1]


def _with_some_error(strata: Strata) -> Strata:
    mean_squares = strata.relative.copy()
    mean_squares[..., -1] = np.maximum(mean_squares[..., -1], _LEAST_ERROR)
    return strata.with_mean_squares(mean_squares)


def _chance_weights(strata: Strata, rater: int | None) -> Floats:
    """Weights on the other mean squares that estimate what the raters' would be at ψ = 0."""
    others = np.arange(strata.df.shape[-1]) != rater
    return strata.weights(strata.expectation[..., rater, :] * others)


def fixed_rater_bounds(strata: Strata, ratio: Ratio, *, fixed: bool) -> tuple[Strata, Strata]:
    """The strata for the limit that supposes the most error, and those for the other limit.

    For random raters they stay as they are. The mean square of `fixed` ones varies only through
    the error, and is non-central. Patnaik's degrees of freedom match its variance but not its skew,
    so their root goes up by 1 for the first limit and down by 1 for the second.
    """
    if not fixed:
        return strata, strata
    by_chance = dot(_chance_weights(strata, ratio.rater), strata.mean_squares)[..., None]
    own = np.arange(strata.df.shape[-1]) == ratio.rater
    raised = np.maximum(strata.mean_squares, own * by_chance)
    chance = clip_between(quotient(by_chance, raised[..., own]), _LEAST_CHANCE, undefined=1.0)
    root = np.sqrt(strata.df[..., own] / (chance * (2 - chance)))
    return (
        replace(strata, mean_squares=raised, df=np.where(own, (root + 1) ** 2, strata.df)),
        replace(strata, df=np.where(own, np.maximum(root - 1, 1) ** 2, strata.df)),
    )


def psi_limits(strata: Strata, ratio: Ratio, alpha: float) -> Limits:
    """Limits for ψ of these very raters (section 5); exact without gaps or replicates."""
    strata = _with_some_error(strata)
    weights, rater = _chance_weights(strata, ratio.rater), ratio.rater
    by_chance = np.maximum(dot(weights, strata.mean_squares), _LEAST_ERROR)
    error = np.maximum(strata.components @ consistency_of(ratio).noise, _LEAST_ERROR)
    statistic, df = strata.mean_squares[..., rater] / by_chance, strata.df[..., rater]
    error_df = np.maximum(matched_df(strata, weights, weights != 0), 1)
    per_psi = df * strata.expectation[..., rater, rater] * error / by_chance
    low, high = (
        noncentrality_limit(statistic, df, error_df, alpha / 2, upper=upper) / per_psi
        for upper in (False, True)
    )
    return low, high


def fixed_limits(strata: Strata, ratio: Ratio, alpha: float) -> Limits:
    """Limits for agreement among these raters (section 5), with α/4 in each of four tails."""
    psi = psi_limits(strata, ratio, alpha / 2)
    return trained_limits(_with_some_error(strata), ratio, alpha / 2, psi)
