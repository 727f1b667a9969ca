"""Any library's table or labelled array as a DataFrame, with names, labels and gaps intact."""

import re
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._util.arrays import Ints
from .._util.errors import Doubt, IccError, input_doubt
from .._util.messages import listing

# Any library's table as a pandas DataFrame, with its names, labels and gaps intact.


_LARGEST_EXACT = 2**53


def is_xarray(data: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def _is_arrow(data: Any) -> bool:
    arrow = sys.modules.get("pyarrow")
    return arrow is not None and isinstance(data, arrow.Table | arrow.RecordBatch)


def _is_records(data: Any) -> bool:
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None and data.ndim == 1
    return isinstance(data, list | tuple) and bool(data) and isinstance(data[0], Mapping)


def _foreign(data: Any) -> Any:
    """A table of polars, Dask and the like as a narwhals frame; otherwise None."""
    if isinstance(data, np.ndarray | list | tuple | str):
        return None
    import narwhals.stable.v1 as narwhals

    frame = narwhals.from_native(data, pass_through=True)
    return frame if isinstance(frame, narwhals.DataFrame | narwhals.LazyFrame) else None


def is_table(data: Any) -> bool:
    """Whether `data` has named columns, which `as_frame` keeps."""
    if isinstance(data, pd.DataFrame | Mapping) or is_xarray(data) or _is_records(data):
        return True
    return _is_arrow(data) or _foreign(data) is not None


def as_frame(data: Any) -> pd.DataFrame:
    """An xarray object becomes long, with a column for each dimension and each variable."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_xarray(data):
        return _from_xarray(data)
    if _is_arrow(data):
        return _from_arrow(data)
    if _is_records(data):
        data = _columns_of_records(data)
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame({name: _exact(values) for name, values in data.items()})
        except ValueError as error:
            raise IccError(f"The columns do not form a table ({error}). Check each.") from None
    if (frame := _foreign(data)) is not None:
        return _from_narwhals(frame)
    raise IccError(
        f"Columns can be named only in a DataFrame, not in {type(data).__name__}. "
        "Pass a pandas, polars or pyarrow table; read_ratings() makes one from a file."
    )


def _columns_of_records(records: Any) -> dict[Any, Any]:
    if isinstance(records, np.ndarray):
        return {name: records[name] for name in records.dtype.names or ()}
    if not all(isinstance(record, Mapping) for record in records):
        raise IccError("Only some rows are dictionaries. Make every row one, or none.")
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def _exact(values: Any) -> Any:
    """pandas makes floats of whole numbers with a gap, and long IDs would then run together."""
    if np.ma.is_masked(values) and values.dtype.kind in "iu":
        values = values.tolist()
    if isinstance(values, list | tuple) and any(map(_is_long_integer, values)):
        return np.array(values, dtype=object)
    return values


def _is_long_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer) and abs(int(value)) > _LARGEST_EXACT


def _from_arrow(table: Any) -> pd.DataFrame:
    """pyarrow's own conversion puts back an index that pandas stored among the columns."""
    arrow = sys.modules["pyarrow"]
    exact = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}
    gaps = any(column.null_count and column.type in exact for column in table.columns)
    frame: pd.DataFrame = table.to_pandas(types_mapper=exact.get if gaps else None)
    return frame


def _from_narwhals(frame: Any) -> pd.DataFrame:
    import narwhals.stable.v1 as narwhals

    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(native := frame.to_native(), pd.DataFrame):
        return native

    # Column by column, because polars' own to_pandas() needs pyarrow and rounds such IDs.
    def values(column: Any) -> Any:
        dtype = column.dtype
        if dtype == narwhals.Enum:
            levels = column.cat.get_categories().to_list()
            return pd.Categorical(column.to_list(), levels, ordered=True)
        if dtype.is_numeric() and dtype != narwhals.Decimal:
            exact = dtype.is_integer() and (column.null_count() or "128" in str(dtype))
            return _exact(column.to_list()) if exact else column.to_numpy()
        return column.to_list()

    return pd.DataFrame({name: values(frame.get_column(name)) for name in frame.columns})


def variable_name(array: Any) -> Any:
    """The column that holds a DataArray's values."""
    return "score" if array.name is None or array.name in array.coords else array.name


def score_variables(data: Any) -> list[Any]:
    """Those with the most dimensions. The others, such as a subject's age, repeat in a table."""
    if not isinstance(data, Mapping):
        return [variable_name(data)]
    most = max(array.ndim for array in data.values())
    return [name for name, array in data.items() if array.ndim == most]


def _from_xarray(data: Any) -> pd.DataFrame:
    if not isinstance(data, Mapping):
        data = data.to_dataset(name=variable_name(data))
    shapes = {frozenset(array.dims) for array in data.values() if array.ndim > 1}
    if not data.sizes:
        raise IccError("The xarray object has no dimensions. Pass ratings by subject and rater.")
    if len(shapes) > 1:
        raise IccError(
            f"The variables {listing(data)} do not span the same dimensions, so a table would "
            "repeat some of their values. Select those you need, as in data[['score']]."
        )
    frame: pd.DataFrame = data.to_dataframe()
    # A stacked dimension's labels are columns already.
    repeated = [name for name in frame.index.names if name in frame.columns]
    return frame.drop(columns=repeated).reset_index()


def as_rows(data: Any) -> "np.ndarray[Any, Any]":
    """Nested sequences as an array of objects, with None for what is masked."""
    if not isinstance(data, list | tuple):
        return data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
    if data and all(isinstance(row, pd.Series) for row in data):
        raters = data[0].index
        if raters.is_unique and all(
            len(row) == len(raters) and raters.isin(row.index).all() for row in data
        ):
            data = [row[raters] for row in data]
    return np.array([_unmasked(row) for row in data], dtype=object)


def _unmasked(row: Any) -> Any:
    if isinstance(row, np.ma.MaskedArray):
        return row.tolist()
    if isinstance(row, list | tuple):
        return [None if value is np.ma.masked else value for value in row]
    return row


# Tell the roles of named axes: xarray's dimensions, and the levels of MultiIndex columns.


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
