"""Evaluate R expressions through rpy2. No other module imports it."""

import os
import re
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from . import rpy2_for_r
from .data.dataset import Dataset
from .errors import ParityError, RError
from .oracles import Oracle

Values = dict[str, float]

_R_CODE = Path(__file__).parent / "r"


def _start_r() -> Any:
    from rpy2 import rinterface

    search_path = os.environ.get("LD_LIBRARY_PATH", "")
    rinterface.initr()
    # rpy2 adds R's folders, from which a child Python could load the wrong libpython.
    os.environ["LD_LIBRARY_PATH"] = search_path
    return rinterface


@cache
def _r_or_reason() -> Any:
    found = rpy2_for_r.rpy2_version(), rpy2_for_r.r_version()
    if rpy2_for_r.too_old(*found):  # It may start, and fail only later.
        return rpy2_for_r.advice(*found)
    try:
        return _start_r()
    except Exception as error:  # rpy2 has no one type for a missing or mismatched R.
        return rpy2_for_r.advice(*found) or f"rpy2 cannot start R ({error})"


def _r() -> Any:
    r = _r_or_reason()
    if isinstance(r, str):
        raise RError(f"{r}. See docs/development/fixtures.md.")
    return r


@cache
def _helpers() -> Any:
    """The R environment that holds the functions in r/."""
    base, defined = _r().baseenv, dict[str, str]()
    environment = base["new.env"](parent=_r().globalenv)
    for path in sorted(_R_CODE.glob("*.R")):
        for name in re.findall(r"^([\w.]+) <- ", path.read_text(encoding="utf-8"), re.MULTILINE):
            if defined.setdefault(name, path.name) != path.name:
                raise ParityError(
                    f"{defined[name]} and {path.name} both define {name}. Rename one."
                )
        base["sys.source"](str(path), envir=environment)
    return environment


@cache
def _why_unusable(package: str) -> str:
    return str(_helpers()["why_unusable"](package)[0])


def why_missing(oracle: Oracle) -> str | None:
    """Why this oracle cannot run here; None if it can."""
    r = _r_or_reason()
    if isinstance(r, str):
        return r
    return "; ".join(dict.fromkeys(filter(None, map(_why_unusable, oracle.needs)))) or None


def versions(oracle: Oracle) -> dict[str, str]:
    return {name: str(_helpers()["version_of"](name)[0]) for name in ("R", *oracle.packages)}


def _vector(column: "pd.Series[Any]") -> Any:
    """The column as R would hold it: a factor, text, a logical, a date, a time or numbers."""
    r, types = _r(), pd.api.types

    def numbers(values: Any, kind: str = "numeric", levels: Iterable[Any] = ()) -> Any:
        floats = r.FloatSexpVector(values.astype(float).tolist())
        return _helpers()["column_of"](floats, kind, r.StrSexpVector(list(map(str, levels))))

    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = "ordered" if column.cat.ordered else "factor"
        return numbers(column.cat.codes, kind, column.cat.categories)
    if types.infer_dtype(column) == "boolean":
        return numbers(column.astype("boolean"), "logical")
    if types.is_datetime64_any_dtype(column):
        seconds = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        return numbers(seconds, "time" if (seconds % 86400).any() else "date")
    if types.is_numeric_dtype(column):
        return numbers(column)
    codes, labels = pd.factorize(column)
    return numbers(codes, "text", labels)


@lru_cache(maxsize=1024)
def _scope(data: Dataset) -> Any:
    """The variables that an expression sees. Kept, so that R fits each model once."""
    columns = {str(name): _vector(column) for name, column in data.frame.items()}
    return _helpers()["scope_of"](_r().baseenv["list"](**columns), data.formula)


def _run(expression: str, data: Dataset, convert: str) -> Any:
    r = _r()
    result = _helpers()["run"](expression, _scope(data), _helpers()[convert])
    if "failure" in result.rclass:
        raise RError(f"R failed on {data.name} in {expression}: {result[0]}")
    return r.baseenv["as.character"](r.baseenv["names"](result)), result


def evaluate(expression: str, data: Dataset) -> Values:
    """The named numbers that `expression` gives on these data. NA comes back as NaN."""
    names, numbers = _run(expression, data, "named_numbers")
    return {str(name): float(number) for name, number in zip(names, numbers, strict=True)}


def evaluate_text(expression: str, data: Dataset) -> list[str]:
    return [str(text) for text in _run(expression, data, "as_text")[1]]


def package_data(package: str, name: str, formula: str) -> Dataset:
    """A data set that ships with an R package, with its factors as integer codes."""
    frame = _helpers()["package_data"](package, name, formula)
    columns = {str(name): list(column) for name, column in zip(frame.names, frame, strict=True)}
    return Dataset.of(f"{package}::{name}", "design", columns, formula)
