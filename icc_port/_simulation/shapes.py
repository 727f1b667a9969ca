"""The distributions that effects can be drawn from, each with mean 0 and variance 1."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._data.formula import term_factors
from .._errors import IccError
from .._options import listing
from .._types import Floats

Draw = Callable[[np.random.Generator, int], Floats]
_T_DF, _LOG_SD = 5, 0.75


def normal(rng: np.random.Generator, size: int) -> Floats:
    return rng.standard_normal(size)


def _t(rng: np.random.Generator, size: int) -> Floats:
    return rng.standard_t(_T_DF, size) * math.sqrt(1 - 2 / _T_DF)


def _exponential(rng: np.random.Generator, size: int) -> Floats:
    return rng.standard_exponential(size) - 1


def _lognormal(rng: np.random.Generator, size: int) -> Floats:
    around_one = rng.lognormal(-(_LOG_SD**2) / 2, _LOG_SD, size)
    return (around_one - 1) / math.sqrt(math.expm1(_LOG_SD**2))


SHAPES: dict[str, Draw] = {
    "normal": normal,
    "t": _t,
    "exponential": _exponential,
    "lognormal": _lognormal,
}


def _standardised(
    distribution: Any, mean: float, deviation: float, rng: np.random.Generator, size: int
) -> Floats:
    return np.asarray((distribution.rvs(size=size, random_state=rng) - mean) / deviation)


def _draw_of(shape: Any) -> Draw:
    if isinstance(shape, str) and shape in SHAPES:
        return SHAPES[shape]
    try:
        mean, deviation, _ = float(shape.mean()), float(shape.std()), shape.rvs
    except (AttributeError, TypeError):
        raise IccError(
            f"Unknown shape {shape!r}. Use one of {listing(SHAPES)}, or a frozen distribution "
            "such as scipy.stats.gamma(2). A coefficient's coverage() also takes 'observed'."
        ) from None
    if not 0 < deviation < math.inf:
        raise IccError(
            f"The shape has a standard deviation of {deviation}, so it gives no ICC. "
            "Use a distribution with a finite variance above zero."
        )
    return partial(_standardised, shape, mean, deviation)


def draws_of(names: Sequence[str], shape: Any) -> tuple[Draw, ...]:
    """One for each component, from a shape for all, or shapes by term with the rest normal."""
    if not isinstance(shape, Mapping):
        return (_draw_of(shape),) * len(names)
    factors, draws = [term_factors(name) for name in names], [SHAPES["normal"]] * len(names)
    for term, own in shape.items():
        if not isinstance(term, str) or term_factors(term) not in factors:
            raise IccError(f"shape names {term!r}, which is no term. Use {listing(names)}.")
        draws[factors.index(term_factors(term))] = _draw_of(own)
    return tuple(draws)
