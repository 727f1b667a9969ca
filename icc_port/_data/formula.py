"""lme4's formula syntax for random intercepts.

A formula is cut into tokens here, and column names never leave as text to be evaluated.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from .._errors import IccError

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
    if columns > MAX_FIXED_COLUMNS or rows * columns > MAX_FIXED_ENTRIES:
        raise TooWideError(columns)


@dataclass(frozen=True)
class Token:
    kind: str
    text: str

    def among(self, *symbols: str) -> bool:
        return self.kind == "symbol" and self.text in symbols


Tokens = Sequence[Token]
Factors = tuple[str, ...]


@dataclass(frozen=True)
class Formula:
    response: Tokens
    fixed: Tokens
    random: tuple[Factors, ...]

    @property
    def grouping_columns(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.random for factor in term))


def columns_in(tokens: Tokens) -> list[str]:
    return list(dict.fromkeys(token.text for token in tokens if token.kind == "column"))


def quoted(name: str) -> str:
    """A column's name as a formula needs it."""
    return name if re.fullmatch(_NAME, name) else f"`{name}`"


def spelled(tokens: Tokens) -> str:
    """The tokens as a formula again, for messages that the reader may copy from."""
    text, after_word = "", False
    for token in tokens:
        word = token.kind != "symbol"
        text += " " * (word and after_word)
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
        elif kind == "column" and word in TRUTH and tokens and tokens[-1].among("="):
            kind = "truth"
        tokens.append(Token(kind.replace("quoted", "column"), word))
        position = match.end()
    return tokens


def _depths(tokens: Tokens) -> Iterator[tuple[int, Token]]:
    """Each token with the number of brackets round it."""
    depth = 0
    for token in tokens:
        depth -= token.among(")")
        if depth < 0:
            break
        yield depth, token
        depth += token.among("(")
    if depth:
        raise IccError(f"The brackets in {spelled(tokens)!r} do not match. Close each one.")


def _split(tokens: Tokens, *symbols: str) -> list[list[Token]]:
    """Cut at these symbols outside brackets. Each later part starts with its symbol."""
    parts: list[list[Token]] = [[]]
    for depth, token in _depths(tokens):
        if depth == 0 and token.among(*symbols):
            parts.append([])
        parts[-1].append(token)
    return parts


def _bracketed(tokens: Tokens) -> bool:
    outside = [token for depth, token in _depths(tokens) if depth == 0]
    return [token.text for token in outside] == ["(", ")"]


def _operands(tokens: Tokens, *symbols: str) -> list[list[Token]]:
    first, *others = _split(tokens, *symbols)
    return [first, *(part[1:] for part in others)]


def _joined(left: Factors, right: Factors) -> Factors:
    return tuple(dict.fromkeys(left + right))


def _grouping_terms(tokens: Tokens, written: str) -> list[Factors]:
    """`a/b` is a and a:b; `a:b` is their interaction."""
    if len(tokens) == 1 and tokens[0].kind == "column":
        return [(tokens[0].text,)]
    if _bracketed(tokens):
        return _grouping_terms(tokens[1:-1], written)
    if len(nested := _operands(tokens, "/")) > 1:
        terms = _grouping_terms(nested[0], written)
        for part in nested[1:]:
            outer = terms[-1]
            terms += [_joined(outer, inner) for inner in _grouping_terms(part, written)]
        return terms
    if len(crossed := _operands(tokens, ":")) > 1:
        terms = [()]
        for part in crossed:
            terms = [_joined(a, b) for a in terms for b in _grouping_terms(part, written)]
        return terms
    raise IccError(
        f"The grouping of {written} cannot be read. Write a column name, a:b for an interaction "
        "or a/b for nesting, with back-quotes round a name that has spaces or signs."
    )


def _random_terms(tokens: Tokens) -> list[Factors]:
    written = spelled(tokens)
    sides = _operands(tokens[1:-1], "|", "||") if _bracketed(tokens) else []
    if len(sides) != 2:
        raise IccError(f"{written} is no random term. Add each in its own brackets: {_EXAMPLE}.")
    if spelled(sides[0]) != "1":
        raise IccError(
            f"{written} has a random slope, and with one the ICC is no single number. "
            f"Use (1|{spelled(sides[1])}), or (1|a:b) for an interaction with a factor."
        )
    return _grouping_terms(sides[1], written)


def parse_formula(text: str) -> Formula:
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
        if any(token.among("|", "||") for token in part):
            random += _random_terms(part[1:] if part[0].among("+") else part)
        else:
            fixed += part
    if not random:
        raise IccError(f"{text!r} has no random term. Add one, such as (1|subject).")
    return Formula(tuple(sides[0]), tuple(fixed), tuple(random))


def term_factors(name: str) -> frozenset[str]:
    """The factors of a term's name, so that `a:b` finds `b:a`."""
    return frozenset(part.strip().strip("`") for part in re.findall(r"(?:`[^`]*`|[^:])+", name))
