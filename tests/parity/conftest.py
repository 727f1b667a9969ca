"""The data, the recordings, and what happens when R is missing."""

import os
from functools import cache

import pytest

from reference import bridge, store


@pytest.fixture(scope="session")
def datasets():
    return store.read_data()


@pytest.fixture(scope="session")
def recorded():
    """The recording of an oracle."""
    return cache(store.read_recording)


@pytest.fixture(scope="session")
def require():
    """Skip without this oracle, or fail if ICC_PORT_REQUIRE_R asks for it."""

    def check(oracle):
        level = os.environ.get("ICC_PORT_REQUIRE_R") or "0"
        if level not in ("0", "1", "all"):
            pytest.fail(f"ICC_PORT_REQUIRE_R must be 0, 1 or all, not {level!r}.", pytrace=False)
        reason = bridge.why_missing(oracle)
        if reason and (level == "all" or (level == "1" and oracle.on_debian)):
            pytest.fail(f"ICC_PORT_REQUIRE_R={level}, but {reason}.", pytrace=False)
        if reason:
            pytest.skip(f"{reason}: only the recorded fixtures are used")

    return check
