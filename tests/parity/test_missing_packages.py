"""A package that R lacks is named, and is never taken for drift."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from reference import bridge
from reference.catalogue import all_oracles
from reference.data.dataset import Dataset
from reference.errors import RError
from reference.oracles import IRR, IRR_ICC, LME4, OWN, PSYCH, Oracle

TINY = Dataset.table("tiny", [[1, 2], [3, 5]])


def text(path):
    return Path(path).read_text(encoding="utf-8")


def words(passage):
    return set(re.findall(r"\w+", passage))


def installed_by(script):
    """The R packages that a script or a job installs, from conda-forge, Debian or CRAN."""
    from_conda = re.findall(r"^  - r-(\w+)", text("environment.yml"), re.MULTILINE)
    named = re.findall(r"r-cran-(\S+)", script) + re.findall(r"packages\(c\(([^)]+)", script)
    found = words(" ".join(named).lower())
    return found | set(from_conda) if "environment.yml" in script else found


def required_by(script):
    """The oracles whose absence a script or a job makes a failure."""
    names = words(" ".join(re.findall(r"ICC_PORT_REQUIRE_R[:=] ?(\S+)", script)))
    assert names <= {"1", *all_oracles()}
    return [o for o in all_oracles().values() if o.name in names or ("1" in names and o.on_debian)]


def test_the_instructions_name_every_package_that_is_needed():
    needed = {name for oracle in all_oracles().values() for name in oracle.needs}
    assert needed <= words(text("docs/development/fixtures.md"))


@pytest.mark.parametrize("runner", [".ci/run", "conda-r", "debian-r", "current-r"])
def test_ci_requires_irr_psych_and_lme4_and_installs_all_that_it_requires(runner):
    jobs = re.findall(
        r"^  ([\w-]+):\n((?:    .*\n)+)", text(".github/workflows/tests.yml"), re.MULTILINE
    )
    script = {".ci/run": text(".ci/run"), **dict(jobs)}[runner]
    required = required_by(script)
    assert {IRR, PSYCH, LME4} <= set(required)
    assert {name.lower() for oracle in required for name in oracle.needs} <= installed_by(script)


@pytest.mark.live_r
def test_a_missing_package_is_named_before_and_during_a_call(require):
    require(OWN)
    remedy = 'the R package absent.one is not installed (in R: install.packages("absent.one"))'
    assert bridge.why_missing(Oracle("new", ("stats",), "", undeclared=("absent.one",))) == remedy
    with pytest.raises(RError, match=re.escape(remedy)):
        bridge.evaluate("absent.one::f(x)", TINY)


@pytest.mark.live_r
def test_irricc_without_plyr_is_not_drift(require, tmp_path):
    require(IRR_ICC)
    for library in bridge.evaluate_text("setdiff(.libPaths(), .Library)", TINY):
        for package in Path(library).iterdir():
            if package.name != "plyr" and not (tmp_path / package.name).exists():
                (tmp_path / package.name).symlink_to(package)
    if bridge.evaluate_text('dir.exists(file.path(.Library, "plyr"))', TINY) == ["TRUE"]:
        pytest.skip("plyr is in R's own library, where it cannot be hidden")
    profile = tmp_path / "profile.R"
    profile.write_text(f'.libPaths("{tmp_path.as_posix()}", include.site = FALSE)\n')

    command = sys.executable, "-m", "reference", "check", "irrICC"
    environment = os.environ | {"R_PROFILE_USER": str(profile)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stdout == (
        "irrICC: not run, and its fixtures left untouched: "
        'the R package plyr is not installed (in R: install.packages("plyr"))\n'
    )
