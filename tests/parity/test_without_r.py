"""A missing oracle is a skip that says so, or a failure on request."""

import os
import subprocess
import sys

import pytest

from reference import bridge
from reference.oracles import IRR, IRR_ICC, LME4, OWN, PSYCH

ORACLES = {oracle.name: oracle for oracle in (IRR, IRR_ICC, LME4, OWN, PSYCH)}
DEBIAN = ["psych", "lme4", "own_r"]


@pytest.mark.parametrize(
    ("level", "required"),
    [("", []), ("0", []), ("1", DEBIAN), ("all", list(ORACLES)), ("yes", list(ORACLES))],
)
def test_which_missing_oracles_are_failures(level, required, require, monkeypatch):
    monkeypatch.setenv("ICC_PORT_REQUIRE_R", level)
    monkeypatch.setattr(bridge, "why_missing", lambda _: "it is not installed")
    for name, oracle in ORACLES.items():
        with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as stopped:
            require(oracle)
        assert (stopped.type is pytest.fail.Exception) == (name in required)


def test_rpy2_without_r_is_a_reason_not_a_crash(monkeypatch):
    def fail():
        raise ValueError("no R_HOME")

    monkeypatch.setattr(bridge, "_start_r", fail)
    monkeypatch.setattr(bridge, "_r_or_reason", bridge._r_or_reason.__wrapped__)
    assert bridge.why_missing(ORACLES["own_r"]) == "rpy2 cannot start R (no R_HOME)"


def test_pytest_says_that_it_used_the_fixtures(tmp_path):
    (tmp_path / "rpy2.py").write_text("raise ImportError('absent')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "ICC_PORT_REQUIRE_R": "0"}
    files = "tests/parity/test_recorded.py", "tests/parity/test_live.py"
    command = sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-k", "from_mean_squares"
    done = subprocess.run([*command, *files], env=environment, capture_output=True, text=True)
    assert done.returncode == 0
    assert "rpy2 cannot be imported (absent): only the recorded fixtures are used" in done.stdout
    assert "1 tests against recorded fixtures; R was NOT run" in done.stdout
