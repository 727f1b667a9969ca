"""An ICC for each group and score of one table."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from .._data.groups import Grouped, Part, grouped
from .._data.ratings import Missing, validated
from .._fit.fit import Estimator
from .._fit.ratios import FORMS, find_form
from .._inference import methods
from .._results.coefficient import Coefficient, method_for
from .._results.row import FIELDS, Row
from .._results.source import Psi
from .._results.study import Study
from .._util.errors import Doubt, IccError, input_doubt, warn_or_raise
from .._util.messages import count_of, listing, option
from .._util.options import alpha_of, as_list, check_choice, check_null
from .._util.parallel import progress_bar
from .studies import study_of_ratings

_NUMBERS = ("estimate", "low", "high", "robust_low", "robust_high", "sem")
_TEST = ("statistic", "df1", "df2", "pvalue")
_COUNTS = ("n_subjects", "n_raters", "n_ratings", "n_missing")
COLUMNS = (
    *("score", "form", *_NUMBERS[:3], "method", *_NUMBERS[3:], *_TEST, *_COUNTS),
    *("estimator", "status", "doubts", "notes"),
)
RECOMMENDED_COLUMNS = {f"recommended_{name}": name for name in FIELDS}
_MOST_WARNINGS = 3


@dataclass(frozen=True)
class Record:
    """A line of the table. It keeps plain values, so that each group's fit can be freed."""

    group: tuple[Any, ...]
    fields: dict[str, Any]  # those of COLUMNS that have a value, but for the last two
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()
    # Row.fields, by the recommended method and by the one that the command's text leads with.
    recommended: dict[str, Any] = field(default_factory=dict)
    leading: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """What is asked of every part."""

    forms: tuple[str, ...]
    level: float
    method: str | None
    null: float
    psi: methods.PsiRange
    estimator: Estimator | None
    missing: Missing

    def rows(self, part: Part) -> Iterator[Record]:
        study = self._study(part)
        for form in self.forms:
            row = study if isinstance(study, Record) else self._record(study, form)
            fields = {"score": part.score, "form": form, **row.fields}
            yield replace(row, group=part.group, fields=fields)

    def _study(self, part: Part) -> Study | Record:
        """The study, or a row that says why there is none."""
        if (entries := part.entries) is None:
            return _failure(part.status, part.reason)
        observed = entries.scores[~np.isnan(entries.scores)]
        if not observed.size:
            return _failure("empty", "There are no scores.")
        if observed.size > 1 and observed.min() == observed.max():
            return _failure("constant", f"Every score is {observed[0]:g}.")
        try:
            ratings = validated(entries, "keep" if self.missing == "raise" else self.missing)
            if not (ratings.n_missing and self.missing == "raise"):
                return study_of_ratings(ratings, self.estimator)
        except (IccError, np.linalg.LinAlgError) as error:
            return replace(_failure("not_estimable", str(error)), doubts=entries.doubts)
        where = listing(name for name in (*part.group, part.score) if name is not None)
        raise IccError(
            f"{count_of(ratings.n_missing, 'rating')} missing in {where or 'the table'}. Pass "
            f"{option('missing', 'keep')} to use all the others, or "
            f"{option('missing', 'drop_subjects')}."
        )

    def _record(self, study: Study, form: str) -> Record:
        sample = {name: getattr(study, name) for name in (*_COUNTS, "estimator")}
        try:
            record = self._formatted(study[form], incomplete=study.n_missing > 0)
        except (IccError, np.linalg.LinAlgError) as error:
            record = _failure("not_estimable", str(error))
        if any(doubt.kind == "not_converged" for doubt in record.doubts):
            record = Record((), {"status": "not_converged"}, record.doubts)
        return replace(record, fields=record.fields | sample)

    def _formatted(self, coefficient: Coefficient, *, incomplete: bool) -> Record:
        method = None if self.method is None else method_for(coefficient, self.method)
        source = coefficient._source
        row = Row(
            coefficient.name,
            coefficient.k,
            source,
            self.level,
            source.method_of(method),
            self.null,
            self.psi,
        )
        robust, doubts = row.by("robust").interval, coefficient.doubts
        fields = {
            "estimate": row.estimate,
            "robust_low": robust.low,
            "robust_high": robust.high,
            "sem": coefficient.sem(self.level).estimate,
            **{name: getattr(row.test, name) for name in _TEST},
        }
        notes = [note for note in row.reported.notes if note not in doubts]
        leading = (row.recommended if self.method is None else row.reported).fields
        if self.method is not None and method is None:
            fields["status"], leading = "no_interval", {"estimate": leading["estimate"]}
            notes.append(f"Method {self.method!r} does not apply to these ratings.")
        else:
            fields["status"] = "incomplete" if incomplete else "ok"
            fields |= {"low": row.interval.low, "high": row.interval.high, "method": row.method}
        return Record((), fields, doubts, tuple(notes), row.recommended.fields, leading)


def _failure(status: str, reason: str) -> Record:
    return Record((), {"status": status}, notes=(reason,))


