"""The robust intervals: `mls` on degrees of freedom that a jackknife finds (docs/robust.md).

A sample that lacks its population's tail has too small a mean square, and looks too normal as
well. So the strata that a limit supposes to have come out too small get an allowance on top of
the design effect. Its size was chosen by simulation.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import quotient
from .._estimation.estimate import estimate_of
from .._estimation.fit import Fit
from .._estimation.strata import Ratio, Strata, clipped
from .._estimation.studies import rater_count, units_index
from .._types import Flags, Floats, Limits
from .boundary import tested_strata
from .distributions import normal_upper, t_upper
from .few_raters import at_psi, consistency_of, for_raters, without_psi
from .jackknife import Jackknife, jackknife_of, left_out_of, skewness
from .mls import AS_IF_KNOWN, mls_bounds, mls_lower, mls_tail, mls_upper
from .near_perfect import disagreements_of

# The allowance for each unit of design effect above 1, and of skewness that is more than slight.
_PER_EXCESS, _PER_SKEWNESS, _SLIGHT_SKEWNESS = 1.5, 4.0, 0.15
# A variance, unlike a ratio, has no second mean square whose error could offset its own.
_FOR_A_VARIANCE = 0.5
# Beyond this many units it fades, as the sample comes to show its own tail.
_FULL_ALLOWANCE = 100
# Raters are too few to show their shape, so they are taken to share the units'. On this many
# degrees of freedom, random raters' and fixed raters' limits are wide enough for any.
_SAFE_DF, _SAFE_FIXED_DF = 2, 4
# The least allowances with fixed raters, whose limits have no wide margin for the raters' variance
# to absorb an unseen tail. The errors' tail matters the more, the more raters there are.
_LEAST_BELOW, _LEAST_ABOVE = 1.4, 1.5
# Between these numbers of units the second comes in: with fewer, the limit is wide enough without.
_SMALL_STUDY = 6, 14


def _raters_effect(fit: Fit, ratio: Ratio, jackknife: Jackknife) -> Floats | float:
    """What a jackknife over raters adds to the design effect, for agreement among three or more."""
    units, subject = fit.units, units_index(fit)
    if ratio.rater is None or units is None or not ratio.signal[subject]:
        return 0.0
    if ((raters := rater_count(fit, ratio)) < 3).all():
        return 0.0
    error = next(k for k in np.flatnonzero(units.left_out.free) if k != subject)
    slopes = jackknife.slopes
    variance = units.rater_variance(slopes[..., subject], slopes[..., error])
    # It rests on few raters, so it counts as much as it would in a 95% t interval.
    for_few = (t_upper(0.025, np.maximum(raters - 1, 1)) / normal_upper(0.025)) ** 2
    return for_few * np.fmax(quotient(variance, jackknife.normal_variance), 0)


@dataclass(frozen=True, eq=False)
class _Sides:
    """The strata for the limit that supposes the most error and for the other one.

    Where the jackknife fails they are not `known`, unless disagreements could be `counted`.
    """

    most_error: Strata
    least_error: Strata
    known: Flags
    counted: Flags


def _discounted(
    fit: Fit, ratio: Ratio, jackknife: Jackknife, allowances: Limits, *, fixed_raters: bool
) -> _Sides:
    """Each limit's allowance goes to the strata that it supposes to have come out too small."""
    left_out, effect = jackknife.left_out, np.fmax(jackknife.design_effect, 1)[..., None]
    of_raters = np.expand_dims(0.0 if fixed_raters else _raters_effect(fit, ratio, jackknife), -1)
    safe_df = _SAFE_FIXED_DF if fixed_raters else _SAFE_DF
    fading = np.sqrt(np.minimum(_FULL_ALLOWANCE / left_out.count, 1))

    def free_df(divisor: Floats | float) -> Floats:
        # The log of a mean square has a variance of about 2 / (df - 1), to which the raters add.
        return np.asarray(np.fmax((fit.strata.df + of_raters) / (divisor + of_raters), 1))

    def side(strata: Strata, too_small: Flags, allowance: Floats) -> Strata:
        divisor = effect + too_small * (allowance * fading)[..., None]
        shared = safe_df + (strata.df - safe_df) / (divisor if fixed_raters else effect)
        df = np.where(left_out.free, free_df(divisor), np.minimum(strata.df, shared))
        return replace(strata, df=df)

    errors = jackknife.weights if jackknife.whole else -jackknife.weights
    strata = fit.strata_for(ratio, fixed_raters=fixed_raters)
    most, least = for_raters(strata, ratio, fixed=fixed_raters)
    most, least = side(most, errors > 0, allowances[0]), side(least, errors < 0, allowances[1])
    known = np.isfinite(jackknife.design_effect)
    if (disagreements := disagreements_of(fit, ratio)) is None:
        return _Sides(most, least, known, np.zeros_like(known))

    counted = for_raters(disagreements.added_to(strata), ratio, fixed=fixed_raters)[0]
    df = np.where(left_out.free, np.minimum(counted.df, free_df(1)), counted.df)
    few = disagreements.few[..., None]
    mean_squares = np.where(few, counted.mean_squares, most.mean_squares)
    most = replace(most, mean_squares=mean_squares, df=np.where(few, df, most.df))
    return _Sides(most, least, known | disagreements.few, disagreements.few)


