"""What the page says, as plain text, tables and pictures."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from .. import plot
from .._doubts import Doubt
from .._errors import IccError
from .._intervals.table import METHODS, canonical
from .._plots.canvas import require_matplotlib
from .._plots.rows import height_for
from .._results import text
from .._results.agreement import LimitsOfAgreement
from .._results.captioned import Captioned, Figures, icc_cell, label_text, measures_table
from .._results.coefficient import Coefficient, Psi
from .._results.rater_text import rater_tables
from .._results.study import Study
from .._results.study_text import Rows
from .._results.values import Interval
from . import methods
from .pictures import picture

_MOST_RATERS_LISTED, _MOST_PAIRS_LISTED = 60, 15
_HEIGHT = 3.3  # inches


@dataclass(frozen=True)
class Picture:
    svg: str
    caption: str


@dataclass(frozen=True, eq=False)
class Report:
    """The library and the command each give the last four fields in their own words."""

    study: Study
    title: str
    level: float
    forms: Sequence[str] | None  # The first is the one reported.
    method: str | None
    psi: Psi
    named_limits: LimitsOfAgreement | None
    reading: Sequence[str]
    given_doubts: Sequence[Doubt]
    commands: Sequence[tuple[str, str]]  # A sentence, and the code that it introduces.
    worded: Callable[[str], str] = str

    @cached_property
    def _rows(self) -> Rows:
        study = self.study
        shown = self.forms or [*study, *(form.name for form in study._also_shown)]
        return study._rows(self.level, self.method, 0.0, self.psi, shown)

    @cached_property
    def coefficient(self) -> Coefficient:
        return self.study._chosen(self.forms[0] if self.forms else None)

    @cached_property
    def interval(self) -> Interval:
        """The one asked for, where it applies; otherwise the safest."""
        found = next(interval for c, interval, _ in self._rows.values() if c is self.coefficient)
        if self.method is not None and found.method == canonical(self.method):
            return found
        return self.coefficient._safest_interval(self.level) or found

    @property
    def headline(self) -> tuple[str, str]:
        how = METHODS[self.interval.method].title
        return (
            f"{self.coefficient.name} = {text.fixed(self.coefficient.estimate)}",
            f"{text.percent(self.level)} interval {text.span(self.interval)} ({how}); "
            f"{self.coefficient.description}",
        )

    @property
    def doubts(self) -> list[str]:
        """The study's own, then any other kind that the limits of agreement raise."""
        kinds = {doubt.kind for doubt in self.given_doubts}
        more = () if self.limits is None else self.limits.doubts
        return [*self.given_doubts, *(self.worded(d) for d in more if d.kind not in kinds)]

    @property
    def estimates(self) -> Captioned:
        level, rows = text.percent(self.level), []
        for form, (c, interval, _) in self._rows.items():
            name = " = ".join(filter(None, (form.name, form.other_name)))
            safest = c._safest_interval(self.level) or interval
            own = f"{text.span(interval)}\n{METHODS[interval.method].title}"
            rows.append(
                (f"{name}\n{c.description}", text.fixed(c.estimate), own, text.span(safest))
            )
        caption = f"Estimated by {text.estimator_title(self.study._fit)}"
        header = (
            "Form",
            "ICC",
            f"{level} interval",
            f"{safest.method.capitalize()} {level} interval",
        )
        return Captioned(caption, header, rows, "<><<")

    @property
    def advice(self) -> str:
        return text.which_to_report(self.coefficient._source.safest_method or "mls")

    @property
    def errors(self) -> Captioned:
        c, level = self.coefficient, text.percent(self.level)
        measures = {
            "Standard error of measurement": c.sem(self.level),
            f"Minimal detectable change ({level})": c.minimal_detectable_change(self.level),
        }
        caption = f"The error of {c.name} in the scores' own units, if errors are normal"
        return measures_table(caption, measures, Figures(min(measures.values())))

    @property
    def components(self) -> Captioned:
        rows = [(str(name), text.figure(value)) for name, value in self.study.components.items()]
        return Captioned("Variance components", ("Component", "Variance"), rows, "<>")

    @cached_property
    def _raters(self) -> pd.DataFrame | str:
        """The table, or why there is none."""
        try:
            return self.study.raters(self.coefficient.name, self.level)
        except IccError as error:
            return self.worded(f"There is no rater table. {error}")

    @property
    def rater_tables(self) -> list[Captioned]:
        raters = self._raters
        if isinstance(raters, str):
            return []
        if len(raters) > _MOST_RATERS_LISTED:
            change = (raters["icc_without"] - raters.attrs["estimate"]).abs().to_numpy()
            raters = raters.iloc[(-change).argsort(kind="stable")[:_MOST_RATERS_LISTED]]
        return [*rater_tables(raters, self.level), *self._pair_tables()]

    def _pair_tables(self) -> list[Captioned]:
        count = self.study.n_raters or 0
        if not 1 < count * (count - 1) / 2 <= _MOST_PAIRS_LISTED:
            return []
        try:
            table = self.study.pairs()
        except IccError:  # No two raters share a subject, as the notes say.
            return []
        pairs: list[Any] = list(table.itertuples())
        cell = Figures(table["sd"].mean())
        rows = [
            (
                " − ".join(map(label_text, p.Index)),
                str(p.n),
                cell(p.bias),
                cell(p.sd),
                icc_cell(p.icc),
            )
            for p in pairs
        ]
        header = "Pair", "Subjects", "Mean difference", "SD of differences", "ICC(A,1)"
        return [Captioned("Each pair, on the subjects that both scored", header, rows, "<>>>>")]

    @property
    def rater_notes(self) -> list[str]:
        raters = self._raters
        if isinstance(raters, str):
            return [raters]
        cut = f"The {_MOST_RATERS_LISTED} raters who move the ICC most are listed."
        return [*[cut] * (len(raters) > _MOST_RATERS_LISTED), *raters.attrs["notes"]]

    @cached_property
    def limits(self) -> LimitsOfAgreement | None:
        if self.named_limits is not None or self.study.n_raters != 2:
            return self.named_limits
        try:
            return self.study.limits_of_agreement(confidence_level=self.level)
        except IccError:  # Too few subjects in common.
            return None

    @cached_property
    def why_no_pictures(self) -> str:
        try:
            require_matplotlib()
        except IccError as error:
            return f"This page has no plots. {error}"
        return ""

    @cached_property
    def pictures(self) -> dict[str, Picture]:
        """By name. One that the design does not allow is left out."""
        if self.why_no_pictures:
            return {}
        study = self.study
        drawings: dict[str, tuple[Callable[..., Any], float, str]] = {
            "ratings": (
                partial(plot.ratings, study),
                _HEIGHT,
                "Every score. Raters agree where a subject's scores lie close together.",
            ),
            "influence": (
                partial(plot.influence, study, form=self.coefficient.name),
                _HEIGHT,
                "How much the result depends on any one subject. The axis spans only the changes.",
            ),
            "bias": (
                partial(plot.bias, study, confidence_level=self.level),
                height_for(study.n_raters or 0),
                "How much higher or lower than the average rater each scores the same subject.",
            ),
        }
        if self.limits is not None:
            caption = "Bland-Altman plot. The points should form a level band of even width."
            drawings["agreement"] = partial(plot.bland_altman, self.limits), _HEIGHT, caption
        found = {}
        for name, (draw, height, caption) in drawings.items():
            with suppress(IccError):
                found[name] = Picture(picture(name, caption, height, draw), caption)
        return found

    @property
    def paragraph(self) -> str:
        method = self.interval.method
        psi = self.psi if method == "trained_raters" else None
        result = self.coefficient.report(self.level, method, psi=psi)
        return methods.paragraph(self.study, self.coefficient, result, method, self.limits)

    @property
    def notes(self) -> list[str]:
        found = [n for c, i, _ in self._rows.values() for n in c._notes_at(self.level, i.method)]
        found += () if self.limits is None else self.limits.notes
        said = {*self.reading, *self.doubts}
        return [note for note in dict.fromkeys(map(self.worded, found)) if note not in said]
