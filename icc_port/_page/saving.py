"""Write a page, without ever writing over data."""

import os
from pathlib import Path

from .._errors import IccError

_SUFFIXES = (".html", ".htm")


def checked_path(name: object) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise IccError(f"The page needs a file name such as 'report.html', not {name!r}.")
    path = Path(name)
    # Through a link, a name that ends in .html can lead to any file.
    if os.path.isfile(path) and path.resolve().suffix.lower() not in _SUFFIXES:
        raise IccError(
            f"{os.fspath(name)!r} exists and is no HTML page, so it is not overwritten. Give a "
            "name that ends in .html."
        )
    return path


def save(page: str, path: Path) -> None:
    try:
        path.write_bytes(page.encode("utf-8"))
    except (OSError, ValueError) as error:
        raise IccError(
            f"Cannot write the page {str(path)!r}: {getattr(error, 'strerror', error)}. Name a "
            "file in a folder that exists and that you may write to."
        ) from None
