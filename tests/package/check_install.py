"""Install as a user would, and work outside the checkout with no extras and no R.

This needs a package index, so only `tox -e package` runs it.
"""

import json
import os
import shutil
import subprocess
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAM = """
import importlib.resources, importlib.util, icc_port
assert importlib.resources.files("icc_port").joinpath("py.typed").is_file()
assert not any(map(importlib.util.find_spec, ["rpy2", "matplotlib", "openpyxl", "reference"]))
study = icc_port.icc(icc_port.read_ratings("ratings.csv"))
assert "ICC(A,1)" in study.to_html()  # Its template is no Python file.
for name, subjects in ("grip_retest", 50), ("knee_flexion", 24):
    assert icc_port.icc(icc_port.datasets.load(name)).n_subjects == subjects
data = study.ratings
print(icc_port.fit("score ~ (1|subject) + (1|rater)", data[1:]).converged)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, with_pip=True)
    return folder / ("Scripts" if os.name == "nt" else "bin")


@pytest.mark.parametrize("source", ["wheel", "git URL"])
def test_install(source, scripts, tmp_path):
    pip = scripts / "pip"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (target,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        target = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy of the source is not a git checkout")
    run(pip, "uninstall", "--yes", "icc-port")
    run(pip, "install", target)

    shutil.copy(ROOT / "examples" / "shrout_fleiss.csv", tmp_path / "ratings.csv")
    outside = {"cwd": tmp_path, "env": {**os.environ, "PATH": str(scripts), "PYTHONPATH": ""}}
    assert run(scripts / "python", "-c", PROGRAM, **outside).strip() == "True"
    command = scripts / "icc-port", "ratings.csv", "--form", "ICC2", "--format", "json"
    (result,) = json.loads(run(*command, **outside))["coefficients"]
    assert result["low"] == pytest.approx(0.018787, abs=5e-7)  # psych, to the digits shown.
