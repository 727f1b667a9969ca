"""The robust intervals: MLS limits on df that a jackknife finds (docs/methods/robust.md).

A sample that lacks its population's tail has too small a mean square, and looks too normal as
well. So the strata that a limit supposes to have come out too small get an allowance on top of
the design effect. Its size was chosen by simulation.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._data.design import Design, Term
from .._fit.fit import Fit, estimate_of
from .._fit.leave_one_out import LeftOut
from .._fit.rater_models import design_of, rater_count, units_index
from .._fit.strata import Ratio, Strata, clipped
from .._util.arrays import Flags, Floats, Limits, clip_between, dot, quotient, sum_last
from .boundary import tested_strata
from .distributions import normal_upper, t_upper
from .few_raters import agreement_at_psi, consistency_at_psi, fixed_rater_bounds
from .mls import AS_IF_KNOWN, mls_bounds, mls_lower, mls_tail, mls_upper

# A side of the sum keeps this share of its value or more, so that it has a logarithm.
_LEAST_SHARE = 1e-3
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

# A scale is coarse if its range is at most this many of its smallest steps.
_MOST_STEPS = 50
# This many scores all but always show that a scale is not coarse, which spares sorting the rest.
_FIRST_LOOK = 24
# Disagreements are few if they are under this share of the subjects, and under this number.
_FEW_SHARE, _FEW = 1 / 3, 20
# The pseudo-disagreement's size in squared steps, for each one that the study is short of that.
# It fades this slowly so that a further real disagreement still lowers the limit.
_SIZE_PER_SHORTFALL = 0.3
# With this many more degrees of freedom, a mean square's upper 95% limit is the gamma limit.
_POISSON_DF = 6
# Scores this close, as a share of their range, differ by rounding alone.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The log of a sum's positive terms over its negative ones, without each unit in turn.

    With `whole`, it is the log of the sum itself. Everything is NaN where that log is undefined.
    """

    left_out: LeftOut
    weights: Floats  # On the mean squares.
    whole: bool = False

    @cached_property
    def _shares(self) -> list[Floats]:
        """Each free stratum's share of each side."""
        terms = self.weights * self.left_out.strata.relative
        sides = [terms] if self.whole else [np.maximum(terms, 0), np.maximum(-terms, 0)]
        free = self.left_out.free
        return [quotient(side, sum_last(side)[..., None])[..., free] for side in sides]

    def _kept(self, shares: Floats) -> Floats:
        kept = np.einsum("...k,...ki->...i", shares, self.left_out.changes)
        kept += 1
        return np.asarray(np.maximum(kept, _LEAST_SHARE, out=kept))

    @cached_property
    def deviations(self) -> Floats:
        """The logs less their mean, as (..., units)."""
        logs = self._kept(self._shares[0])
        if not self.whole:
            logs /= self._kept(self._shares[1])
        np.log(logs, out=logs)
        logs -= (sum_last(logs) / self.left_out.count)[..., None]
        return logs if self.left_out.present is None else logs * self.left_out.present

    @property
    def slopes(self) -> Floats:
        """The log's derivatives by the components, through the free strata."""
        strata, free = self.left_out.strata, self.left_out.free
        shares = self._shares[0] if self.whole else self._shares[0] - self._shares[1]
        by_stratum = clip_between(quotient(shares, strata.mean_squares[..., free]), undefined=0.0)
        expectation = strata.expectation[..., free, :]
        return np.asarray(np.einsum("...k,...kc->...c", by_stratum, expectation))

    @cached_property
    def normal_variance(self) -> Floats:
        """The variance that the log would have with normal scores."""
        trigamma = special.zeta(2, self.left_out.strata.df[..., self.left_out.free] / 2)
        return np.asarray(sum(dot(shares**2, trigamma) for shares in self._shares))

    @cached_property
    def design_effect(self) -> Floats:
        """The jackknife variance over `normal_variance`."""
        count = self.left_out.count
        found = (count - 1) / count * dot(self.deviations, self.deviations)
        return quotient(found, self.normal_variance)


def left_out_of(fit: Fit) -> LeftOut:
    if fit.units is None:
        raise LookupError("the units of a fit without ratings were asked for")
    return fit.units.left_out


