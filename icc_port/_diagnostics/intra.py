"""Each rater's agreement with their own repeated scores."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.design import Term, random_design
from .._data.ratings import Ratings
from .._estimation.anova import two_way_anova
from .._estimation.fit import Fit, fit_design
from .._estimation.ratios import form_ratio
from .._estimation.strata import Ratio, clipped
from .._estimation.studies import fit_table
from .._files.trials import Trials
from .._intervals import table
from .._options import counted
from .._types import Floats
from .cells import means_and_squares, raters_of


class _Own(NamedTuple):
    """One rater's entries in the rater table. What their scores cannot give is missing."""

    repeat_sd: float = np.nan
    intra_icc: float = np.nan
    intra_low: float = np.nan
    intra_high: float = np.nan
    intra_recommended_low: float = np.nan
    intra_recommended_high: float = np.nan
    intra_recommended_fixed: bool = False  # Whether that interval is for these trials only.


def _own_fit(subject: Term, scores: Floats) -> tuple[Fit, Ratio]:
    """ICC(A,1) of subjects by trials, for scores that are in the order of the trials.

    With unequal numbers of repeats their order does not say which trial is missing, so the model
    is one-way.
    """
    if not subject.uniform:
        return fit_design(random_design(subject), scores, "reml"), form_ratio("one-way", 2)
    by_trial = scores[subject.codes.argsort(kind="stable")].reshape(subject.levels, -1)
    _, fit = fit_table(two_way_anova(by_trial), "anova", by_trial[..., None])
    return fit, form_ratio("agreement", 3)


def _own_study(subject: Term, scores: Floats, alpha: float) -> _Own:
    df = len(scores) - subject.levels
    if not df:
        return _Own()
    spread = float(np.sqrt(means_and_squares(subject, scores - scores[0])[1].sum() / df))
    if subject.levels < 2 or not np.ptp(scores):
        return _Own(spread)
    fit, ratio = _own_fit(subject, scores)

    def limits(method: str) -> tuple[float, float]:
        low, high = table.limits(method, fit, ratio, alpha)
        return float(clipped(low)), float(clipped(high))

    icc, method = float(clipped(ratio.of(fit.components))), table.recommended(fit, ratio)[0]
    fixed = table.METHODS[method].raters == "fixed"
    return _Own(spread, icc, *limits(table.conventional(fit, ratio)), *limits(method), fixed)


def _notes(subjects: list[Term], iccs: Floats, trials: Trials | None) -> list[str]:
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
            f"For {counted(unequal, 'rater')} with unequal numbers of repeats the own ICC is "
            "ICC(1,1), in which their order plays no part."
        )
    if absent := len(subjects) - len(by_trial):
        notes.append(
            f"There is no own ICC for {counted(absent, 'rater')} with no repeat, one subject, or "
            "scores that do not vary."
        )
    return notes


def intra_rater(ratings: Ratings, alpha: float) -> tuple[dict[str, Any], list[str]]:
    """Columns of the rater table, and the notes on them."""
    rater, trials = raters_of(ratings), ratings.trials
    order = np.lexsort([rater.codes] if trials is None else [trials.codes, rater.codes])
    own = np.split(order, rater.counts.cumsum()[:-1].astype(int))
    subjects = [Term(("subject",), pd.factorize(ratings.subject.codes[at])[0]) for at in own]
    rows = [
        _own_study(subject, ratings.scores[at], alpha)
        for subject, at in zip(subjects, own, strict=True)
    ]
    columns = {name: np.array([getattr(row, name) for row in rows]) for name in _Own._fields}
    return columns, _notes(subjects, columns["intra_icc"], trials)
