"""What the site's build cannot see: missing names, and pages that are cited from outside docs/."""

import re
from inspect import ismodule
from pathlib import Path

import icc_port
from icc_port import datasets, plot, r

ROOT = Path(__file__).parents[2]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_the_reference_lists_every_public_name():
    public = {
        f"{module.__name__}.{name}".removeprefix("icc_port.")
        for module in (icc_port, datasets, plot, r)
        for name in module.__all__
        if name != "__version__" and not ismodule(getattr(module, name))
    }
    listed = re.findall(r"^   ([\w.]+)$", read("docs/reference/python/index.md"), re.MULTILINE)
    assert sorted(listed) == sorted(public)
