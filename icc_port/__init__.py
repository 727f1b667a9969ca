"""Intraclass correlation with intervals, proved against R and the papers."""

from ._errors import IccError, IccWarning
from ._version import __version__

__all__ = ["IccError", "IccWarning", "__version__"]
