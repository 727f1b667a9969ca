"""A row of results: one coefficient by one interval method.

Every output formats these rows, and none works out a result of its own. Each part of a row is
computed when it is first read, so an output pays only for what it shows.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .._estimation.estimate import limits_from_reml
from .._estimation.studies import rater_count
from .._intervals import table
from .._intervals.measurement_error import SEM_METHODS
from .._options import alpha_of
from . import measurement, negative, notes, text
from .values import FTest, Interval, Measure

if TYPE_CHECKING:
    from .coefficient import Coefficient, Psi

FIELDS = ("estimate", "low", "high", "method", "scope", "pvalue", "general_low", "general_high")
TWO_RATERS = (
    "Two raters cannot show how other raters differ, however many subjects there are; an interval "
    "for raters in general can even be too narrow, if others differ in precision or in their use "
    "of the scale."
)


def takes_psi(method: str | None) -> bool:
    return method in table.METHODS and table.METHODS[method].raters == "trained"


def psi_if_used(method: str | None, psi: "Psi") -> "Psi":
    return psi if takes_psi(method) else None


def _assumption(psi: table.PsiRange) -> str:
    return f"assuming a rater-to-error variance ratio of {psi[0]:g} to {psi[1]:g}"


def scope_of(method: str, raters: int, psi: table.PsiRange) -> str:
    """Whom this method's interval for agreement speaks for."""
    return {
        "fixed": f"these {raters:,} raters or occasions",
        "trained": f"other raters, {_assumption(psi)}",
        "random": "raters in general",
    }[table.METHODS[method].raters]


