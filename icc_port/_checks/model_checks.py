"""Doubts about the model: non-normal scores, error that grows with the score, omitted terms."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from .._data.cells import correlations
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
from .._util.arrays import Flags, Floats, quotient
from .._util.errors import Doubt, IccError

# Each sign of non-normal scores must be rare by chance, and large enough to matter.
_RARE_UNIT, _LARGE_CHANGE = 0.008, 0.1
_RARE_SKEWNESS, _LARGE_SKEWNESS = 2.9, 0.75  # The first is in standard errors.
_LARGE_DESIGN_EFFECT = 1.4
_FEWEST_UNITS = 5

# With many subjects a slight trend is significant. It must also be this large, between the
# lowest and the highest third of the subjects.
_LEAST_GROWTH = 1.5
_LEAST_SUBJECTS, _TREND_FALSE_ALARMS = 9, 0.001
_ROUNDING = 1e-13  # An SD under this share of the largest score is zero.

# Each interaction costs a fit, so none is tried that would take over about a second.
_MOST_RATINGS, _MOST_OPERATIONS = 500_000, 1e9


def _ratios(fit: Fit) -> tuple[Ratio, Ratio]:
    """The units' variance as a share of all terms, and of the terms within the units."""
    signal = np.eye(len(fit.names))[units_index(fit)]
    return Ratio(signal, 1 - signal), Ratio(signal, left_out_of(fit).free - signal)


def _unit_skewness(fit: Fit) -> Floats:
    """The skewness of the units' effects, scaled alike so that those most rated do not decide."""
    left_out = left_out_of(fit)
    if fit.scores is None or fit.kind.balanced:
        return skewness(left_out)
    if fit.design is None:
        counts = np.isfinite(fit.scores).sum(axis=(-2, -1))
    else:
        counts = fit.design.terms[units_index(fit)].counts
    share = clipped(_ratios(fit)[1].of(fit.evidence.components))[..., None]
    effects = left_out.effects * np.sqrt(share + (1 - share) / counts)
    return skewness(replace(left_out, effects=effects - effects.mean(axis=-1, keepdims=True)))


def _signs_of_shape(fit: Fit) -> tuple[Floats, Floats]:
    """By study: the units' skewness, and the ICC's design effect. Each is 0 unless it is a sign."""
    left_out, skew = left_out_of(fit), _unit_skewness(fit)
    n, df = left_out.count, left_out.strata.df[..., left_out.free].min(axis=-1)
    effect = jackknife_of(fit, _ratios(fit)[1]).design_effect
    error = np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))
    # Normal scores exceed this in about one study in a hundred: it was fitted to simulations.
    rare_effect = 1 + 4.5 / np.sqrt(df) + 20 / df
    skewed = np.abs(skew) > np.maximum(_RARE_SKEWNESS * error, _LARGE_SKEWNESS)
    inflated = effect > np.maximum(rare_effect, _LARGE_DESIGN_EFFECT)
    return np.where(skewed, skew, 0), np.where(inflated, effect, 0)


def _not_normal(fit: Fit, name: str) -> Doubt | None:
    skew, effect = map(float, _signs_of_shape(fit))
    signs = []
    if skew:
        signs.append(f"the {name} effects have a skewness of {skew:.1f}")
    if effect:
        signs.append(f"the ICC's standard error is {effect**0.5:.1f} times what normal scores give")
    if not signs:
        return None
    return Doubt(
        "not_normal",
        f"The scores are far from normal: {', and '.join(signs)}.",
        "Report the recommended interval, which is robust: the conventional one, and the F test, "
        "assume normal scores.",
    )


def _outlier_pvalues(left_out: LeftOut) -> Floats:
    """By study and free stratum: Bonferroni's p-value for the largest part of a sum of squares."""
    n, df = left_out.count[..., None], left_out.strata.df[..., left_out.free]
    rest = np.clip((1 + left_out.changes.min(axis=-1)) * (n - 2) / (n - 1), 0, 1)
    own_df = np.maximum(df / (n - 1), 1)
    chances = np.where(df > 2, special.betainc(np.maximum(df - own_df, 1) / 2, own_df / 2, rest), 1)
    return np.asarray(chances * n * df.shape[-1])


def _refitted(fit: Fit, unit: int | None) -> Fit:
    """The fit without this unit. REML replaces Gwet's estimator, which has no general form."""
    (design, scores), index = design_of(fit), units_index(fit)
    keep = design.terms[index].codes != unit
    design, scores = design.rows(keep), scores[keep]
    estimator: Estimator = "anova" if fit.estimator == "anova" else "reml"
    refit = fit_evidence(design, scores, evidence_of(design, scores, quiet=True), estimator)
    return with_units(refit, design.terms[index])


def _label(units: Units, unit: int) -> str:
    """The unit's label; for positions from 0, also its row as a reader would count it."""
    labels = units.plain_labels or list(range(unit + 1))
    by_position = labels == list(range(len(labels)))
    return f"{unit} (number {unit + 1}, counting from 1)" if by_position else repr(labels[unit])


