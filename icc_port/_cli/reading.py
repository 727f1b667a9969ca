"""Read the file as the flags say."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._data.formula import Formula, columns_in
from .._doubts import Doubt
from .._files import read_ratings, read_table
from .wording import with_flags

_FILE_OPTIONS = ("header", "delimiter", "decimal", "encoding", "sheet", "missing_values")
_COLUMN_OPTIONS = ("layout", "subject", "rater", "score", "raters", "ignore")


@dataclass(frozen=True)
class Reading:
    """How the file was understood."""

    layout: str
    subject: str | None = None
    rater: str | None = None
    score: str | None = None
    raters: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    command: str | None = None
    by: tuple[str, ...] = ()
    scores: tuple[str, ...] = ()  # empty unless the file holds several analyses


def _picked(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def _take_notes(frame: pd.DataFrame) -> tuple[str, ...]:
    """The reader's notes open the output, so the results need not repeat them."""
    return tuple(map(with_flags, frame.attrs["icc_port"].pop("notes")))


def read_study(options: Namespace) -> tuple[pd.DataFrame, Reading]:
    frame = read_ratings(options.file, **_picked(options, _FILE_OPTIONS + _COLUMN_OPTIONS))
    notes, facts = _take_notes(frame), frame.attrs["icc_port"]
    if facts["layout"] == "long":
        reading = Reading("long", facts["subject"], facts["rater"], facts["score"], notes=notes)
    else:
        raters = tuple(name for name in frame.columns if name != facts["subject"])
        subject: Any = facts["subject"] or frame.index.name
        reading = Reading("wide", subject, raters=raters, notes=notes)
    return frame, reading


def read_for_model(options: Namespace, formula: Formula) -> tuple[pd.DataFrame, Reading]:
    frame = read_table(
        options.file,
        labels=formula.grouping_columns,
        numeric=columns_in(formula.response),
        predictors=columns_in(formula.fixed),
        **_picked(options, _FILE_OPTIONS),
    )
    return frame, Reading("long", notes=_take_notes(frame))
