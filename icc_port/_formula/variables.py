"""The variables of a formula: columns, and what it computes from them."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import codes_of, holds_numbers, scores_of
from .._util.arrays import Flags, Floats
from .._util.errors import IccError
from .syntax import FUNCTIONS, FormulaError

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_DAY = 86_400
_EXACT_INTEGERS = 2.0**53


@dataclass(frozen=True, eq=False)
class Variable:
    """Numbers, a basis with a column each, or a factor's level numbers. NaN is missing."""

    values: Floats
    levels: tuple[str, ...] | None = None  # A factor's labels.
    logical: bool = False  # A factor in a term, and 0 or 1 in arithmetic.
    time_unit: str | None = None  # "day" or "second", if the numbers count time.
    given: "pd.Series[Any] | None" = None  # For factor(), if the numbers would mislabel it.

    @property
    def present(self) -> Flags:
        return ~np.isnan(self.values)

    def rows(self, keep: Flags) -> "Variable":
        """These rows, without the levels that none of them has."""
        values = self.values[keep]
        if self.levels is None or self.logical or np.isnan(values).any():
            return replace(self, values=values)
        used, codes = np.unique(values, return_inverse=True)
        return Variable(codes.astype(float), tuple(self.levels[int(level)] for level in used))


def _factor(column: "pd.Series[Any]") -> Variable:
    """The column as a factor, with levels in a categorical's own order, or else sorted."""
    codes, labels = codes_of(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = np.argsort(labels.codes)
    else:
        order = np.argsort([str(label) for label in labels])
    rank = np.append(np.argsort(order), np.nan)
    return Variable(rank[codes], tuple(str(labels[index]) for index in order))


def _since_1970(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """The time elapsed since 1970. Midnights are dates, whatever their time zone."""
    moments = pd.to_datetime(column, utc=column.dtype == object).dt
    clock = moments.tz_localize(None)
    if moments.tz is not None and (clock.dt.normalize() < clock).any():
        clock = moments.tz_convert(None)
    return clock - pd.Timestamp(0, unit="s")


def _time(column: "pd.Series[Any]", *, elapsed: bool) -> Variable:
    """Times as numbers, as R counts them: dates in days, and times of day in seconds."""
    try:
        spans = pd.to_timedelta(column) if elapsed else _since_1970(column)
    except (ValueError, OverflowError) as error:
        raise IccError(
            f"Column {column.name!r} holds a time that cannot be counted ({error}). Correct it, or "
            "mark it missing."
        ) from None
    seconds = spans.dt.total_seconds().to_numpy(float, na_value=np.nan)
    unit, size = ("second", 1) if (seconds % _DAY > 0).any() else ("day", _DAY)
    return Variable(seconds / size, time_unit=unit, given=column)


def variable_of(column: "pd.Series[Any]") -> Variable:
    """A column as R takes it: numbers and times are covariates, and all else is a factor."""
    dtype = column.dtype
    inferred = pd.api.types.infer_dtype(column.dropna()) if column.dtype == object else ""
    if dtype.kind == "b" or (inferred == "boolean" and not column.hasnans):
        return Variable(scores_of(column), ("False", "True"), logical=True)
    if holds_numbers(dtype) or inferred in _NUMBER_KINDS:
        values = scores_of(column)
        rounded = dtype.kind != "f" and (np.abs(values) >= _EXACT_INTEGERS).any()
        return Variable(values, given=column if rounded else None)
    if dtype.kind in "mM" or inferred.startswith(("date", "timedelta")):
        return _time(column, elapsed=dtype.kind == "m" or inferred.startswith("timedelta"))
    return _factor(column)


def _as_factor(variable: Variable) -> Variable:
    if variable.levels is not None and not variable.logical:
        return variable
    if variable.given is not None:
        return _factor(variable.given)
    numbers = variable.values
    levels = np.unique(numbers[np.isfinite(numbers)])
    codes = np.where(np.isfinite(numbers), np.searchsorted(levels, numbers), np.nan)
    return Variable(codes, tuple(str(level).removesuffix(".0") for level in levels.tolist()))


def function_name(tree: ast.expr) -> str | None:
    """The function's name, if this is a call."""
    return ast.unparse(tree.func) if isinstance(tree, ast.Call) else None


def _single(tree: ast.expr, columns: Mapping[str, Variable]) -> Variable:
    variable = evaluate(tree, columns)
    if variable.values.ndim > 1:
        raise FormulaError(f"{ast.unparse(tree)} is several columns where one is needed")
    return variable


def numbers(tree: ast.expr, columns: Mapping[str, Variable]) -> Floats:
    """The value of an expression that must be one column of numbers, or one number."""
    variable = _single(tree, columns)
    if variable.levels is not None and not variable.logical:
        raise FormulaError(f"{ast.unparse(tree)} holds labels where numbers are needed")
    return variable.values


def _option(tree: ast.expr, columns: Mapping[str, Variable]) -> float:
    if isinstance(tree, ast.Constant) and isinstance(tree.value, bool):
        return tree.value
    value = numbers(tree, columns)
    if value.ndim:
        raise FormulaError(f"{ast.unparse(tree)} is a column where one number is needed")
    return float(value)


def _call(tree: ast.Call, columns: Mapping[str, Variable]) -> Variable:
    name = str(function_name(tree))
    function = FUNCTIONS[name]
    given = [
        *zip(function.options[: function.by_position], tree.args[1:], strict=False),
        *((str(keyword.arg), keyword.value) for keyword in tree.keywords),
    ]
    options = {option: _option(value, columns) for option, value in given}
    if not tree.args or len(options) != len(tree.args) + len(tree.keywords) - 1:
        usage = ", ".join(["column", *(f"{option}=" for option in function.options)])
        raise FormulaError(f"the arguments are {name.removeprefix('np.')}({usage})")
    if function.of_numbers is not None:
        return Variable(np.asarray(function.of_numbers(numbers(tree.args[0], columns), **options)))
    if name == "offset":
        raise FormulaError("offset() must be added as a term of its own")
    if name == "C":
        return _as_factor(_single(tree.args[0], columns))
    return evaluate(tree.args[0], columns)


def evaluate(tree: ast.expr, columns: Mapping[str, Variable]) -> Variable:
    """An expression's value on all rows; NaN or infinite where a function is undefined."""
    match tree:
        case ast.Name(name):
            return columns[name]
        case ast.Call():
            return _call(tree, columns)
        case ast.Constant(value):
            return Variable(np.array(value, dtype=float))
        case ast.UnaryOp(sign, operand):
            return Variable(np.asarray(_ARITHMETIC[type(sign)](numbers(operand, columns))))
        case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
            sides = numbers(left, columns), numbers(right, columns)
            return Variable(np.asarray(_ARITHMETIC[type(operator)](*sides)))
    raise FormulaError("a colon joins terms, and cannot stand inside a function or the response")
