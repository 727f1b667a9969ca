"""All that a formula may call.

As in R, a function sees every row of its column, also those that the model later leaves out for
a gap elsewhere. Rows without a finite value stay NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .formula import FormulaError, check_width


@dataclass(frozen=True)
class Function:
    """`of_numbers` is None for those that do not work on numbers, but say how to use a column."""

    of_numbers: Callable[..., Floats] | None
    options: tuple[str, ...] = ()
    by_position: int = 0  # How many of the options may go unnamed.


def _on_finite(transform: Callable[..., Floats]) -> Callable[..., Floats]:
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
    """True takes the mean or the spread from the data, False leaves it, and a number is used."""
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


_PLAIN = ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
FUNCTIONS = {
    "I": Function(None),
    "C": Function(None),
    "offset": Function(None),
    "poly": Function(_on_finite(_poly), ("degree", "raw"), 2),
    "bs": Function(_on_finite(_spline), ("df", "degree"), 1),
    "scale": Function(_on_finite(_scale), ("center", "scale"), 2),
    "center": Function(_on_finite(lambda x: _scale(x, scale=False))),
    "np.log": Function(_log, ("base",), 1),
    **{f"np.{name}": Function(getattr(np, name)) for name in _PLAIN},
}
# R's spellings and formulaic's, each with the name that labels the fixed effect.
SPELLINGS = {
    "factor": "C",
    "as.factor": "C",
    **{name.removeprefix("np."): name for name in FUNCTIONS},
    **{name: name for name in FUNCTIONS},
}
