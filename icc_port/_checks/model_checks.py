"""Doubts about the model: non-normal scores, error that grows with the score, omitted terms."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from .._data.cells import correlation, means_and_squares
from .._data.design import Design, Term, crossing
from .._data.ratings import Ratings
from .._fit.evidence import BalancedEvidence, UnbalancedEvidence
from .._fit.fit import TWO_WAY, Estimator, Fit, estimate_of, evidence_of, fit_evidence, with_units
from .._fit.leave_one_out import LeftOut, Units
from .._fit.rater_models import design_of, units_index
from .._fit.reml.equations import choose_partition
from .._fit.strata import Ratio, clipped
from .._inference.boundary import MATERIAL, RARE
from .._inference.distributions import correlation_cdf
from .._inference.mls import mls_limits
from .._inference.robust import disagreements_of, jackknife_of, left_out_of, skewness
from .._screening.scale import is_short_scale
from .._util.arrays import Floats
from .._util.errors import Doubt, IccError

# Doubts about the shape of the scores: far from normal, or carried by one subject.


# Each sign must be rare in normal scores, and large enough to matter however many the units.
_RARE_UNIT, _LARGE_CHANGE = 0.008, 0.1
_RARE_SKEWNESS, _LARGE_SKEWNESS = 2.9, 0.75  # The first is in standard errors.
_LARGE_DESIGN_EFFECT = 1.4
_FEWEST_UNITS = 5


def _rare_design_effect(df: float) -> float:
    """What normal scores exceed in about one study in a hundred: fitted to simulations."""
    return float(1 + 4.5 / np.sqrt(df) + 20 / df)


def _ratios(fit: Fit) -> tuple[Ratio, Ratio]:
    """The units' variance as a share of all terms, and of the terms within the units."""
    signal = np.eye(len(fit.names))[units_index(fit)]
    return Ratio(signal, 1 - signal), Ratio(signal, left_out_of(fit).free - signal)


def _unit_skewness(fit: Fit) -> float:
    """With the effects on one scale: else the few units with many ratings would decide it."""
    left_out = left_out_of(fit)
    if fit.design is None or fit.kind.balanced:
        return float(skewness(left_out))
    ratio, counts = _ratios(fit)[1], fit.design.terms[units_index(fit)].counts
    share = clipped(ratio.of(fit.evidence.components))
    effects = left_out.effects * np.sqrt(share + (1 - share) / counts)
    return float(skewness(replace(left_out, effects=effects - effects.mean())))


def _not_normal(fit: Fit, name: str) -> Doubt | None:
    left_out = left_out_of(fit)
    n, skew = float(left_out.count), _unit_skewness(fit)
    effect = float(jackknife_of(fit, _ratios(fit)[1]).design_effect)
    error = np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))
    df = left_out.strata.df[left_out.free].min()
    signs = []
    if abs(skew) > max(_RARE_SKEWNESS * error, _LARGE_SKEWNESS):
        signs.append(f"the {name} effects have a skewness of {skew:.1f}")
    if effect > max(_rare_design_effect(df), _LARGE_DESIGN_EFFECT):
        signs.append(f"the ICC's standard error is {effect**0.5:.1f} times what normal scores give")
    if not signs:
        return None
    return Doubt(
        "not_normal",
        f"The scores are far from normal: {', and '.join(signs)}.",
        "Report the recommended interval, which is robust: the conventional one, and the F test, "
        "assume normal scores.",
    )


def _outlying_unit(left_out: LeftOut) -> int | None:
    """One that holds more of some sum of squares than any of so many normal units would."""
    n, df = float(left_out.count), left_out.strata.df[left_out.free]
    rest = np.clip((1 + left_out.changes.min(axis=-1)) * (n - 2) / (n - 1), 0, 1)
    own_df = np.maximum(df / (n - 1), 1)
    chances = np.where(df > 2, special.betainc(np.maximum(df - own_df, 1) / 2, own_df / 2, rest), 1)
    stratum = chances.argmin()
    rare = chances[stratum] * n * len(df) < _RARE_UNIT
    return int(left_out.changes[stratum].argmin()) if rare else None


def _refitted(fit: Fit, unit: int | None) -> Fit:
    """Without this unit. Gwet's estimator has no general form, so REML stands in for it."""
    (design, scores), index = design_of(fit), units_index(fit)
    keep = design.terms[index].codes != unit
    design, scores = design.rows(keep), scores[keep]
    estimator: Estimator = "anova" if fit.estimator == "anova" else "reml"
    refit = fit_evidence(design, scores, evidence_of(design, scores, quiet=True), estimator)
    return with_units(refit, design.terms[index])


def _label(units: Units, unit: int) -> str:
    """Labels that are only positions from 0 would send the reader to the wrong row of a file."""
    labels = units.plain_labels or list(range(unit + 1))
    by_position = labels == list(range(len(labels)))
    return f"{unit} (number {unit + 1}, counting from 1)" if by_position else repr(labels[unit])


def _carried(fit: Fit, rest: Fit | None, units: Units, unit: int) -> Doubt | None:
    """`rest` is the fit without the unit, or None if no variation is left."""
    study = fit.names[:2] == TWO_WAY[:2] and units_index(fit) == 0
    names = ("ICC(A,1)", "ICC(C,1)") if study else ("the ICC", "the ICC without shared terms")
    for name, ratio in zip(names, _ratios(fit), strict=True):
        whole = float(clipped(estimate_of(fit, ratio)))
        found = "nothing is left to estimate"
        if rest is not None:
            without = float(clipped(estimate_of(rest, ratio)))
            low, high = map(float, mls_limits(fit.strata, ratio, 0.05))
            inside = min(low, whole) <= without <= max(high, whole)
            # In near-perfect scores any disagreement is much of the error, as the limits allow.
            if abs(without - whole) < _LARGE_CHANGE and (inside or disagreements_of(fit, ratio)):
                continue
            found = f"{name} is {without:.3f}, not {whole:.3f}"
        return Doubt(
            "one_subject",
            f"One {units.name} carries the result: without {units.name} {_label(units, unit)}, "
            f"{found}.",
            "Check its scores. If they are right, report the recommended interval, and the "
            "estimate both with and without it.",
        )
    return None


