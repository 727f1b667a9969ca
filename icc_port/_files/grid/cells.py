"""What each cell holds. Every distinct cell is examined once, however often it occurs."""

import math
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import limits

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EMPTY, MISSING, NUMBER, TEXT = range(4)
UNSAVED_FORMULA = "=(no saved value)"

_LARGEST_NUMBER = 1e150  # sums of larger squares overflow
_MISSING_MARKS = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", ".", "-", "--", "–", "—"}
)
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\u200b\u200e\u200f\u2060\ufeff]")
_PLAIN_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}([,' ’])\d{3}(?:\1\d{3})*(?:\.\d*)?", re.ASCII)
# The commonest cell gets a short cut. Exactly three decimals could be thousands.
_POINT_DECIMAL = re.compile(r"-?\d+\.(?:\d{4,}|\d\d?)", re.ASCII)
_SWAP_MARKS = str.maketrans(",.", ".,")


@dataclass(frozen=True)
class Cells:
    """The distinct cells of a file. Entry 0 is the empty cell."""

    text: NDArray[np.object_]
    kind: Integers
    with_point: Floats  # the value if the decimal mark is a point, else NaN
    with_comma: Floats
    missing_codes: tuple[float, ...]  # such as 99: missing as a score, but fine as a label


@dataclass(frozen=True)
class Grid:
    """The rows of a file, padded to one width, as indices into `cells`."""

    cells: Cells
    codes: Integers
    rows: Integers  # the file's own row numbers
    lengths: Integers  # cells in each row before padding
    delimiter: str | None  # None for a workbook


def build_grid(
    records: Iterable[Sequence[str | float]],
    delimiter: str | None,
    missing_values: Sequence[str],
    notes: list[str],
) -> Grid:
    index: defaultdict[str | float, int] = defaultdict(count(1).__next__, {"": 0})
    flat, sizes, code_of = array("i"), array("i"), index.__getitem__
    for record in records:
        flat.extend(map(code_of, record))
        sizes.append(len(record))
    rows = np.flatnonzero(sizes)
    lengths = np.asarray(sizes, dtype=np.intp)[rows]
    width = int(lengths.max(initial=0))
    limits.check_shape(len(rows) * width, width)
    codes = np.zeros((len(rows), width), dtype=np.intp)
    codes[np.arange(width) < lengths[:, None]] = flat
    return Grid(_examine(list(index), missing_values, notes), codes, rows + 1, lengths, delimiter)


def _examine(raw: list[str | float], missing_values: Sequence[str], notes: list[str]) -> Cells:
    given = [tidy(mark).casefold() for mark in missing_values]
    marks = _MISSING_MARKS.union(given)
    texts, kinds, points, commas = [], [], [], []
    trimmed = False
    for cell in raw:
        kind = NUMBER
        if not isinstance(cell, str):
            point = comma = float(cell)
            text = repr(cell).removesuffix(".0")
        elif cell.isdecimal():
            text = cell
            point = comma = float(cell)
        elif _POINT_DECIMAL.fullmatch(cell):
            text, point, comma = cell, float(cell), math.nan
        else:
            text = tidy(cell)
            if text not in ("", cell) and text != unicodedata.normalize("NFC", cell):
                trimmed = True
            point, comma = _both_readings(text)
            if math.isnan(point) and math.isnan(comma) and text != UNSAVED_FORMULA:
                kind = EMPTY if not text else MISSING if text.casefold() in marks else TEXT
        texts.append(text)
        kinds.append(kind)
        points.append(point)
        commas.append(comma)
    if trimmed:
        notes.append("Stray spaces or invisible characters were trimmed from some cells.")
    readings = (_number(mark.replace(",", ".")) for mark in given)
    codes = tuple(value for value in readings if not math.isnan(value))
    values = np.array([points, commas])
    values[np.abs(values) > _LARGEST_NUMBER] = np.nan
    return Cells(np.array(texts, dtype=object), np.array(kinds), values[0], values[1], codes)


def tidy(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def _both_readings(text: str) -> tuple[float, float]:
    if text[:1].isalpha():
        return math.nan, math.nan
    if not text.isascii():
        text = narrowed(text).replace("−", "-")
    return _number(text), _number(text.translate(_SWAP_MARKS))


def narrowed(text: str) -> str:
    """Fold full-width forms only: full compatibility folding would turn 10² into 102."""
    return re.sub("[！-～]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)


def _number(text: str) -> float:
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    if grouped := _GROUPED_NUMBER.fullmatch(text):
        return float(text.replace(grouped[1], ""))
    return math.nan
