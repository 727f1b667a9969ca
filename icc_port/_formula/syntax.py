"""lme4's formula syntax for random intercepts: tokens, functions and expressions.

A formula is cut into tokens, and split into its response, fixed part and random terms. The first
two are parsed with R's precedence into Python's `ast` nodes, which can spell themselves but are
never compiled or passed to eval. A formula may call only what `FUNCTIONS` lists.
"""

import ast
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._util.arrays import Floats
from .._util.errors import IccError
from .._util.messages import listing

_TOKEN = re.compile(
    r"""\s*(?:
      `(?P<quoted>[^`]+)`
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    | (?P<function>[^\W\d][\w.]*)(?=\s*\()
    | (?P<column>(?:[^\W\d]|\.)[\w.]*)
    | (?P<symbol>\*\*|\|\||%in%|[-+*/:^~|(),=])
    )""",
    re.VERBOSE,
)
_NAME = r"[^\W\d][\w.]*"
_EXAMPLE = "y ~ time + (1|subject) + (1|rater)"
TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
MAX_FIXED_COLUMNS = 2_000
MAX_FIXED_ENTRIES = 100_000_000


class FormulaError(ValueError):
    """Why a part of a formula cannot be built. Whoever catches it says which part."""


class TooWideError(FormulaError):
    """The fixed effects would pass the size limit. Its argument is their least width."""


def check_width(columns: int, rows: int = 1) -> None:
    """Raise TooWideError if a model matrix of this size would pass the limits."""
    if columns > MAX_FIXED_COLUMNS or rows * columns > MAX_FIXED_ENTRIES:
        raise TooWideError(columns)


@dataclass(frozen=True)
class Token:
    kind: str  # number, function, column, symbol, keyword (an argument's name) or truth.
    text: str

    def is_symbol(self, *symbols: str) -> bool:
        return self.kind == "symbol" and self.text in symbols


Tokens = Sequence[Token]
Factors = tuple[str, ...]  # The columns whose crossing groups one random term.


@dataclass(frozen=True)
class Formula:
    response: Tokens
    fixed: Tokens
    random: tuple[Factors, ...]  # With a/b expanded to a and a:b.

    @property
    def grouping_columns(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.random for factor in term))


def columns_in(tokens: Tokens) -> list[str]:
    """The names of the columns that the tokens mention, each once."""
    return list(dict.fromkeys(token.text for token in tokens if token.kind == "column"))


def quoted(name: str) -> str:
    """A column's name as a formula needs it."""
    return name if re.fullmatch(_NAME, name) else f"`{name}`"


def deparse(tokens: Tokens) -> str:
    """The tokens as a formula again, for messages that the reader may copy from."""
    text, after_word = "", False
    for token in tokens:
        word = token.kind != "symbol"
        text += " " if word and after_word else ""
        text += quoted(token.text) if token.kind == "column" else token.text
        after_word = word
    return text


def tokenise(text: str) -> list[Token]:
    tokens: list[Token] = []
    position, text = 0, text.strip()
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise IccError(
                f"The formula cannot be read from {text[position:].strip()!r}. "
                "Put back-quotes round a name with spaces or signs: `my name`. Compute a "
                "comparison as a column first."
            )
        kind = str(match.lastgroup)
        word = match[kind]
        if kind == "column" and text[match.end() :].lstrip().startswith("="):
            kind = "keyword"
        elif kind == "column" and word in TRUTH and tokens and tokens[-1].is_symbol("="):
            kind = "truth"
        tokens.append(Token(kind.replace("quoted", "column"), word))
        position = match.end()
    return tokens


def _depths(tokens: Tokens) -> Iterator[tuple[int, Token]]:
    """Each token with the number of brackets round it."""
    depth = 0
    for token in tokens:
        depth -= token.is_symbol(")")
        if depth < 0:
            break
        yield depth, token
        depth += token.is_symbol("(")
    if depth:
        raise IccError(f"The brackets in {deparse(tokens)!r} do not match. Close each one.")


def _split(tokens: Tokens, *symbols: str) -> list[list[Token]]:
    """Cut at these symbols outside brackets. Each later part starts with its symbol."""
    parts: list[list[Token]] = [[]]
    for depth, token in _depths(tokens):
        if depth == 0 and token.is_symbol(*symbols):
            parts.append([])
        parts[-1].append(token)
    return parts


def _bracketed(tokens: Tokens) -> bool:
    outside = [token for depth, token in _depths(tokens) if depth == 0]
    return [token.text for token in outside] == ["(", ")"]


