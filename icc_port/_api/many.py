"""One ICC for each of many features."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.features import feature_stack
from .._data.layout import FeatureStack
from .._results.coefficient import Psi
from .._simulation.workers import check_jobs, in_waves, progress_bar
from .question import STATUSES, Answers, Question, question_of

# So few take less time than importing joblib and tqdm.
_FEW_FEATURES = 32


def _answers(
    question: Question, stack: FeatureStack, n_jobs: int | None, progress: bool | None
) -> Iterator[Answers]:
    count = len(stack.labels)
    rounds = stack.rounds(question.features_per_round)
    if count <= _FEW_FEATURES and not progress:
        yield from map(question.answer, rounds)
        return
    with progress_bar(count, "feature", progress) as bar:
        for answers in in_waves(question.answer, rounds, n_jobs):
            bar.update(len(answers.status))
            yield answers


def icc_many(
    data: Any,
    form: str = "ICC(A,1)",
    *,
    subject: Hashable | list[Hashable] | None = None,
    rater: Hashable | None = None,
    scores: Sequence[Hashable] | None = None,
    confidence_level: float = 0.95,
    method: str | None = None,
    null: float = 0.0,
    psi: Psi = None,
    estimates_only: bool = False,
    components: bool = False,
    covariates: Any = None,
    replicate: Hashable | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """One form for each of many features, such as voxels, with results equal to `icc`'s.

    Parameters
    ----------
    data : array or DataFrame
        A (features, subjects, raters) array, with replicates on a fourth axis if any, and NaN for
        a missing score. Whatever can be sliced is read a part at a time: a memory map, HDF5, Zarr,
        Dask or xarray. Or a long table with a row per rating and a column per feature.
    form : str
        One of the six forms, or with replicates ``"intra-rater"``.
    subject, rater, scores
        For a long table: the label columns, and the features (by default all other columns).
        Rows that share a subject and rater are replicates. Without `rater`, ask for a one-way
        form. For a DataArray, `subject` and `rater` name dimensions.
    confidence_level, method, null, psi
        As in `Study.to_frame`. ``"recommended"`` is one method for all features, chosen by the
        raters in the data as a whole; ``attrs["method"]`` of the result names it.
    estimates_only : bool
        Skip intervals and tests.
    components : bool
        Add ``raw_estimate``, as in `Coefficient`; ``moment_estimate``, for which no component is
        held at zero even with gaps or replicates; and a column for each variance component.
    covariates : table, or column names
        Facts about the subjects, such as age or site, whose effects are not to count as variance
        between them. For an array, a row per subject in order. For a long table, names of its
        columns, or a table with its subject column or indexed by subject.
    replicate : dimension name
        For a DataArray, the dimension of the replicates.
    n_jobs : int, optional
        Worker processes, through joblib; -1 is one for each core.
    progress : bool, optional
        Show a progress bar; by default, once the work has taken two seconds.

    Returns
    -------
    DataFrame
        A row per feature: estimate, low, high, statistic, df1, df2, pvalue and `status`. The
        status is ``"ok"``; ``"incomplete"`` (estimated from the ratings present);
        ``"no_interval"`` (the same, but `method` needs a complete table); or, with NaN results,
        ``"constant"``, ``"empty"``, ``"infinite"``, ``"not_estimable"`` or ``"not_converged"``.

    References
    ----------
    Shrout & Fleiss (1979); McGraw & Wong (1996). With gaps or covariates, in R:
    ``lme4::lmer(score ~ covariates + (1|subject) + (1|rater))`` for each feature.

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
    workers = check_jobs(n_jobs)
    stack = feature_stack(data, subject, rater, scores, replicate, covariates)
    question = question_of(
        stack.layout, form, method, confidence_level, null, psi, estimates_only, components
    )
    values = np.empty((len(question.columns), len(stack.labels)))
    status, start = np.empty(len(stack.labels), dtype=np.int8), 0
    for answers in _answers(question, stack, workers, progress):
        done = slice(start, start := start + len(answers.status))
        values[:, done], status[done] = answers
    frame = pd.DataFrame(values.T, index=stack.labels, columns=list(question.columns), copy=False)
    frame["status"] = pd.Categorical.from_codes(status, pd.Index(STATUSES))
    frame.attrs["method"] = question.method
    return frame
