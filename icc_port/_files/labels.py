"""Turn columns into labels of subjects and raters."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import IccError
from .factors import joined
from .grid.cells import UNSAVED_FORMULA, Integers, Mask, narrowed
from .messages import listing, option, quote
from .scores import unsaved_formula
from .table import Column

_MOST_SLIPS = 20
_SPARE_SPACE = re.compile(r"(?<!\d) | (?!\d)")
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0+)?")


def labelled(column: Column) -> Mask:
    """Where the column has a label. Among other initials, NA is somebody's too."""
    absent = np.flatnonzero(~column.present)
    initials = absent[column.text[absent] == "NA"]
    found = column.present.copy()
    if initials.size and found.any():
        found[initials] = all(re.fullmatch("[A-Z]{2,3}", text) for text in set(column.text[found]))
    return found


def to_labels(
    columns: Sequence[Column], notes: list[str], *, alone_is_key: bool = False
) -> list["pd.Categorical[str]"]:
    """Labels in order of appearance, with spellings of one label merged.

    `alone_is_key` says that a single column is expected to tell the rows apart, as in a wide table.
    """
    coded = [_factorize(column, notes) for column in columns]
    is_key, as_spelled = len(columns) + alone_is_key > 1, [codes for codes, _ in coded]
    for position, column in enumerate(columns):
        codes, levels = coded[position]
        keys = list(map(spelling_key, levels))
        if len(set(keys)) == len(keys):
            continue
        spellings = defaultdict(list)
        for code, key in enumerate(keys):
            spellings[key].append(code)
        uses = np.bincount(codes[codes >= 0])
        new_code = np.full(len(levels) + 1, -1)
        for number, group in enumerate(spellings.values()):
            new_code[group] = number
        merged = new_code[codes]
        trial = [merged if i == position else other for i, (other, _) in enumerate(coded)]
        twins = listing(levels[code] for g in spellings.values() if len(g) > 1 for code in g)
        found = f"Labels in {quote(column.name)} that differ only in case, spaces, zeros or stops"
        if is_key and _has_duplicates(trial) and not _has_duplicates(as_spelled):
            notes.append(f"{found} were kept apart, as each has its own ratings: {twins}.")
        else:
            notes.append(f"{found} were merged: {twins}.")
            commonest = [levels[max(g, key=lambda code: uses[code])] for g in spellings.values()]
            coded[position] = merged, commonest
    return [pd.Categorical.from_codes(codes, pd.Index(levels)) for codes, levels in coded]


def _factorize(column: Column, notes: list[str]) -> tuple[Integers, list[str]]:
    present = labelled(column)
    if (present & ~column.present).any():
        notes.append(f"'NA' in {quote(column.name)} was read as initials, not as missing.")
    cells = np.zeros(column.ids.max() + 1, dtype=np.intp)
    cells[column.ids] = column.codes
    used = np.bincount(column.ids[present], minlength=len(cells)) > 0
    codes = np.where(used, np.cumsum(used) - 1, -1)[column.ids]
    levels = column.cells.text[cells[used]].tolist()
    if UNSAVED_FORMULA in levels:
        raise unsaved_formula(column, np.argmax(column.text == UNSAVED_FORMULA))
    return codes, levels


def spelling_key(label: str) -> str:
    if label.isalnum() and label.isascii() and label[0] != "0":
        return label.lower()
    label = (label if label.isascii() else narrowed(label)).rstrip(".,;:")
    if number := _WHOLE_NUMBER.fullmatch(label):
        return number[1]
    return _SPARE_SPACE.sub("", label.casefold()) if " " in label else label.casefold()


def _has_duplicates(columns: list[Integers]) -> bool:
    return pd.Index(joined(*(codes + 1 for codes in columns))).has_duplicates


def note_rare_labels(labels: "pd.Categorical[str]", name: str, notes: list[str]) -> None:
    """A slip of the pen makes a new subject or rater, with hardly any rows."""
    rows = np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.categories))
    usual = np.median(np.repeat(rows, rows))
    rare = (rows == 1) | (rows <= usual / 8)
    # Where many labels are rare the design is sparse, and groups of people come in all sizes.
    even = np.mean(np.abs(rows[~rare] - usual) <= max(1, usual / 5)) > 0.7 if any(~rare) else False
    if even and 0 < rows[rare].sum() <= rows.sum() / 10 and rare.sum() <= _MOST_SLIPS:
        notes.append(
            f"Labels in {quote(name)} with far fewer rows than the others: "
            f"{listing(labels.categories[rare])}. Check their spelling."
        )


def require_labels(column: Column, scored: Mask, role: str) -> None:
    lacking = scored & ~labelled(column)
    if lacking.any():
        index = lacking.argmax()
        found = quote(column.text[index]) if column.text[index] else "an empty cell"
        raise IccError(
            f"{column.place(index)}: a score needs a {role} label, not {found}. Fill it in, "
            f"leave the row out with {option('skip_rows', str(column.rows[index]))}, or if the "
            f"label above holds for it use {option('fill_down')}."
        )