def request_of(
    parts: Grouped,
    form: str | Sequence[str] | None,
    level: float,
    method: str | None,
    null: float,
    psi: Psi,
    estimator: Any,
    missing: Missing,
) -> Request:
    """Mistakes in the options are errors, not a status in every row."""
    check_choice("estimator", estimator, ("auto", "anova", "reml"))
    check_choice("missing", missing, get_args(Missing))
    alpha_of(level)
    method = None if method is None else methods.canonical_name(method)
    psi_range = methods.psi_for([method or "the default method"], psi)
    forms = []
    for name in ([] if form is None else as_list(form)) or ["ICC2" if parts.has_raters else "ICC1"]:
        if (found := find_form(name)) is None:
            raise IccError(f"There is no form {name!r}. Use one of {listing(FORMS)}.")
        if found.kind != "one-way" and not parts.has_raters:
            raise IccError(
                f"{found.name} needs raters. Name them with {option('rater')}, or use ICC(1,1)."
            )
        forms.append(found.name)
    chosen = None if estimator == "auto" else estimator
    return Request(tuple(forms), level, method, check_null(null), psi_range, chosen, missing)


def records_of(parts: Grouped, request: Request, progress: bool | None) -> list[Record]:
    rows: list[Record] = []
    with progress_bar(len(parts), "ICC", progress) as bar:
        for part in parts:
            rows += request.rows(part)
            bar.update()
    return rows


def frame_of(parts: Grouped, rows: list[Record]) -> pd.DataFrame:
    """What the file's reader found bears on every row."""
    shared = parts.facts.get("doubts", ())
    records = (
        {**r.fields, "doubts": " ".join((*shared, *r.doubts)), "notes": " ".join(r.notes)}
        for r in rows
    )
    types = dict.fromkeys((*_NUMBERS, *_TEST), "float64") | dict.fromkeys(_COUNTS, "Int64")
    frame = pd.DataFrame(records, columns=list(COLUMNS)).astype(types)
    for column, key in RECOMMENDED_COLUMNS.items():
        values = pd.Series([r.recommended.get(key) for r in rows])
        frame[column] = values if key in ("method", "scope") else values.astype("float64")
    for at, name in enumerate(parts.by):
        taken = name in COLUMNS or name in RECOMMENDED_COLUMNS
        frame.insert(at, f"by_{name}" if taken else name, [r.group[at] for r in rows])
    return frame


def _input_doubts(rows: list[Record]) -> list[Doubt]:
    found = list(dict.fromkeys(d for row in rows for d in row.doubts if d.about_input))
    if len(found) <= _MOST_WARNINGS:
        return found
    cause = f"The input raises {count_of(len(found) - _MOST_WARNINGS, 'more doubt')}."
    return [*found[:_MOST_WARNINGS], input_doubt("more", cause, "See the column 'doubts'.")]


def icc_each(
    data: Any,
    form: str | Sequence[str] | None = None,
    *,
    by: Hashable | Sequence[Hashable] | None = None,
    subject: Hashable | Sequence[Hashable] | None = None,
    rater: Hashable | None = None,
    scores: Hashable | Sequence[Hashable] | None = None,
    confidence_level: float = 0.95,
    method: str | None = None,
    null: float = 0.0,
    psi: Psi = None,
    estimator: Literal["auto", "anova", "reml"] = "auto",
    missing: Missing = "keep",
    levels: Sequence[Hashable] | None = None,
    strict: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """An ICC for each group and score, each as `icc` gives it for those rows alone.

    Parameters
    ----------
    data : table
        Any table that `icc` takes. One from `read_ratings` brings its own roles.
    form : str or list, optional
        By default ``"ICC(A,1)"``, or ``"ICC(1,1)"`` without raters. Several give a row each.
    by : column name or list, optional
        The columns whose values form the groups, such as a criterion or a site.
    subject, rater, scores
        The columns of a long table; `subject` and `scores` may be lists. With `rater`, `scores`
        is by default every other column. With neither, the table is wide: every other column is
        a rater.
    confidence_level, method, null, psi
        As in `Study.to_frame`.
    estimator, missing, levels, strict
        As in `icc`.
    progress : bool, optional
        Show a progress bar; by default, once the work has taken two seconds.

    Returns
    -------
    DataFrame
        The `by` columns (as ``by_method`` and so on if the name is taken), then score, form,
        estimate, low, high, method, robust_low, robust_high, sem, statistic, df1, df2, pvalue,
        n_subjects, n_raters, n_ratings, n_missing, estimator, status, doubts and notes. The
        status is as in `icc_many`, or ``"not_numeric"``; where there is no estimate, the notes
        say why. Last comes the result to report, whatever the `method`: ``recommended_`` and each
        of estimate, low, high, method, scope and pvalue. Where its scope is these raters only,
        recommended_general_low and recommended_general_high are the limits for raters in general.
        The recommended estimate and limits of a clearly negative ICC keep their sign.

    References
    ----------
    Shrout & Fleiss (1979); McGraw & Wong (1996).

    Examples
    --------
    >>> import icc_port
    >>> table = {"item": [1, 1, 2, 2, 3, 3], "judge": list("ababab"),
    ...          "fluency": [1, 2, 4, 4, 8, 7], "safety": [5, 5, 5, 5, 5, 5]}
    >>> each = icc_port.icc_each(table, subject="item", rater="judge")
    >>> each[["score", "estimate", "status"]].round(3)
         score  estimate    status
    0  fluency     0.964        ok
    1   safety       NaN  constant
    """
    parts = grouped(data, by, subject, rater, scores, levels)
    request = request_of(parts, form, confidence_level, method, null, psi, estimator, missing)
    if strict:
        warn_or_raise(parts.facts.get("doubts", ()), strict=True)
    rows = records_of(parts, request, progress)
    warn_or_raise(_input_doubts(rows), strict=strict)
    frame = frame_of(parts, rows)
    frame.attrs["confidence_level"] = confidence_level
    return frame