def _for_excess(jackknife: Jackknife) -> Floats:
    return _PER_EXCESS * np.fmax(jackknife.design_effect - 1, 0)


@dataclass(frozen=True, eq=False)
class RobustInterval:
    """Each limit is the outermost of the estimate and the `mls` limits of several sets of strata.

    Limits that are not `known` are 0 and 1. With a range for `psi`, the strata give limits for
    consistency, from which Rousson's L(ψ) and U(ψ) for agreement follow.
    """

    ratio: Ratio
    estimate: Floats
    below: tuple[Strata, ...]
    above: tuple[Strata, ...]
    known: Flags
    near_perfect: Flags
    psi: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)

    def limits(self, alpha: float) -> Limits:
        low = high = clipped(self.estimate)
        for below, above in zip(self.below, self.above, strict=True):
            low = np.fmin(low, mls_lower(below, self.ratio, alpha))
            high = np.fmax(high, mls_upper(above, self.ratio, alpha))
        low, high = np.where(self.known, low, 0.0), np.where(self.known, high, 1.0)
        return at_psi(low, self.psi[1]), at_psi(high, self.psi[0])

    def pvalue(self, null: ArrayLike) -> Floats:
        """α/2 for the α at which the lower limit is `null`, or 1 - α/2 if the upper one is."""
        least, most = (without_psi(null, psi) for psi in self.psi)
        exceeds, falls_short = self.estimate > most, self.estimate <= least
        # With few raters a bound can rise a little before it falls. The limit is its first zero,
        # so no null is rejected unless 0 is.
        nulls = (most, 0.0) if np.any(most) else (most,)
        wanted = exceeds & self.known
        lower = np.max([mls_tail(self.below, self.ratio.contrast(at), wanted) for at in nulls], 0)
        upper = mls_tail(self.above, -self.ratio.contrast(least), falls_short & self.known)
        return np.where(exceeds, lower, 1 - upper)


def _interval(fit: Fit, ratio: Ratio, *, fixed_raters: bool) -> RobustInterval:
    jackknife = jackknife_of(fit, ratio)
    skew = np.maximum(np.abs(skewness(jackknife.left_out)) - _SLIGHT_SKEWNESS, 0)
    allowances = _for_excess(jackknife), _PER_SKEWNESS * skew
    if fixed_raters:
        raters = rater_count(fit, ratio)
        least_above = np.interp(jackknife.left_out.count, _SMALL_STUDY, (0, _LEAST_ABOVE))
        allowances = (
            np.maximum(allowances[0], _LEAST_BELOW * (raters - 1) / (raters + 1)),
            np.maximum(allowances[1], least_above),
        )
    found = _discounted(fit, ratio, jackknife, allowances, fixed_raters=fixed_raters)
    normal = [fit.strata_for(ratio, fixed_raters=fixed_raters)]
    if (fitted := tested_strata(fit, ratio)) is not fit.strata:
        normal.append(fitted)
    most, least = zip(*(for_raters(s, ratio, fixed=fixed_raters) for s in normal), strict=True)
    below, above = (found.most_error, *most), (found.least_error, *least)
    estimate = np.nan_to_num(estimate_of(fit, ratio))
    return RobustInterval(ratio, estimate, below, above, found.known, found.counted)


def robust_interval(fit: Fit, ratio: Ratio, *, fixed_raters: bool = False) -> RobustInterval:
    """Jackknife-adjusted MLS limits for the ICC, which contain the plain ones and the estimate."""
    key = ratio.signal.tobytes(), ratio.noise.tobytes(), ratio.rater, fixed_raters
    if key not in fit.cache:
        fit.cache[key] = _interval(fit, ratio, fixed_raters=fixed_raters)
    found: RobustInterval = fit.cache[key]
    return found


def trained_interval(fit: Fit, ratio: Ratio, psi: tuple[ArrayLike, ArrayLike]) -> RobustInterval:
    return replace(robust_interval(fit, consistency_of(ratio)), psi=psi)


def robust_bounds(fit: Fit, ratio: Ratio, alpha: float, *, fixed_raters: bool = False) -> Limits:
    """Limits for the noise variance; 0 and infinity where the jackknife fails."""
    jackknife = Jackknife(left_out_of(fit), fit.strata.weights(ratio.noise), whole=True)
    allowance = _for_excess(jackknife) + _FOR_A_VARIANCE
    found = _discounted(fit, ratio, jackknife, (allowance, allowance), fixed_raters=fixed_raters)
    below, above = found.least_error, found.most_error
    # With gaps a stratum can have a slight negative weight. On few degrees of freedom its cross
    # term would leave a smaller margin than if it were known, and smaller as the level rises.
    if_known = replace(below, df=np.where(jackknife.weights < 0, AS_IF_KNOWN, below.df))
    low = np.minimum(*(mls_bounds(strata, ratio.noise, alpha)[0] for strata in (below, if_known)))
    return (
        np.where(found.known, low, 0.0),
        np.where(found.known, mls_bounds(above, ratio.noise, alpha)[1], np.inf),
    )
