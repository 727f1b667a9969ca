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
from .._plots.canvas import require_matplotlib
from .._plots.rows import height_for
from .._results import text
from .._results.agreement import LimitsOfAgreement
from .._results.answer import Answer, form_names
from .._results.captioned import Captioned, Figures, icc_cell, label_text, measures_table
from .._results.coefficient import Coefficient
from .._results.rater_text import rater_tables
from .._results.row import Row
from .._results.study import Study
from . import methods
from .pictures import picture

_MOST_RATERS_LISTED, _MOST_PAIRS_LISTED = 60, 15
_HEIGHT = 3.3  # inches


@dataclass(frozen=True)
class Picture:
    svg: str
    caption: str


def _limits_cell(row: Row) -> str:
    return f"{text.span(row.interval)}\n{row.interval_method.title}"


@dataclass(frozen=True, eq=False)
class Report:
    """The library and the command each give the last four fields in their own words."""

    study: Study
    title: str
    answer: Answer
    named_limits: LimitsOfAgreement | None
    reading: Sequence[str]
    given_doubts: Sequence[Doubt]
    commands: Sequence[tuple[str, str]]  # A sentence, and the code that it introduces.
    worded: Callable[[str], str] = str

    @property
    def level(self) -> float:
        return self.answer.result.confidence_level

    @property
    def coefficient(self) -> Coefficient:
        return self.answer.result.coefficient

    @property
    def headline(self) -> tuple[str, str]:
        result = self.answer.result
        return (
            f"{self.coefficient.name} = {text.fixed(result.estimate)}",
            f"{text.percent(self.level)} interval {text.span(result.interval)} "
            f"({result.interval_method.title}); {self.answer.form_and_scope}",
        )

    @property
    def doubts(self) -> list[str]:
        """The study's own, then any other kind that the limits of agreement raise."""
        kinds = {doubt.kind for doubt in self.given_doubts}
        more = () if self.limits is None else self.limits.doubts
        return [*self.given_doubts, *(self.worded(d) for d in more if d.kind not in kinds)]

    @property
    def estimates(self) -> Captioned:
        answer = self.answer
        header = ["Form", "ICC", f"{text.percent(self.level)} interval"]
        rows = [
            [
                f"{form_names(r)}\n{r.coefficient.description}",
                text.fixed(r.estimate),
                _limits_cell(r),
            ]
            for r in answer.rows
        ]
        if answer.compared_title is not None:
            header.append(answer.compared_title)
            for cells, compared in zip(rows, answer.compared, strict=True):
                cells.append(_limits_cell(compared))
        caption = f"Estimated by {text.estimator_title(self.study._fit)}"
        return Captioned(caption, header, rows, "<><<")

    @property
    def test(self) -> str:
        result = self.answer.result
        how = "as its interval implies" if result.interval_method.robust else "by the F test"
        return (
            f"The one-sided p-value for {self.coefficient.name} > {result.null:g} is "
            f"{text.pvalue(result.test.pvalue)}, {how}."
        )

    @property
    def errors(self) -> Captioned:
        result = self.answer.result
        measures = {
            "Standard error of measurement": result.sem,
            f"Minimal detectable change ({text.percent(self.level)})": result.detectable_change,
        }
        caption = f"The error of {self.coefficient.name} in the scores' own units"
        if result.scope is not None:
            caption += f", for {result.scope}"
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
                "Each rater's offset from these raters' mean, on the same subjects.",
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
        return methods.paragraph(self.study, self.answer.result, self.limits)

    @property
    def notes(self) -> list[str]:
        found = [*self.answer.notes, *(() if self.limits is None else self.limits.notes)]
        said = {*self.reading, *self.doubts}
        return [note for note in dict.fromkeys(map(self.worded, found)) if note not in said]
