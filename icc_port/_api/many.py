"""One ICC for each of many features."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.design import random_design
from .._data.features import FeatureStack, feature_stack
from .._errors import IccError
from .._estimation import studies
from .._estimation.anova import stacked_anova, two_way_anova, two_way_strata
from .._estimation.fit import Fit, fit_evidence, gather_evidence
from .._estimation.ratios import Form, classic_form, form_ratio
from .._estimation.strata import Strata, clipped, spearman_brown
from .._intervals import table
from .._intervals.significance import icc_test
from .._options import alpha_of, check_null
from .._results.coefficient import Psi
from .._types import Flags, Floats

STATUSES = (
    "ok",
    "incomplete",
    "constant",
    "empty",
    "infinite",
    "not_estimable",
    "not_converged",
    "no_interval",
)
_COLUMNS = ("estimate", "low", "high", "statistic", "df1", "df2", "pvalue")
# Scores per pass, so that the working copy stays in the processor's cache.
_SCORES_PER_PASS = 60_000
# Features per round of intervals, which bounds the memory that any method needs.
_FEATURES_PER_ROUND = 16_384
# Outside this range squares have lost digits, and a feature is looked at on its own.
_USABLE_VARIANCE = (1e-270, 1e270)


@dataclass(frozen=True)
class _Question:
    form: Form
    method: str | None
    alpha: float
    null: float
    psi: tuple[float, float]
    columns: tuple[str, ...]

    def fit_complete(self, strata: Strata) -> Fit:
        return studies.fit_table(strata, "anova")[self.form.kind != "one-way"]

    def answer(self, fit: Fit, raters: float) -> list[Any]:
        """A value for each column; no limits if the method does not apply to this fit."""
        ratio, k = form_ratio(self.form.kind, len(fit.names)), raters if self.form.averaged else 1
        estimate = spearman_brown(clipped(ratio.of(fit.components)), k)
        if len(self.columns) == 1:
            return [estimate]
        method = self.method or table.conventional(fit, ratio)
        limits: Any = (np.nan, np.nan)
        if table.METHODS[method].scope.holds(fit, ratio):
            request = table.Request(fit, ratio, self.alpha, self.psi)
            limits = table.averaged_limits(table.single_rating_limits(method, request), k)
        return [estimate, *limits, *icc_test(fit, ratio, float(spearman_brown(self.null, 1 / k)))]

    def answer_batch(self, stack: FeatureStack, start: int, values: Floats) -> Flags:
        """Fill in `values` for the complete features from `start`, and say which those are."""
        (_, n, d), stop = stack.shape, start + values.shape[1]
        if (read := stack.read) is None:
            return np.zeros(stop - start, dtype=bool)
        step = max(_SCORES_PER_PASS // (n * d), 1)
        with np.errstate(all="ignore"):  # A bad feature gives NaN or infinity, and is set aside.
            passes = (read(at, min(at + step, stop)) for at in range(start, stop, step))
            strata = stacked_anova(passes, n, d)
            total = strata.mean_squares @ np.ones(3)
            usable: Flags = (_USABLE_VARIANCE[0] < total) & (total < _USABLE_VARIANCE[1])
        if usable.any():
            fit = self.fit_complete(strata.with_mean_squares(strata.mean_squares[usable]))
            for column, found in zip(values, self.answer(fit, d), strict=True):
                column[usable] = found
        return usable

    def answer_alone(self, stack: FeatureStack, feature: int) -> tuple[str, list[Any] | None]:
        """The status and values of a feature that the batch could not take."""
        scores = stack.read_one(feature)
        observed = scores[~np.isnan(scores)]
        if not len(observed):
            return "empty", None
        if np.isinf(observed).any():
            return "infinite", None
        if observed.min() == observed.max():
            return "constant", None
        try:
            # A power of two changes no digit, and brings any scale into range.
            ratings = stack.ratings_of(np.ldexp(scores, -np.frexp(np.abs(observed).max())[1]))
            if (complete := ratings.complete_table()) is not None:
                fit = self.fit_complete(two_way_anova(complete[..., 0]))
            else:
                one_way = self.form.kind == "one-way"
                design = (
                    random_design(ratings.subject) if one_way else studies.two_way_design(ratings)
                )
                evidence = gather_evidence(design, ratings.scores, quiet=True)
                if not evidence.record.converged:
                    return "not_converged", None
                fit = fit_evidence(design, ratings.scores, evidence)
            values = self.answer(fit, studies.raters_per_subject(ratings))
        except (IccError, np.linalg.LinAlgError):
            return "not_estimable", None
        if np.isnan(values).any():
            return "no_interval", values
        return "incomplete" if ratings.n_missing else "ok", values


def _question(
    form: str, method: str | None, level: float, null: float, psi: Psi, n: int, d: int, only: bool
) -> _Question:
    chosen = classic_form(form)
    example = studies.fit_table(two_way_strata(np.ones(3), n, d), "anova")[chosen.kind != "one-way"]
    ratio = form_ratio(chosen.kind, len(example.names))
    name = None if method is None else table.resolve(method, example, ratio)
    psi_range = table.psi_for([name or table.conventional(example, ratio)], psi)
    columns = _COLUMNS[:1] if only else _COLUMNS
    return _Question(chosen, name, alpha_of(level), check_null(null), psi_range, columns)


def icc_many(
    data: Any,
    form: str = "ICC(A,1)",
    *,
    subject: Hashable | None = None,
    rater: Hashable | None = None,
    scores: Sequence[Hashable] | None = None,
    confidence_level: float = 0.95,
    method: str | None = None,
    null: float = 0.0,
    psi: Psi = None,
    estimates_only: bool = False,
) -> pd.DataFrame:
    """One form for each of many features, such as voxels, with results equal to `icc`'s.

    Parameters
    ----------
    data : array or DataFrame
        A (features, subjects, raters) array of any numeric type, memory-mapped if large; or a
        long DataFrame with a row per subject and rater, and a column per feature.
    subject, rater, scores
        For a DataFrame: the label columns, and the features (by default all other columns).
    form, confidence_level, method, null, psi
        As in `Study.to_frame`.
    estimates_only : bool
        Skip intervals and tests, which take most of the time.

    Returns
    -------
    DataFrame
        A row per feature: estimate, low, high, statistic, df1, df2, pvalue and `status`. The
        status is ``"ok"``; ``"incomplete"`` (estimated from the ratings present, by REML);
        ``"no_interval"`` (the same, but `method` needs a complete table); or, with NaN results,
        ``"constant"``, ``"empty"``, ``"infinite"``, ``"not_estimable"`` or ``"not_converged"``.

    Examples
    --------
    >>> import icc_port
    >>> features = [[[1, 2], [4, 4], [8, 7]], [[5, 5], [5, 5], [5, 5]]]
    >>> icc_port.icc_many(features)[["estimate", "status"]].round(3)
             estimate    status
    feature
    0           0.964        ok
    1             NaN  constant
    """
    stack = feature_stack(data, subject, rater, scores)
    count, n, d = stack.shape
    question = _question(form, method, confidence_level, null, psi, n, d, estimates_only)
    values = np.full((len(question.columns), count), np.nan)
    status = np.zeros(count, dtype=np.int8)
    for start in range(0, count, _FEATURES_PER_ROUND):
        done = question.answer_batch(stack, start, values[:, start : start + _FEATURES_PER_ROUND])
        for feature in (start + np.flatnonzero(~done)).tolist():
            label, alone = question.answer_alone(stack, feature)
            status[feature] = STATUSES.index(label)
            values[:, feature] = np.nan if alone is None else alone
    frame = pd.DataFrame(values.T, index=stack.labels, columns=list(question.columns), copy=False)
    frame["status"] = pd.Categorical.from_codes(status, pd.Index(STATUSES))
    return frame
