"""Read the file as the flags say."""

from argparse import Namespace
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from .._data.formula import Formula, columns_in
from .._doubts import Doubt
from .._errors import IccError
from .._files import read_ratings, read_table
from .._files.statement import Statement
from .._options import flag
from .wording import with_flags

_OPTIONS = ("strict", *(field.name for field in fields(Statement)))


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


def _picked(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _OPTIONS}


def _reading(frame: pd.DataFrame) -> Reading:
    facts = frame.attrs["icc_port"]
    # The reader's notes open the output, so the results need not repeat them.
    notes = tuple(map(with_flags, facts.pop("notes")))
    return Reading(**{**facts, "layout": facts["layout"] or "long"}, notes=notes)


def read_study(options: Namespace) -> tuple[pd.DataFrame, Reading]:
    frame = read_ratings(options.file, **_picked(options))
    reading = _reading(frame)
    if reading.layout == "wide":
        subject: Any = reading.subject or frame.index.name
        raters = tuple(name for name in frame.columns if name != reading.subject)
        reading = replace(reading, subject=subject, raters=raters)
    return frame, reading


def read_for_model(options: Namespace, formula: Formula) -> tuple[pd.DataFrame, Reading]:
    if options.transpose:
        raise IccError("--transpose does not go with --formula, which needs a long table.")
    flags = ["--formula", options.formula]
    for name in ("numerator", "denominator"):
        flags += [flag(name), *terms] if (terms := getattr(options, name)) else []
    for factor, count in options.average_over or ():
        flags += ["--average-over", f"{factor}={count:g}"]
    frame = read_table(
        options.file,
        labels=formula.grouping_columns,
        numeric=columns_in(formula.response),
        predictors=columns_in(formula.fixed),
        model_flags=flags,
        **_picked(options),
    )
    return frame, _reading(frame)
