"""The tables by rater, by subject and by pair of raters."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import quotient
from .._data.ratings import Ratings
from .._errors import IccError
from .._estimation.fit import Fit
from .._options import counted, listing
from .._types import Flags
from .bias import Biases, biases_of, rater_design
from .cells import labelled, linked_sets, means_and_squares, raters_of
from .intra import intra_rater
from .narrow import narrow_raters
from .offsets import Offsets, offsets_of
from .pairs import all_pairs
from .rater_errors import RaterErrors, errors_without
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
            f"There is no offset for {counted(int(alone.sum()), 'rater')} with no subject in "
            "common with another."
        )
    if unjudged := int((np.isnan(offsets.standard_errors) & ~alone).sum()):
        notes.append(
            f"The offset has no interval for {counted(unjudged, 'rater')} with too few shared "
            "subjects to show any error."
        )
    return notes


def offset_table(ratings: Ratings, alpha: float) -> pd.DataFrame:
    """Those columns of the rater table alone, which need no fit."""
    rater_design(ratings)  # Refuses the designs that the whole table refuses.
    return pd.DataFrame(offsets_of(ratings).columns(alpha), labelled(ratings.rater_labels, "rater"))


def _error_notes(errors: RaterErrors, narrow: Flags, ratings: Ratings) -> list[str]:
    notes, known = [], ~np.isnan(errors.variances)
    if narrow.any():
        notes.append(
            f"The scores of {counted(int(narrow.sum()), 'rater')} vary much less than the subjects "
            f"do, or not at all: {listing(ratings.rater_labels[narrow].tolist(), 5)}. That would "
            "pass for a small error, so they have no error SD, and play no part in the others'."
        )
    if unchecked := int((~known & ~narrow).sum()):
        notes.append(
            f"There is no error SD for {counted(unchecked, 'rater')} with fewer than two subjects "
            "on which to compare them with another."
        )
    if errors.approximate:
        notes.append(
            "The error SDs are an approximation, drawn a little towards their average: the raters "
            "are too many, or their scores too few, for the REML fit."
        )
    if known.sum() == 2:
        beyond = ", beyond that of their own repeats" * ratings.replicated
        notes.append(
            f"With two raters, only a large study can tell whose error is the larger{beyond}."
        )
    if (zeros := int((errors.variances == 0).sum())) and zeros < known.sum():
        notes.append(
            f"The error SD is at its boundary of zero for {counted(zeros, 'rater')}: their error "
            "is too small beside the others' for these data to measure."
        )
    return notes


def rater_table(
    ratings: Ratings, fit: Fit, target: Target, alpha: float, *, exact: bool = False
) -> pd.DataFrame:
    """`fit` is the study's fullest fit."""
    rater, biases = raters_of(ratings), biases_of(ratings, fit)
    offsets, narrow = offsets_of(ratings), narrow_raters(ratings, biases.subject_effects)
    errors = errors_without(ratings, narrow)
    own, on_own = intra_rater(ratings, alpha) if ratings.replicated else ({}, [])
    recommended = {name: own.pop(name) for name in list(own) if "recommended" in name}
    without = without_each(ratings, rater, target, exact=exact, effects=biases.effects)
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
    sets = int(linked_sets(ratings))
    notes = _offset_notes(offsets, biases, sets) + _error_notes(errors, narrow, ratings)
    notes += on_own + _without_notes(without, target, "rater")
    index = labelled(ratings.rater_labels, "rater")
    return _frame(columns, index, notes, form=target.name, estimate=target.estimate, sets=sets)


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
    if undefined := int(np.isnan(moments.correlation).sum()):
        notes.append(
            f"Some figures are undefined for {counted(undefined, 'pair')} with one subject in "
            "common, or with a rater who gave all those subjects one score."
        )
    return _frame(columns, index, notes)
