"""The tables by rater, by subject and by pair of raters."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import quotient
from .._data.ratings import Ratings
from .._errors import IccError
from .._estimation.fit import Fit
from .._options import counted
from .bias import Biases, biases_of
from .cells import labelled, means_and_squares, raters_of
from .intra import intra_rater
from .pairs import all_pairs
from .rater_errors import RaterErrors, rater_errors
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


def bias_table(ratings: Ratings, fit: Fit, alpha: float) -> pd.DataFrame:
    """Those columns of the rater table alone, which need no refit."""
    columns = biases_of(ratings, fit).columns(alpha)
    return pd.DataFrame(columns, labelled(ratings.rater_labels, "rater"))


def _rater_notes(biases: Biases, errors: RaterErrors, ratings: Ratings) -> list[str]:
    notes = []
    if biases.all_shrunk:
        notes.append(
            "The rater variance is estimated at zero, so each bias is shrunk to 0. That is no "
            "proof of no bias, so the intervals are those of the unshrunk biases."
        )
    if errors.approximate:
        notes.append(
            "The error SDs are an approximation, drawn a little towards their average: the raters "
            "are too many, or their scores too few, for the REML fit."
        )
    if len(errors.variances) == 2 and not ratings.replicated:
        notes.append("With two raters, only a large study can tell whose error is the larger.")
    if zeros := int((errors.variances == 0).sum()):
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
    biases, errors = biases_of(ratings, fit), rater_errors(ratings)
    without = without_each(ratings, rater, target, exact=exact, effects=biases.effects)
    columns = {
        "n": rater.counts.astype(int),
        "mean": rater.totals(ratings.scores) / rater.counts,
        **biases.columns(alpha),
        "error_sd": np.sqrt(errors.variances),
        **(intra_rater(ratings, alpha) if ratings.replicated else {}),
        "icc_without": without.icc,
        "approximate": without.approximate,
    }
    notes = _rater_notes(biases, errors, ratings) + _without_notes(without, target, "rater")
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
