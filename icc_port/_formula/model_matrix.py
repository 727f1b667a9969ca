"""The fixed part of a formula: its terms by R's algebra, its model matrix and its response.

A factor's indicators are its contrasts plus a constant. So a term's columns fall into *pieces*,
each the product of its covariates and of the contrasts of some of its factors. Two codings give
the same model when they contain the same pieces. A factor coded *by level* has all its indicators.
"""

import ast
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._data.design import INTERCEPT
from .._util.arrays import Flags, Floats
from .._util.errors import Doubt, IccError
from . import syntax
from .syntax import MAX_FIXED_COLUMNS, MAX_FIXED_ENTRIES, FormulaError, Tokens, TooWideError
from .variables import Variable, evaluate, function_name, numbers

# Variables go by number, in order of appearance. The intercept is the empty term.
FixedTerm = tuple[int, ...]
Piece = frozenset[int]
# The variables of a block of columns, and those of them that have a column for every level.
Block = tuple[Piece, Piece]


def _distinct(terms: Iterable[FixedTerm]) -> list[FixedTerm]:
    found: dict[Piece, FixedTerm] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        syntax.check_width(len(found))
    return list(found.values())


def _interactions(left: Sequence[FixedTerm], right: Sequence[FixedTerm]) -> list[FixedTerm]:
    return _distinct(a + b for a in left for b in right)


class Expansion:
    """An expression multiplied out: `terms`, lowest order first; `variables`; and `offsets`."""

    def __init__(self, tree: ast.expr) -> None:
        self.variables: list[ast.expr] = []
        self.offsets: list[ast.expr] = []
        self.idle_powers: list[str] = []  # Such as x^2, which is x.
        self._numbers: dict[str, int] = {}
        self._intercept = True
        terms = sorted(self._sum(tree, added=True, outermost=True), key=len)
        self.terms: list[FixedTerm] = [(), *terms] if self._intercept else terms

    def _sum(self, tree: ast.expr, *, added: bool, outermost: bool = False) -> list[FixedTerm]:
        """The terms of a sum, which is `added` or subtracted. Only the `outermost` has offsets."""
        parts: list[tuple[bool, ast.expr]] = []
        while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
            parts.append((isinstance(tree.op, ast.Add), tree.right))
            tree = tree.left
        terms: list[FixedTerm] = []
        for plus, part in [(True, tree), *reversed(parts)]:
            found = self._part(part, added=added == plus, outermost=outermost and plus)
            removed = set() if plus else set(map(frozenset, found))
            terms = terms + found if plus else [t for t in terms if frozenset(t) not in removed]
        return _distinct(terms)

    def _part(self, tree: ast.expr, *, added: bool, outermost: bool) -> list[FixedTerm]:
        match tree:
            case ast.Constant(0 | 1 as value):  # At any depth, it speaks for the whole model.
                self._intercept = added == bool(value)
                return []
            case ast.Constant(value):
                raise FormulaError(f"{value!r} is no term: put arithmetic inside I()")
            case ast.UnaryOp(sign, operand):
                plus = isinstance(sign, ast.UAdd)
                terms = self._sum(operand, added=added == plus, outermost=outermost and plus)
                return terms if plus else []
            case ast.BinOp(_, ast.Add() | ast.Sub(), _):
                return self._sum(tree, added=added, outermost=outermost)
            case ast.BinOp(left, ast.Pow(), power):
                return self._power(self._operand(left, added), power)
            case ast.BinOp(left, operator, right):
                return _combined(self._operand(left, added), operator, self._operand(right, added))
            case ast.Call(args=[amount]) if outermost and function_name(tree) == "offset":
                if ast.dump(amount) not in map(ast.dump, self.offsets):
                    self.offsets.append(amount)
                return []
        number = self._numbers.setdefault(ast.dump(tree), len(self.variables))
        self.variables[number:] = self.variables[number:] or [tree]
        return [(number,)]

    def _operand(self, tree: ast.expr, added: bool) -> list[FixedTerm]:
        if terms := self._sum(tree, added=added):
            return terms
        raise FormulaError("*, /, : and ^ join columns: put arithmetic inside I()")

    def _power(self, base: list[FixedTerm], power: ast.expr) -> list[FixedTerm]:
        if not (isinstance(power, ast.Constant) and isinstance(power.value, int) and power.value):
            raise FormulaError("a power of terms is a whole number: put arithmetic inside I()")
        if len(base) == len(base[0]) == 1 and power.value > 1:
            self.idle_powers.append(f"{ast.unparse(self.variables[base[0][0]])}^{power.value}")
        terms = base
        for _ in range(min(power.value, len(base)) - 1):
            terms = _interactions(base, terms)
        return terms


def _combined(
    left: list[FixedTerm], operator: ast.operator, right: list[FixedTerm]
) -> list[FixedTerm]:
    """The terms of left/right, left*right or left:right."""
    if isinstance(operator, ast.Div):
        return left + _interactions([sum(left, ())], right)
    mains = left + right if isinstance(operator, ast.Mult) else []
    return mains + _interactions(left, right)


