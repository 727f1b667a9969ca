"""R's conventions for results and arguments, which the functions of `icc_port.r` share."""

from typing import Any

from .._util.errors import IccError
from .._util.messages import listing


class RList(dict[str, Any]):
    """An R list: ``x$p.value`` is ``x["p.value"]`` or ``x.p_value``."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name.replace("_", ".")]
        except KeyError:
            raise AttributeError(f"No field {name!r}. The fields are {listing(self)}.") from None


def match_arg(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """R's match.arg: any start of a choice will do."""
    for choice in choices:
        if isinstance(value, str) and value and choice.startswith(value):
            return choice
    raise IccError(f"Unknown {name} {value!r}. Use one of {listing(choices)}.")
