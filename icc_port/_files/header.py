"""Tell the header from the titles above it and the data below."""

import re
from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from .._errors import IccError
from . import vocabulary
from .factors import counts_rows
from .grid.cells import EMPTY, NUMBER, TEXT, Cells, Integers
from .messages import WITH_HEADER, WITHOUT_HEADER, listing

_SAMPLE_ROWS = 1000


def carried(names: Iterable[str]) -> list[str]:
    """A merged cell has its name in its first column only."""
    spread: Iterable[str] = accumulate(names, lambda left, name: name or left)
    return list(spread)


class Top:
    """The first rows of a file, none of them empty."""

    def __init__(self, cells: Cells, codes: Integers, rows: Integers) -> None:
        codes = codes[:_SAMPLE_ROWS]
        codes = codes[:, (cells.kind[codes] != EMPTY).any(axis=0)]
        self.rows = rows
        self.kind, self.text = cells.kind[codes], cells.text[codes]
        self.values = np.fmin(cells.with_point[codes], cells.with_comma[codes])
        self.filled = (self.kind != EMPTY).sum(axis=1)
        has_number = (self.kind == NUMBER).any(axis=1)
        body = self.kind[has_number] if has_number.any() else self.kind
        numbers = (body == NUMBER).sum(axis=0)
        self.numeric = (numbers > 0) & (numbers >= (body == TEXT).sum(axis=0))
        self.width = int(np.median((body != EMPTY).sum(axis=1)))

    def find_start(self, header: bool | None, notes: list[str]) -> tuple[int, bool]:
        """The index of the table's first row, and whether that row is a header."""
        if header is not False and (named := self._row_of_names()) is not None:
            return named, True
        start = next((i for i in range(len(self.kind)) if not self._is_title(i)), 0)
        return start, self._is_header(start, notes) if header is None else header

    def two_rows_of_names(self) -> int | None:
        """The upper of two rows that name the columns of numbers together, but not alone."""
        width = int(self.numeric[1:].sum())
        for index in range(min(len(self.kind) - 2, 10)):
            upper, lower = self.text[index : index + 2, 1:][:, self.numeric[1:]]
            kinds = self.kind[index : index + 2]
            if NUMBER in kinds[0, :1] or not any(upper) or not self.numeric[1:].any():
                continue
            numbers = self.values[index + 1, kinds[1] == NUMBER]
            steps = np.diff(numbers, prepend=0)
            counted = np.all((steps == 1) | (numbers == 1)) and kinds[1, 0] != NUMBER
            if NUMBER in kinds[0] or not counted:
                continue
            spans = len(set(filter(None, upper))) < width and self.filled[index] > 1
            repeats = len(set(lower)) < width and len(set(lower)) > 1
            corner = kinds[0, 0] == TEXT and self.text[index + 1, 0] in ("", self.text[index, 0])
            pairs = set(zip(carried(upper), lower, strict=True))
            if spans and (repeats or corner) and len(pairs) == width:
                return index
        return None

    def _cells(self, index: int) -> list[str]:
        return [text for text in self.text[index] if text]

    def _is_title(self, index: int) -> bool:
        first = self._cells(index)[0]
        alone = self.filled[index] == 1 and TEXT in self.kind[index]
        return bool(alone or first.startswith("# ") or first.endswith(":"))

    def _row_of_names(self) -> int | None:
        """The likeliest header among the rows that come before the first full row of data."""
        best, best_evidence = None, (0, 0)
        for index, kind in enumerate(self.kind):
            first, full = self._cells(index)[0], self.filled[index] >= self.width
            if full and self.filled[index] > 1 and self._names_subjects(index):
                return index
            if NUMBER in kind:
                if full and not self._is_title(index):
                    break
                continue
            blank_corner = int(kind[0] == EMPTY)
            size = self.filled[index] + blank_corner
            over_numbers = set(self.text[index, self.numeric & (kind == TEXT)])
            evidence = (len(over_numbers), len(set(self._cells(index))) + blank_corner)
            is_wide_enough = size >= max(2, self.width - 1) and not first.startswith("# ")
            has_names = bool(over_numbers) or not self.numeric.any()
            if is_wide_enough and has_names and evidence > best_evidence:
                best, best_evidence = index, evidence
        return best

    def _names_subjects(self, index: int) -> bool:
        return any(
            (vocabulary.is_subject(text) or vocabulary.is_row_number(text))
            and text not in self.text[index + 1 :, column]
            for column, text in enumerate(self.text[index])
            if self.kind[index, column] == TEXT
        )

    def _is_header(self, index: int, notes: list[str]) -> bool:
        """Judge a first row with numbers in it, which may be scores or the raters' numbers."""
        kind, row = self.kind[index], self.rows[index]
        words = (self.numeric & (kind == TEXT)).sum()
        if NUMBER not in kind:
            verdict: bool | None = bool(words or not self.numeric.any())
        elif words:
            numbered = self._numbers_columns(index) and kind[0] == TEXT
            verdict = True if numbered or (kind[0] == TEXT and words > 1) else None
        else:
            verdict = self._judge_numbers(index)
        shown = listing(self._cells(index))
        if verdict is None:
            raise IccError(
                f"Row {row} ({shown}) could be column names or data. Say which with "
                f"{WITH_HEADER} or {WITHOUT_HEADER}."
            )
        if not verdict:
            notes.append(f"Row {row} was read as data. If it names the columns, use {WITH_HEADER}.")
        elif NUMBER in kind:
            notes.append(
                f"Row {row} ({shown}) was read as column names. If it is data, use "
                f"{WITHOUT_HEADER}."
            )
        return verdict

    def _numbers_columns(self, index: int) -> bool:
        numbers = self.values[index, self.kind[index] == NUMBER]
        return len(numbers) > 1 and numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))

    def _judge_numbers(self, index: int) -> bool | None:
        is_number = self.kind[index] == NUMBER
        numbers, below = self.values[index, is_number], self.values[index + 1 :, is_number]
        below = below[np.isfinite(below)]
        if not below.size or (counts_rows(self.values[index:, 0]) and numbers[0] == 1):
            return False
        corner, next_label = self.text[index : index + 2, 0]
        labelled_alike = re.sub(r"\d", "", corner) == re.sub(r"\d", "", next_label)
        if self.kind[index, 0] == TEXT and labelled_alike:
            return False
        if not corner and self._labels_rows(index + 1):
            return True
        if self._numbers_columns(index):
            return True if len(numbers) > 2 or not np.isin(numbers, below).all() else None
        margin = 3 * np.ptp(below)
        far_off = (numbers > below.max() + margin) | (numbers < below.min() - margin)
        return None if far_off.all() and np.all(np.diff(numbers) > 0) else False

    def _labels_rows(self, start: int) -> bool:
        return counts_rows(self.values[start:, 0]) or bool(np.all(self.kind[start:, 0] == TEXT))
