"""Each rater's bias, offset and own reliability; the tables by rater, subject and pair.

A *bias* is a predicted random effect, as lme4's ranef gives it. An *offset* takes raters and
subjects as fixed effects, with replicates averaged. Let Pᵢ centre subject i's scores yᵢ on their
mean, and let K (`kernel`) be the pseudo-inverse of ΣPᵢ. The least-squares offsets are K ΣPᵢyᵢ.
Their sandwich variance is the diagonal of Σ Keᵢeᵢ'K, for residuals eᵢ, divided by the share of the
variance that this sum is expected to *retain* when errors are alike. On a complete table that
share is (n - 1)/n, and for two raters the result is the paired t interval, halved.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks.rater_checks import near_constant_raters
from .._data.cells import (
    Cells,
    cells_of,
    count_rater_sets,
    cross_product,
    group_sums,
    label_index,
    rater_sets,
    raters_of,
)
from .._data.design import Design, Term, random_design
from .._data.ratings import Ratings
from .._fit.anova import two_way_anova
from .._fit.effects import TermEffects, random_effects
from .._fit.fit import Fit, fit_design
from .._fit.rater_models import fit_ratings, fit_table, two_way_design
from .._fit.rater_variances import RaterErrors, errors_without
from .._fit.ratios import form_ratio
from .._fit.strata import Ratio, clipped
from .._inference import advice, methods
from .._inference.distributions import normal_upper, t_upper
from .._screening.factors import Trials
from .._screening.scale import scale_step
from .._util.arrays import Flags, Floats, Ints, Limits, quotient
from .._util.errors import IccError
from .._util.messages import count_of, listing
from .bland_altman import all_pairs
from .influence import Influence, InfluenceTarget, leave_one_out_iccs

# A rater variance this many times that of a rater's mean error shrinks nothing that matters.
# A larger one would cost digits.
_AS_IF_FIXED = 1e5

# A sample that lacks the tail of a skewed error has too small a variance. So a rater's variance
# that is below the pooled one is drawn towards it, as if by this many degrees of freedom.
_POOLED_DF = 20
# A retained share below this is rounding: the offset leaves no residual.
_NO_RESIDUAL = 1e-9
# Subjects are taken in blocks of about this many subject by rater entries, which fit in a cache.
_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class Biases:
    """The raters' predicted effects, in the two-way `design` at these REML `components`."""

    design: Design
    scores: Floats
    components: Floats

    @cached_property
    def _by_term(self) -> list[TermEffects]:
        return random_effects(self.design, self.scores, self.components)

    @property
    def effects(self) -> TermEffects:
        return self._by_term[1]

    @property
    def subject_effects(self) -> Floats:
        return self._by_term[0].effects

    @property
    def all_shrunk(self) -> bool:
        return not self.components[1]

    def _unshrunk_limits(self, z: float) -> Limits:
        """Limits for each rater's distance from the mean of these raters, widened to contain 0."""
        components = self.components.copy()
        components[1] = _AS_IF_FIXED * components[2:].sum() / self.design.terms[1].counts.max()
        fixed = random_effects(self.design, self.scores, components)[1]
        variances = fixed.prediction_sd**2 - components[1] / len(fixed.effects)
        margin = z * np.sqrt(np.maximum(variances, 0))
        return np.minimum(fixed.effects - margin, 0), np.maximum(fixed.effects + margin, 0)

    def columns(self, alpha: float) -> dict[str, Floats]:
        """The biases and lme4's limits, unless those are 0 to 0 and would deny any bias."""
        z, bias, sd = normal_upper(alpha / 2), self.effects.effects, self.effects.conditional_sd
        low, high = self._unshrunk_limits(z) if self.all_shrunk else (bias - z * sd, bias + z * sd)
        return {"bias": bias, "bias_low": low, "bias_high": high}


def rater_design(ratings: Ratings) -> Design:
    """The two-way design; an IccError if it cannot tell raters from subjects or from error."""
    if raters_of(ratings).levels == len(ratings.scores):
        raise IccError(
            "No rater gave more than one rating, so a rater's bias cannot be told from error. "
            "Have each rater score several subjects."
        )
    return two_way_design(ratings)


def biases_of(ratings: Ratings, fit: Fit) -> Biases:
    """The biases from the REML fit of the two-way model, whatever the study's own `fit`."""
    design = rater_design(ratings)
    if fit.names != design.names:
        fit = fit_ratings(ratings, "reml")[1] or fit
    return Biases(design, ratings.scores, fit.evidence.components)


