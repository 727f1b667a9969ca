"""Programs and command lines written against each release keep working. Additions are free."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("*.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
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


def each_command(section):
    cases = [
        pytest.param(command, was, id=f"{commit} {command}")
        for commit, release in RELEASES.items()
        for command, was in release[section].items()
    ]
    return pytest.mark.parametrize(("command", "released"), cases)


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


@each_release
def test_names_members_and_signatures(release):
    now = surface.names()
    faults = {name: breaks(was, now.get(name)) for name, was in release["names"].items()}
    assert {name: found for name, found in faults.items() if found} == {}


@each_release
def test_base_classes(release):
    now = surface.bases()
    assert [name for name, was in release["bases"].items() if not in_order(was, now[name])] == []


@each_release
def test_flags(release):
    now = surface.flags()
    assert release["flags"].keys() <= now.keys()
    for flag, was in release["flags"].items():
        # A flag that took one value may come to take several.
        assert now[flag]["nargs"] in (was["nargs"], "+" if was["nargs"] is None else "never"), flag
        if now[flag]["choices"]:
            assert was["choices"], flag
            assert set(was["choices"]) <= set(now[flag]["choices"]), flag


@each_command("json")
def test_json_fields(command, released):
    now = surface.json_fields(command)
    assert {path: now.get(path, "<absent>") for path in released} == released
    forms = [[x for path, x in each.items() if path.endswith(".form")] for each in (now, released)]
    assert forms[0] == forms[1]


@each_command("csv")
def test_csv_columns_and_rows(command, released):
    now = surface.csv_layout(command)
    assert in_order(released["columns"], now["columns"])
    if "--all-methods" in command:
        assert in_order(released["rows"], now["rows"])
    else:
        assert now["rows"] == released["rows"]


@each_release
def test_rows_and_columns_of_tables(release):
    now = surface.frames()
    for name, released in release["frames"].items():
        if name.startswith(("Study.to_frame", "icc_many", "read_ratings")):
            assert now[name] == released, name
        for axis in "rows", "columns":
            assert in_order(released[axis], now[name][axis]), name


@each_release
def test_iteration_over_a_study(release):
    assert surface.iteration() == release["iteration"]
