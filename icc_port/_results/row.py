"""Rows of results, each one coefficient by one interval method, and those that an output shows.

Every output only formats these rows. Each part of a row is computed when it is first read.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from .._fit.rater_models import rater_count
from .._fit.ratios import find_form
from .._inference.advice import TWO_RATERS, psi_assumption, scope_of
from .._inference.methods import (
    AGREEMENT,
    DEFAULT_PSI,
    LATENT_AGREEMENT,
    METHODS,
    RECOMMENDED,
    Method,
    PsiRange,
)
from .._util.errors import Doubt
from .._util.messages import listing
from .._util.options import alpha_of
from . import notes, text
from .derived import detectable_change, sem
from .source import FittedRatio, NegativeIcc, Psi, negative_icc, signed_spearman_brown
from .values import FTest, Interval, Measure, scale_of

FIELDS = ("estimate", "low", "high", "method", "scope", "pvalue", "general_low", "general_high")
SCALE_FIELDS = ("scale", "family", "link", "approximation", "observed_estimate")
# Shorter words for the table of forms, which fits two intervals in 80 columns.
_BRIEF = {"different raters": "own raters", "raters fixed": "no bias", "Gwet's model 3": "Gwet's"}


def takes_psi(method: str | None) -> bool:
    """Whether the method is for trained raters, and so assumes a range of ψ."""
    return method in METHODS and METHODS[method].raters == "trained"


def psi_if_used(method: str | None, psi: Psi) -> Psi:
    return psi if takes_psi(method) else None


class ResultRow(Protocol):
    """What the writers read of any coefficient by one method: an ICC's `Row`, or a `KappaRow`."""

    @property
    def name(self) -> str: ...
    @property
    def description(self) -> str: ...
    @property
    def estimate(self) -> float: ...
    @property
    def method(self) -> str: ...
    @property
    def interval(self) -> Interval: ...
    @property
    def test(self) -> FTest: ...
    @property
    def fields(self) -> dict[str, Any]: ...
    @property
    def sentence(self) -> str: ...
    @property
    def reported(self) -> "ResultRow": ...
    @property
    def recommended(self) -> "ResultRow": ...


