"""tox's `oldest` environment tries the lower bounds that pyproject.toml promises."""

import re
from pathlib import Path


def versions(path, pattern):
    found = re.findall(pattern, Path(path).read_text(encoding="utf-8"), re.MULTILINE)
    return {name: re.sub(r"(\.0)+$", "", version) for name, version in found}


def test_the_oldest_environment_pins_each_lower_bound():
    promised = versions("pyproject.toml", r'"([\w-]+)>=([\d.]+)"')
    for_the_manual = "sphinx", "myst-parser", "numpydoc", "furo"
    for tool in "hatchling", "rpy2", "pytest", "pytest-xdist", "hypothesis", *for_the_manual:
        del promised[tool]
    assert versions("tox.ini", r"^ +([\w-]+)==([\d.]+)$") == promised
