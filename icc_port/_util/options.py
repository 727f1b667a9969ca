"""Checks on the arguments that public functions share."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from .errors import IccError
from .messages import listing


def as_list(one_or_several: Any) -> list[Any]:
    """An argument that takes one item or several, as a list. A string is one item."""
    if isinstance(one_or_several, str) or not isinstance(one_or_several, Iterable):
        return [one_or_several]
    return list(one_or_several)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise IccError(f"Unknown {name} {value!r}. Use one of {listing(choices)}.")


def check_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    ends: str = "()",
    hint: str = "",
) -> float:
    """`value` as a float between `low` and `high`; square brackets in `ends` admit that end."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        above = low < number or (ends[0] == "[" and number == low)
        below = number < high or (ends[1] == "]" and number == high)
        if above and below:
            return number
    span = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise IccError(f"{name} must be a number in {span}, not {value!r}.{hint}")


def check_count(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    if not whole or value < least:
        raise IccError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def alpha_of(confidence_level: float, name: str = "confidence_level") -> float:
    """One minus the confidence level, which must lie between 0 and 1."""
    return 1 - check_number(name, confidence_level, 0, 1, hint=" For 95%, write 0.95.")


def check_null(null: float, name: str = "null") -> float:
    return check_number(name, null, 0, 1, "[)")


def check_psi_range(psi: Any, name: str = "psi") -> tuple[float, float]:
    """A range of the rater-to-error variance ratio. One number means that it is known."""
    try:
        low, high = (psi, psi) if isinstance(psi, Real) else psi
    except (TypeError, ValueError):
        raise IccError(f"{name} must be a number or a pair such as (0, 1), not {psi!r}.") from None
    low = check_number(f"The lower end of {name}", low, 0, ends="[)")
    return low, check_number(f"The upper end of {name}", high, low, ends="[]")
