"""Programs and command lines written against commit 3d250a4 keep working. Additions are free."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASED = json.loads((Path(__file__).parent / "3d250a4.json").read_text(encoding="utf-8"))
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"


def breaks(released, now):
    """How a call that fitted the released signature could fail, or change its meaning."""
    if "attribute" in (released, now) or now is None:
        return [] if released == now else [f"was {released}, is {now}"]
    found, current = [], {name: (kind, default) for name, kind, default in now}
    for place, (name, kind, default) in enumerate(released):
        kind_now, default_now = current.pop(name, (None, None))
        if kind_now not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} cannot be passed as it was")
        elif kind in POSITIONAL and now[place][0] != name:
            found.append(f"{name} has moved")
        elif default not in (None, default_now):
            found.append(f"{name} has another default")
    required = (n for n, (kind, default) in current.items() if not default and "VAR" not in kind)
    return [*found, *(f"{name} is newly required" for name in required)]


def in_order(released, now):
    return [item for item in now if item in released] == released


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, None),
        (lambda a=0, b=1, c=2: 0, None),
        (lambda a, *, c=2: 0, "b cannot be passed as it was"),
        (lambda a, *, b=1, c=2: 0, "b cannot be passed as it was"),
        (lambda a, d=0, b=1, *, c=2: 0, "b has moved"),
        (lambda a, b=1, *, c=3: 0, "c has another default"),
        (lambda a, b=1, *, c=2, d: 0, "d is newly required"),
    ],
)
def test_a_break_is_told_from_an_addition(now, fault):
    released = surface.signature(lambda a, b=1, *, c=2: 0)
    assert breaks(released, surface.signature(now)) == ([fault] if fault else [])


def test_names_members_and_signatures():
    now = surface.names()
    faults = {name: breaks(was, now.get(name)) for name, was in RELEASED["names"].items()}
    assert {name: found for name, found in faults.items() if found} == {}


def test_base_classes():
    now = surface.bases()
    assert [name for name, was in RELEASED["bases"].items() if not in_order(was, now[name])] == []


def test_flags():
    now = surface.flags()
    assert RELEASED["flags"].keys() <= now.keys()
    for flag, was in RELEASED["flags"].items():
        # A flag that took one value may come to take several.
        assert now[flag]["nargs"] in (was["nargs"], "+" if was["nargs"] is None else "never"), flag
        if now[flag]["choices"]:
            assert was["choices"], flag
            assert set(was["choices"]) <= set(now[flag]["choices"]), flag


@pytest.mark.parametrize("command", RELEASED["json"])
def test_json_fields(command):
    released, now = RELEASED["json"][command], surface.json_fields(command)
    assert {path: now.get(path, "<absent>") for path in released} == released
    forms = [[x for path, x in each.items() if path.endswith(".form")] for each in (now, released)]
    assert forms[0] == forms[1]


@pytest.mark.parametrize("command", RELEASED["csv"])
def test_csv_columns_and_rows(command):
    released, now = RELEASED["csv"][command], surface.csv_layout(command)
    assert in_order(released["columns"], now["columns"])
    if "--all-methods" in command:
        assert in_order(released["rows"], now["rows"])
    else:
        assert now["rows"] == released["rows"]


def test_rows_and_columns_of_tables():
    now = surface.frames()
    for name, released in RELEASED["frames"].items():
        if name.startswith(("Study.to_frame", "icc_many", "read_ratings")):
            assert now[name] == released, name
        for axis in "rows", "columns":
            assert in_order(released[axis], now[name][axis]), name


def test_iteration_over_a_study():
    assert surface.iteration() == RELEASED["iteration"]
