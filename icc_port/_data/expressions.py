"""A formula's tokens as a tree, with R's precedence.

The tree is made of Python's `ast` nodes, which can spell themselves, but it is never compiled.
`a:b` is held as `a @ b`, and a function under its usual name, such as `np.log` for `log`.
"""

import ast

from .._errors import IccError
from .._options import listing
from .formula import TRUTH, FormulaError, Token, Tokens
from .functions import FUNCTIONS, SPELLINGS

_SIGN = 4  # A leading + or - binds more tightly than all but a power.
_BINARY: dict[str, tuple[int, type[ast.operator]]] = {
    "+": (1, ast.Add),
    "-": (1, ast.Sub),
    "*": (2, ast.Mult),
    "/": (2, ast.Div),
    ":": (3, ast.MatMult),
    "^": (5, ast.Pow),
    "**": (5, ast.Pow),
}
_END = Token("end", "")


class _Parser:
    def __init__(self, tokens: Tokens) -> None:
        self._left = [_END, *reversed(tokens)]

    def _take(self, symbol: str) -> bool:
        return self._left[-1].among(symbol) and bool(self._left.pop())

    def _unexpected(self) -> FormulaError:
        token = self._left[-1]
        if token.among("%in%"):
            return FormulaError("%in% is not supported: write a:b for a %in% b")
        return FormulaError("it ends early" if token is _END else f"{token.text!r} is out of place")

    def whole(self) -> ast.expr:
        tree = self._expression()
        if self._left[-1] is not _END:
            raise self._unexpected()
        return tree

    def _expression(self, above: int = 0) -> ast.expr:
        tree = self._operand()
        while self._left[-1].among(*_BINARY) and _BINARY[self._left[-1].text][0] > above:
            precedence, operator = _BINARY[self._left.pop().text]
            right = self._expression(_SIGN if operator is ast.Pow else precedence)
            tree = ast.BinOp(tree, operator(), right)
        return tree

    def _closed(self, tree: ast.expr) -> ast.expr:
        if not self._take(")"):
            raise self._unexpected()
        return tree

    def _operand(self) -> ast.expr:
        if self._take("("):
            return self._closed(self._expression())
        for sign, operator in ("+", ast.UAdd), ("-", ast.USub):
            if self._take(sign):
                return ast.UnaryOp(operator(), self._expression(_SIGN))
        if self._left[-1].kind not in ("column", "number", "truth", "function"):
            raise self._unexpected()
        token = self._left.pop()
        if token.kind == "column":
            return ast.Name(token.text)
        if token.kind == "function":
            return self._closed(self._call(token.text))
        if token.kind == "truth":
            return ast.Constant(TRUTH[token.text])
        whole = token.text.isdecimal() and len(token.text) < 20
        return ast.Constant(int(token.text) if whole else float(token.text))

    def _call(self, written: str) -> ast.expr:
        if written not in SPELLINGS:
            raise IccError(
                f"A formula cannot call {written}(). Compute it as a column first, or use "
                f"{listing((name for name in SPELLINGS if not name.startswith('np.')), 20)}."
            )
        call = ast.Call(ast.Name(SPELLINGS[written]), [], [])
        self._take("(")
        while not (call.args or call.keywords) or self._take(","):
            if self._left[-1].kind == "keyword":
                name = _known_option(self._left.pop().text, SPELLINGS[written])
                self._take("=")
                call.keywords.append(ast.keyword(name, self._expression()))
            else:
                call.args.append(self._expression())
        return call


def _known_option(name: str, function: str) -> str:
    if name not in FUNCTIONS[function].options:
        takes = "; ".join(
            f"{other.removeprefix('np.')}() takes {listing(entry.options)}"
            for other, entry in FUNCTIONS.items()
            if entry.options
        )
        raise IccError(f"Unknown argument {name}= in the formula. Of the functions, {takes}.")
    return name


def parse_expression(tokens: Tokens) -> ast.expr:
    return _Parser(tokens).whole()
