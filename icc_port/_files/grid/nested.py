"""JSON values as flat cells."""

import ast
import json
from typing import Any

_LONGEST_LITERAL = 10_000


def leaves(value: Any, name: str = "") -> dict[str, Any]:
    """Each plain value under its dotted path. The items of a list are numbered from 1."""
    if isinstance(value, list):
        if len(value) == 1:
            return leaves(value[0], name)
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        return {name: value}
    found = {}
    for key, item in value.items():
        path = f"{name}.{key}" if name else str(key)
        if isinstance(item, dict | list):
            found.update(leaves(item, path))
        else:
            found[path] = item
    return found


def parsed_leaves(text: str) -> dict[str, Any]:
    """The leaves of a cell that holds an object, as JSON or as Python prints it; else none."""
    if not text.startswith(("{", "[{", "[ {")):
        return {}
    try:
        if text.lstrip("[{ ").startswith("'") and len(text) < _LONGEST_LITERAL:
            return leaves(ast.literal_eval(text))
        return leaves(json.loads(text))
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return {}
