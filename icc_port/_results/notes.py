"""The notes of a result: what was done and assumed, in sentences."""

import numpy as np

from .._checks.doubts import fit_doubts
from .._data.cells import count_rater_sets
from .._data.ratings import Ratings
from .._fit.anova import Groups
from .._fit.fit import Fit, components_for_icc, estimate_of
from .._fit.rater_models import has_rater_effect
from .._fit.ratios import is_crossed
from .._fit.strata import Ratio
from .._inference.advice import recommended_methods
from .._inference.methods import METHODS, PsiRange, counts_disagreements
from .._inference.reml_intervals import ZERO_ICC
from .._screening.scale import is_few_whole_numbers
from .._util.arrays import Floats, Index, quotient
from .._util.messages import count_of, option, wording
from .text import icc_text, zero_rounding_error

_FIXED_BUT_FOR_THE_TEST = "fixed_raters takes the raters as fixed. The F tests do not."
NEGATIVE = (
    "A clearly negative ICC is reported with its sign, and with limits that assume normal scores, "
    "since the robust limits stop at 0. Except in the recommended result, the fields estimate, low "
    "and high are still held at 0."
)
_LATENT = (
    "The ICCs are of continuous latent scores, of which a rating or a single trial shows only the "
    "grade; only the order of the grades is used. They are higher than the ratings' own ICCs, and "
    "assume normal latent effects: skewed ones bias them."
)
_LOG_SCALE = (
    "The ICCs are on the scale of the log of the expected count, and assume normal effects there. "
    "The residual variance is that of the mean count."
)
NO_LOWER_LIMIT = (
    "An interval starts at 0 although its test rejects 0. The ICC is above 0, but the data allow "
    "another variance, such as the raters', to be so large that no limit above 0 can be set. Go by "
    "the interval, and not by a test of a small ICC."
)
LATENT_MEAN = (
    "On the latent scale a mean of k is of latent scores, which nobody sees. It can overstate how "
    "reliable the mean of k ratings is."
)

# Groups that count as less than this share of their number are very unequal.
_LEAST_EFFECTIVE_SHARE = 0.6
# Gwet's variance gets a note if it differs from the unbiased one by more than this share.
_GWET_BIAS_TO_NOTE = 0.05


def design_notes(ratings: Ratings) -> list[str]:
    """Notes on how the design decided the model of icc()."""
    if ratings.rater is None:
        return []
    if not has_rater_effect(ratings):
        return ["No rater gave more than one rating, so only the one-way forms can be estimated."]
    notes = []
    if ratings.replicated:
        repeated = count_of(int((ratings.cell.counts > 1).sum()), "subject and rater pair")
        notes.append(
            f"Repeated scores in {repeated} are modelled as replicates. The one-way forms treat "
            "them as independent ratings."
        )
    return [*notes, *gap_notes(ratings)]


def gap_notes(ratings: Ratings, *, raters_fixed: bool = False) -> list[str]:
    if is_crossed(ratings):
        return []
    notes = [
        "Not every rater scored every subject. All ratings are used, which assumes that "
        "they are missing at random. k is the harmonic mean of raters per subject."
    ]
    if (sets := count_rater_sets(ratings)) > 1:
        fate = "all put down to the raters" if raters_fixed else "shared out by the model"
        notes.append(
            f"The raters form {sets} sets with no subject in common. Differences between the "
            f"sets are {fate}, not observed."
        )
    return notes


def component_notes(fit: Fit) -> list[str]:
    """Notes on variances at or below zero and on Henderson's method, then the fit's doubts."""
    notes, the = [], "The one-way model's" if fit.kind.one_way else "The"
    two_factor = fit.estimator == "gwet" and not fit.kind.one_way
    fate = (
        "The ICCs count it as zero, as R's irrICC does."
        if fit.kind.truncates_at_zero or two_factor
        else "It is kept, as in R, but an ICC is held to [0, 1] unless it is clearly negative."
    )
    for name, value in zip(fit.names, zero_rounding_error(fit.components).tolist(), strict=True):
        if value < 0:
            notes.append(f"{the} {name} variance is estimated as negative ({value:.3g}). {fate}")
        elif value == 0 and name != fit.names[-1] and fit.estimator in ("reml", "glmm"):
            notes.append(f"{the} {name} variance is estimated at zero, its boundary.")
    if fit.kind.limits_from_reml:
        method = "I" if fit.kind.raters else "III"
        notes.append(
            f"The components are Henderson's method {method} estimates. Intervals, tests and the "
            "SEM use the REML fit, because Henderson's sums of squares are not chi-square."
        )
    if fit.latent:
        notes.append(_LATENT if fit.latent.glmm.problem.family.link else _LOG_SCALE)
    return [*notes, *fit_doubts(fit)]


def ratio_notes(fit: Fit, ratio: Ratio, name: str) -> list[str]:
    """Notes on an ICC whose signal is zero or less. `name` is that of the single-rating form."""
    components = zero_rounding_error(components_for_icc(fit))
    signal, noise = components @ ratio.signal, components @ ratio.noise
    if signal == noise == 0:
        return [f"{name} is 0/0: none of its components varies. It is reported as 0."]
    if signal > 0:
        return []
    terms = [term for term, weight in zip(fit.names, ratio.signal, strict=True) if weight > 0]
    if fit.kind.limits_from_reml and fit.evidence.components @ ratio.signal > 0:
        return [f"{name} is 0 by Henderson's method, but above 0 by REML."]
    who = f"{terms[0]}s" if terms in (["subject"], ["rater"]) else f"levels of {', '.join(terms)}"
    sem = wording(python="sem()", command="--sem")
    sem = wording(python="agreement()", command="--agreement") if fit.latent else sem
    notes = [
        f"The {who} barely differ: their means vary no more than error alone would make them. "
        f"An ICC of 0 can then go with scores that agree closely; look at {sem} too."
    ]
    if signal < 0:
        notes.append(
            f"{name} is {icc_text(float(estimate_of(fit, ratio)))} before it is held at 0."
        )
    return notes


