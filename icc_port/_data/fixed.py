"""The fixed part of a formula as a model matrix."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import IccError
from .._options import listing
from .._types import Floats, Ints
from .design import INTERCEPT
from .formula import Tokens, spelled

MAX_FIXED_COLUMNS = 2_000
MAX_FIXED_ENTRIES = 100_000_000

_NUMPY_FUNCTIONS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
# All that a formula may call: R's spelling, and formulaic's.
_FUNCTIONS = {
    **{name: name for name in ("I", "C", "poly", "bs", "scale", "center")},
    **{"factor": "C", "as.factor": "C"},
    **{prefix + name: f"np.{name}" for name in _NUMPY_FUNCTIONS for prefix in ("", "np.")},
}
_KEYWORDS = ("degree", "df")

# A factor's codes and level labels, or a covariate's values and None.
Column = tuple[Floats | Ints, list[str] | None]


def _check_size(rows: int, columns: int, tokens: Tokens) -> None:
    if columns > MAX_FIXED_COLUMNS or rows * columns > MAX_FIXED_ENTRIES:
        raise IccError(
            f"The fixed effects {spelled(tokens)!r} need at least {columns:,} columns for {rows:,} "
            f"rows; the limit is {MAX_FIXED_COLUMNS:,} columns and {MAX_FIXED_ENTRIES:,} entries. "
            "Make a factor with many levels a random term."
        )


def _main_effects(tokens: Tokens) -> list[str] | None:
    """The columns of a plain sum such as `1 + time + age`, or None for anything richer."""
    if tokens and tokens[0].among("+"):
        tokens = tokens[1:]
    operands = tokens[::2]
    plain = all(token.among("+") for token in tokens[1::2]) and all(
        token.kind == "column" or token.text == "1" for token in operands
    )
    if not plain or (tokens and len(tokens) % 2 == 0):
        return None
    return list(dict.fromkeys(token.text for token in operands if token.kind == "column"))


def _code_for(tokens: Tokens, stand_ins: Mapping[str, str]) -> str:
    words = []
    for token in tokens:
        if token.kind == "function" and token.text not in _FUNCTIONS:
            raise IccError(
                f"A formula cannot call {token.text}(). Compute it as a column first, or use "
                f"{listing((name for name in _FUNCTIONS if not name.startswith('np.')), 20)}."
            )
        if token.kind == "keyword" and token.text not in _KEYWORDS:
            raise IccError(
                f"Unknown argument {token.text}= in the formula. Use {listing(_KEYWORDS)}."
            )
        if token.among("%in%"):  # formulaic would add b itself, which R does not.
            raise IccError("A formula cannot use %in%. Write a:b for a %in% b.")
        spellings = {"column": stand_ins, "function": _FUNCTIONS, "symbol": {"^": "**"}}
        word = spellings.get(token.kind, {}).get(token.text, token.text)
        words.append(word if token.kind == "function" else f"{word} ")
    return "".join(words)


def _fewest_columns(code: str, table: pd.DataFrame) -> int:
    """A lower bound on the matrix's width, known before a vast interaction or basis is built."""
    from formulaic import Formula

    def width(factor: str) -> int:
        if basis := re.fullmatch(r"(?:poly|bs)\(\w+, *(?:\w+ *= *)?(\d+) *\)", factor):
            return int(basis[1])
        name = factor.removeprefix("C(").removesuffix(")").strip()
        discrete = name in table and (name != factor or table[name].dtype == "category")
        return table[name].nunique() - 1 if discrete else 1

    terms: Any = Formula(code)
    return sum(math.prod(width(factor.expr) for factor in term.factors) for term in terms)


def _by_formulaic(
    tokens: Tokens, columns: Mapping[str, Column], rows: int, wrapper: str = "{}"
) -> tuple[Floats, list[str]]:
    from formulaic import model_matrix

    # formulaic evaluates its input, so it sees stand-ins for all names and labels.
    stand_ins = {name: f"x{index}_" for index, name in enumerate(columns)}
    originals = {stand_in: name for name, stand_in in stand_ins.items()}
    frame: dict[str, Any] = {}
    for name, (values, labels) in columns.items():
        frame[stand_ins[name]] = values
        if labels is not None:
            levels = [f"{stand_ins[name]}{level}_" for level in range(len(labels))]
            originals.update(zip(levels, labels, strict=True))
            frame[stand_ins[name]] = pd.Categorical.from_codes(values.astype(int), pd.Index(levels))
    code = wrapper.format(_code_for(tokens, stand_ins))
    table = pd.DataFrame(frame, index=pd.RangeIndex(rows))

    def restored(text: str) -> str:
        text = text.replace(".0]", "]")  # The levels of factor(time) arrive as floats.
        return re.sub(r"\bx\d+_(?:\d+_)?", lambda match: originals.get(match[0], match[0]), text)

    try:
        _check_size(rows, _fewest_columns(code, table), tokens)
        with np.errstate(all="ignore"):
            matrix = model_matrix(code, table, output="sparse", na_action="ignore", context={})
    except IccError:
        raise
    except Exception as error:  # formulaic passes on whatever the expression raised.
        cause = restored(str(error).split("\n")[0])
        raise IccError(
            f"{spelled(tokens)!r} in the formula cannot be built ({cause}). Correct it, or "
            "compute it as a column first."
        ) from error
    _check_size(rows, matrix.shape[1], tokens)
    names = [restored(name) for name in matrix.model_spec.column_names]
    dense = np.asarray(matrix.toarray(), dtype=float)
    if not np.isfinite(dense).all():
        raise IccError(
            f"{names[int(np.isfinite(dense).all(axis=0).argmin())]} in the formula is infinite or "
            "undefined in some rows. Remove those rows, or change the transformation."
        )
    return dense, names


def model_matrix(
    tokens: Tokens, columns: Mapping[str, Column], rows: int
) -> tuple[Floats, list[str]]:
    """The matrix and its column names, with treatment contrasts."""
    effects = _main_effects(tokens)
    if effects is None:
        return _by_formulaic(tokens, columns, rows)
    # The usual case is built here: formulaic takes longer than a whole small fit.
    levels = [columns[name][1] for name in effects]
    _check_size(rows, 1 + sum(1 if own is None else len(own) - 1 for own in levels), tokens)
    blocks: list[Any] = [np.ones(rows)]
    names = [INTERCEPT]
    for name in effects:
        values, labels = columns[name]
        blocks.append(values if labels is None else values[:, None] == np.arange(1, len(labels)))
        names += [name] if labels is None else [f"{name}[T.{label}]" for label in labels[1:]]
    return np.column_stack(blocks), names


def response(tokens: Tokens, columns: Mapping[str, Column], rows: int) -> Floats:
    if len(tokens) == 1 and tokens[0].kind == "column":
        return np.asarray(columns[tokens[0].text][0], dtype=float)
    matrix, _ = _by_formulaic(tokens, columns, rows, "0 + I({})")
    if matrix.shape[1] != 1:
        raise IccError(f"The response {spelled(tokens)!r} must be one numeric column. Name one.")
    return matrix[:, 0]
