"""Warn of a caller's table that is probably not what it is taken for.

The file reader can leave a column out or merge labels, with a note. A DataFrame is the caller's
own statement, so it is used as given.
"""

import warnings
from typing import Any

import numpy as np

from .._doubts import Doubt, input_doubt
from .._errors import warn
from .._files.identifiers import counts_rows, named_like_identifier
from .._files.labels import spelling_key
from .._files.vocabulary import is_summary
from .._options import listing
from .._types import Floats, Ints

ID_REMEDY = (
    " If the column labels subjects, pass it as subject=; for long data also name rater= and"
    " score=."
)
_ROLES = {"rater", "judge", "observer", "score", "rating", "value", "replicate", "trial"}
_FEWEST_LONG_ROWS = 8


def _crosses_two_labels(table: Floats) -> bool:
    """Whether the first two columns give nearly every pairing of their values, once each."""
    if len(table) < _FEWEST_LONG_ROWS or table.shape[1] < 3:
        return False
    first, second = (len(np.unique(column)) for column in table.T[:2])
    filled = min(first, second) > 1 and len(table) <= first * second <= len(table) / 0.75
    return filled and len(np.unique(table[:, :2], axis=0)) == len(table)


def warn_of_identifiers(names: Any, table: Floats) -> None:
    found = [
        name
        for name, values in zip(names, table.T, strict=True)
        if named_like_identifier(name) or counts_rows(values)
    ]
    for name in found:
        warn(
            f"Column {name!r} looks like a subject ID but is scored as a rater.{ID_REMEDY} "
            "If it is a rater, pass data.to_numpy()."
        )
    if not found and _crosses_two_labels(table):
        warn(
            f"Columns {listing(names[:2])} look like the labels of a long table but are scored as "
            "raters. Name subject=, rater= and score=; if they are raters, pass data.to_numpy()."
        )


def warn_of_summaries(names: Any) -> None:
    found = [name for name in names if isinstance(name, str) and is_summary(name)]
    # Each rater's score may itself be a total.
    if found and len(names) - len(found) >= 2:
        warn(
            f"Column {listing(found)} looks like a summary of the others but is scored as a "
            "rater. Drop it, or if it is a rater rename it."
        )


def warn_of_long_data(names: Any) -> None:
    if found := [name for name in names if str(name).lower() in _ROLES]:
        warn(
            f"Subjects repeat and {listing(found)} would be scored as raters, but the table "
            "looks long. For long data, name rater= and score= as well."
        )


def warn_of_twin_labels(column: object, labels: Any) -> None:
    if labels.dtype.kind not in "OUT":
        return
    first_spelling: dict[str, str] = {}
    for label in labels.tolist():
        if isinstance(label, str):
            twin = first_spelling.setdefault(spelling_key(label.strip()), label)
            if twin != label:
                warn(
                    f"Labels {twin!r} and {label!r} in column {column!r} count as two. If they "
                    "are one, spell them alike; if not, make them differ in more than case, "
                    "spaces or zeros."
                )
                return


def _as_doubts(caught: list[warnings.WarningMessage]) -> list[Doubt]:
    parts = (str(warning.message).partition(". ") for warning in caught)
    return [input_doubt("misread_table", f"{cause}.", remedy) for cause, _, remedy in parts]


def of_wide(table: Floats, names: Any, rows: Any, repeated: bool = False) -> list[Doubt]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if names is not None:
            warn_of_long_data(names) if repeated else warn_of_identifiers(names, table)
            warn_of_summaries(names)
    return _as_doubts(caught)


def of_long(
    frame: Any, roles: list[Any], scores: Floats, subject: Ints, rater: Ints | None, labels: Any
) -> list[Doubt]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if rater is not None:
            warn_of_twin_labels("rater", labels)
    return _as_doubts(caught)
