"""Errors, warnings and doubts. A doubt can change the conclusion; a note only records a step."""

import sys
import warnings
from collections.abc import Iterable


class IccError(ValueError):
    """A `ValueError` for input that gives no result. Its message names the cause and the remedy."""


class IccKeyError(IccError, KeyError):
    """A name that a result lacks. It is a KeyError too, so that `in` and `get` work."""

    __str__ = IccError.__str__


class IccWarning(UserWarning):
    """A `UserWarning` that issues a `Doubt` about the input: the data may have been misread."""


def warn(message: str) -> None:
    """Issue an `IccWarning` that points at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("icc_port."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, IccWarning, stacklevel=level)


class Doubt(str):
    """A finding that can change the conclusion. It is a string: its cause, then its remedy.

    Attributes
    ----------
    kind : str
        A short name for programs to test, such as ``"not_normal"``; see docs/reference/doubts.md.
    cause, remedy : str
        What was found, and what to do about it.
    about_input : bool
        Whether the data may have been misread. Such a doubt is also an `IccWarning`.
    """

    kind: str
    cause: str
    remedy: str
    about_input: bool

    def __new__(cls, kind: str, cause: str, remedy: str, about_input: bool = False) -> "Doubt":
        doubt = super().__new__(cls, f"{cause} {remedy}")
        vars(doubt).update(kind=kind, cause=cause, remedy=remedy, about_input=about_input)
        return doubt

    def __reduce__(self) -> tuple[type, tuple[str, str, str, bool]]:
        return Doubt, (self.kind, self.cause, self.remedy, self.about_input)


def input_doubt(kind: str, cause: str, remedy: str) -> Doubt:
    return Doubt(kind, cause, remedy, about_input=True)


def warn_or_raise(doubts: Iterable[Doubt], *, strict: bool) -> None:
    """Warn of each doubt about the input, or with `strict` stop at them."""
    found = list(dict.fromkeys(doubt for doubt in doubts if doubt.about_input))
    if strict and found:
        raise IccError(" ".join(found))
    for doubt in found:
        warn(doubt)
