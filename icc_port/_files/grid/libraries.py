"""The optional libraries that read formats other than text."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ..._errors import IccError
from ..messages import quote


def library(module: str, format_name: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise IccError(
            f"Reading {format_name} needs {package}. Run pip install {package}, or save the table "
            "as CSV."
        ) from None


@contextmanager
def reading(format_name: str) -> Iterator[None]:
    """Turn a library's failure on a file into an IccError."""
    try:
        # They warn of styles and extensions that they drop; only the values matter here.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (IccError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # They share no error type, and Rust's panic is no Exception.
        raise IccError(
            f"The input is damaged or is no {format_name} ({quote(error)}). Save it again, or as "
            "CSV."
        ) from error