def jackknife_of(fit: Fit, ratio: Ratio) -> Jackknife:
    """The jackknife of the contrast that is zero at the ICC which the strata give."""
    strata = fit.strata
    icc = clipped(ratio.of(strata.components))[..., None]
    weights = (1 - icc) * strata.weights(ratio.signal) - icc * strata.weights(ratio.noise)
    # A stratum that cancels but for rounding is on neither side.
    counts = np.abs(weights) > 1e-12 * np.abs(weights).max(axis=-1, keepdims=True)
    return Jackknife(left_out_of(fit), weights * counts)


def skewness(left_out: LeftOut) -> Floats:
    """The skewness of the units' effects, whose mean is zero; 0 if they are all zero."""
    size = np.sqrt(dot(left_out.effects, left_out.effects))
    effects = left_out.effects * (1 / np.where(size > 0, size, 1))[..., None]
    cubes = np.einsum("...i,...i,...i->...", effects, effects, effects)
    return np.asarray(np.sqrt(left_out.count) * cubes)


@dataclass(frozen=True, eq=False)
class Disagreements:
    """The few disagreements of near-perfect scores on a coarse scale, by study.

    A jackknife has nothing to measure there. They are counted instead, as a weighted Poisson sum
    with one pseudo-disagreement added, in the manner of Fay and Feuer's gamma interval. Sums of
    squares are given as what they add to the error variance.
    """

    few: Flags  # Whether the study has so few that they are counted.
    one_step: Floats  # One rating that is off by one step of the scale.
    pseudo: Floats  # The pseudo-disagreement.
    df: Floats  # Of the sum of squares within subjects, with the pseudo-disagreement.
    signal_effect: Floats  # The design effect of the signal's strata alone.
    signal: Flags  # Which strata are the signal's.
    errors: Flags  # Which are the other free ones.

    def added_to(self, strata: Strata) -> Strata:
        """The strata with the pseudo-disagreement among the errors, and no mean square at 0."""
        per_error = strata.expectation[..., -1]
        mean_squares = strata.mean_squares + self.errors * per_error * self.pseudo[..., None]
        # Raters' means often tie on a coarse scale, which is no proof that they cannot differ.
        mean_squares = np.maximum(mean_squares, per_error * self.one_step[..., None])
        shares = quotient(strata.df, dot(1.0 * self.errors, strata.df)[..., None])
        of_errors = np.minimum(strata.df, _POISSON_DF + self.df[..., None] * shares)
        of_signal = np.fmax(strata.df / np.fmax(self.signal_effect, 1)[..., None], 1)
        df = np.select([self.errors, self.signal], [of_errors, of_signal], strata.df)
        return Strata(mean_squares, df, strata.expectation)


def _whole_offsets(rater: Term, deviations: Floats, compared: Flags) -> Floats:
    """For each rating, the whole steps by which its rater scores above the lowest one."""
    offsets = quotient(rater.totals(deviations), rater.totals(1.0 * compared))
    above_lowest = offsets - np.fmin.reduce(offsets, axis=-1, keepdims=True)
    return np.nan_to_num(above_lowest).round()[..., rater.codes]


def _within_squares(design: Design, signal: Flags, grades: Floats) -> tuple[Floats, Floats]:
    """For each level of the signal's finest term, its number of grades and their sum of squares."""
    finest = max(np.flatnonzero(signal), key=lambda k: design.terms[k].levels)
    term, seen = design.terms[finest], ~np.isnan(grades)
    sizes = term.totals(1.0 * seen)

    def centred(values: Floats) -> Floats:
        means = term.totals(np.where(seen, values, 0)) / np.maximum(sizes, 1)
        return np.where(seen, values - means[..., term.codes], 0)

    deviations, compared = centred(grades), seen & (sizes > 1)[..., term.codes]
    # A rater who is a whole step higher throughout has a bias, and not many disagreements.
    for crossed in np.flatnonzero(~(design.nesting[finest] | design.nesting[:, finest])):
        offsets = _whole_offsets(design.terms[crossed], deviations, compared)
        deviations = centred(deviations - offsets)
    return sizes, term.totals(deviations**2)


