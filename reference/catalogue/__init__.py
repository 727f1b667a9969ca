"""Every comparison with R. The recorded tests, the live tests and the report all read this.

A module here joins by defining `comparisons()`, `known_differences()` or both. The oracles are
those that its entries name.
"""

import pkgutil
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..cases import Comparison, Entry, KnownDifference
from ..errors import ParityError
from ..oracles import Oracle


def _gathered(function: str) -> tuple[Any, ...]:
    modules = (import_module(f".{each.name}", __name__) for each in pkgutil.iter_modules(__path__))
    return tuple(entry for module in modules for entry in getattr(module, function, tuple)())


COMPARISONS: tuple[Comparison, ...] = _gathered("comparisons")
KNOWN_DIFFERENCES: tuple[KnownDifference, ...] = _gathered("known_differences")


def _every_entry() -> list[Entry]:
    return [*COMPARISONS, *KNOWN_DIFFERENCES]


def all_oracles() -> dict[str, Oracle]:
    """By name: other people's code first, then ours."""
    found = {entry.oracle for entry in _every_entry()}
    names = [oracle.name.lower() for oracle in found]
    if twice := {name for name in names if [*names, "data"].count(name) > 1}:
        raise ParityError(f"Two fixture files would be named {min(twice)}. Rename an oracle.")
    ordered = sorted(found, key=lambda oracle: (not oracle.third_party, oracle.name.lower()))
    return {oracle.name: oracle for oracle in ordered}


def oracles_named(names: Sequence[str]) -> list[Oracle]:
    """These oracles, or all of them if none is named."""
    known = all_oracles()
    for name in names:
        if name not in known:
            raise ParityError(f"There is no oracle {name!r}. Use any of {', '.join(known)}.")
    return [known[name] for name in dict.fromkeys(names or known)]


def entries(oracle: Oracle) -> list[Entry]:
    """All that needs an answer from this oracle."""
    return [entry for entry in _every_entry() if entry.oracle == oracle]


def compared_methods() -> set[str]:
    """The interval methods that have a comparison with R."""
    return {comparison.method for comparison in COMPARISONS if comparison.method}
