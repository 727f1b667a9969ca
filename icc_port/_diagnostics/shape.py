"""Doubts about the shape of the scores: far from normal, or carried by one subject."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._doubts import Doubt
from .._errors import IccError
from .._estimation.estimate import estimate_of
from .._estimation.fit import Estimator, Fit, fit_evidence, gather_evidence, with_units
from .._estimation.strata import Ratio, clipped
from .._estimation.studies import TWO_WAY, design_of, units_index
from .._estimation.units import LeftOut, Units
from .._intervals.jackknife import jackknife_of, left_out_of, skewness
from .._intervals.mls import mls_limits
from .._intervals.near_perfect import disagreements_of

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
    if fit.design is None or fit.evidence.balanced:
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
    refit = fit_evidence(design, scores, gather_evidence(design, scores, quiet=True), estimator)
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
    if fit.units is None or fit.scores is None or fit.units.left_out.count < _FEWEST_UNITS:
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
