"""Near-perfect scores on a coarse scale, where the error rests on a few disagreements.

The jackknife then has nothing to measure: without the one subject who differs there is no error
at all. The disagreements are counted instead, as a weighted Poisson sum with one made-up
disagreement added, in the manner of Fay and Feuer's gamma interval (docs/robust.md).
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import dot, quotient
from .._data.design import Design, Term
from .._estimation.diagnosis import totals
from .._estimation.fit import Fit
from .._estimation.strata import Ratio, Strata
from .._estimation.studies import design_of
from .._types import Flags, Floats
from .jackknife import Jackknife, left_out_of

# A scale is coarse if its range is at most this many of its smallest steps.
_MOST_STEPS = 50
# This many scores all but always show that a scale is not coarse, which spares sorting the rest.
_FIRST_LOOK = 24
# Disagreements are few if they are under this share of the subjects, and under this number.
_FEW_SHARE, _FEW = 1 / 3, 20
# The made-up disagreement's size in squared steps, for each one that the study is short of that.
# It fades this slowly so that a further real disagreement still lowers the limit.
_SIZE_PER_SHORTFALL = 0.3
# With this many more degrees of freedom, a mean square's upper 95% limit is the gamma limit.
_POISSON_DF = 6
# Scores this close, as a share of their range, differ by rounding alone.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Disagreements:
    """By study. Sums of squares are given as what they add to the error variance."""

    few: Flags
    one_step: Floats  # One rating that is off by one step of the scale.
    made_up: Floats
    df: Floats  # Of the sum of squares within subjects, with the made-up disagreement.
    signal_effect: Floats  # The design effect of the signal's strata alone.
    signal: Flags  # By stratum, as is the next.
    errors: Flags

    def added_to(self, strata: Strata) -> Strata:
        """With the made-up disagreement in the strata of errors, and no mean square at zero."""
        per_error = strata.expectation[..., -1]
        mean_squares = strata.mean_squares + self.errors * per_error * self.made_up[..., None]
        # Raters' means often tie on a coarse scale, which is no proof that they cannot differ.
        mean_squares = np.maximum(mean_squares, per_error * self.one_step[..., None])
        shares = quotient(strata.df, dot(1.0 * self.errors, strata.df)[..., None])
        of_errors = np.minimum(strata.df, _POISSON_DF + self.df[..., None] * shares)
        of_signal = np.fmax(strata.df / np.fmax(self.signal_effect, 1)[..., None], 1)
        df = np.select([self.errors, self.signal], [of_errors, of_signal], strata.df)
        return Strata(mean_squares, df, strata.expectation)


def _whole_offsets(rater: Term, deviations: Floats, compared: Flags) -> Floats:
    """For each rating, the whole steps by which its rater scores above the lowest one."""
    offsets = quotient(totals(rater, deviations), totals(rater, 1.0 * compared))
    above_lowest = offsets - np.fmin.reduce(offsets, axis=-1, keepdims=True)
    return np.nan_to_num(above_lowest).round()[..., rater.codes]


def _within_squares(design: Design, signal: Flags, grades: Floats) -> tuple[Floats, Floats]:
    """For each level of the signal's finest term, its number of grades and their sum of squares."""
    finest = max(np.flatnonzero(signal), key=lambda k: design.terms[k].levels)
    term, seen = design.terms[finest], ~np.isnan(grades)
    sizes = totals(term, 1.0 * seen)

    def centred(values: Floats) -> Floats:
        means = totals(term, np.where(seen, values, 0)) / np.maximum(sizes, 1)
        return np.where(seen, values - means[..., term.codes], 0)

    deviations, compared = centred(grades), seen & (sizes > 1)[..., term.codes]
    # A rater who is a whole step higher throughout has a bias, and not many disagreements.
    for crossed in np.flatnonzero(~(design.nesting[finest] | design.nesting[:, finest])):
        offsets = _whole_offsets(design.terms[crossed], deviations, compared)
        deviations = centred(deviations - offsets)
    return sizes, totals(term, deviations**2)


def _scale(scores: Floats) -> tuple[Floats, Floats]:
    """The smallest gap between two distinct scores, and the number of such steps in their range."""
    gaps = np.diff(np.sort(scores, axis=-1), axis=-1)
    extent = np.nansum(gaps, axis=-1)
    step = np.min(gaps, axis=-1, where=gaps > _ROUNDING * extent[..., None], initial=np.inf)
    return np.where(extent > 0, step, 1), extent / step


def disagreements_of(fit: Fit, ratio: Ratio) -> Disagreements | None:
    """Within the levels of the signal's finest term; None if no study has few on a coarse scale."""
    if fit.scores is None or ratio.noise[-1] <= 0 or not ratio.signal.any():
        return None
    scores = fit.scores.reshape(*fit.components.shape[:-1], -1)
    for sample in scores[..., :_FIRST_LOOK], scores:
        step, steps = _scale(sample)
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
    made_up = np.maximum(size * one_step, np.minimum(size, 1) * squares.max(axis=-1))
    df = 2 * quotient((squares.sum(axis=-1) + made_up) ** 2, dot(squares, squares) + made_up**2)
    unit = step**2 / within_df
    errors = left_out.free & ~signal
    return Disagreements(few, one_step * unit, made_up * unit, df, effect, signal, errors)