@dataclass(frozen=True, eq=False)
class Row:
    """A coefficient with the interval, test, SEM and words that go with one method."""

    coefficient: "Coefficient"
    confidence_level: float
    method: str  # A key of METHODS that applies to the coefficient.
    null: float = 0.0
    psi: table.PsiRange = table.DEFAULT_PSI
    signed: negative.Signed | None = None  # Set by `reported`, for a clearly negative ICC.

    def by(self, method: str | None) -> "Row":
        """The same coefficient by another method; None is the default one."""
        return replace(self, method=self.coefficient._source.method_of(method), signed=None)

    @cached_property
    def reported(self) -> "Row":
        """The row as people read it: clipped to [0, 1], unless the ICC is clearly negative."""
        source, alpha = self.coefficient._source, alpha_of(self.confidence_level)
        signed = negative.signed_result(source, self.method, alpha, self.psi)
        return self if signed is None else replace(self, signed=signed)

    @cached_property
    def recommended(self) -> "Row":
        return self.by(table.RECOMMENDED).reported

    @property
    def is_recommended(self) -> bool:
        return self.method == self.coefficient._source.recommended[0]

    @cached_property
    def general(self) -> "Row | None":
        """The row for raters in general, where the recommended one is for these raters only."""
        _, *others = self.coefficient._source.recommended
        return self.by(others[0]).reported if others and not self.recommended.signed else None

    @property
    def estimate(self) -> float:
        if self.signed is None:
            return self.coefficient.estimate
        return negative.averaged(self.signed.estimate, self.coefficient.k)

    @cached_property
    def interval(self) -> Interval:
        c, level, signed = self.coefficient, self.confidence_level, self.signed
        if signed is None:
            return c.confidence_interval(level, self.method, psi=psi_if_used(self.method, self.psi))
        low, high = (negative.averaged(limit, c.k) for limit in (signed.low, signed.high))
        return Interval(low, high, signed.method, level)

    @property
    def interval_method(self) -> table.Method:
        return table.METHODS[self.interval.method]

    @cached_property
    def test(self) -> FTest:
        method = self.interval.method
        return self.coefficient.test(self.null, method=method, psi=psi_if_used(method, self.psi))

    @cached_property
    def sem(self) -> Measure:
        method = self.interval.method if self.interval.method in SEM_METHODS else None
        psi = psi_if_used(method, self.psi)
        return self.coefficient.sem(self.confidence_level, method=method, psi=psi)

    @property
    def detectable_change(self) -> Measure:
        return measurement.detectable_change(self.sem, self.confidence_level)

    @property
    def rater_count(self) -> int | None:
        """None unless this is agreement among raters."""
        fit, ratio = self.coefficient._source.fit, self.coefficient._source.ratio
        return int(rater_count(fit, ratio)) if table.AGREEMENT.holds(fit, ratio) else None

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
        values = self.estimate, *self.interval, self.interval.method, self.scope, self.test.pvalue
        return dict(zip(FIELDS, (*values, *general), strict=True))

    def _limits_in_words(self, digits: int) -> str:
        method = self.interval_method
        how = f"{method.title} interval"
        if self.scope and (method.robust or method.raters == "fixed"):
            how += f" for {self.scope}"
        elif method.raters == "trained":
            how += f" {_assumption(self.psi)}"
        if limits_from_reml(self.coefficient._source.fit):
            how += " from the REML fit"
        return f"{text.percent(self.confidence_level)} CI {text.span(self.interval, digits)}, {how}"

    @property
    def sentence(self) -> str:
        """For a paper. A second sentence gives raters in general, if the first does not."""
        c, source = self.coefficient, self.coefficient._source
        digits = text.decimals(self.estimate, 2)
        limits, estimator = self._limits_in_words(digits), text.estimator_title(source.fit)
        if self.signed is None and source.estimate < -text.ROUNDING and c.k == 1:
            limits += f"; {text.fixed(source.estimate, 2)} before it was held at 0"
        if self.signed is not None and not math.isclose(self.signed.estimate, source.estimate):
            estimator = "the method of moments"
        label = f"{c.name}; " if c.name.startswith("ICC(") else ""
        sample = f" from {source.sample}" if source.sample else ""
        sentence = (
            f"The intraclass correlation ({label}{c.description}) was {self.estimate:.{digits}f} "
            f"({limits}), estimated by {estimator}{sample}."
        )
        if self.is_recommended and (general := self.general) is not None:
            why = "; two raters cannot show how others differ" if self.rater_count == 2 else ""
            sentence += (
                f" For {general.scope} the {general.interval_method.title} interval was "
                f"{text.span(general.interval, digits)}{why}."
            )
        return sentence

    @property
    def notes(self) -> tuple[str, ...]:
        """An averaged form speaks of its single-rating form, so that a study says a note once."""
        c, source = self.coefficient, self.coefficient._source
        single = re.sub(r"(?<=[^Q]),[^,]+\)$", ",1)", c.name)
        fit, method, (low, high) = source.fit, self.interval.method, self.interval
        found = [*source.notes, *(source.notes_on_mean if c.k > 1 else ())]
        if self.signed is not None:
            return (*found, notes.NEGATIVE)
        found += notes.ratio_notes(fit, source.ratio, single)
        if low < high and 0 < c.estimate < 1 and c.estimate in (low, high):
            found.append(notes.widened_note(single, method))
        elif not low <= c.estimate <= high and (fit.henderson or method == source.default_method):
            found.append(notes.outside_note(fit, source.ratio, single, method))
        if self.null > 0 and method == "fixed_raters":
            found.append(notes.FIXED_BUT_FOR_THE_TEST)
        return (*found, *notes.method_notes(fit, source.ratio, method, self.psi))


def method_for(coefficient: "Coefficient", method: str) -> str | None:
    """The method if it applies. Else a robust one gives way to `robust`, and any other to None."""
    name = table.canonical(method)
    if name == table.RECOMMENDED or name in coefficient.methods:
        return name
    return "robust" if table.METHODS[name].robust and "robust" in coefficient.methods else None


def rows_of(
    coefficients: Sequence["Coefficient"],
    confidence_level: float,
    method: str | None,
    null: float = 0.0,
    psi: "Psi" = None,
) -> list[Row]:
    """A row for each coefficient. The method must apply to at least one of them."""
    asked = [None if method is None else method_for(c, method) for c in coefficients]
    if method is not None and table.canonical(method) not in asked:
        asked = [method] * len(asked)  # The first coefficient's error says what would apply.
    methods = [c._source.method_of(name) for c, name in zip(coefficients, asked, strict=True)]
    psi_range = table.psi_for(list(dict.fromkeys(methods)), psi)
    return [
        Row(c, confidence_level, name, null, psi_range)
        for c, name in zip(coefficients, methods, strict=True)
    ]