def _smallest_gap(scores: Floats) -> tuple[Floats, Floats]:
    """The smallest gap between two distinct scores, and the number of such steps in their range."""
    gaps = np.diff(np.sort(scores, axis=-1), axis=-1)
    extent = np.nansum(gaps, axis=-1)
    step = np.min(gaps, axis=-1, where=gaps > _ROUNDING * extent[..., None], initial=np.inf)
    return np.where(extent > 0, step, 1), extent / step


def disagreements_of(fit: Fit, ratio: Ratio) -> Disagreements | None:
    """The disagreements within the signal's finest term; None if no study has few to count."""
    if fit.scores is None or ratio.noise[-1] <= 0 or not ratio.signal.any():
        return None
    scores = fit.scores.reshape(*fit.components.shape[:-1], -1)
    for sample in scores[..., :_FIRST_LOOK], scores:
        step, steps = _smallest_gap(sample)
        if not (coarse := steps.round() <= _MOST_STEPS).any():
            return None
    signal = ratio.signal > 0
    grades = (scores - np.nanmin(scores, axis=-1, keepdims=True)) / step[..., None]
    sizes, squares = _within_squares(design_of(fit)[0], signal, grades)
    differ = squares > _ROUNDING
    compared = np.count_nonzero(sizes > 1, axis=-1)
    shortfall = np.minimum(_FEW_SHARE * compared, _FEW) - np.count_nonzero(differ, axis=-1)
    left_out, of_signal = left_out_of(fit), fit.strata.weights(ratio.signal) * signal
    effect = Jackknife(left_out, of_signal, whole=True).design_effect
    if not (few := coarse & (shortfall > 0) & np.isfinite(effect)).any():
        return None

    within_df = np.maximum(sizes - 1, 0).sum(axis=-1)
    one_step = within_df / (within_df + compared)
    by_chance = (steps + 1) * (steps + 2) / 6  # The mean squared distance of two distinct grades.
    size = np.clip(_SIZE_PER_SHORTFALL * shortfall, 0, by_chance)
    pseudo = np.maximum(size * one_step, np.minimum(size, 1) * squares.max(axis=-1))
    df = 2 * quotient((squares.sum(axis=-1) + pseudo) ** 2, dot(squares, squares) + pseudo**2)
    unit = step**2 / within_df
    errors = left_out.free & ~signal
    return Disagreements(few, one_step * unit, pseudo * unit, df, effect, signal, errors)


def _raters_effect(fit: Fit, ratio: Ratio, jackknife: Jackknife) -> Floats | float:
    """What a jackknife over raters adds to the design effect, for agreement among three or more."""
    units, subject = fit.units, units_index(fit)
    if ratio.rater is None or units is None or not ratio.signal[subject]:
        return 0.0
    if ((raters := rater_count(fit, ratio)) < 3).all():
        return 0.0
    error = next(k for k in np.flatnonzero(units.left_out.free) if k != subject)
    slopes = jackknife.slopes
    variance = units.rater_jackknife(slopes[..., subject], slopes[..., error])
    # It rests on few raters, so it counts as much as it would in a 95% t interval.
    for_few = (t_upper(0.025, np.maximum(raters - 1, 1)) / normal_upper(0.025)) ** 2
    return for_few * np.fmax(quotient(variance, jackknife.normal_variance), 0)


@dataclass(frozen=True, eq=False)
class _Sides:
    """The strata for the limit that supposes the most error and for the other one."""

    most_error: Strata
    least_error: Strata
    known: Flags  # False where the jackknife fails, unless disagreements were counted.
    counted: Flags


