"""Every ``$ icc-port`` line in a console block of the docs prints what is shown below it."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from icc_port import datasets
from icc_port._cli import main

ROOT = Path(__file__).parents[3]


def sessions():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        text = page.read_text(encoding="utf-8")
        for block in re.findall(r"^```console\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            for session in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE):
                command, _, shown = session.partition("\n")
                if command.split()[:1] == ["icc-port"]:
                    yield pytest.param(command, shown, id=f"{page.name}: {command}")


SESSIONS = list(sessions())


def test_the_examples_are_found():
    assert any(session.id.startswith("command-line.md") for session in SESSIONS)


@pytest.mark.parametrize(("command", "shown"), SESSIONS)
def test_example(command, shown, capsys, monkeypatch, tmp_path):
    # The folder has only what the guide tells a reader to copy into it.
    shutil.copy(datasets.path("grip_retest"), tmp_path / "grip.csv")
    shutil.copy(datasets.path("knee_flexion"), tmp_path / "knees.csv")
    monkeypatch.chdir(tmp_path)
    status = main(shlex.split(command, comments=True)[1:])
    output = "".join(capsys.readouterr())
    assert status == (2 if shown.startswith("icc-port: error") else 0), output
    # A command shown with no output only has to succeed.
    wanted = shown.strip() or "..."
    assert doctest.OutputChecker().check_output(wanted, output.strip(), doctest.ELLIPSIS), output