def _influential_unit_doubt(fit: Fit, rest: Fit | None, units: Units, unit: int) -> Doubt | None:
    """The doubt, if `rest`, the fit without the unit, differs much or is None for no variation."""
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
    """The doubts that one unit carries the result, and that the rest are far from normal."""
    if fit.units is None or fit.units.left_out.count < _FEWEST_UNITS:
        return []
    units, carried = fit.units, None
    judged: Fit | None = fit
    if (pvalues := _outlier_pvalues(units.left_out)).min() < _RARE_UNIT:
        unit = int(units.left_out.changes[pvalues.argmin()].argmin())
        whole = _refitted(fit, None) if fit.estimator == "gwet" else fit
        try:
            rest = _refitted(fit, unit)
        except IccError:
            rest = None
        carried = _influential_unit_doubt(whole, rest, units, unit)
        judged = rest if carried else fit
    found = carried, None if judged is None else _not_normal(judged, units.name)
    return [doubt for doubt in found if doubt is not None]


def may_have_shape_doubts(fit: Fit) -> Flags:
    """For a stack of tables: false where `shape_doubts` would find none."""
    left_out = left_out_of(fit)
    if (left_out.count < _FEWEST_UNITS).all():
        return np.zeros(len(fit.components), dtype=bool)
    outlier = _outlier_pvalues(left_out).min(axis=-1) < _RARE_UNIT
    return np.asarray(outlier | np.any(_signs_of_shape(fit), axis=0))


def _ranks(values: Floats) -> Floats:
    """Ranks within each row, NaN aside. Values that differ by rounding alone are tied."""
    above = values - np.fmin.reduce(values, axis=-1, keepdims=True)
    extent = np.fmax.reduce(above, axis=-1, keepdims=True)
    return pd.DataFrame((above / np.where(extent > 0, extent, 1)).round(9).T).rank().to_numpy().T


def _trend_pvalues(levels: Floats, spreads: Floats) -> Floats:
    """Spearman's one-sided test that spreads rise with levels, for (studies, subjects) arrays."""
    seen = ~np.isnan(levels)
    r, n = correlations(_ranks(levels)[seen], _ranks(spreads)[seen], seen.nonzero()[0], len(seen))
    return correlation_cdf(-r, n)


def _levels_and_spreads(ratings: Ratings) -> tuple[Floats, Floats]:
    """Each subject's mean and SD, less the raters' bias; NaN for a subject with one score."""
    subject, rater = ratings.subject, ratings.rater
    unit = np.abs(ratings.scores).max()
    scores, several = ratings.scores / unit, subject.counts > 1
    if rater is not None and rater.levels < len(scores):
        deviations = scores - (subject.totals(scores) / subject.counts)[subject.codes]
        biases = rater.totals(deviations) / np.maximum(
            rater.totals(1.0 * several[subject.codes]), 1
        )
        scores = scores - biases[rater.codes]
    means, squares = subject.means_and_squares(scores)
    spreads = np.sqrt(quotient(squares, subject.counts - 1))
    spreads[spreads <= _ROUNDING] = 0
    return np.where(several, means, np.nan), np.where(several, spreads, np.nan)


def may_have_growing_error(joined: Ratings, studies: int) -> Flags:
    """For studies side by side: false where `growing_error_doubt` would find none."""
    levels, spreads = (values.reshape(studies, -1) for values in _levels_and_spreads(joined))
    return _trend_pvalues(levels, spreads) <= _TREND_FALSE_ALARMS


def growing_error_doubt(
    ratings: Ratings,
    false_alarms: float = _TREND_FALSE_ALARMS,
    logs: str = "Analyse the scores' logarithms",
) -> Doubt | None:
    """The doubt, if subjects' spreads rise with their means by Spearman's one-sided test.

    `logs` says how to move to a log scale.
    """
    if (several := ratings.subject.counts > 1).sum() < _LEAST_SUBJECTS:
        return None
    scores = ratings.scores
    if is_short_scale(scores):
        return None  # Near the floor of a short scale there is no room to err; logs cannot help.
    levels, spreads = (values[several] for values in _levels_and_spreads(ratings))
    ordered, third = spreads[levels.argsort(kind="stable")], len(levels) // 3
    low, high = ordered[:third].mean(), ordered[-third:].mean()
    if high <= _LEAST_GROWTH * low:
        return None
    if _trend_pvalues(levels[None], spreads[None])[0] > false_alarms:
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


def _absent_interactions(design: Design) -> Iterator[Term]:
    """The interactions of two terms that have repeated scores, and that the design lacks."""
    known = list(design.terms)
    for first, second in combinations(design.terms, 2):
        cell = crossing(first, second)
        same = (term.levels == cell.levels and cell.nested_in(term) for term in known)
        if cell.levels < design.size and not any(same):
            known.append(Term(tuple(dict.fromkeys(cell.factors)), cell.codes))
            yield known[-1]


def omitted_interactions(fit: Fit) -> list[tuple[Term, float]]:
    """The interactions that a likelihood ratio test would add, with their shares of variance."""
    design, scores, evidence = fit.design, fit.scores, fit.evidence
    if design is None or scores is None or design.size > _MOST_RATINGS:
        return []
    if not isinstance(evidence, BalancedEvidence | UnbalancedEvidence):
        return []
    found = []
    for term in _absent_interactions(design):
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
