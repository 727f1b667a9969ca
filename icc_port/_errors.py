"""The error and warning roots."""

import sys
import warnings


class IccError(ValueError):
    """Input that gives no ICC. The message names the cause and the remedy."""


class IccWarning(UserWarning):
    """A result that is probably not what the caller meant."""


def warn(message: str) -> None:
    """Issue an `IccWarning` that points at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, IccWarning, stacklevel=level)
