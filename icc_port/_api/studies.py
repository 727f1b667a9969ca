"""Subject by rater studies: from ratings, and from mean squares."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .._data.ratings import Missing, Ratings, as_ratings
from .._errors import IccError
from .._estimation import studies
from .._estimation.anova import one_way_strata, two_way_strata
from .._estimation.fit import ONE_WAY, Estimator, Fit, fit_strata
from .._options import check_choice, check_count, check_number
from .._results.study import Sample, Study
from .assembly import sample_of, study_of

# The one-way fit holds a group size for each.
MAX_SUBJECTS = 100_000_000


def study_of_ratings(ratings: Ratings, estimator: Estimator | None = None) -> Study:
    return study_of(
        studies.fit_ratings(ratings, estimator),
        sample_of(ratings),
        studies.harmonic_mean(ratings.subject.counts),
        studies.raters_per_subject(ratings),
        ratings,
        partial(study_of_ratings, estimator=estimator),
    )


def icc(
    data: Any,
    *,
    subject: Hashable | Sequence[Hashable] | None = None,
    rater: Hashable | None = None,
    score: Hashable | None = None,
    estimator: Literal["auto", "anova", "reml"] = "auto",
    missing: Missing = "keep",
    levels: Sequence[Hashable] | None = None,
    strict: bool = False,
) -> Study:
    """Every intraclass correlation of a subject by rater study.

    Parameters
    ----------
    data : table, array or nested lists
        Wide, with a row per subject and a column per rater; or long, with a row per rating. A
        table may be of pandas, polars, pyarrow or xarray.
    subject, rater, score : column names
        For long data. Without `rater` only the one-way forms are given. For wide data,
        `subject` alone names the ID column, and rows that share an ID are replicates. `subject`
        is a list if several columns together name a subject.
    estimator : {"auto", "anova", "reml"}
        ``"auto"`` is ANOVA for complete balanced data and REML otherwise. ``"anova"`` on
        unbalanced data is Henderson's method I.
    missing : {"keep", "drop_subjects", "raise"}
        Use every rating; drop each subject with a missing one, as R's irr does; or refuse.
    levels : list, optional
        Ordered words that are the scores, lowest first. They count as 1, 2, 3 and so on.
    strict : bool
        Raise `IccError` at a doubt about the input, instead of warning.

    Returns
    -------
    Study

    References
    ----------
    Shrout & Fleiss (1979); McGraw & Wong (1996). In R: ``psych::ICC(x, lmer = FALSE)``.

    Examples
    --------
    >>> import icc_port
    >>> study = icc_port.icc([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8],
    ...                       [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]])
    >>> round(study["ICC(A,1)"].estimate, 4)
    0.2898
    """
    check_choice("estimator", estimator, ("auto", "anova", "reml"))
    ratings = as_ratings(data, subject, rater, score, missing, levels=levels, strict=strict)
    study = study_of_ratings(ratings, None if estimator == "auto" else estimator)
    options = {"subject": subject, "rater": rater, "score": score, "levels": levels}
    return replace(study, _call=("icc", {**options, "estimator": estimator, "missing": missing}))


def from_mean_squares(
    *,
    subject: float,
    residual: float,
    n_subjects: int,
    n_raters: int,
    rater: float | None = None,
    interaction: float | None = None,
    n_replicates: int = 1,
) -> Study:
    """The ICCs of a published ANOVA table, as `icc` would give them from the data.

    Parameters
    ----------
    subject, residual : float
        Mean squares. Without `rater` the table is one-way, and `residual` is within subjects.
    n_subjects, n_raters : int
    rater, interaction : float, optional
        Mean squares of a two-way table; `interaction` only with replicates.
    n_replicates : int
        The ratings of each subject by each rater.

    Returns
    -------
    Study
        It has no ratings, and so no robust intervals: the recommended ones assume normal scores.

    Examples
    --------
    >>> import icc_port
    >>> study = icc_port.from_mean_squares(
    ...     subject=11.24, rater=32.49, residual=1.02, n_subjects=6, n_raters=4)
    >>> round(study["ICC(C,1)"].estimate, 2)
    0.71
    """
    n, d = check_count("n_subjects", n_subjects, 2), check_count("n_raters", n_raters, 2)
    m = check_count("n_replicates", n_replicates, 1)
    check_number("n_subjects", n, 2, MAX_SUBJECTS, "[]", hint=" Check that it counts subjects.")
    if (interaction is not None) != (m > 1) or (rater is None and m > 1):
        raise IccError(
            "A table with replicates needs rater=, interaction= and n_replicates= of 2 or more. "
            "Give all three, or neither of the last two."
        )
    given = {"subject": subject, "rater": rater, "interaction": interaction, "residual": residual}
    mean_squares = np.array(
        [
            check_number(f"The {name} mean square", value, 0, 1e300, "[]")
            for name, value in given.items()
            if value is not None or name in ONE_WAY
        ]
    )
    if not mean_squares.any():
        raise IccError("Every mean square is 0: with no variation there is no ICC. Check them.")
    fits: tuple[Fit, Fit | None]
    if rater is None:
        fits = (
            fit_strata(ONE_WAY, one_way_strata(mean_squares, n, n * d), "anova", one_way=True),
            None,
        )
    else:
        fits = studies.fit_table(two_way_strata(mean_squares, n, d, m), "anova")
    return study_of(fits, Sample("mean squares", n, d, n * d * m, 0), d * m, d)


def choose_form(
    *, same_raters: bool, absolute_agreement: bool = True, mean_of_raters: bool = False
) -> str:
    """The form that fits a design, from three plain questions.

    Parameters
    ----------
    same_raters : bool
        Do the same raters score the subjects, so that you know who gave each score?
    absolute_agreement : bool
        Is it an error when one rater scores everyone higher than another does? Say False only
        if the ranking of subjects is all that counts.
    mean_of_raters : bool
        Will the score used in practice be the mean over all the raters, not one rater's?

    Returns
    -------
    str
        A key of `Study`.

    References
    ----------
    McGraw & Wong (1996).

    Examples
    --------
    >>> import icc_port
    >>> icc_port.choose_form(same_raters=True, absolute_agreement=True, mean_of_raters=False)
    'ICC(A,1)'
    """
    answers = (same_raters, absolute_agreement, mean_of_raters)
    if not all(isinstance(answer, bool | np.bool_) for answer in answers):
        raise IccError(f"Answer each question with True or False, not {answers!r}.")
    if not (same_raters or absolute_agreement):
        raise IccError(
            "When each subject has its own raters, their levels cannot be told from error, so "
            "there is no consistency form. Pass absolute_agreement=True."
        )
    model = "1" if not same_raters else "A" if absolute_agreement else "C"
    return f"ICC({model},{'k' if mean_of_raters else 1})"
