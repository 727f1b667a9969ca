"""Cells that hold a number and something more: a unit, a time, a truth value, a label."""

import re
from typing import NamedTuple

from .nested import parsed_leaves

# These stand where a unit would. The brackets keep them apart from any unit in a file.
TIME, TRUTH, LEVEL = "(time)", "(true or false)", "(level)"
LABELLED = "(labelled)"  # a point of a scale with its name, as in "4 - Agree"
FRACTION = "(fraction)"  # a workbook's 0.51, shown as 51%
JSON = "(JSON)"

# Spreadsheets write truth values in the language of their menus.
_TRUTHS = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), "1"),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), "0"),
}
_DIGITS = r"[+-]?(?:\d[\d.,'’ ]*\d|\d|[.,]\d+)(?:[eE][+-]?\d+)?"
_UNIT_AFTER = re.compile(
    rf"({_DIGITS}) ?([%‰$€£¥]|/ ?\d+|(?:[°º]|[^\W\d_²³])[^\s\d]{{0,11}}(?:[23](?:/\w+)?)?)"
)
_UNIT_BEFORE = re.compile(rf"([+-]?)([$€£¥]) ?({_DIGITS})")
_TIME = re.compile(r"(-?)(?:(\d+) days?,? )?(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]\d(?:[.,]\d+)?)")
_LABELLED = re.compile(r"([+-]?\d+)(?: [-–] | ?[=:] ?| \()[^\W\d_].*")
_LONGEST = 60
_SAME_UNIT = {
    **dict.fromkeys(("º", "deg", "degree"), "°"),
    **dict.fromkeys(("sec", "second"), "s"),
    "minute": "min",
    "percent": "%",
}
_USUAL_UNIT = re.compile(
    r"[%‰$€£¥(].*|°[cf]?|/\d+|[nμmcdk][mgls][23²³]?|mmhg|kpa|bpm|k?hz|min|lb|oz|in|ft|pt|point"
)


class Valued(NamedTuple):
    """A cell whose file gives its value apart from its text."""

    text: str
    value: float
    unit: str


def split(text: str) -> tuple[str | float, str] | None:
    """The number in a cell, still as text if its decimal mark is open, and its unit."""
    if text.startswith(("{", "[")):
        numbers = [v for v in parsed_leaves(text).values() if isinstance(v, int | float)]
        return (numbers[0], JSON) if len(numbers) == 1 else None
    if len(text) > _LONGEST:
        return None
    if truth := _TRUTHS.get(text.casefold()):
        return truth, TRUTH
    if found := _TIME.fullmatch(text):
        days, hours, minutes, seconds = (
            float(part.replace(",", ".")) for part in found.groups("0")[1:]
        )
        total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        return -total if found[1] else total, TIME
    if found := _LABELLED.fullmatch(text):
        return found[1], LABELLED
    if found := _UNIT_BEFORE.fullmatch(text):
        return found[1] + found[3], found[2]
    if found := _UNIT_AFTER.fullmatch(text):
        return found[1], _one_spelling(found[2])
    return None


def _one_spelling(unit: str) -> str:
    unit = unit.casefold().replace(" ", "").removesuffix(".")
    singular = unit.removesuffix("s") if len(unit) > 2 and unit.isalpha() else unit
    return _SAME_UNIT.get(singular, singular)


def is_usual(unit: str) -> bool:
    """Whether this is surely a unit, and not the end of a label such as 12b."""
    return _USUAL_UNIT.fullmatch(unit) is not None


def clock(seconds: float) -> Valued:
    """A duration or a time of day, as a cell."""
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    text = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}".rstrip("0").rstrip(".")
    return Valued("-" * (seconds < 0) + text, seconds, TIME)
