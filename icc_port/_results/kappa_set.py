"""What the command and the page show of agreement on categories, and which coefficient leads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from .._util.messages import listing
from .._util.options import as_list
from . import text
from .kappa import KappaRow
from .kappa_study import CategoryAgreement
from .row import limits_and_method
from .study import Sample
from .text import TextTable, icc_cell

_MOST_CATEGORIES_LISTED = 40


def sample_of(found: CategoryAgreement, layout: str) -> Sample:
    """The counts. Without raters, a rating is missing where a subject has fewer than another."""
    panel = found.n_raters or int(found._ratings.subject.counts.max())
    missing = found.n_subjects * panel - found.n_ratings
    return Sample(layout, found.n_subjects, found.n_raters, found.n_ratings, missing)


def leading_name(found: CategoryAgreement) -> str:
    """Cohen's kappa for two raters. Otherwise Fleiss's, or with gaps Krippendorff's alpha."""
    if found.n_raters == 2:
        return "cohen"
    return "krippendorff" if sample_of(found, "").n_missing else "fleiss"


def kappa_table(caption: str, frame: pd.DataFrame, columns: dict[str, str]) -> TextTable:
    """A frame of kappas by category or by rater as text, with titles for these `columns`."""

    def cell(value: float) -> str:
        return f"{value:,}" if isinstance(value, int) else icc_cell(value)

    rows = [
        [text.label_text(label)]
        + ["-" if pd.isna(row[name]) else cell(row[name]) for name in (*columns, "kappa")]
        + ["-" if math.isnan(row["kappa"]) else text.interval_text((row["low"], row["high"]))]
        for label, row in zip(frame.index, frame.to_dict("records"), strict=True)
    ]
    header = [str(frame.index.name).capitalize(), *columns.values(), "Kappa", "Robust interval"]
    return TextTable(caption, header, rows, f"<{'>' * len(columns)}><")


def rater_table(raters: pd.DataFrame) -> TextTable:
    """The result of `CategoryAgreement.raters` as text."""
    columns = {"subjects": "Subjects", "agreement": "Agreement"}
    return kappa_table("Each rater against the rest, by Cohen's kappa", raters, columns)


@dataclass(frozen=True, eq=False)
class KappaSet:
    """The rows that were asked for, as a `ResultSet` has them for ICCs. The first is the result."""

    found: CategoryAgreement
    rows: Sequence[KappaRow]

    @property
    def result(self) -> KappaRow:
        return self.rows[0]

    @property
    def notes(self) -> list[str]:
        return list(self.found.notes)

    @property
    def headline(self) -> tuple[str, str]:
        """The result, and its interval."""
        row = self.result
        name = row.description[0].upper() + row.description[1:]
        if math.isnan(row.estimate):
            return f"{name} is undefined", "as the ratings compared are all in one category"
        weighted = "" if self.found.weights == "nominal" else " (weighted)"
        return (
            f"{name}{weighted} = {text.icc_text(row.estimate)}",
            f"{text.percent(row.confidence_level)} interval {limits_and_method(row)}",
        )

    @property
    def beside(self) -> list[str]:
        """The sentences after the result: whom its interval speaks for, and the other ones."""
        row = self.result
        if math.isnan(row.estimate):
            return []
        lines = [f"The interval is for {row.scope}, on other subjects like these."]
        for lead, other in ("Recommended, for", row.recommended), ("For", row.general):
            if other is not None and other.method != row.method:
                lines.append(f"{lead} {other.scope}: {limits_and_method(other)}.")
        return lines

    @property
    def test(self) -> str:
        row = self.result
        if math.isnan(row.estimate):
            return ""
        return (
            f"The one-sided p-value for {row.description} > {row.null:g} is "
            f"{text.pvalue_text(row.pvalue)}."
        )

    @property
    def categories_line(self) -> str:
        return f"Categories: {listing(self.found.categories, show=text.label_in_prose)}"

    @property
    def estimates(self) -> TextTable:
        table = self.found._table(self.result.confidence_level, self.result.method)
        by_name = dict(zip(self.found, table.rows, strict=True))
        return replace(table, rows=[by_name[row.name] for row in self.rows])

    @cached_property
    def by_category(self) -> pd.DataFrame | None:
        """None if there are too many categories to list."""
        if len(self.found.categories) > _MOST_CATEGORIES_LISTED:
            return None
        return self.found.by_category(self.result.confidence_level)

    @property
    def category_tables(self) -> list[TextTable]:
        caption = (
            "Each category against the others, without weights. Agreement is the chance that "
            "another rater chose it too."
        )
        columns = {"ratings": "Ratings", "specific_agreement": "Agreement"}
        return [] if self.by_category is None else [kappa_table(caption, self.by_category, columns)]


def kappa_set(
    found: CategoryAgreement, level: float, method: str | None, null: float, forms: Any
) -> KappaSet:
    """The coefficients named in `forms`, or else all, with the leading one first."""
    names = dict.fromkeys(as_list(forms) if forms else [leading_name(found), *found])
    return KappaSet(found, [found[name]._row(level, method, null) for name in names])