def different_raters_note(estimate: float | None, q: float) -> str:
    """The note that points from ICC(C,k) to ICC(Q,k). With raters fixed its `estimate` is None."""
    value = ", which icc() gives" if estimate is None else f" = {icc_text(estimate)}"
    return (
        "ICC(C,k) assumes that the same raters score every subject, so that their severity "
        "cancels. Here they differ, and the subjects' means have reliability "
        f"ICC(Q,k){value} (q = {q:.3g})."
    )


def rater_bias_note(fixed_estimate: float) -> str:
    table = wording(python="raters()", command="--rater-table")
    return (
        "intra-rater counts differences between raters as signal, so rater bias raises it. With "
        f"raters fixed it is {icc_text(fixed_estimate)}. {table} gives each rater's own."
    )


def one_way_advice(groups: Groups) -> str:
    """Advice for team research, where a request for ICC(2) means the one-way ICC of the mean."""
    bliese = 1 - float(quotient(groups.within, groups.between))
    return (
        f" In team research, ICC(2) means ICC(1,k). Bliese's 1 - 1/F is {bliese:.3f} here; "
        "with unequal groups ICC(1,k) differs, as it takes their harmonic mean size and REML."
    )


def _advice(fit: Fit, ratio: Ratio) -> str:
    return f"Report the recommended interval, {recommended_methods(fit.kind, ratio)[0]}."


def outside_note(fit: Fit, ratio: Ratio, name: str, method: str) -> str:
    if not fit.kind.henderson:
        advice = _advice(fit, ratio)
        return f"{name} lies outside its {method} interval, which is as R gives it. {advice}"
    return (
        f"Henderson's estimate of {name} lies outside its interval, which comes from REML. "
        "Henderson's method is much the noisier with these gaps: prefer "
        f"{option('estimator', 'reml')}."
    )


def widened_note(name: str, method: str) -> str:
    return (
        f"The {method} interval for {name} was widened to reach the estimate, which is one of its "
        "limits."
    )


def method_notes(
    fit: Fit, ratio: Ratio, method: str, psi: PsiRange, null: float, study: Index = ()
) -> list[str]:
    """Notes on an interval that rests on an assumption, or is not what its level suggests.

    `study` is the position in a stack of fits.
    """
    if null > 0 and method == "fixed_raters":
        return [_FIXED_BUT_FOR_THE_TEST]
    if METHODS[method].raters == "trained":
        return [trained_note(method, psi)]
    if counts_disagreements(method, fit, ratio, study):
        return [
            "Disagreements are few, so the robust lower limits come from a count of them. They "
            "allow for an unseen one of a step or two of the scale, but not for a much larger one."
        ]
    if METHODS[method].robust and fit.groups is not None and not fit.kind.balanced:
        df, count = float(fit.strata.df[study][0]), int(np.asarray(fit.groups.count)[study])
        if df < _LEAST_EFFECTIVE_SHARE * (count - 1):
            return [
                f"The {count:,} groups are so unequal that they count as about {df + 1:.0f}. "
                "The robust upper limit allows for a skew that so few cannot rule out, and can be "
                "several times the exact one. If their effects are near normal, report exact."
            ]
    if method == "asymptotic":
        return [
            "The asymptotic interval is only the limit for very many subjects: it ignores their "
            "sampling error. With 10 subjects and 10 raters, a 95% interval can cover less than "
            f"60% of the time. {_advice(fit, ratio)}"
        ]
    if method in ("beta", "reml_f") and ratio.of(fit.evidence.components[study]) < ZERO_ICC:
        remedy = _advice(fit, ratio) if fit.kind.has_strata else "With the data, use fit()."
        return [
            f"The {method} interval treats a single-rating estimate under {ZERO_ICC:g} as zero "
            "(Demetrashvili et al., section 2.3). Its upper limit then rests on the error's "
            f"degrees of freedom alone, and can be far too low. {remedy}"
        ]
    return []


def trained_note(method: str, psi: PsiRange) -> str:
    tests = "So does its p-value." if METHODS[method].robust else "The F tests do not."
    return (
        f"{method} assumes that the rater variance is {psi[0]:g} to {psi[1]:g} times the error "
        f"variance. {tests}"
    )


def gwet_notes(fit: Fit) -> list[str]:
    """A note if Gwet's one-factor variance is far from the unbiased one, as in sparse designs."""
    groups = fit.groups
    if groups is None or fit.components[0] <= 0:
        return []
    factor = float(fit.components[0] / groups.textbook_strata.components[0])
    if abs(factor - 1) <= _GWET_BIAS_TO_NOTE:
        return []
    usual = wording(python="of icc()", command="without --gwet")
    return [
        f"With this pattern of missing ratings, Gwet's {fit.names[0]} variance is {factor:.2f} "
        f"times the unbiased ANOVA estimate. Compare with the one-way forms {usual}."
    ]


def quantities_lines(scores: Floats) -> list[str]:
    """The line of a summary for scores that may be categories. It is not among the notes."""
    if not is_few_whole_numbers(scores):
        return []
    how = wording(python="agreement()", command="--agreement")
    line = (
        f"The scores were taken as quantities. If they are categories, use {how}. For the latent "
        f"scale of grades, use {option('family', 'ordinal')}."
    )
    return [line]
