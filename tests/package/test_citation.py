"""CITATION.cff describes this release."""

import re
from pathlib import Path

import icc_port


def test_the_citation_gives_the_version_of_the_package():
    citation = Path("CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.+)$", citation, re.MULTILINE) == [icc_port.__version__]
