"""Settings for the whole suite: seeded random tests, and what happens without R."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "search", settings.get_profile("seeded"), derandomize=False, max_examples=2000
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(autouse=True)
def _run_from_the_repository_root(monkeypatch):
    """Examples name files such as examples/shrout_fleiss.csv."""
    monkeypatch.chdir(Path(__file__).parent)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _not_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _not_skipped((yield))


def _not_skipped(report):
    """Where everything is installed, tox sets ICC_PORT_NO_SKIPS, and a skip is a failure."""
    if report.skipped and os.environ.get("ICC_PORT_NO_SKIPS") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"Not run: {report.longrepr[2]}"
    return report


def pytest_terminal_summary(terminalreporter):
    def count(outcomes, test):
        reports = (r for outcome in outcomes for r in terminalreporter.stats.get(outcome, []))
        return sum(map(test, reports))

    def is_live(report):
        return "live_r" in getattr(report, "keywords", ())  # A skipped module has none.

    ran = "passed", "failed"
    from_fixtures = count(ran, lambda report: "parity/test_recorded.py" in report.nodeid)
    live, skipped = (count(o, is_live) for o in (ran, ["skipped"]))
    if live or skipped or from_fixtures:
        how = f"{live} against live R, {skipped} skipped" if live else "R was NOT run"
        terminalreporter.write_line(
            f"Parity with R: {from_fixtures} tests against recorded fixtures; {how}.",
            yellow=bool(skipped or not live),
        )
