"""Pieces that the reader's errors and notes share."""

from collections.abc import Iterable

from . import options

_MOST_LISTED = 6
_MOST_CHARACTERS = 40


def quote(value: object) -> str:
    """A value from the file, kept short and on one line."""
    text = str(value)
    return repr(text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "...")


def listing(values: Iterable[object], *, quoted: bool = True) -> str:
    return options.listing(values, _MOST_LISTED, quote if quoted else str)


def row_listing(rows: Iterable[object]) -> str:
    items = list(rows)
    return f"{'row' if len(items) == 1 else 'rows'} {listing(items, quoted=False)}"


def option(name: str, value: str | None = None) -> str:
    """An option as Python and the command line spell it."""
    flag = options.flag(name)
    if value is None:
        return f"{name}= ({flag})"
    if value.isalnum():
        return f'{name}="{value}" ({flag} {value})'
    return f'{name}="{value}" ({flag} "{value}")'


WITH_HEADER = "header=True (--header)"
WITHOUT_HEADER = "header=False (--no-header)"
