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
from reference.oracles import DEBIAN_PACKAGES, IRR_ICC, OWN, Oracle

TINY = Dataset.table("tiny", [[1, 2], [3, 5]])


def words(path):
    return set(re.findall(r"\w+", Path(path).read_text(encoding="utf-8")))


def test_the_instructions_install_every_package_that_is_needed():
    oracles = all_oracles()
    assert {name for each in oracles.values() for name in each.needs} <= words(
        "docs/development/fixtures.md"
    )
    assert set(DEBIAN_PACKAGES) <= words(".ci/run")
    workflow = Path(".github/workflows/tests.yml")
    for required in re.findall(r"ICC_PORT_REQUIRE_R: 1,(\S+)", workflow.read_text("utf-8")):
        needed = {package for name in required.split(",") for package in oracles[name].needs}
        assert {*needed, *DEBIAN_PACKAGES, "plyr"} <= words(workflow)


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