@dataclass(frozen=True, eq=False)
class Offsets:
    """Each rater's offset; NaN for one who shares no subject with another."""

    estimates: Floats
    standard_errors: Floats  # NaN if the ratings leave no residual to judge the offset by.
    df: Floats  # Of the standard errors.
    one_step: Floats  # How far the offset moves if one of the rater's scores moves by one step.

    def columns(self, alpha: float) -> dict[str, Floats]:
        """The offsets and their t limits, with a margin of at least z² steps.

        Coarse scores can tie by chance, which leaves no standard error. Wilson's limit for a count
        of zero is likewise z² events.
        """
        margin = np.maximum(
            t_upper(alpha / 2, self.df) * self.standard_errors,
            normal_upper(alpha / 2) ** 2 * self.one_step,
        )
        low, high = self.estimates - margin, self.estimates + margin
        return {"offset": self.estimates, "offset_low": low, "offset_high": high}


def _pseudo_inverse(normal: Floats, sets: Ints) -> Floats:
    """K, from ΣPᵢ and its known null space: a constant added to the raters of one set."""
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
    """The sandwich's expectation for errors of variance 1, K - K(ΣPᵢKPᵢ)K, as a share of K."""
    subject = cells.subject
    means = cells.product(seen, kernel) / sizes[subject]
    centred = means - (group_sums(subject, means) / sizes)[subject] / 2
    half = cross_product(cells.matrix(centred), seen)
    lost = kernel * cross_product(seen, seen) - half - half.T
    return np.asarray(1 - quotient(((kernel @ lost) * kernel).sum(axis=1), kernel.diagonal()))


def offsets_of(ratings: Ratings) -> Offsets:
    """The least-squares offsets, which sum to zero in each set of raters linked by subjects."""
    unit, sets = np.ptp(ratings.scores), rater_sets(ratings)
    cells = cells_of(ratings, (ratings.scores - ratings.scores[0]) / unit)
    subject, rater = cells.subject, cells.rater
    sizes, seen = np.bincount(subject).astype(float), cells.matrix(np.ones(len(subject)))

    def within_subjects(values: Floats) -> Floats:
        return np.asarray(values - (group_sums(subject, values) / sizes)[subject])

    shared = cross_product(cells.matrix(1 / sizes[subject]), seen)
    kernel = _pseudo_inverse(np.diag(np.bincount(rater)) - shared, sets)
    offsets = kernel @ group_sums(rater, within_subjects(cells.means))
    residuals = within_subjects(cells.means - offsets[rater])

    linked = np.bincount(sets)[sets] > 1
    retained = _retained_share(cells, seen, sizes, kernel)
    retained[~(linked & (retained > _NO_RESIDUAL))] = np.nan
    df = np.maximum(retained * _effective_subjects(seen, sizes, kernel), 1)
    table = cells.matrix(residuals)
    own = ((kernel @ cross_product(table, table)) * kernel).sum(axis=1) / retained
    residual_df = len(residuals) - len(sizes) - len(sets) + sets.max() + 1
    pooled = kernel.diagonal() * (residuals @ residuals) / max(residual_df, 1)
    variances = np.maximum(own, (df * own + _POOLED_DF * pooled) / (df + _POOLED_DF))
    standard_errors = unit * np.sqrt(np.maximum(variances, 0))
    one_step = scale_step(ratings.scores) * kernel.diagonal()
    return Offsets(np.where(linked, unit * offsets, np.nan), standard_errors, df, one_step)


class _IntraRater(NamedTuple):
    """One rater's entries in the rater table. What their scores cannot give is missing."""

    repeat_sd: float = np.nan
    intra_icc: float = np.nan
    intra_low: float = np.nan
    intra_high: float = np.nan
    intra_recommended_low: float = np.nan
    intra_recommended_high: float = np.nan
    intra_recommended_fixed: bool = False  # Whether that interval is for these trials only.


def _own_fit(subject: Term, scores: Floats) -> tuple[Fit, Ratio]:
    """The fit and ratio for one rater's ICC(A,1) of subjects by trials, from scores in order.

    With unequal numbers of repeats their order does not say which trial is missing, so the model
    is one-way.
    """
    if not subject.uniform:
        return fit_design(random_design(subject), scores, "reml"), form_ratio("one-way", 2)
    by_trial = scores[subject.codes.argsort(kind="stable")].reshape(subject.levels, -1)
    fit = fit_table(two_way_anova(by_trial), "anova", by_trial[..., None]).two_way
    return fit, form_ratio("agreement", 3)


