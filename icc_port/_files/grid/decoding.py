"""From a path or stream to its content, and from bytes to text."""

import codecs
import os
import re
import sys
from typing import IO, TypeAlias

from ..._errors import IccError
from ..messages import option, quote
from . import limits
from .code_pages import decode_legacy

Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_SIZE = 4096


def load(source: Source) -> bytes | str:
    """Everything in the source, unless that is past the size limit."""
    is_path = isinstance(source, str | os.PathLike)
    name = repr(str(source)) if is_path else "the input"
    try:
        if isinstance(source, str) and source == "-":
            if sys.stdin is None:
                raise IccError("Standard input is closed. Name a file, or pipe one in.")
            return _drain(getattr(sys.stdin, "buffer", sys.stdin))
        if not isinstance(source, str | os.PathLike):
            return _drain(source)
        path = os.path.expanduser(source)
        if os.path.isdir(path):
            raise IccError(f"{name} is a folder. Name the file of ratings in it.")
        limits.check_bytes(os.path.getsize(path))
        with open(path, "rb") as stream:
            return _drain(stream)
    except IccError:
        raise
    except FileNotFoundError:
        raise IccError(f"There is no file {name}. Check the name and the folder.") from None
    except UnicodeError as error:
        raise IccError(f"Cannot decode {name}: {error}. Open it in binary mode.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise IccError(f"Cannot read {name}: {cause}. Check that it is a readable file.") from None


def _drain(stream: IO[str] | IO[bytes]) -> bytes | str:
    if not hasattr(stream, "read"):
        raise IccError(
            f'Cannot read a {type(stream).__name__}. Give a path, "-" or an open file; '
            "a table in memory goes straight to icc()."
        )
    content = stream.read(limits.MAX_BYTES + 1)
    limits.check_bytes(len(content))
    return content


def decode(content: bytes | str, encoding: str | None, notes: list[str]) -> str:
    if isinstance(content, str):
        text = content
    elif encoding := encoding or _marked_encoding(content):
        text = _decode_as(content, encoding)
    else:
        text = _decode_unmarked(content, notes)
    sample = text[:_SAMPLE_SIZE]
    if len(re.findall(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", sample)) > 1 + len(sample) / 25:
        raise IccError(
            "The input is binary data, not a table. Save it as CSV or xlsx, or name its "
            f"encoding with {option('encoding')}."
        )
    # NUL pads fixed-width exports, and Ctrl-Z ends files from DOS programs.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\0", " ")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte zero.
    even, odd = content[:_SAMPLE_SIZE:2], content[1:_SAMPLE_SIZE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        problem = f"There is no text encoding {quote(encoding)}"
    except ValueError as error:
        problem = f"The input is not valid {encoding} ({error})"
    raise IccError(f"{problem}. Name the right one, for example {option('encoding', 'cp1252')}.")


def _decode_unmarked(content: bytes, notes: list[str]) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        return decode_legacy(content, error.start, notes)
