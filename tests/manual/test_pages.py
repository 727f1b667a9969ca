"""What the site's build cannot see: names that the manual lacks, and links from outside docs/."""

import inspect
import re
from pathlib import Path

import pytest

import icc_port
from icc_port import datasets, plot, r

ROOT = Path(__file__).parents[2]
PUBLIC = {
    f"{module.__name__}.{name}".removeprefix("icc_port."): getattr(module, name)
    for module in (icc_port, datasets, plot, r)
    for name in module.__all__
    if name != "__version__" and not inspect.ismodule(getattr(module, name))
}
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   ([\w.]+)$", read("docs/reference/python/index.md"), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", CLASSES)
def test_the_reference_shows_every_public_member(name):
    """A class's page shows the members with a docstring, and those under "Attributes"."""
    cls = PUBLIC[name]
    ours = [base for base in cls.__mro__ if base.__module__.startswith("icc_port")]
    members = {member for base in ours for member in [*vars(base), *inspect.get_annotations(base)]}
    attributes = inspect.getdoc(cls).partition("Attributes\n---")[2]
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\w[^:\n]*", attributes, re.MULTILINE)))
    described = {
        member
        for member, value in inspect.getmembers(cls)
        if (callable(value) or hasattr(value, "__get__")) and inspect.getdoc(value)
    }
    assert {member for member in members if member[0] != "_"} <= described | set(listed)


def test_every_doubt_about_the_analysis_is_explained():
    source = "".join(map(read, ROOT.glob("icc_port/**/*.py")))
    kinds = set(re.findall(r'\bDoubt\(\s*"(\w+)"', source))
    assert "no_intercept" in kinds
    assert kinds <= set(re.findall(r"^\| `(\w+)`", read("docs/reference/doubts.md"), re.MULTILINE))


@pytest.mark.parametrize("page", ["README.md", "examples/README.md"])
def test_links_into_the_manual_resolve(page):
    links = re.findall(r"\]\(((?!http)[^)#]+)#?([^)]*)\)", read(page))
    assert links
    for path, anchor in links:
        target = (ROOT / page).parent / path
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_pages_that_the_code_cites_exist():
    folders = "icc_port", "reference", "benchmarks"
    files = [path for folder in folders for path in ROOT.glob(f"{folder}/**/*.py")]
    files += [*ROOT.glob("reference/r/*.R"), ROOT / "pyproject.toml"]
    cited = {page for path in files for page in re.findall(r"docs/[\w/-]+\.md", read(path))}
    assert "docs/validation/parity.md" in cited
    assert [page for page in cited if not (ROOT / page).is_file()] == []