def shape_doubts(fit: Fit) -> list[Doubt]:
    """Where one unit carries the result, the others' shape is judged without it."""
    if fit.units is None or fit.units.left_out.count < _FEWEST_UNITS:
        return []
    units, carried = fit.units, None
    judged: Fit | None = fit
    if (unit := _outlying_unit(units.left_out)) is not None:
        whole = _refitted(fit, None) if fit.estimator == "gwet" else fit
        try:
            rest = _refitted(fit, unit)
        except IccError:
            rest = None
        carried = _carried(whole, rest, units, unit)
        judged = rest if carried else fit
    found = carried, None if judged is None else _not_normal(judged, units.name)
    return [doubt for doubt in found if doubt is not None]


# Whether error grows with the score, so that one figure cannot describe it.


# With many subjects a slight trend is significant. It must also be this large, between the
# lowest and the highest third of the subjects.
_WORTH_SAYING = 1.5
_LEAST_SUBJECTS = 9


def _ranks(values: Floats) -> Floats:
    """Values that differ by rounding alone are tied."""
    relative = (values - values.min()) / (np.ptp(values) or 1)
    return pd.Series(relative.round(9)).rank().to_numpy()


def _levels_and_spreads(ratings: Ratings) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each subject with two scores, less the raters' bias."""
    subject, rater = ratings.subject, ratings.rater
    unit = np.abs(ratings.scores).max()
    scores, several = ratings.scores / unit, subject.counts > 1
    if rater is not None and rater.levels < len(scores):
        deviations = scores - (subject.totals(scores) / subject.counts)[subject.codes]
        biases = rater.totals(deviations) / np.maximum(
            rater.totals(1.0 * several[subject.codes]), 1
        )
        scores = scores - biases[rater.codes]
    means, squares = means_and_squares(subject, scores)
    spreads = np.sqrt(squares[several] / (subject.counts[several] - 1))
    return means[several], np.where(spreads > 1e-13, spreads, 0)


def growing_error_doubt(
    ratings: Ratings, false_alarms: float = 0.001, logs: str = "Analyse the scores' logarithms"
) -> Doubt | None:
    """The doubt, if subjects' spreads rise with their means by Spearman's one-sided test.

    `logs` says how to move to a log scale.
    """
    if (ratings.subject.counts > 1).sum() < _LEAST_SUBJECTS:
        return None
    scores = ratings.scores
    if is_short_scale(scores):
        return None  # Near the floor of a short scale there is no room to err; logs cannot help.
    levels, spreads = _levels_and_spreads(ratings)
    ordered, third = spreads[levels.argsort(kind="stable")], len(levels) // 3
    low, high = ordered[:third].mean(), ordered[-third:].mean()
    if high <= _WORTH_SAYING * low:
        return None
    if correlation_cdf(-correlation(_ranks(levels), _ranks(spreads)), len(levels)) > false_alarms:
        return None
    if low > 0:
        size = f"{high / low:.1f} times as large in the highest third of subjects as in the lowest"
    else:
        size = "absent in the lowest third of subjects"
    remedy = f"{logs}, which suits an error in proportion to the score."
    if scores.min() <= 0:
        remedy = (
            "Logarithms would suit such an error, but need scores above zero. Report it for low "
            "and high scores apart."
        )
    return Doubt(
        "error_grows",
        f"The error grows with the score: it is {size}. One figure for it is too large for low "
        "scores and too small for high ones.",
        remedy,
    )


# Interactions that a formula leaves out, and that the data show.


# Each interaction costs a fit, so none is tried that would take over about a second.
_MOST_RATINGS, _MOST_OPERATIONS = 500_000, 1e9


def _left_out(design: Design) -> Iterator[Term]:
    """The crossings of two terms that hold repeats, and are no term yet."""
    known = list(design.terms)
    for first, second in combinations(design.terms, 2):
        cell = crossing(first, second)
        same = (term.levels == cell.levels and cell.nested_in(term) for term in known)
        if cell.levels < design.size and not any(same):
            known.append(Term(tuple(dict.fromkeys(cell.factors)), cell.codes))
            yield known[-1]


def omitted_interactions(fit: Fit) -> list[tuple[Term, float]]:
    """Each with its share of the variance, by the likelihood ratio test of adding it alone."""
    design, scores, evidence = fit.design, fit.scores, fit.evidence
    if design is None or scores is None or design.size > _MOST_RATINGS:
        return []
    if not isinstance(evidence, BalancedEvidence | UnbalancedEvidence):
        return []
    found = []
    for term in _left_out(design):
        wider = Design((*design.terms, term), design.fixed)
        with suppress(IccError):  # It may be too large, or among the fixed effects already.
            if choose_partition(wider).operations > _MOST_OPERATIONS:
                continue
            added = evidence_of(wider, scores, quiet=True)
            share = float(added.components[-2] / added.components.sum())
            # A variance of zero is on the boundary, which halves the chance.
            chance = special.chdtrc(1, evidence.criterion - added.criterion) / 2
            if share > MATERIAL and chance < RARE:
                found.append((term, share))
    return found
