"""The fixed part of a formula as a model matrix, and its left side as scores."""

import ast
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from .._doubts import Doubt
from .._errors import IccError
from .._types import Flags, Floats
from .design import INTERCEPT
from .expressions import parse_expression
from .formula import (
    MAX_FIXED_COLUMNS,
    MAX_FIXED_ENTRIES,
    FormulaError,
    Tokens,
    TooWideError,
    check_width,
    spelled,
)
from .terms import Expansion, coding
from .variables import Variable, evaluate, numbers


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    matrix: Floats
    names: list[str]
    offset: Floats
    notes: list[str]
    doubts: list[Doubt]


@contextmanager
def _building(tokens: Tokens, rows: int) -> Iterator[None]:
    """Say which part of the formula an error is about."""
    written = spelled(tokens).removeprefix("+")
    try:
        with np.errstate(all="ignore"):  # What is undefined is refused, if its row is used.
            yield
    except TooWideError as error:
        raise IccError(
            f"The fixed effects {written!r} need at least {error.args[0]:,} columns for {rows:,} "
            f"rows; the limit is {MAX_FIXED_COLUMNS:,} columns and {MAX_FIXED_ENTRIES:,} entries. "
            "Make a factor with many levels a random term."
        ) from None
    except (FormulaError, RecursionError) as error:
        cause = error if isinstance(error, FormulaError) else "it is nested too deeply"
        raise IccError(
            f"{written!r} in the formula cannot be built ({cause}). Correct it, or compute it as "
            "a column first."
        ) from None


def _check_finite(values: Floats, name: str) -> None:
    if not np.isfinite(values).all():
        raise IccError(
            f"{name} in the formula is infinite or undefined in some rows. Remove those rows, or "
            "change the transformation."
        )


def _used_rows(variable: Variable, name: str, keep: Flags) -> Variable:
    if not variable.values.ndim:
        raise FormulaError(f"{name} involves no column")
    used = variable.rows(keep)
    _check_finite(used.values, name)
    return used


def _amounts(tree: ast.expr, columns: Mapping[str, Variable], keep: Flags) -> Floats:
    return _used_rows(Variable(numbers(tree, columns)), ast.unparse(tree), keep).values


@dataclass(frozen=True, eq=False)
class _Coded:
    """A variable within a term: a factor has treatment contrasts, or a column for each level."""

    name: str
    variable: Variable
    by_level: bool

    @property
    def labels(self) -> list[str]:
        name, levels, values = self.name, self.variable.levels, self.variable.values
        if levels is None and values.ndim > 1:
            return [f"{name}[{number + 1}]" for number in range(values.shape[1])]
        if levels is None or (self.variable.logical and not self.by_level):
            return [name]
        if self.by_level:
            return [f"{name}[{level}]" for level in levels]
        return [f"{name}[T.{level}]" for level in levels[1:]]

    @property
    def columns(self) -> Floats:
        levels, values = self.variable.levels, self.variable.values
        if levels is None:
            return values.reshape(len(values), -1)
        return np.asarray(values[:, None] == np.arange(0 if self.by_level else 1, len(levels)))


def _product(block: Sequence[_Coded], rows: int) -> tuple[Floats, list[str]]:
    """Every product of one column of each, with the first varying fastest."""
    matrix = np.ones((rows, 1))
    names: list[tuple[str, ...]] = [()]
    for coded in block:
        matrix = (coded.columns[:, :, None] * matrix[:, None, :]).reshape(rows, -1)
        names = [(*name, label) for label in coded.labels for name in names]
    _check_finite(matrix, ":".join(coded.name for coded in block))
    return matrix, [":".join(name) or INTERCEPT for name in names]


def _notes(names: Sequence[str], variables: Sequence[Variable]) -> Iterator[str]:
    for name, variable in zip(names, variables, strict=True):
        if variable.time_unit:
            yield (
                f"{name!r} holds times, so it has one slope, per {variable.time_unit}, as in R. "
                f"Write factor({name}) for an effect of each."
            )
        elif variable.levels is not None and len(variable.levels) == 1:
            yield f"{name!r} has one level in the rows used, so it explains nothing."


def _idle_power(written: str) -> Doubt:
    return Doubt(
        "idle_power",
        f"In a formula ^ crosses terms, so {written} is no power: it is the column itself.",
        f"Write I({written}) for the power.",
    )


def model_matrix(tokens: Tokens, columns: Mapping[str, Variable], keep: Flags) -> ModelMatrix:
    """On the rows to `keep`. It spans what R's does."""
    rows = int(keep.sum())
    if not tokens:
        return ModelMatrix(np.ones((rows, 1)), [INTERCEPT], np.zeros(rows), [], [])
    with _building(tokens, rows):
        expansion = Expansion(parse_expression(tokens))
        names = [ast.unparse(tree) for tree in expansion.variables]
        variables = [
            _used_rows(evaluate(tree, columns), name, keep)
            for tree, name in zip(expansion.variables, names, strict=True)
        ]
        factors = {v for v, variable in enumerate(variables) if variable.levels is not None}
        codings = coding(expansion.terms, factors, {v for v in factors if variables[v].logical})
        blocks = [
            [_Coded(names[v], variables[v], v in by_level) for v in term if v in piece]
            for term, coded in zip(expansion.terms, codings, strict=True)
            for piece, by_level in coded
        ]
        check_width(sum(math.prod(len(coded.labels) for coded in block) for block in blocks), rows)
        parts = [_product(block, rows) for block in blocks]
        offset = sum((_amounts(tree, columns, keep) for tree in expansion.offsets), np.zeros(rows))
    matrix = np.hstack([np.empty((rows, 0)), *(part for part, _ in parts)])
    labels = [label for _, own in parts for label in own]
    if labels[:1] == [INTERCEPT] and (matrix[:, 0] != 1).any():
        raise IccError(f"A column cannot be named {INTERCEPT!r}, as the constant is. Rename it.")
    doubts = list(map(_idle_power, expansion.idle_powers))
    return ModelMatrix(matrix, labels, offset, list(_notes(names, variables)), doubts)


def response(tokens: Tokens, columns: Mapping[str, Variable], keep: Flags) -> Floats:
    if len(tokens) == 1 and tokens[0].kind == "column":
        return columns[tokens[0].text].values[keep]
    with _building(tokens, int(keep.sum())):
        return _amounts(parse_expression(tokens), columns, keep)