def _reduced_df(
    fit: Fit, ratio: Ratio, jackknife: Jackknife, allowances: Limits, *, fixed_raters: bool
) -> _Sides:
    """The strata for each limit, their df cut by the design effect and that limit's allowance."""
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
    most, least = fixed_rater_bounds(strata, ratio, fixed=fixed_raters)
    most, least = side(most, errors > 0, allowances[0]), side(least, errors < 0, allowances[1])
    known = np.isfinite(jackknife.design_effect)
    if (disagreements := disagreements_of(fit, ratio)) is None:
        return _Sides(most, least, known, np.zeros_like(known))

    counted = fixed_rater_bounds(disagreements.added_to(strata), ratio, fixed=fixed_raters)[0]
    df = np.where(left_out.free, np.minimum(counted.df, free_df(1)), counted.df)
    few = disagreements.few[..., None]
    mean_squares = np.where(few, counted.mean_squares, most.mean_squares)
    most = replace(most, mean_squares=mean_squares, df=np.where(few, df, most.df))
    return _Sides(most, least, known | disagreements.few, disagreements.few)


def _excess_allowance(jackknife: Jackknife) -> Floats:
    return _PER_EXCESS * np.fmax(jackknife.design_effect - 1, 0)


@dataclass(frozen=True, eq=False)
class RobustInterval:
    """Each limit is the outermost of the estimate and the `mls` limits of several sets of strata.

    With a range for `psi` they are limits for consistency, and give Rousson's L(ψ) and U(ψ).
    """

    ratio: Ratio
    estimate: Floats
    below: tuple[Strata, ...]  # The strata for the lower limit.
    above: tuple[Strata, ...]  # Those for the upper limit.
    known: Flags  # By study. Elsewhere the jackknife failed, and the limits are 0 and 1.
    near_perfect: Flags  # By study: whether disagreements were counted.
    psi: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)

    def limits(self, alpha: float) -> Limits:
        low = high = clipped(self.estimate)
        for below, above in zip(self.below, self.above, strict=True):
            low = np.fmin(low, mls_lower(below, self.ratio, alpha))
            high = np.fmax(high, mls_upper(above, self.ratio, alpha))
        low, high = np.where(self.known, low, 0.0), np.where(self.known, high, 1.0)
        return agreement_at_psi(low, self.psi[1]), agreement_at_psi(high, self.psi[0])

    def pvalue(self, null: ArrayLike) -> Floats:
        """α/2 for the α at which the lower limit is `null`, or 1 - α/2 if the upper one is."""
        least, most = (consistency_at_psi(null, psi) for psi in self.psi)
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
    allowances = _excess_allowance(jackknife), _PER_SKEWNESS * skew
    if fixed_raters:
        raters = rater_count(fit, ratio)
        least_above = np.interp(jackknife.left_out.count, _SMALL_STUDY, (0, _LEAST_ABOVE))
        least_below = _LEAST_BELOW * (raters - 1) / (raters + 1)
        allowances = np.maximum(allowances[0], least_below), np.maximum(allowances[1], least_above)
    found = _reduced_df(fit, ratio, jackknife, allowances, fixed_raters=fixed_raters)
    normal = [fit.strata_for(ratio, fixed_raters=fixed_raters)]
    if (fitted := tested_strata(fit, ratio)) is not fit.strata:
        normal.append(fitted)
    sides = (fixed_rater_bounds(strata, ratio, fixed=fixed_raters) for strata in normal)
    most, least = zip(*sides, strict=True)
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


def robust_bounds(fit: Fit, ratio: Ratio, alpha: float, *, fixed_raters: bool = False) -> Limits:
    """Limits for the noise variance; 0 and infinity where the jackknife fails."""
    jackknife = Jackknife(left_out_of(fit), fit.strata.weights(ratio.noise), whole=True)
    allowance = _excess_allowance(jackknife) + _FOR_A_VARIANCE
    found = _reduced_df(fit, ratio, jackknife, (allowance, allowance), fixed_raters=fixed_raters)
    below, above = found.least_error, found.most_error
    # With gaps a stratum can have a slight negative weight. On few degrees of freedom its cross
    # term would leave a smaller margin than if it were known, and smaller as the level rises.
    if_known = replace(below, df=np.where(jackknife.weights < 0, AS_IF_KNOWN, below.df))
    low = np.minimum(*(mls_bounds(strata, ratio.noise, alpha)[0] for strata in (below, if_known)))
    high = mls_bounds(above, ratio.noise, alpha)[1]
    return np.where(found.known, low, 0.0), np.where(found.known, high, np.inf)