def _operands(tokens: Tokens, *symbols: str) -> list[list[Token]]:
    first, *others = _split(tokens, *symbols)
    return [first, *(part[1:] for part in others)]


def _crossed(left: Factors, right: Factors) -> Factors:
    return tuple(dict.fromkeys(left + right))


def _grouping_terms(tokens: Tokens, written: str) -> list[Factors]:
    """The terms that a grouping stands for: `a/b` is a and a:b; `a:b` is their interaction."""
    if len(tokens) == 1 and tokens[0].kind == "column":
        return [(tokens[0].text,)]
    if _bracketed(tokens):
        return _grouping_terms(tokens[1:-1], written)
    if len(nested := _operands(tokens, "/")) > 1:
        terms = _grouping_terms(nested[0], written)
        for part in nested[1:]:
            outer = terms[-1]
            terms += [_crossed(outer, inner) for inner in _grouping_terms(part, written)]
        return terms
    if len(crossed := _operands(tokens, ":")) > 1:
        terms = [()]
        for part in crossed:
            terms = [_crossed(a, b) for a in terms for b in _grouping_terms(part, written)]
        return terms
    raise IccError(
        f"The grouping of {written} cannot be read. Write a column name, a:b for an interaction "
        "or a/b for nesting, with back-quotes round a name that has spaces or signs."
    )


def _random_terms(tokens: Tokens) -> list[Factors]:
    written = deparse(tokens)
    sides = _operands(tokens[1:-1], "|", "||") if _bracketed(tokens) else []
    if len(sides) != 2:
        raise IccError(f"{written} is no random term. Add each in its own brackets: {_EXAMPLE}.")
    if deparse(sides[0]) != "1":
        raise IccError(
            f"{written} has a random slope, and with one the ICC is no single number. "
            f"Use (1|{deparse(sides[1])}), or (1|a:b) for an interaction with a factor."
        )
    return _grouping_terms(sides[1], written)


def parse_formula(text: str) -> Formula:
    """Split `y ~ fixed + (1|group)` into its parts, or raise IccError with the cause."""
    if not isinstance(text, str):
        raise IccError(
            f"The formula must be text, not {type(text).__name__}. It comes before the data: "
            f'fit("{_EXAMPLE}", data).'
        )
    return _parsed(text)


@lru_cache(maxsize=64)  # Simulations repeat one formula.
def _parsed(text: str) -> Formula:
    sides = _operands(tokenise(text), "~")
    if len(sides) != 2 or not all(sides):
        raise IccError(f"{text!r} is no model formula. Write the score, ~ and terms: {_EXAMPLE}.")
    fixed: list[Token] = []
    random: list[Factors] = []
    for part in _split(sides[1], "+", "-"):
        if any(token.is_symbol("|", "||") for token in part):
            random += _random_terms(part[1:] if part[0].is_symbol("+") else part)
        else:
            fixed += part
    if not random:
        raise IccError(f"{text!r} has no random term. Add one, such as (1|subject).")
    return Formula(tuple(sides[0]), tuple(fixed), tuple(random))


def cbind_parts(response: Tokens) -> Sequence[Tokens]:
    """The successes and failures of a response ``cbind(s, f)``; empty for any other response."""
    if response[0] != Token("function", "cbind"):
        return []
    parts = _operands(response[2:-1], ",") if _bracketed(response[1:]) else []
    if len(parts) != 2 or not all(parts):
        raise IccError(f"{deparse(response)} must have two parts: cbind(successes, failures).")
    return parts


def term_factors(name: str) -> frozenset[str]:
    """The factors of a term's name, so that `a:b` finds `b:a`."""
    return frozenset(part.strip().strip("`") for part in re.findall(r"(?:`[^`]*`|[^:])+", name))


@dataclass(frozen=True)
class Function:
    """A function that a formula may call, and the names of its `options` after the column."""

    of_numbers: Callable[..., Floats] | None  # None if it only says how to use a column.
    options: tuple[str, ...] = ()
    by_position: int = 0  # How many of the options may go unnamed.


def _on_finite(transform: Callable[..., Floats]) -> Callable[..., Floats]:
    """`transform` on a column's finite rows, even those that the model leaves out, as in R."""

    def on_all_rows(x: Floats, **options: float) -> Floats:
        finite = np.isfinite(x)
        if not np.ndim(x) or finite.sum() < 2:
            raise FormulaError("it needs a column with at least two finite values")
        found = transform(x[finite], **options)
        values = np.full((len(x), *found.shape[1:]), np.nan)
        values[finite] = found
        return values

    return on_all_rows


