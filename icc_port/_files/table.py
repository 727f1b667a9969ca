"""The table found in a file: named columns of cells that still know their place."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._doubts import Doubt
from .._errors import IccError
from .grid.cells import MISSING, NUMBER, TEXT, Cells, Floats, Integers, Mask, tidy
from .messages import listing, option, quote


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # with its position in it, if the title is empty or is also another column's
    title: str
    position: int  # in the file, from 1
    key: str  # how a statement refers to it
    codes: Integers
    rows: Integers
    cells: Cells

    @property
    def named(self) -> bool:
        return bool(self.title)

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
        return self.cells.rough_values[self.codes]

    @cached_property
    def ids(self) -> Integers:
        """Each distinct text as a number from 0, in order of appearance."""
        places, distinct = pd.factorize(self.codes)
        texts = self.cells.text[distinct]
        return places if len(set(texts)) == len(texts) else pd.factorize(texts)[0][places]

    @cached_property
    def levels(self) -> int:
        return int(np.count_nonzero(np.bincount(self.ids[self.present])))

    @cached_property
    def unique(self) -> bool:
        return self.levels == int(self.present.sum())

    @cached_property
    def recurs(self) -> bool:
        """Whether it has several labels, and rows that share them are more than slips."""
        return bool(1 < self.levels <= 0.8 * self.present.sum())

    @cached_property
    def numeric(self) -> bool:
        """Whether it is mostly numbers, or numbers and a mark or two, such as ``absent``."""
        numbers, words = np.sum(self.kind == NUMBER), self.codes[self.kind == TEXT]
        return bool(numbers >= max(1, len(words)) or (numbers > 1 and len(pd.unique(words)) < 2))

    @cached_property
    def whole(self) -> bool:
        return not np.any(self.rough_values > np.floor(self.rough_values))

    def place(self, index: int | np.integer) -> str:
        column = f"column {quote(self.name)}" if self.named else self.name
        return f"Row {self.rows[index]}, {column}"


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    delimiter: str | None
    notes: list[str]
    doubts: list[Doubt] = field(default_factory=list)

    def find(self, wanted: Iterable[str], option_name: str = "") -> list[Column]:
        return [column for name in wanted for column in self._find(tidy(name), option_name)]

    def _find(self, name: str, option_name: str) -> list[Column]:
        """The column with this name, in any letter case, or else those at these positions."""
        matches = [c for c in self.columns if c.name == name]
        matches = matches or [c for c in self.columns if c.title.casefold() == name.casefold()]
        if len(matches) > 1:
            places = listing((column.position for column in matches), quoted=False)
            raise IccError(f"Columns {places} have the same name, {quote(name)}. Give a position.")
        if not matches and (span := re.fullmatch(r"(?:column )?(\d+)(?:-(\d+))?", name)):
            first, last = float(span[1]), float(span[2] or span[1])
            matches = [c for c in self.columns if first <= c.position <= last]
        if matches:
            return matches
        give = f"Give {option(option_name)}" if option_name else "Use"
        if option_name and "," in name:
            remedy = "each column on its own, not joined by commas"
        else:
            remedy = f"one of {names(self.columns)}"
        raise IccError(f"There is no column {quote(name)}. {give} {remedy}.")


def names(columns: Iterable[Column]) -> str:
    return listing(column.name for column in columns)