def _pieces(term: FixedTerm, by_level: Collection[int]) -> list[Piece]:
    syntax.check_width(2 ** len(by_level))
    choices = [((v,), ()) if v in by_level else ((v,),) for v in term]
    return [frozenset(sum(choice, ())) for choice in product(*choices)]


def _by_level_in_r(terms: Sequence[FixedTerm], factors: Collection[int]) -> list[set[int]]:
    """For each term, the factors that R codes by level.

    A factor has contrasts if the rest of its term lies within an earlier term. With no intercept,
    the first factor that would have had contrasts has all its levels.
    """
    coded, constant = [], () in terms
    for position, term in enumerate(terms):
        own = sorted(v for v in term if v in factors)
        earlier = [(), *terms[:position]] if own else []
        by_level = {v for v in own if not any(set(term) <= {v, *other} for other in earlier)}
        if not constant and own:
            constant = True
            by_level.add(own[0])
        coded.append(by_level)
    return coded


def _merged(pieces: Iterable[Piece], factors: Collection[int]) -> list[Block]:
    """Join two blocks that differ by one factor's contrasts into one that has all its levels."""
    blocks: list[Block] = []
    for piece in sorted(pieces, key=len):
        by_level: Piece = frozenset()
        while True:
            partners = {(piece - {v}, by_level): v for v in piece - by_level if v in factors}
            partner = next((block for block in blocks if block in partners), None)
            if partner is None:
                break
            blocks.remove(partner)
            by_level |= {partners[partner]}
        blocks.append((piece, by_level))
    return blocks


def coding(
    terms: Sequence[FixedTerm], factors: Collection[int], logicals: Collection[int]
) -> list[list[Block]]:
    """Each term's blocks. Together they contain each piece of R's model once.

    Where it gives the same model, a logical stays the one column that is 1 where it is true.
    """
    in_r = [_pieces(*pair) for pair in zip(terms, _by_level_in_r(terms, factors), strict=True)]
    plain = [_pieces(t, [v for v in t if v in factors and v not in logicals]) for t in terms]
    same_model = set().union(*plain) == set().union(*in_r)
    covered: set[Piece] = set()
    blocks = []
    for pieces in plain if same_model else in_r:
        blocks.append(_merged((piece for piece in pieces if piece not in covered), factors))
        covered.update(pieces)
    return blocks


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    matrix: Floats  # (rows used, columns), before aliased columns are dropped.
    names: list[str]  # Of the columns.
    offset: Floats  # The sum of the offset() terms in each row.
    notes: list[str]
    doubts: list[Doubt]


@contextmanager
def _building(tokens: Tokens, rows: int) -> Iterator[None]:
    """Say which part of the formula an error is about."""
    written = syntax.deparse(tokens).removeprefix("+")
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


def _used_numbers(tree: ast.expr, columns: Mapping[str, Variable], keep: Flags) -> Floats:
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


def _idle_power_doubt(written: str) -> Doubt:
    return Doubt(
        "idle_power",
        f"In a formula ^ crosses terms, so {written} is no power: it is the column itself.",
        f"Write I({written}) for the power.",
    )


def model_matrix(tokens: Tokens, columns: Mapping[str, Variable], keep: Flags) -> ModelMatrix:
    """The fixed effects' columns on the rows to `keep`. They span what R's model.matrix does."""
    rows = int(keep.sum())
    if not tokens:
        return ModelMatrix(np.ones((rows, 1)), [INTERCEPT], np.zeros(rows), [], [])
    with _building(tokens, rows):
        expansion = Expansion(syntax.parse_expression(tokens))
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
        width = sum(math.prod(len(coded.labels) for coded in block) for block in blocks)
        syntax.check_width(width, rows)
        parts = [_product(block, rows) for block in blocks]
        offset = sum(
            (_used_numbers(tree, columns, keep) for tree in expansion.offsets), np.zeros(rows)
        )
    matrix = np.hstack([np.empty((rows, 0)), *(part for part, _ in parts)])
    labels = [label for _, own in parts for label in own]
    if labels[:1] == [INTERCEPT] and (matrix[:, 0] != 1).any():
        raise IccError(f"A column cannot be named {INTERCEPT!r}, as the constant is. Rename it.")
    doubts = list(map(_idle_power_doubt, expansion.idle_powers))
    return ModelMatrix(matrix, labels, offset, list(_notes(names, variables)), doubts)


def response(tokens: Tokens, columns: Mapping[str, Variable], keep: Flags) -> Floats:
    """The left side's value on the rows to `keep`."""
    if len(tokens) == 1 and tokens[0].kind == "column":
        return columns[tokens[0].text].values[keep]
    with _building(tokens, int(keep.sum())):
        return _used_numbers(syntax.parse_expression(tokens), columns, keep)
