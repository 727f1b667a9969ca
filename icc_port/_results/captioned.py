"""A table of text cells, which both the summary and the HTML page can show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from . import text


@dataclass(frozen=True)
class Captioned:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str  # "<" or ">" for each column.

    def __str__(self) -> str:
        return f"{text.wrapped(self.caption)}\n{text.table(self.header, self.rows, self.align)}"


def cell(value: float) -> str:
    return "-" if math.isnan(value) else text.figure(value)


def icc_cell(value: float) -> str:
    return "-" if math.isnan(value) else text.fixed(value)


def range_cell(low: float, high: float) -> str:
    return "-" if math.isnan(low) else f"{text.figure(low)} to {text.figure(high)}"
