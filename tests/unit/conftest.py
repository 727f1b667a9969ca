"""Fixtures that the tests of several packages share."""

import csv
import html
import io
import json
import re
import sys

import pytest

from icc_port._cli import main
from tests.support.wording import flat


@pytest.fixture
def outputs(capsys, tmp_path, monkeypatch):
    """The text, the page's text, and the first form's JSON and CSV, for one command."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)  # A page without plots is quick.

    def run(*words):
        assert main([str(word) for word in words]) == 0
        return capsys.readouterr().out

    def of(*words, page=True, text_flags=()):
        path = tmp_path / "page.html"
        path.write_text("<body>")
        text = run(*words, *text_flags, *(["--html", path] if page else []))
        body = path.read_text(encoding="utf-8").partition("<body>")[2]
        document = json.loads(run(*words, "--format", "json"))
        return (
            flat(text),
            flat(html.unescape(re.sub("<.*?>", " ", body))),
            (document.get("coefficients") or document["analyses"])[0],
            next(csv.DictReader(io.StringIO(run(*words, "--format", "csv")))),
        )

    return of
