"""The coefficients of one reliability study, and what explains them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd

from .._agreement.bland_altman import pair_of
from .._agreement.influence import InfluenceTarget
from .._agreement.raters import pair_table, rater_table, subject_table
from .._data.ratings import Ratings
from .._fit.fit import Fit
from .._fit.ratios import FORMS, Form, find_form
from .._inference.methods import RECOMMENDED
from .._util.errors import Doubt, IccError
from .._util.messages import count_of, listing
from .._util.options import alpha_of, as_list
from . import text
from .coefficient import Coefficient, rows_of
from .limits_of_agreement import LimitsOfAgreement, concordance_of, limits_of
from .notes import one_way_advice
from .row import ResultSet, estimates_table, headline, tests_table
from .source import Psi
from .tables import anova_table, components_series, forms_frame
from .values import Measure

_NO_RATINGS = "Mean squares do not hold the ratings. Use icc() on the data."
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
        raters = "" if self.n_raters is None else f" by {count_of(self.n_raters, 'rater')}"
        subjects = count_of(self.n_subjects, "subject")
        return f"{count_of(self.n_ratings, 'rating')} of {subjects}{raters}"

    def understood(self) -> str:
        raters = "no rater column" if self.n_raters is None else count_of(self.n_raters, "rater")
        return (
            f"Layout: {self.layout}; {count_of(self.n_subjects, 'subject')}, {raters}, "
            f"{count_of(self.n_ratings, 'rating')} used, {self.n_missing:,} missing"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Study(text.ShownAsSummary, Mapping[str, Coefficient]):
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
    ) -> ResultSet:
        """The result is the first form named, or else the study's main one."""
        named = self._named(forms)
        shown = named or [self._all[form] for form in (*self._coefficients, *self._also_shown)]
        first = 0 if named else shown.index(self._chosen(None))
        return ResultSet(rows_of(shown, confidence_level, method, null, psi), method, first)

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
        sections = [headline(answer), *self._sections(answer)]
        return text.page(sections, answer.notes, self.doubts)

    def _sections(self, answer: ResultSet) -> list[str]:
        estimator = text.estimator_title(self._fit)
        return [
            f"{text.wrapped(self._sample.understood())}\nEstimator: {estimator}",
            estimates_table(answer),
            tests_table(answer),
            text.components_table(self._fit),
        ]

    @property
    def _data(self) -> Ratings:
        if self._ratings is None:
            raise IccError(_NO_RATINGS)
        return self._ratings

    def _chosen(self, form: str | None) -> Coefficient:
        """The form named; else ICC(A,1); else, in a study without it, the first."""
        if form is not None:
            return self[form]
        return self["ICC(A,1)" if "ICC(A,1)" in self else next(iter(self))]

    def _target(self, form: str | None) -> InfluenceTarget:
        c, again = self._chosen(form), self._again
        if again is None:
            raise IccError(_NO_RATINGS)
        fit, ratio = c._source.fit, c._source.ratio
        return InfluenceTarget(
            c.name, c.estimate, fit, ratio, c.k, lambda part: again(part)[c.name].estimate
        )

    def raters(
        self, form: str | None = None, confidence_level: float = 0.95, *, exact: bool = False
    ) -> pd.DataFrame:
        """Each rater's offset and error, and the ICC without them.

        Parameters
        ----------
        form : str, optional
            The form for `icc_without`: by default ICC(A,1), or the first of a study without it.
        confidence_level : float
            Of the intervals.
        exact : bool
            Refit without every rater, however long it takes. Otherwise, in a large study with
            gaps, only the most influential are refitted.

        Returns
        -------
        DataFrame
            A row per rater. ``attrs`` holds the `form`, its `estimate`, the number of `sets` of
            raters linked by shared subjects, and any `notes`. Every ICC is clipped to [0, 1].

            - `n`, `mean`: of the rater's scores.
            - `offset`, `offset_low`, `offset_high`: how far above the mean of these raters they
              score the same subject. Offsets sum to zero among raters linked by shared subjects.
              The interval assumes neither normal scores nor equal errors; for two raters it is
              half the paired t interval. NaN for a rater who shares no subject.
            - `bias`, `bias_low`, `bias_high`: the predicted random effect, against the average of
              raters in general. It is shrunk towards 0, and with few raters its interval is wide.
            - `error_sd`: the scatter of one score about the subject's true score, after the bias.
              NaN for a rater who shares under two subjects, or whose scores hardly vary.
            - With replicates, `repeat_sd`, `intra_icc`, `intra_low` and `intra_high`: the scatter
              of the rater's repeated scores, and ICC(A,1) of their own table of subjects by trials.
              Trials follow a column that numbers them, or else the order of the rows. With
              unequal numbers of repeats it is ICC(1,1). These limits are R's.
            - `intra_recommended_low`, `intra_recommended_high`: the interval to report for
              `intra_icc`. Where `intra_recommended_fixed` is true it is for these trials only.
            - `icc_without`: NaN if too little is left, as with two raters.
            - `approximate`: whether `icc_without` is an approximation.

        References
        ----------
        In R: ``lme4::ranef`` for the bias, and ``nlme::lme`` with ``varIdent`` for the error.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc(icc_port.read_ratings("examples/shrout_fleiss.csv"))
        >>> study.raters()[["offset", "error_sd", "icc_without"]].round(3).to_numpy()
        array([[ 2.375,  1.009,  0.345],
               [-2.792,  0.524,  0.401],
               [-0.958,  0.574,  0.24 ],
               [ 1.375,  1.632,  0.224]])
        """
        alpha, target = alpha_of(confidence_level), self._target(form)
        return rater_table(self._data, self._fit, target, alpha, exact=exact)

    def subjects(self, form: str | None = None, *, exact: bool = False) -> pd.DataFrame:
        """Each subject's scores, and the ICC without them.

        Parameters
        ----------
        form, exact
            As in `raters`.

        Returns
        -------
        DataFrame
            A row per subject: the `n`, `mean` and `sd` of its scores, `icc_without`, and whether
            that is `approximate`. One score has no `sd`. ``attrs`` holds the `form`, its
            `estimate` and any `notes`. Every ICC is clipped to [0, 1].

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc([[3, 5], [4, 3], [5, 4], [4, 4], [30, 31]])
        >>> study.subjects()["icc_without"].round(2).tolist()
        [1.0, 1.0, 1.0, 1.0, 0.0]
        """
        return subject_table(self._data, self._target(form), exact=exact)

    def pairs(self) -> pd.DataFrame:
        """Each pair of raters, on the subjects that both scored.

        With replicates, every figure is for one score from each rater.

        Returns
        -------
        DataFrame
            A row per pair with a subject in common, indexed by `rater_a` and `rater_b`: the number
            `n` of those subjects; the `bias` and `sd` of a's score less b's; Pearson's
            `correlation`; Lin's `concordance`; and the pair's own ICC(A,1) and ICC(C,1) by ANOVA,
            as `icc` and `icc_consistency`. What one subject cannot give is NaN.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc({"Ann": [2, 5, 8, 4], "Bob": [3, 5, 7, 6], "Cy": [6, 9, 13, 8]})
        >>> study.pairs()[["n", "bias", "icc"]].round(2)
                         n  bias   icc
        rater_a rater_b
        Ann     Bob      4 -0.50  0.83
                Cy       4 -4.25  0.45
        Bob     Cy       4 -3.75  0.35
        """
        return pair_table(self._data)

    def limits_of_agreement(
        self,
        a: Hashable | None = None,
        b: Hashable | None = None,
        confidence_level: float = 0.95,
        *,
        proportion: float = 0.95,
        log: bool = False,
    ) -> LimitsOfAgreement:
        """Bland and Altman's bias and limits of agreement, for rater a's score less rater b's.

        The subjects that both scored are used. Repeated scores count as replicates of a value
        that does not change, and the limits are still for one score from each rater.

        Parameters
        ----------
        a, b : rater labels
            They may be left out if the study has two raters.
        confidence_level : float
            Of the intervals round the bias and round each limit.
        proportion : float
            The share of differences that the limits enclose.
        log : bool
            Work on logarithms, for an error in proportion to the score. The bias and the limits
            are then ratios of a's score to b's.

        Returns
        -------
        LimitsOfAgreement
            Its `bias`, `lower` and `upper` are each a `Measure`. Its `doubts` say when the error
            grows with the score.

        References
        ----------
        Bland & Altman (1999); Zou (2013) for the intervals. In R: ``SimplyAgree::agree_reps``.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc({"Ann": [12, 15, 19, 24, 30], "Bob": [11, 16, 17, 23, 27]})
        >>> upper = study.limits_of_agreement("Ann", "Bob").upper
        >>> print(f"{upper:.1f} ({upper.low:.1f} to {upper.high:.1f})")
        4.1 (2.4 to 9.7)
        """
        return limits_of(pair_of(self._data, a, b, log=log), proportion, confidence_level)

    def concordance(
        self, a: Hashable | None = None, b: Hashable | None = None, confidence_level: float = 0.95
    ) -> Measure:
        """Lin's concordance correlation: how closely two raters' scores follow the line a = b.

        Parameters
        ----------
        a, b : rater labels
            They may be left out if the study has two raters.
        confidence_level : float
            Of the interval, which assumes normal scores. With replicates it is conservative: it
            is as wide as if each subject had one score from each rater.

        Returns
        -------
        Measure

        References
        ----------
        Lin (1989, 2000). In R: ``epiR::epi.ccc``.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc({"Ann": [12, 15, 19, 24, 30], "Bob": [11, 16, 17, 23, 27]})
        >>> round(study.concordance(), 3)
        0.957
        """
        return concordance_of(pair_of(self._data, a, b), confidence_level)

    def to_html(
        self,
        path: str | PathLike[str] | None = None,
        confidence_level: float = 0.95,
        *,
        form: str | Sequence[str] | None = None,
        method: str | None = None,
        null: float = 0.0,
        psi: Psi = None,
        pair: Sequence[Hashable] | None = None,
        log: bool = False,
        title: str = "Reliability report",
    ) -> str:
        """The study as one self-contained page, to send to a co-author or to print.

        It has the doubts, the result, how the data were read, every form, the plots, the rater
        table, the limits of agreement of two raters, and a paragraph for a methods
        section. It runs no script and loads nothing. Without matplotlib it has no plots, and says
        so. The plots show the scores and some subjects' labels.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to. An existing file is replaced only if it is an HTML page.
        confidence_level, method, null, psi
            As in `to_frame`, but without a method the recommended one leads. The headline, the
            test, the error in the scores' units and the paragraph all follow the one method.
        form : str or list of str, optional
            The forms to show, the first being the one reported. By default all are shown, and
            ICC(A,1) is reported.
        pair : two rater labels, optional
            Whose limits of agreement to show. A study of two raters has them without it.
        log : bool
            Give those limits as ratios.
        title : str

        Returns
        -------
        str
            The page.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc(icc_port.read_ratings("examples/shrout_fleiss.csv"))
        >>> "ICC(A,1) = 0.290" in study.to_html()
        True
        """
        # The page is drawn with the plots, which are built on the results.
        from .._page.page import page_of

        return page_of(self, path, confidence_level, form, method, null, psi, pair, log, title)
