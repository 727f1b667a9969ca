"""The table found in a file: named columns of cells that still know their place."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._doubts import Doubt
from .._errors import IccError
from .grid.cells import MISSING, NUMBER, TEXT, Cells, Floats, Integers, Mask, tidy
from .messages import listing, option, quote

_WITH_UNIT = re.compile(r"-?\d[\d.,]* ?(?:%|°|deg|[cm]m|[km]g|m[ls]|mmHg|sec|min|pts)")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    named: bool  # False if the name is made up from the position
    position: int  # in the file, from 1
    codes: Integers
    rows: Integers
    cells: Cells

    @cached_property
    def kind(self) -> Integers:
        return self.cells.kind[self.codes]

    @cached_property
    def present(self) -> Mask:
        return self.kind > MISSING

    @cached_property
    def text(self) -> NDArray[np.object_]:
        return self.cells.text[self.codes]

    @cached_property
    def rough_values(self) -> Floats:
        """Values good enough to judge a column by, before the decimal mark is settled."""
        values = self.cells.with_point[self.codes]
        return np.where(np.isnan(values), self.cells.with_comma[self.codes], values)

    @cached_property
    def has_numbers(self) -> bool:
        return bool((self.kind == NUMBER).any())

    @cached_property
    def mostly_text(self) -> bool:
        return bool((self.kind == TEXT).sum() > (self.kind == NUMBER).sum())

    @cached_property
    def has_units(self) -> bool:
        """Whether the first value is like ``5 mm``: a score, though not a valid one."""
        return _WITH_UNIT.fullmatch(self.text[self.present.argmax()]) is not None

    @cached_property
    def whole(self) -> bool:
        values = self.rough_values[self.present]
        return bool(np.all(values == np.round(values)))

    @cached_property
    def repeats(self) -> bool:
        return bool(pd.Index(self.text[self.present]).has_duplicates)

    def place(self, index: int | np.integer) -> str:
        column = f"column {quote(self.name)}" if self.named else self.name
        return f"Row {self.rows[index]}, {column}"

    def only(self, keep: Mask) -> "Column":
        if keep.all():
            return self
        return Column(
            self.name, self.named, self.position, self.codes[keep], self.rows[keep], self.cells
        )


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    delimiter: str | None
    notes: list[str]
    doubts: list[Doubt] = field(default_factory=list)

    def find(self, wanted: str | int, option_name: str) -> Column:
        """The column with this name, in any letter case, or else at this position."""
        name = tidy(str(wanted))
        for matches in (
            [c for c in self.columns if c.name == name],
            [c for c in self.columns if c.name.casefold() == name.casefold()],
            [c for c in self.columns if str(c.position) == name],
        ):
            if len(matches) == 1:
                return matches[0]
            check_distinct(matches)
        if option_name in ("raters", "ignore") and "," in name:
            raise IccError(
                f"There is no column {quote(wanted)}. Give {option(option_name)} each column on "
                "its own, not joined by commas."
            )
        remedy = f"Give {option(option_name)}" if option_name else "Use"
        raise IccError(
            f"There is no column {quote(wanted)}. {remedy} one of {names(self.columns)}."
        )


def names(columns: Iterable[Column]) -> str:
    return listing(column.name for column in columns)


def check_distinct(columns: Sequence[Column], *, exactly: bool = False) -> None:
    seen: dict[str, Column] = {}
    for column in columns:
        key = column.name if exactly else column.name.casefold().replace(" ", "")
        if (first := seen.setdefault(key, column)) is not column:
            raise IccError(
                f"Columns {first.position} and {column.position} have the same name, "
                f"{quote(column.name)}. Rename one; put a rater's repeated scores in further rows."
            )
