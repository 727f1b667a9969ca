"""A missing oracle is a skip that says so, or a failure on request."""

import os
import subprocess
import sys

import pytest

from reference import bridge, rpy2_for_r
from reference.oracles import IRR, IRR_ICC, LME4, OWN, PSYCH

ORACLES = {oracle.name: oracle for oracle in (IRR, IRR_ICC, LME4, OWN, PSYCH)}
DEBIAN = ["psych", "lme4", "own_r"]


@pytest.mark.parametrize(
    ("level", "required"),
    [
        ("", []),
        ("0", []),
        ("1", DEBIAN),
        ("1,irr", [*DEBIAN, "irr"]),
        ("all", list(ORACLES)),
        ("yes", list(ORACLES)),
    ],
)
def test_which_missing_oracles_are_failures(level, required, require, monkeypatch):
    monkeypatch.setenv("ICC_PORT_REQUIRE_R", level)
    monkeypatch.setattr(bridge, "why_missing", lambda _: "it is not installed")
    for name, oracle in ORACLES.items():
        with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as stopped:
            require(oracle)
        assert (stopped.type is pytest.fail.Exception) == (name in required)


@pytest.mark.parametrize(
    ("r", "rpy2", "reason"),
    [
        (None, (3, 6, 9), "R is not installed"),
        ((4, 2, 2), None, "rpy2 is not installed: R 4.2.2 needs rpy2>=3.5.17,<3.6,"),
        ((4, 4, 3), (3, 6, 9), "rpy2 3.6.9 does not fit R 4.4.3: that needs rpy2>=3.5.17,<3.6,"),
        ((4, 6, 0), (3, 6, 6), "rpy2 3.6.6 does not fit R 4.6.0: that needs rpy2>=3.6.7,"),
        ((4, 5, 1), (3, 5, 17), "rpy2 cannot start R (no libR.so)"),
        ((4, 10, 0), (3, 6, 7), "rpy2 cannot start R (no libR.so)"),
    ],
)
def test_a_failure_to_start_r_says_what_to_install(r, rpy2, reason, monkeypatch):
    def fail():
        raise ValueError("no libR.so")

    monkeypatch.setattr(bridge, "_start_r", fail)
    monkeypatch.setattr(bridge, "_r_or_reason", bridge._r_or_reason.__wrapped__)
    monkeypatch.setattr(rpy2_for_r, "r_version", lambda: r)
    monkeypatch.setattr(rpy2_for_r, "rpy2_version", lambda: rpy2)
    assert bridge.why_missing(OWN).startswith(reason)


@pytest.mark.slow
def test_pytest_says_that_it_used_the_fixtures(tmp_path):
    (tmp_path / "rpy2.py").write_text("raise ImportError('absent')")
    hidden = {"PYTHONPATH": str(tmp_path), "R_HOME": str(tmp_path)}
    environment = os.environ | hidden | {"ICC_PORT_REQUIRE_R": "0", "ICC_PORT_NO_SKIPS": ""}
    files = "tests/parity/test_recorded.py", "tests/parity/test_live.py"
    command = sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-k", "from_mean_squares"
    done = subprocess.run([*command, *files], env=environment, capture_output=True, text=True)
    assert done.returncode == 0
    assert "nor in R_HOME: only the recorded fixtures are used" in done.stdout
    assert "1 tests against recorded fixtures; R was NOT run" in done.stdout
