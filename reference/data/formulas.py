"""One small table with every type of column, under many formulas."""

from collections.abc import Iterator

import numpy as np

from .dataset import Dataset, Floats
from .draws import Draws

_ROWS, _GROUPS = 60, 10
_TYPES = {
    **dict.fromkeys(("g", "h"), "text"),
    **dict.fromkeys(("b", "flag", "b_gap"), "logical"),
    **{"f": "factor", "o": "ordered", "day": "date", "day_gap": "date", "clock": "time"},
}

# Fixed parts whose columns are R's, in R's order.
CODED_AS_IN_R = (
    *("1", "x", "x + z", "x * z", "x:z", "0 + x", "x - 1", "-1 + x + 1", "x + z - z", "x^2"),
    *("g", "f", "0 + g", "g + h", "0 + g + h", "g * h", "0 + g * h", "g * x", "g:x", "g/x", "g/h"),
    *("(g + h + x)^2", "g * h * x - g:h:x", "(x + z):h", "(x + z)/h", "0 + g:h"),
    *("(g - 1):x", "x + (h + 0)", "g:x + g:h", "x + I(2 * x) + z"),
    *("b", "0 + b", "b * x", "b:x", "b/x", "b + b:g", "0 + b:flag", "b * flag", "0 + I(b)"),
    *("0 + b_gap", "I(b * x)", "I(b + flag)", "factor(b)", "0 + o"),
    *("day", "day * h", "day_gap + x", "factor(day)", "poly(day, 2)", "scale(clock)"),
    *("factor(t)", "as.factor(t) * x", "C(t)", "factor(t/2)", "I(g)", "I(x^2) + I(-z^2/x + 1)"),
    *("log(x)", "log(x, 10)", "log(x, base = 2)", "log2(x) + log10(z + 5)", "log1p(x)"),
    *("exp(z) + sqrt(x)", "abs(z)", "sin(x) + cos(x)", "np.log(x) + np.exp(z) + np.sqrt(x)"),
    *("np.log2(x) + np.log10(z + 5) + np.log1p(t)", "np.abs(z) + np.sin(x) + np.cos(x)"),
    *("poly(x, 3)", "poly(t, degree = 2) * h", "poly(x, 2, raw = TRUE)", "bs(x)", "bs(x, df = 5)"),
    *("bs(x, 4, degree = 2)", "scale(x)", "scale(x, scale = FALSE)", "scale(x, 1, 2)", "center(x)"),
    *("scale(x, center = FALSE)", "scale(log(x))", "offset(x)", "z + offset(log(x)) + offset(t)"),
    # `gap` is missing where x is largest, so these depend on which rows the function sees.
    *("gap + poly(x, 2)", "gap + scale(x)", "0 + gap + center(x)", "gap + bs(x, df = 5)"),
    *("scale(gap) * h", "bs(gap, df = 4)", "x + gap - gap", "x + offset(gap)"),
)
# Fixed parts that give R's model with other columns.
CODED_OTHERWISE = (
    *("o", "o * x", "o:h", "g:h", "x:g + h:g", "b:g", "b:flag"),
    *("0 + b + g", "0 + x:g + h", "0 + x + h:x"),
)
_RESPONSES = ("log(y)", "scale(y)", "I(y/x)", "y - z")
MINUS_ONE = "y ~ (1|s) - 1"


def _columns() -> dict[str, Floats]:
    draws = Draws("formulas")

    def levels(count: int) -> Floats:
        return np.array([draws.between(0, count - 1) for _ in range(_ROWS)], dtype=float)

    counts = {"s": _GROUPS, "g": 3, "h": 2, "f": 3, "o": 3, "t": 4, "b": 2, "flag": 2}
    columns = {name: levels(count) for name, count in counts.items()}
    x, z = 1 + levels(300) / 100, np.round(draws.normal(_ROWS), 2)
    day, large = 19_000 + 7 * levels(4) ** 2, x > 3.4
    effects = np.array(draws.normal(_GROUPS, 4))[columns["s"].astype(int)]
    y = np.round(10 + effects + x + columns["b"] + draws.normal(_ROWS), 2)
    gaps = {"gap": np.round(draws.normal(_ROWS), 2), "b_gap": levels(2), "day_gap": day}
    return {
        **columns,
        **{"x": x, "z": z, "y": y, "day": day, "clock": 86_400 * day + 900 * levels(96)},
        **{name: np.where(large, np.nan, values) for name, values in gaps.items()},
    }


def formulas() -> Iterator[Dataset]:
    """Each is named by its formula."""
    columns = _columns()
    for formula in (
        *(f"y ~ {fixed} + (1|s)" for fixed in (*CODED_AS_IN_R, *CODED_OTHERWISE)),
        *(f"{response} ~ gap + (1|s)" for response in _RESPONSES),
        MINUS_ONE,
    ):
        yield Dataset(formula, "design", columns, formula, _TYPES)
