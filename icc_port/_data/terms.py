"""The fixed part's terms, by R's algebra, and how the factors in each are coded.

A factor's indicators are its contrasts plus a constant. So a term's columns fall into *pieces*,
each the product of its covariates and of the contrasts of some of its factors. Two codings give
the same model when they hold the same pieces.
"""

import ast
from collections.abc import Collection, Iterable, Sequence
from itertools import product

from .formula import FormulaError, check_width
from .variables import called

# Variables go by number, in order of appearance. The intercept is the empty term.
FixedTerm = tuple[int, ...]
Piece = frozenset[int]
# The variables of a block of columns, and those of them that have a column for every level.
Block = tuple[Piece, Piece]


def _distinct(terms: Iterable[FixedTerm]) -> list[FixedTerm]:
    found: dict[Piece, FixedTerm] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        check_width(len(found))
    return list(found.values())


def _interactions(left: Sequence[FixedTerm], right: Sequence[FixedTerm]) -> list[FixedTerm]:
    return _distinct(a + b for a in left for b in right)


class Expansion:
    """`terms`, lowest order first; their `variables`; and the `offsets`."""

    def __init__(self, tree: ast.expr) -> None:
        self.variables: list[ast.expr] = []
        self.offsets: list[ast.expr] = []
        self.idle_powers: list[str] = []  # Such as x^2, which is x.
        self._numbers: dict[str, int] = {}
        self._intercept = True
        terms = sorted(self._sum(tree, added=True, outermost=True), key=len)
        self.terms: list[FixedTerm] = [(), *terms] if self._intercept else terms

    def _sum(self, tree: ast.expr, *, added: bool, outermost: bool = False) -> list[FixedTerm]:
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
            case ast.Call(args=[amount]) if outermost and called(tree) == "offset":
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
    if isinstance(operator, ast.Div):
        return left + _interactions([sum(left, ())], right)
    mains = left + right if isinstance(operator, ast.Mult) else []
    return mains + _interactions(left, right)


def _pieces(term: FixedTerm, by_level: Collection[int]) -> list[Piece]:
    check_width(2 ** len(by_level))
    choices = [((v,), ()) if v in by_level else ((v,),) for v in term]
    return [frozenset(sum(choice, ())) for choice in product(*choices)]


def _by_level_in_r(terms: Sequence[FixedTerm], factors: Collection[int]) -> list[set[int]]:
    """R gives a factor contrasts if the rest of its term lies within an earlier term.

    With no intercept, the first factor that would have had contrasts has all its levels.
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
    """Each term's blocks. Together they hold each piece of R's model, and hold it once.

    Where it gives the same model, a logical stays the one column that is 1 where it is true.
    """
    in_r = [_pieces(*pair) for pair in zip(terms, _by_level_in_r(terms, factors), strict=True)]
    plain = [_pieces(t, [v for v in t if v in factors and v not in logicals]) for t in terms]
    same_model = set().union(*plain) == set().union(*in_r)
    held: set[Piece] = set()
    blocks = []
    for pieces in plain if same_model else in_r:
        blocks.append(_merged((piece for piece in pieces if piece not in held), factors))
        held.update(pieces)
    return blocks
