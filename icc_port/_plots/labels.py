"""Users' labels as text that shows as it was written."""

import textwrap
import unicodedata
from typing import Any

from .._results.captioned import label_text

# Keeps matplotlib from reading $, _ or % in a label as mathematics or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_DIRECTION_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_NOT_IN_XML = "\ufffe\uffff"


def printable(text: str) -> str:
    """With escapes for the characters that would steer a terminal or break an image."""
    if text.isprintable():
        return text
    return "".join(ascii(letter)[1:-1] if _is_control(letter) else letter for letter in text)


def _is_control(letter: str) -> bool:
    return (
        letter in _DIRECTION_CONTROLS
        or letter in _NOT_IN_XML
        or unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp")
    )


def shortened(label: object, most: int = 24) -> str:
    """Cut in the middle, because long labels tend to differ at one end."""
    text, kept = printable(label_text(label)), (most - 1) // 2
    return text if len(text) <= most else f"{text[:kept]}…{text[-kept:]}"


def folded(label: object, width: int) -> str:
    return textwrap.fill(shortened(label, 3 * width), width)