def _intra_rater_row(subject: Term, scores: Floats, alpha: float) -> _IntraRater:
    df = len(scores) - subject.levels
    if not df:
        return _IntraRater()
    spread = float(np.sqrt(subject.means_and_squares(scores - scores[0])[1].sum() / df))
    if subject.levels < 2 or not np.ptp(scores):
        return _IntraRater(spread)
    fit, ratio = _own_fit(subject, scores)

    def limits(method: str) -> tuple[float, float]:
        low, high = methods.method_limits(method, fit, ratio, alpha)
        return float(clipped(low)), float(clipped(high))

    icc = float(clipped(ratio.of(fit.components)))
    conventional = advice.conventional_method(fit.kind, ratio)
    recommended = advice.recommended_methods(fit.kind, ratio)[0]
    fixed = methods.METHODS[recommended].raters == "fixed"
    return _IntraRater(spread, icc, *limits(conventional), *limits(recommended), fixed)


def _intra_rater_notes(subjects: list[Term], iccs: Floats, trials: Trials | None) -> list[str]:
    by_trial = [term.uniform for term, icc in zip(subjects, iccs, strict=True) if not np.isnan(icc)]
    notes = []
    if any(by_trial) and trials is not None:
        notes.append(
            "A rater's own ICC is ICC(A,1) of their subjects by trials, which follow column "
            f"{trials.column!r}."
        )
    elif any(by_trial):
        notes.append(
            "A rater's own ICC is ICC(A,1) of their subjects by trials. The first of their scores "
            "for a subject in the data is taken as trial 1, and so on: keep the repeats in the "
            "order in which they were made."
        )
    if unequal := by_trial.count(False):
        notes.append(
            f"For {count_of(unequal, 'rater')} with unequal numbers of repeats the own ICC is "
            "ICC(1,1), in which their order plays no part."
        )
    if absent := len(subjects) - len(by_trial):
        notes.append(
            f"There is no own ICC for {count_of(absent, 'rater')} with no repeat, one subject, or "
            "scores that do not vary."
        )
    return notes


def intra_rater(ratings: Ratings, alpha: float) -> tuple[dict[str, Any], list[str]]:
    """The rater table's columns on each rater's agreement with their own repeats, and notes."""
    rater, trials = raters_of(ratings), ratings.trials
    order = np.lexsort([rater.codes] if trials is None else [trials.codes, rater.codes])
    own = np.split(order, rater.counts.cumsum()[:-1].astype(int))
    subjects = [Term(("subject",), pd.factorize(ratings.subject.codes[at])[0]) for at in own]
    rows = [
        _intra_rater_row(subject, ratings.scores[at], alpha)
        for subject, at in zip(subjects, own, strict=True)
    ]
    columns = {name: np.array([getattr(row, name) for row in rows]) for name in _IntraRater._fields}
    return columns, _intra_rater_notes(subjects, columns["intra_icc"], trials)


def _frame(columns: dict[str, Any], index: Any, notes: list[str], **facts: Any) -> pd.DataFrame:
    frame = pd.DataFrame(columns, index)
    frame.attrs.update(facts, notes=tuple(notes))
    return frame


def _influence_notes(without: Influence, target: InfluenceTarget, role: str) -> list[str]:
    notes = []
    if without.approximate.any():
        notes.append(
            f"The ICC without a {role} is an approximation for {int(without.approximate.sum()):,} "
            "of them, marked as such. The most influential were refitted; "
            f"{role}s(exact=True) refits all."
        )
    if undefined := int(np.isnan(without.icc).sum()):
        notes.append(
            f"For {count_of(undefined, role)}, too little is left without them to estimate "
            f"{target.name}."
        )
    return notes


def _offset_notes(offsets: Offsets, biases: Biases, sets: int) -> list[str]:
    notes, alone = [], np.isnan(offsets.estimates)
    if biases.all_shrunk:
        notes.append(
            "The rater variance is estimated at zero, so each predicted bias is shrunk to 0. That "
            "is no proof that the raters score alike: judge that by the offsets."
        )
    if sets > 1:
        notes.append(
            f"Compare raters only within each of the {sets:,} sets of raters who share subjects. "
            "An offset is from the mean of the rater's own set. In the predicted bias, a "
            "difference between the sets' subjects counts as the raters'."
        )
    if alone.any():
        notes.append(
            f"There is no offset for {count_of(int(alone.sum()), 'rater')} with no subject in "
            "common with another."
        )
    if unjudged := int((np.isnan(offsets.standard_errors) & ~alone).sum()):
        notes.append(
            f"The offset has no interval for {count_of(unjudged, 'rater')} with too few shared "
            "subjects to show any error."
        )
    return notes


def offset_table(ratings: Ratings, alpha: float) -> pd.DataFrame:
    """The rater table's offset columns alone, which need no fit."""
    rater_design(ratings)  # Refuses the designs that the whole table refuses.
    index = label_index(ratings.rater_labels, "rater")
    return pd.DataFrame(offsets_of(ratings).columns(alpha), index)


