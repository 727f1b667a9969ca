"""Any library's table or labelled array as a DataFrame, with names, labels and gaps intact."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._util.errors import IccError
from .._util.messages import listing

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
    """Any table as a DataFrame. An xarray object becomes long, with a column per dimension."""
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
    """Long integers as objects: beside a gap pandas makes floats of them, which merges IDs."""
    if np.ma.is_masked(values) and values.dtype.kind in "iu":
        values = values.tolist()
    listed = values if isinstance(values, list | tuple) else ()
    long = any(isinstance(v, int | np.integer) and abs(int(v)) > _LARGEST_EXACT for v in listed)
    return np.array(values, dtype=object) if long else values


def _from_arrow(table: Any) -> pd.DataFrame:
    """An Arrow table as a DataFrame, with any index that pandas stored among its columns."""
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
    """The names of the variables with most dimensions. The others, such as age, are no scores."""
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
