"""Tell the roles of named axes: xarray's dimensions, and the levels of MultiIndex columns."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._doubts import Doubt, input_doubt
from .._errors import IccError
from .._options import listing
from .._types import Ints
from .containers import as_frame, variable_name

_SUBJECT = re.compile(
    r"sub(j|ject)?|id|patient|participant|person|target|item|case|sample|specimen|part|student"
)
_RATER = re.compile(r"rater|judge|observer|reader|annotator|coder|grader|examiner|operator")
# Beside subjects and no raters, these take the raters' place.
_OCCASION = re.compile(r"ses(sion)?|visit|occasion|time(point)?|day|scan(ner)?|method|device")
_REPLICATE = re.compile(r"trial|rep(licate|eat|etition)?|run|reading|attempt|t")


def _named(words: re.Pattern[str], names: Sequence[Hashable]) -> list[Hashable]:
    def stem(name: Hashable) -> str:
        return re.sub(r"(?<=.)[ _]?(id|name|s|\d+)$", "", str(name).casefold())

    return [n for n in names if words.fullmatch(stem(n)) or words.fullmatch(str(n).casefold())]


def _find(
    names: Sequence[Hashable], subject: Hashable | None, rater: Hashable | None
) -> tuple[Hashable | None, Hashable | None]:
    free = [name for name in names if name not in (subject, rater)]
    if subject is None and len(found := _named(_SUBJECT, free)) == 1:
        subject = found[0]
    for words in (_RATER,) if subject is None else (_RATER, _OCCASION, _REPLICATE):
        if rater is None and len(found := _named(words, free)) == 1:
            rater = found[0]
    return subject, rater


def axes_in_order(array: Any, subject: Hashable | None, rater: Hashable | None) -> Any:
    """A DataArray as (..., subject, rater). Dimensions that no name decides keep their order."""
    for name in (subject, rater):
        if name is not None and name not in array.dims:
            raise IccError(f"There is no dimension {name!r}. They are {listing(array.dims)}.")
    if subject is not None and subject == rater:
        raise IccError(f"subject= and rater= both name {subject!r}. Give each its own dimension.")
    subject, rater = _find(array.dims, subject, rater)
    others = [name for name in array.dims if name not in (subject, rater)]
    rater = others.pop() if rater is None and others else rater
    subject = others.pop() if subject is None and others else subject
    return array.transpose(*others, *(name for name in (subject, rater) if name is not None))


def xarray_table(
    data: Any, subject: Any, rater: Hashable | None, score: Hashable | None
) -> tuple[pd.DataFrame, Any, Hashable | None, Hashable | None]:
    """A DataArray or Dataset as a frame, with its subject, rater and score columns."""
    if isinstance(data, Mapping):
        if len(sizes := data.sizes) == 1:  # type: ignore[attr-defined]
            # A table, whose variables are its columns.
            frame = as_frame(data)
            if subject is None:
                frame = frame.set_index(list(sizes))[list(data)]
            elif score is None:
                frame = frame.set_index([name for name in frame if name not in data])
            return frame, subject, rater, score
        data = _variable(data, score)
    elif score not in (None, variable_name(data)):
        raise IccError(f"A DataArray has no variable {score!r}. Leave score= out.")
    score = variable_name(data)
    if isinstance(subject, list | tuple):
        spanned = [*subject, rater]
    elif data.ndim > 1 and all(name is None or name in data.dims for name in (subject, rater)):
        data = axes_in_order(data, subject, rater)
        if data.ndim == 2:
            frame, stated = data.to_pandas(), subject is not None or rater is not None
            return frame.rename_axis(columns=None) if stated else frame, None, None, None
        subject, rater = spanned = list(data.dims[-2:])
    else:
        subject, rater = _find([*dict.fromkeys([*data.dims, *data.coords])], subject, rater)
        spanned = [subject, rater]
    frame = as_frame(data)
    if data.ndim > 1 and all(name is None or name in frame for name in spanned):
        check_replicates(data, [name for name in spanned if name is not None])
    return frame, subject, rater, score


def _variable(dataset: Any, score: Hashable | None) -> Any:
    tables = [name for name, array in dataset.items() if array.ndim > 1]
    if score is None and len(tables) == 1:
        return dataset[tables[0]]
    if score is None or score not in list(dataset):
        raise IccError(
            f"Name the variable that holds the scores with score=, from {listing(dataset)}; or "
            "use icc_each() for all of them."
        )
    return dataset[score]


def check_replicates(array: Any, roles: list[Hashable]) -> None:
    """A dimension with no role would be pooled as repeated scores, so it must be named as such."""
    spanned = {dimension for name in roles for dimension in array[name].dims}
    rest = [name for name in array.dims if name not in spanned and array.sizes[name] > 1]
    if unknown := [name for name in rest if name not in _named(_REPLICATE, rest)]:
        raise IccError(
            f"Dimension {unknown[0]!r} has no role beside {listing(roles)}. Name it as subject= or "
            "rater=; for an ICC at each of its values use icc_each() with by=, or icc_many(); if "
            "it holds repeated scores, rename it 'replicate'."
        )


def axis_doubts(frame: pd.DataFrame) -> list[Doubt]:
    """Doubt a wide table whose axes are named as if its rows were not subjects."""
    levels = list(frame.index.names)
    if (subjects := _named(_SUBJECT, levels)) and (repeats := _named(_REPLICATE, levels)):
        cause = f"Each {repeats[0]!r} of a {subjects[0]!r} was taken as a subject of its own."
        remedy = f"If they are repeated scores, pass subject={subjects[0]!r}."
        return [input_doubt("repeats_as_subjects", cause, remedy)]
    down, across = frame.index.name, frame.columns.name
    if down is None or across is None or _named(_SUBJECT, [down]) or _named(_RATER, [across]):
        return []
    if not (_named(_RATER, [down]) or _named(_OCCASION, [down]) or _named(_SUBJECT, [across])):
        return []
    cause = f"Each {down!r} was taken as a subject, and each {across!r} as a rater."
    remedy = "If it is the other way round, pass data.T; if not, name the first axis 'subject'."
    return [input_doubt("transposed", cause, remedy)]


def column_raters(columns: "pd.Index[Any]", rater: Hashable | None) -> tuple[Ints, Any, list[str]]:
    """Each column's rater, the raters' labels, and notes or doubts on that reading."""
    values = [columns.get_level_values(level) for level in range(columns.nlevels)]
    if rater is not None:
        level = columns.names.index(rater)
    else:
        varying = [level for level, labels in enumerate(values) if labels.nunique() > 1]
        # A level with another label for each column, such as raters within sites, crosses none.
        if len(varying) < 2 or any(values[level].is_unique for level in varying):
            return np.arange(len(columns)), values[varying[0]] if len(varying) == 1 else columns, []
        level = max(varying, key=lambda level: _rater_evidence(values[level]))
    codes, raters = pd.factorize(values[level])
    others = [labels for at, labels in enumerate(values) if at != level and labels.nunique() > 1]
    if not others:
        return codes, raters, []
    reading = (
        f"Columns {listing(raters, 4)} were taken as the raters, and "
        f"{listing(others[0].unique(), 4)} as their repeated scores."
    )
    if rater is not None or all(_rater_evidence(labels) < 0 for labels in others):
        return codes, raters, [reading]
    remedy = (
        "If so, name the levels of the columns and pass the raters' as rater=. If they are "
        "different measures, select one with data.xs()."
    )
    return codes, raters, [input_doubt("column_levels", reading, remedy)]


def _rater_evidence(labels: "pd.Index[Any]") -> int:
    """Positive for a level of raters, negative for one of replicates."""
    distinct = list(labels.unique())
    for names in ([labels.name], distinct):
        if _named(_RATER, names) == names:
            return 2
        if _named(_REPLICATE, names) == names:
            return -2
    return -1 if labels.name is None and all(str(label).isdecimal() for label in distinct) else 0