def _error_notes(errors: RaterErrors, narrow: Flags, ratings: Ratings) -> list[str]:
    notes, known = [], ~np.isnan(errors.variances)
    if narrow.any():
        notes.append(
            f"The scores of {count_of(int(narrow.sum()), 'rater')} vary much less than the "
            f"subjects do, or not at all: {listing(ratings.rater_labels[narrow].tolist(), 5)}. "
            "That would pass for a small error, so they have no error SD, and play no part in the "
            "others'."
        )
    if unchecked := int((~known & ~narrow).sum()):
        notes.append(
            f"There is no error SD for {count_of(unchecked, 'rater')} with fewer than two subjects "
            "on which to compare them with another."
        )
    if errors.approximate:
        notes.append(
            "The error SDs are an approximation, drawn a little towards their average: the raters "
            "are too many, or their scores too few, for the REML fit."
        )
    if known.sum() == 2:
        beyond = ", beyond that of their own repeats" if ratings.replicated else ""
        notes.append(
            f"With two raters, only a large study can tell whose error is the larger{beyond}."
        )
    if (zeros := int((errors.variances == 0).sum())) and zeros < known.sum():
        notes.append(
            f"The error SD is at its boundary of zero for {count_of(zeros, 'rater')}: their error "
            "is too small beside the others' for these data to measure."
        )
    return notes


def rater_table(
    ratings: Ratings, fit: Fit, target: InfluenceTarget, alpha: float, *, exact: bool = False
) -> pd.DataFrame:
    """The table of `Study.raters`. `fit` is the study's fullest, and `target` the chosen form."""
    rater, biases = raters_of(ratings), biases_of(ratings, fit)
    offsets, narrow = offsets_of(ratings), near_constant_raters(ratings, biases.subject_effects)
    errors = errors_without(ratings, narrow)
    own, own_notes = intra_rater(ratings, alpha) if ratings.replicated else ({}, [])
    recommended = {name: own.pop(name) for name in list(own) if "recommended" in name}
    without = leave_one_out_iccs(ratings, rater, target, exact=exact, effects=biases.effects)
    columns = {
        "n": rater.counts.astype(int),
        "mean": rater.totals(ratings.scores) / rater.counts,
        **biases.columns(alpha),
        "error_sd": np.sqrt(errors.variances),
        **own,
        "icc_without": without.icc,
        "approximate": without.approximate,
        **offsets.columns(alpha),
        **recommended,
    }
    sets = int(count_rater_sets(ratings))
    notes = _offset_notes(offsets, biases, sets) + _error_notes(errors, narrow, ratings)
    notes += own_notes + _influence_notes(without, target, "rater")
    index = label_index(ratings.rater_labels, "rater")
    return _frame(columns, index, notes, form=target.name, estimate=target.estimate, sets=sets)


def subject_table(
    ratings: Ratings, target: InfluenceTarget, *, exact: bool = False
) -> pd.DataFrame:
    """The table of `Study.subjects`, for the form in `target`."""
    subject = ratings.subject
    means, squares = subject.means_and_squares(ratings.scores)
    without = leave_one_out_iccs(ratings, subject, target, exact=exact)
    columns = {
        "n": subject.counts.astype(int),
        "mean": means,
        "sd": np.sqrt(quotient(squares, subject.counts - 1)),
        "icc_without": without.icc,
        "approximate": without.approximate,
    }
    index = label_index(ratings.subject_labels, "subject")
    notes = _influence_notes(without, target, "subject")
    return _frame(columns, index, notes, form=target.name, estimate=target.estimate)


def pair_table(ratings: Ratings) -> pd.DataFrame:
    """The table of `Study.pairs`: a row for each two raters who share a subject."""
    first, second, moments = all_pairs(ratings)
    if not len(first):
        raise IccError("No two raters scored the same subject, so there is no pair to compare.")
    labels = label_index(ratings.rater_labels, "rater").to_flat_index()
    index = pd.MultiIndex.from_arrays([labels[first], labels[second]], names=["rater_a", "rater_b"])
    columns = {
        "n": moments.n.astype(int),
        "bias": moments.bias,
        "sd": moments.sd,
        "correlation": moments.correlation,
        "concordance": moments.concordance,
        "icc": moments.icc("agreement"),
        "icc_consistency": moments.icc("consistency"),
    }
    apart = len(labels) * (len(labels) - 1) // 2 - len(first)
    notes = [f"Left out {count_of(apart, 'pair')} with no subject in common."] if apart else []
    if undefined := int(np.isnan(moments.correlation).sum()):
        notes.append(
            f"Some figures are undefined for {count_of(undefined, 'pair')} with one subject in "
            "common, or with a rater who gave all those subjects one score."
        )
    return _frame(columns, index, notes)
