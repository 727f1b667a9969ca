"""A table of text cells, which both the summary and the HTML page can show."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from . import text
from .values import Measure


@dataclass(frozen=True)
class Captioned:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str  # "<" or ">" for each column.

    def __str__(self) -> str:
        return f"{text.wrapped(self.caption)}\n{text.table(self.header, self.rows, self.align)}"


@dataclass(frozen=True)
class Figures:
    """Writes numbers in one unit alike: to the decimals that give `scale` three digits."""

    scale: float

    def __call__(self, value: float) -> str:
        if math.isnan(value):
            return "-"
        if not (1e-4 <= self.scale < 1e9 and abs(value) < 1e9):
            return text.figure(value)
        digits = max(2 - math.floor(math.log10(self.scale)), 0)
        return f"{round(value, digits) + 0.0:.{digits}f}"  # Adding 0 turns -0 into 0.

    def span(self, low: float, high: float) -> str:
        return f"{self(low)} to {self(high)}"


def measures_table(caption: str, measures: Mapping[str, Measure], figures: Figures) -> Captioned:
    level = text.percent(next(iter(measures.values())).confidence_level)
    rows = [(name, figures(m), figures.span(m.low, m.high)) for name, m in measures.items()]
    return Captioned(caption, ("Measure", "Estimate", f"{level} interval"), rows, "<><")


def icc_cell(value: float) -> str:
    return "-" if math.isnan(value) else text.fixed(value)


def label_text(label: object) -> str:
    """As a reader would write it: no brackets round several parts, and no time in a date."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    return str(label).removesuffix(" 00:00:00") if isinstance(label, datetime) else str(label)


def label_in_prose(label: object) -> str:
    return repr(label_text(label)) if isinstance(label, str | tuple) else label_text(label)