def _count(name: str, value: float, least: int, rows: int) -> int:
    if not (float(value).is_integer() and value >= least):
        raise FormulaError(f"{name} must be a whole number of at least {least}")
    check_width(int(value), rows)
    return int(value)


def _log(x: Floats, base: float | None = None) -> Floats:
    return np.log(x) if base is None else np.asarray(np.log(x) / np.log(base))


def _scale(x: Floats, center: float = True, scale: float = True) -> Floats:
    """R's scale(). For each option, True estimates it, False omits it, and a number is used."""
    x = x - (x.mean() if center is True else center)
    spread = np.sqrt(x @ x / (len(x) - 1)) if scale is True else scale
    return x if scale is False else np.asarray(x / spread)


def _poly(x: Floats, degree: float = 1, raw: float = False) -> Floats:
    from formulaic.transforms import poly

    degree, distinct = _count("degree", degree, 1, len(x)), len(np.unique(x))
    if not raw and degree >= distinct:
        raise FormulaError(
            f"a polynomial of degree {degree} needs {degree + 1} distinct values, and there are "
            f"{distinct}"
        )
    return np.asarray(poly(x, degree=degree, raw=bool(raw), _state={}), dtype=float)


def _spline(x: Floats, df: float | None = None, degree: float = 3) -> Floats:
    from formulaic.transforms import basis_spline

    degree = _count("degree", degree, 1, len(x))
    df = degree if df is None else _count("df", df, degree, len(x))
    return np.column_stack(list(basis_spline(x, df=df, degree=degree, _state={}).values()))


_ELEMENTWISE = ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
FUNCTIONS = {
    "I": Function(None),
    "C": Function(None),
    "offset": Function(None),
    "poly": Function(_on_finite(_poly), ("degree", "raw"), 2),
    "bs": Function(_on_finite(_spline), ("df", "degree"), 1),
    "scale": Function(_on_finite(_scale), ("center", "scale"), 2),
    "center": Function(_on_finite(lambda x: _scale(x, scale=False))),
    "np.log": Function(_log, ("base",), 1),
    **{f"np.{name}": Function(getattr(np, name)) for name in _ELEMENTWISE},
}
# R's spellings and formulaic's, each with the name that labels the fixed effect.
SPELLINGS = {
    "factor": "C",
    "as.factor": "C",
    **{name.removeprefix("np."): name for name in FUNCTIONS},
    **{name: name for name in FUNCTIONS},
}


_SIGN_PRECEDENCE = 4  # A leading + or - binds more tightly than all but a power.
_BINARY: dict[str, tuple[int, type[ast.operator]]] = {  # Each operator's precedence and node.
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
    """Precedence climbing. The next token is the last of `_unread`."""

    def __init__(self, tokens: Tokens) -> None:
        self._unread = [_END, *reversed(tokens)]

    def _take(self, symbol: str) -> bool:
        return self._unread[-1].is_symbol(symbol) and bool(self._unread.pop())

    def _unexpected(self) -> FormulaError:
        token = self._unread[-1]
        if token.is_symbol("%in%"):
            return FormulaError("%in% is not supported: write a:b for a %in% b")
        return FormulaError("it ends early" if token is _END else f"{token.text!r} is out of place")

    def parse(self) -> ast.expr:
        tree = self._expression()
        if self._unread[-1] is not _END:
            raise self._unexpected()
        return tree

    def _expression(self, above: int = 0) -> ast.expr:
        tree = self._operand()
        while self._unread[-1].is_symbol(*_BINARY) and _BINARY[self._unread[-1].text][0] > above:
            precedence, operator = _BINARY[self._unread.pop().text]
            right = self._expression(_SIGN_PRECEDENCE if operator is ast.Pow else precedence)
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
                return ast.UnaryOp(operator(), self._expression(_SIGN_PRECEDENCE))
        if self._unread[-1].kind not in ("column", "number", "truth", "function"):
            raise self._unexpected()
        token = self._unread.pop()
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
            if self._unread[-1].kind == "keyword":
                name = _known_option(self._unread.pop().text, SPELLINGS[written])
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
    """The tokens as a tree, with `a:b` as `a @ b`, and each function under its `SPELLINGS`."""
    return _Parser(tokens).parse()
