"""The library's messages, with options spelled as flags."""

import re

from .._results.text import COMMAND

_FOR_PYTHON = re.compile(r"\nIn Python .*")
# The reader spells an option both ways: layout="long" (--layout long).
_BOTH_WAYS = re.compile(r'\b\w+=(?:"(.*?)"|True|False|) \((--[a-z-]+(?: "\1"| \1)?)\)')
_KEYWORD = re.compile(r'(?<= )(subject|rater|score|missing|method|estimator)=(?:"(\w+)"|(?=[ .,]))')
_FIT_CALL = re.compile(r'\bfit\(("[^"]+"), data\)')
_PHRASES = {
    "look at sem()": "look at --sem",
    "Omit rater=": "Use --ignore on the rater column",
    "omit rater=": "use --ignore on the rater column",
    "the one-way forms of icc()": "the one-way forms without --gwet",
    "Use icc() with": "Drop --gwet, and run with",
    "average_over names": "--average-over names",
    "Ask it of ICC(A,1)": "Use --form ICC2",
    "raters() gives": "--rater-table gives",
    "Use icc() instead": "Drop --gwet",
    "Leave interaction= out": "Leave --interaction out",
    "interaction= is True or False, and for": "--interaction is for",
    "Pass log=True": "Add --log",
    "try log=True": "try --log",
}


def with_flags(message: str) -> str:
    parts = COMMAND.split(_FOR_PYTHON.sub("", message))
    parts[::2] = map(_prose_with_flags, parts[::2])
    return "".join(parts)


def _prose_with_flags(message: str) -> str:
    message = _FIT_CALL.sub(r"--formula \1", _BOTH_WAYS.sub(r"\2", message))
    for python, command_line in _PHRASES.items():
        message = message.replace(python, command_line)
    return _KEYWORD.sub(lambda match: f"--{match[1]} {match[2] or ''}".rstrip(), message)