@dataclass(frozen=True, eq=False)
class Row:
    """An ICC with the interval, test, SEM and words that go with one method."""

    name: str
    k: float  # The number of ratings that are averaged.
    source: FittedRatio
    confidence_level: float
    method: str  # A key of METHODS that applies to the coefficient.
    null: float = 0.0  # The ICC that the test is against.
    psi: PsiRange = DEFAULT_PSI  # Read only by the methods for trained raters.
    signed: NegativeIcc | None = None  # Set by `reported`, for a clearly negative ICC.

    def by(self, method: str | None) -> "Row":
        """The same coefficient by another method; None is the default one."""
        return replace(self, method=self.source.method_of(method), signed=None)

    @cached_property
    def reported(self) -> "Row":
        """The row as people read it: clipped to [0, 1], unless the ICC is clearly negative."""
        source, alpha = self.source, alpha_of(self.confidence_level)
        signed = negative_icc(source, self.method, alpha, self.psi)
        return self if signed is None else replace(self, signed=signed)

    @cached_property
    def recommended(self) -> "Row":
        return self.by(RECOMMENDED).reported

    @property
    def is_recommended(self) -> bool:
        return self.method == self.source.recommended[0]

    @cached_property
    def general(self) -> "Row | None":
        """The row for raters in general, where the recommended one is for these raters only."""
        _, *others = self.source.recommended
        return self.by(others[0]).reported if others and not self.recommended.signed else None

    @property
    def description(self) -> str:
        return self.source.description(self.k)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return self.source.doubts

    @property
    def pvalue(self) -> float:
        return self.test.pvalue

    @property
    def estimate(self) -> float:
        if self.signed is None:
            return self.source.clipped_estimate(self.k)
        return signed_spearman_brown(self.signed.estimate, self.k)

    @cached_property
    def interval(self) -> Interval:
        level, signed = self.confidence_level, self.signed
        if signed is None:
            return self.source.interval(
                self.k, level, self.method, psi_if_used(self.method, self.psi)
            )
        low, high = (signed_spearman_brown(limit, self.k) for limit in (signed.low, signed.high))
        return Interval(low, high, signed.method, level)

    @property
    def interval_method(self) -> Method:
        return METHODS[self.interval.method]

    @cached_property
    def test(self) -> FTest:
        method = self.interval.method
        return self.source.test(self.k, self.null, method, psi_if_used(method, self.psi))

    @cached_property
    def sem(self) -> Measure:
        method = self.interval.method if self.interval_method.sem else None
        psi = psi_if_used(method, self.psi)
        return sem(self.source, self.k, self.confidence_level, method, psi)

    @property
    def detectable_change(self) -> Measure:
        return detectable_change(self.sem, self.confidence_level)

    @property
    def rater_count(self) -> int | None:
        """The number of raters if this is agreement among raters, and otherwise None."""
        fit, ratio = self.source.fit, self.source.ratio
        agreement = AGREEMENT.is_met(fit.kind, ratio) or LATENT_AGREEMENT.is_met(fit.kind, ratio)
        return int(rater_count(fit, ratio)) if agreement else None

    @property
    def scope(self) -> str | None:
        """The raters that an interval for agreement speaks for; None for other intervals."""
        if self.rater_count is None or self.signed is not None:
            return None
        return scope_of(self.interval.method, self.rater_count, self.psi)

    @property
    def fields(self) -> dict[str, Any]:
        """FIELDS as plain values, for tables and JSON. None where one does not apply."""
        general = (None, None) if self.general is None else self.general.interval
        values = self.estimate, *self.interval, self.interval.method, self.scope, self.pvalue
        return dict(zip(FIELDS, (*values, *general), strict=True))

    @property
    def scale_fields(self) -> dict[str, Any]:
        """SCALE_FIELDS as plain values, on the latent scale; otherwise nothing."""
        if (scale := scale_of(self.source.fit)) is None:
            return {}
        observed = self.source.observed_estimate(self.k)
        values = "latent", scale.family, scale.link, scale.approximation, observed
        return dict(zip(SCALE_FIELDS, values, strict=True))

    @property
    def on_observed_scale(self) -> list[str]:
        """A sentence with the ICC that a latent model implies for the scores, if it has one."""
        if math.isnan(observed := self.scale_fields.get("observed_estimate", math.nan)):
            return []
        return [f"On the observed scale the model implies {text.icc_text(observed, 2)}."]

    def _limits_in_words(self, digits: int) -> str:
        method = self.interval_method
        how = f"{method.title} interval"
        if self.scope and (method.robust or method.latent or method.raters == "fixed"):
            how += f" for {self.scope}"
        elif method.raters == "trained":
            how += f" {psi_assumption(self.psi)}"
        if self.source.fit.kind.limits_from_reml:
            how += " from the REML fit"
        limits = text.interval_text(self.interval, digits)
        return f"{text.percent(self.confidence_level)} CI {limits}, {how}"

    @property
    def sentence(self) -> str:
        """The result for a paper, with a second sentence for raters in general if need be."""
        source = self.source
        digits = text.decimals(self.estimate, 2)
        limits, estimator = self._limits_in_words(digits), text.estimator_title(source.fit)
        if self.signed is None and source.estimate < -text.ROUNDING and self.k == 1:
            limits += f"; {text.icc_text(source.estimate, 2)} before it was held at 0"
        if self.signed is not None and not math.isclose(self.signed.estimate, source.estimate):
            estimator = "the method of moments"
        label = f"{self.name}; " if source.form is not None and source.form.model else ""
        sample = f" from {source.sample}" if source.sample else ""
        sentence = (
            f"The intraclass correlation ({label}{self.description}) was "
            f"{self.estimate:.{digits}f} ({limits}), estimated by {estimator}{sample}."
        )
        if self.is_recommended and (general := self.general) is not None:
            why = "; two raters cannot show how others differ" if self.rater_count == 2 else ""
            sentence += (
                f" For {general.scope} the {general.interval_method.title} interval was "
                f"{text.interval_text(general.interval, digits)}{why}."
            )
        return " ".join([sentence, *self.on_observed_scale])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done and assumed. They name the single-rating form, so a study has each once."""
        source, single = self.source, self.source.name(1)
        fit, method, (low, high) = source.fit, self.interval.method, self.interval
        found = [*source.notes, *(source.notes_on_mean if self.k > 1 else ())]
        if self.signed is not None:
            return (*found, notes.NEGATIVE)
        if fit.latent and (self.k > 1 or source.averages_some_terms):
            found.append(notes.LATENT_MEAN)
        if fit.latent and low == 0:
            rejects = replace(self, null=0.0).pvalue < alpha_of(self.confidence_level) / 2
            found += [notes.NO_LOWER_LIMIT] if rejects else []
        found += notes.ratio_notes(fit, source.ratio, single)
        if low < high and 0 < self.estimate < 1 and self.estimate in (low, high):
            found.append(notes.widened_note(single, method))
        elif not low <= self.estimate <= high and (
            fit.kind.henderson or method == source.default_method
        ):
            found.append(notes.outside_note(fit, source.ratio, single, method))
        return (*found, *notes.method_notes(fit, source.ratio, method, self.psi, self.null))


@dataclass(frozen=True, eq=False)
class ResultSet:
    """The rows that were asked for, and which of them is the result to open with."""

    asked: Sequence[Row]  # By the method asked for or else the default, and clipped.
    method: str | None  # As it was given. Without one, the recommended method leads.
    first: int = 0  # The position of the result among the rows.

    @cached_property
    def rows(self) -> list[Row]:
        return [row.recommended if self.method is None else row.reported for row in self.asked]

    @property
    def result(self) -> Row:
        return self.rows[self.first]

    @cached_property
    def is_recommended(self) -> bool:
        return all(row.is_recommended for row in self.rows)

    @cached_property
    def compared(self) -> list[Row]:
        """Beside recommended rows, the conventional ones; beside others, the recommended ones."""
        if self.is_recommended and not self.result.source.fit.latent:
            return [row.by(None).reported for row in self.rows]
        return [row.recommended for row in self.rows]

    @property
    def compared_title(self) -> str | None:
        """The heading of the `compared` intervals; None if they equal those of `rows`."""
        if [row.interval for row in self.rows] == [row.interval for row in self.compared]:
            return None
        return "Conventional" if self.is_recommended else "Recommended"

    @property
    def notes(self) -> list[str]:
        rows = (*self.rows, *self.compared)
        return list(dict.fromkeys(note for row in rows for note in row.notes))

    @property
    def form_and_scope(self) -> str:
        description, scope = self.result.description, self.result.scope
        return description if scope is None else f"{description}, for {scope}"

    @property
    def beside(self) -> list[str]:
        """The sentences that follow the result: any recommended interval that it is not."""
        result, general = self.result, self.result.general
        lines = []
        if (recommended := result.recommended).interval != result.interval:
            scope = "" if recommended.scope is None else f", for {recommended.scope}"
            lines.append(f"Recommended{scope}: {limits_and_method(recommended)}.")
        if general is not None and general.interval != result.interval:
            lead = "For" if result.is_recommended else "Recommended, for"
            lines.append(f"{lead} {general.scope}: {limits_and_method(general)}.")
        if general is not None and result.rater_count == 2:
            lines.append(TWO_RATERS)
        if not METHODS[recommended.method].robust and not result.source.fit.latent:
            lines.append("Without the ratings, every interval assumes normal scores.")
        return [*lines, *result.on_observed_scale]

    @property
    def legend(self) -> str:
        """The sentences under the table of forms, on scopes and on the second column of limits."""
        sentences = [
            f"The agreement intervals are for {scope}."
            for scope in dict.fromkeys(row.scope for row in self.rows)
            if scope not in (None, self.result.scope)
        ]
        if self.compared_title is not None:
            methods = listing(dict.fromkeys(r.interval.method for r in self.compared), show=str)
            sentences.append(
                f"The conventional column ({methods}) is for comparison with other software. "
                "It can be too narrow with skewed scores or few raters."
                if self.is_recommended
                else f"The recommended column is by {methods}."
            )
        return " ".join(sentences)


def limits_and_method(row: ResultRow) -> str:
    return f"{text.interval_text(row.interval)} ({row.interval.method})"


def form_names(row: Row) -> str:
    """The row's form in both notations, as in ICC(A,1) = ICC(2,1)."""
    name = row.name
    form = find_form(name)
    return f"{name} = {form.other_name}" if form is not None and form.other_name else name


