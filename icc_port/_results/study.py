"""The coefficients of one reliability study."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.ratings import Ratings
from .._doubts import Doubt
from .._errors import IccError
from .._estimation.fit import Fit
from .._estimation.ratios import FORMS, Form, find_form
from .._intervals.table import RECOMMENDED
from .._options import as_list, counted, listing
from . import text
from .anova_table import anova_table, components_series
from .answer import Answer, estimates_table, opening, tests_table
from .coefficient import Coefficient, Psi
from .explaining import Explained
from .frame import forms_frame
from .notes import one_way_advice
from .row import rows_of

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
class Study(text.ShownAsSummary, Explained):
    """The result of `icc`, `gwet` or `from_mean_squares`: a mapping from form to `Coefficient`.

    Forms are found under any of their names and in any letter case: ``"ICC(A,1)"``,
    ``"ICC(2,1)"`` and ``"icc2"`` are one form. A two-way study also has ``"ICC(Q,k)"``, for
    the mean of raters who differ by subject, and with replicates ``"intra-rater, fixed"``, in which
    rater bias is no signal. These two are found by name, but are not among the keys.
    """

    _coefficients: dict[Form, Coefficient]
    _fit: Fit
    _sample: Sample
    _ratings: Ratings | None = None
    _again: "Callable[[Ratings], Study] | None" = None  # The same analysis of other ratings.
    _by_name: dict[Form, Coefficient] = field(default_factory=dict)  # Not among the keys.
    _also_shown: tuple[Form, ...] = ()
    _call: tuple[str, dict[str, object]] = ("icc", {})  # The function and its options.

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def _all(self) -> dict[Form, Coefficient]:
        return self._coefficients | self._by_name

    def _form(self, name: object) -> Form:
        form = find_form(name)
        if form is not None and form in self._all:
            return form
        why, advice = "There is no form", ""
        if form is not None:
            repeats = form.name.startswith("intra-rater")
            needs = "repeated scores" if repeats else "another model or design"
            groups = None if self.estimator == "gwet" else self._fit.groups
            if groups is not None and form.kind != "one-way" and form.name in FORMS:
                needs = needs if repeats else "raters who each score several subjects"
                advice = one_way_advice(groups) if form.kind == "agreement" else ""
            why = f"It takes {needs} to estimate"
        raise _NoSuchForm(f"{why} {name!r}. This study has {listing(self)}.{advice}")

    def __getitem__(self, form: str) -> Coefficient:
        return self._all[self._form(form)]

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
        return self._data.to_frame()

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Findings that can change the conclusion, each once. Most studies have none."""
        return next(iter(self._coefficients.values())).doubts

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """The notes of all forms, each once."""
        return tuple(dict.fromkeys(note for c in self._coefficients.values() for note in c.notes))

    def _named(self, forms: Forms) -> list[Coefficient]:
        """Those of these forms, each once; none if none is named."""
        return [] if forms is None else list(dict.fromkeys(self[name] for name in as_list(forms)))

    def _answer(
        self, confidence_level: float, method: str | None, null: float, psi: Psi, forms: Forms
    ) -> Answer:
        """The result is the first form named, or else the study's main one."""
        named = self._named(forms)
        shown = named or [self._all[form] for form in (*self._coefficients, *self._also_shown)]
        first = 0 if named else shown.index(self._chosen(None))
        return Answer(rows_of(shown, confidence_level, method, null, psi), method, first)

    def to_frame(
        self,
        confidence_level: float = 0.95,
        *,
        method: str | None = None,
        null: float = 0.0,
        psi: Psi = None,
        forms: Forms = None,
    ) -> pd.DataFrame:
        """The estimates, intervals and tests as a table.

        Parameters
        ----------
        confidence_level : float
            Of the two-sided intervals.
        method : str, optional
            The interval and test for the forms it applies to; ``"recommended"`` applies to all.
            Beside ``"robust_fixed"`` or ``"robust_trained"`` the other forms get ``"robust"``, and
            beside any other method they keep their default. The `method` column says which.
        null : float
            The ICC that the one-sided tests are against.
        psi : float or (float, float), optional
            As in `Coefficient.confidence_interval`.
        forms : str or list of str, optional
            The forms to give, under any of their names; by default the study's keys.

        Returns
        -------
        DataFrame
            A row per form: estimate, low, high, method, statistic, df1, df2 and pvalue. With a
            robust method, pvalue is the one that the interval implies, and not that of F.
            Estimates and limits are clipped to [0, 1], except that ``method="recommended"`` gives
            a clearly negative ICC with its sign, and with F limits, as `summary` does.
        """
        chosen = self._named(forms) or list(self._coefficients.values())
        rows = rows_of(chosen, confidence_level, method, null, psi)
        if method == RECOMMENDED:
            rows = [row.reported for row in rows]
        numbers = [
            (r.estimate, *r.interval, r.test.statistic, r.test.df1, r.test.df2, r.test.pvalue)
            for r in rows
        ]
        names = tuple(c.name for c in chosen)
        return forms_frame(names, tuple(row.interval.method for row in rows), np.array(numbers))

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        method: str | None = None,
        null: float = 0.0,
        psi: Psi = None,
        forms: Forms = None,
    ) -> str:
        """The study as text in 80 columns: doubts, the result, every form, components and notes.

        The result is the first of `forms`, or else ICC(A,1).

        Parameters
        ----------
        confidence_level, method, null, psi, forms
            As in `to_frame`, but without a method the recommended one leads.

        Returns
        -------
        str
        """
        answer = self._answer(confidence_level, method, null, psi, forms)
        sections = [opening(answer), *self._sections(answer)]
        return text.page(sections, answer.notes, self.doubts)

    def _sections(self, answer: Answer) -> list[str]:
        estimator = text.estimator_title(self._fit)
        return [
            f"{text.wrapped(self._sample.understood())}\nEstimator: {estimator}",
            estimates_table(answer),
            tests_table(answer),
            text.components_table(self._fit),
        ]
