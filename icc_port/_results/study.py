"""The coefficients of one reliability study."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.ratings import Ratings
from .._errors import IccError
from .._estimation.fit import Fit
from .._estimation.ratios import Form, find_form
from .._intervals import table
from .._options import as_list, counted, listing
from . import text
from .anova_table import anova_table, components_series
from .coefficient import Coefficient, Psi
from .frame import forms_frame
from .notes import trained_note
from .values import FTest, Interval

Forms = str | Sequence[str] | None


class _NoSuchForm(IccError, KeyError):
    """A KeyError too, so that `in` and `get` work."""

    __str__ = IccError.__str__


@dataclass(frozen=True)
class Sample:
    layout: str
    n_subjects: int
    n_raters: int | None
    n_ratings: int
    n_missing: int

    def __str__(self) -> str:
        raters = "" if self.n_raters is None else f" by {counted(self.n_raters, 'rater')}"
        return (
            f"{counted(self.n_ratings, 'rating')} of {counted(self.n_subjects, 'subject')}{raters}"
        )

    def understood(self) -> str:
        raters = "no rater column" if self.n_raters is None else counted(self.n_raters, "rater")
        return (
            f"Layout: {self.layout}; {counted(self.n_subjects, 'subject')}, {raters}, "
            f"{counted(self.n_ratings, 'rating')} used, {self.n_missing:,} missing"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Study(text.ShownAsSummary, Mapping[str, Coefficient]):
    """The result of `icc`, `gwet` or `from_mean_squares`: a mapping from form to `Coefficient`.

    Forms are found under any of their names and in any letter case: ``"ICC(A,1)"``,
    ``"ICC(2,1)"`` and ``"icc2"`` are one form.
    """

    _coefficients: dict[Form, Coefficient]
    _fit: Fit
    _sample: Sample
    _ratings: Ratings | None = None

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def _form(self, name: object) -> Form:
        form = find_form(name)
        if form is None or form not in self._coefficients:
            why = "There is no form"
            if form is not None:
                needs = (
                    "repeated scores" if form.name == "intra-rater" else "another model or design"
                )
                why = f"It takes {needs} to estimate"
            raise _NoSuchForm(f"{why} {name!r}. This study has {listing(self)}.")
        return form

    def __getitem__(self, form: str) -> Coefficient:
        return self._coefficients[self._form(form)]

    def __iter__(self) -> Iterator[str]:
        return (form.name for form in self._coefficients)

    def __len__(self) -> int:
        return len(self._coefficients)

    @property
    def estimator(self) -> str:
        """``"anova"``, ``"reml"`` or ``"gwet"``."""
        return self._fit.estimator

    @property
    def components(self) -> "pd.Series[float]":
        """The variance components. Moment estimates may be negative."""
        return components_series(self._fit)

    @property
    def anova(self) -> pd.DataFrame:
        """The ANOVA table; for unbalanced two-way data, the equivalent strata of the REML fit."""
        return anova_table(self._fit)

    @property
    def n_subjects(self) -> int:
        return self._sample.n_subjects

    @property
    def n_raters(self) -> int | None:
        """None for long data without a rater column."""
        return self._sample.n_raters

    @property
    def n_ratings(self) -> int:
        """The number of scores used."""
        return self._sample.n_ratings

    @property
    def n_missing(self) -> int:
        """Blank scores, and subject by rater cells with no row."""
        return self._sample.n_missing

    @property
    def ratings(self) -> pd.DataFrame:
        """The scores used, in long form: `subject`, `rater` if known, and `score`."""
        if self._ratings is None:
            raise IccError("Mean squares do not hold the ratings. Use icc() on the data.")
        return self._ratings.to_frame()

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """The notes of all forms, each once."""
        return tuple(dict.fromkeys(note for c in self._coefficients.values() for note in c.notes))

    def _rows(
        self, confidence_level: float, method: str | None, null: float, psi: Psi, forms: Forms
    ) -> dict[Form, tuple[Coefficient, Interval, FTest]]:
        chosen = self._coefficients
        if forms is not None:
            wanted = [self._form(name) for name in as_list(forms)]
            chosen = {form: chosen[form] for form in wanted} or chosen
        served = list(chosen.values())
        if method is not None:
            # If the method serves no form, the first one's error says which would.
            served = [c for c in served if table.canonical(method) in c.methods] or served
        return {
            form: (
                c,
                c.confidence_interval(confidence_level, method, psi=psi)
                if c in served
                else c.confidence_interval(confidence_level),
                c.test(null),
            )
            for form, c in chosen.items()
        }

    def to_frame(
        self,
        confidence_level: float = 0.95,
        *,
        method: str | None = None,
        null: float = 0.0,
        psi: Psi = None,
        forms: Forms = None,
    ) -> pd.DataFrame:
        """A row per form: estimate, low, high, method, statistic, df1, df2 and pvalue.

        `method` is used for the forms it applies to. The others keep their default, and the
        `method` column says which.
        """
        rows = self._rows(confidence_level, method, null, psi, forms)
        numbers = [
            (
                c.estimate,
                interval.low,
                interval.high,
                test.statistic,
                test.df1,
                test.df2,
                test.pvalue,
            )
            for c, interval, test in rows.values()
        ]
        forms = tuple(form.name for form in rows)
        methods = tuple(interval.method for _, interval, _ in rows.values())
        return forms_frame(forms, methods, np.array(numbers))

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        method: str | None = None,
        null: float = 0.0,
        psi: Psi = None,
        forms: Forms = None,
    ) -> str:
        """The study as text in 80 columns. The arguments are those of `to_frame`."""
        rows = self._rows(confidence_level, method, null, psi, forms)
        estimates = (
            (
                " = ".join(filter(None, (form.name, form.other_name))),
                c.description,
                f"{c.estimate:.3f}",
                text.span(interval),
            )
            for form, (c, interval, _) in rows.items()
        )
        tests = (
            (form.name, interval.method, *text.f_test_cells(test))
            for form, (_, interval, test) in rows.items()
        )
        level, estimator = text.percent(confidence_level), text.estimator_title(self._fit)
        found = (c._notes_at(confidence_level, interval.method) for c, interval, _ in rows.values())
        notes = list(dict.fromkeys(note for own in found for note in own))
        if any(interval.method == "trained_raters" for _, interval, _ in rows.values()):
            notes.append(trained_note(table.psi_for(["trained_raters"], psi)))
        sections = [
            f"{text.wrapped(self._sample.understood())}\nEstimator: {estimator}",
            text.table(("Form", "Meaning", "ICC", f"{level} interval"), estimates, "<<><"),
            text.table(
                ("Form", "Interval method", "F", "df1", "df2", f"p (ICC > {null:g})"),
                tests,
                "<<>>>>",
            ),
            text.components_table(self._fit),
        ]
        return text.page(sections, notes)