def headline(results: ResultSet, *, with_conventional: bool = False) -> str:
    """The lines that open a summary. `with_conventional` adds R's interval, if no table has it."""
    result, compared = results.result, results.compared[results.first]
    lines = [
        f"{result.name} = {text.icc_text(result.estimate)}, "
        f"{text.percent(result.confidence_level)} interval {limits_and_method(result)}",
        f"Form: {results.form_and_scope}",
        *results.beside,
    ]
    shown = result.interval, (result.general or result).interval
    if with_conventional and results.is_recommended and compared.interval not in shown:
        lines.append(f"Conventional, for comparison only: {limits_and_method(compared)}.")
    return "\n".join(map(text.wrapped, lines))


def estimates_table(results: ResultSet) -> str:
    level = text.percent(results.result.confidence_level)
    header = ["Form", "Meaning", "k", "ICC", f"{level} interval"]
    lines = []
    for row in results.rows:
        kind, k = row.source.kind, row.k
        numbers = f"{k:.3g}", text.icc_text(row.estimate), text.interval_text(row.interval)
        lines.append([form_names(row), _BRIEF.get(kind, kind), *numbers])
    if results.compared_title is not None:
        header.append(results.compared_title)
        for line, row in zip(lines, results.compared, strict=True):
            line.append(text.interval_text(row.interval))
    table = text.table(header, lines, "<<>><<"[: len(header)])
    return f"{table}\n{text.wrapped(results.legend)}".rstrip()


def pvalue_table(results: ResultSet) -> str:
    """Each form's test as text. A robust p-value is not from F, so it has no F beside it."""
    with_f = not all(row.interval_method.robust for row in results.rows)
    statistics = ["F", "df1", "df2"] if with_f else []
    if results.result.interval_method.latent:
        statistics = ["Chi-square"]
    lines = []
    for row in results.rows:
        test = row.test
        cells = [text.number_text(value) for value in (test.statistic, test.df1, test.df2)]
        if row.interval_method.robust:
            cells = [""] * len(cells)
        cells = cells[: len(statistics)]
        lines.append([row.name, row.interval.method, *cells, text.pvalue_text(test.pvalue)])
    header = ["Form", "Interval method", *statistics, f"p (ICC > {results.result.null:g})"]
    return text.table(header, lines, "<<" + ">" * (len(header) - 2))
