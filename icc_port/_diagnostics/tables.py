"""The tables by rater, by subject and by pair of raters."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import quotient
from .._data.ratings import Ratings
from .._errors import IccError
from .._estimation.effects import TermEffects, random_effects
from .._estimation.fit import Fit
from .._estimation.studies import fit_ratings, two_way_design
from .._intervals.distributions import normal_upper
from .._options import counted
from .._types import Floats
from .cells import labelled, means_and_squares, raters_of
from .intra import intra_rater
from .pairs import all_pairs
from .rater_errors import MOST_RATERS, error_variances
from .without import Target, Without, without_each


def _frame(columns: dict[str, Any], index: Any, notes: list[str], **facts: Any) -> pd.DataFrame:
    frame = pd.DataFrame(columns, index)
    frame.attrs.update(facts, notes=tuple(notes))
    return frame


def _without_notes(without: Without, target: Target, role: str) -> list[str]:
    notes = []
    if without.approximate.any():
        notes.append(
            f"The ICC without a {role} is an approximation for {int(without.approximate.sum()):,} "
            "of them, marked as such. The most influential were refitted; "
            f"{role}s(exact=True) refits all."
        )
    if undefined := int(np.isnan(without.icc).sum()):
        notes.append(
            f"For {counted(undefined, role)}, too little is left without them to estimate "
            f"{target.name}."
        )
    return notes


def _rater_effects(ratings: Ratings, fit: Fit) -> TermEffects:
    """From the REML fit of the two-way model, whatever the study's own estimator."""
    if raters_of(ratings).levels == len(ratings.scores):
        raise IccError(
            "No rater gave more than one rating, so a rater's bias cannot be told from error. "
            "Have each rater score several subjects."
        )
    design = two_way_design(ratings)
    if fit.names != design.names:
        fit = fit_ratings(ratings, "reml")[1] or fit
    return random_effects(design, ratings.scores, fit.evidence.components)[1]


def _bias_columns(effects: TermEffects, alpha: float) -> dict[str, Floats]:
    bias, margin = effects.effects, normal_upper(alpha / 2) * effects.conditional_sd
    return {"bias": bias, "bias_low": bias - margin, "bias_high": bias + margin}


def bias_table(ratings: Ratings, fit: Fit, alpha: float) -> pd.DataFrame:
    """Those columns of the rater table alone, which need no refit."""
    columns = _bias_columns(_rater_effects(ratings, fit), alpha)
    return pd.DataFrame(columns, labelled(ratings.rater_labels, "rater"))


def _rater_notes(effects: TermEffects, errors: Floats, ratings: Ratings) -> list[str]:
    notes, counts = [], raters_of(ratings).counts
    if not effects.conditional_sd.any():
        notes.append(
            "The rater variance is estimated at zero, so each bias is shrunk to 0 and its interval "
            "has no width. That is no proof of no bias: see the limits of agreement."
        )
    if np.isnan(errors[counts > 1]).any():
        why = f"there are over {MOST_RATERS:,} raters"
        why = (
            why if len(errors) > MOST_RATERS else "these data cannot tell the raters' errors apart"
        )
        notes.append(f"The error SD is missing, because {why}.")
    elif len(errors) == 2 and not ratings.replicated:
        notes.append("With two raters, only a large study can tell whose error is the larger.")
    if zeros := int((errors == 0).sum()):
        notes.append(
            f"The error SD is at its boundary of zero for {counted(zeros, 'rater')}: their error "
            "is too small beside the others' for these data to measure."
        )
    return notes


def rater_table(
    ratings: Ratings, fit: Fit, target: Target, alpha: float, *, exact: bool = False
) -> pd.DataFrame:
    """`fit` is the study's fullest fit."""
    rater = raters_of(ratings)
    effects, errors = _rater_effects(ratings, fit), error_variances(ratings)
    without = without_each(ratings, rater, target, exact=exact, effects=effects)
    columns = {
        "n": rater.counts.astype(int),
        "mean": rater.totals(ratings.scores) / rater.counts,
        **_bias_columns(effects, alpha),
        "error_sd": np.sqrt(errors),
        **(intra_rater(ratings, alpha) if ratings.replicated else {}),
        "icc_without": without.icc,
        "approximate": without.approximate,
    }
    notes = _rater_notes(effects, errors, ratings) + _without_notes(without, target, "rater")
    index = labelled(ratings.rater_labels, "rater")
    return _frame(columns, index, notes, form=target.name, estimate=target.estimate)


def subject_table(ratings: Ratings, target: Target, *, exact: bool = False) -> pd.DataFrame:
    subject = ratings.subject
    means, squares = means_and_squares(subject, ratings.scores)
    without = without_each(ratings, subject, target, exact=exact)
    columns = {
        "n": subject.counts.astype(int),
        "mean": means,
        "sd": np.sqrt(quotient(squares, subject.counts - 1)),
        "icc_without": without.icc,
        "approximate": without.approximate,
    }
    index, notes = (
        labelled(ratings.subject_labels, "subject"),
        _without_notes(without, target, "subject"),
    )
    return _frame(columns, index, notes, form=target.name, estimate=target.estimate)


def pair_table(ratings: Ratings) -> pd.DataFrame:
    first, second, moments = all_pairs(ratings)
    if not len(first):
        raise IccError("No two raters scored the same subject, so there is no pair to compare.")
    labels = labelled(ratings.rater_labels, "rater").to_flat_index()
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
    notes = [f"Left out {counted(apart, 'pair')} with no subject in common."] if apart else []
    return _frame(columns, index, notes)
