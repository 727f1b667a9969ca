"""The data, the recordings, and what happens when R is missing."""

import os
from functools import cache

import pytest

from reference import bridge, store
from reference.catalogue import all_oracles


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
        setting = os.environ.get("ICC_PORT_REQUIRE_R") or "0"
        required = set(setting.split(","))
        if unknown := required - {"0", "1", "all", *all_oracles()}:
            message = f"ICC_PORT_REQUIRE_R takes 0, 1, all and oracles, not {min(unknown)!r}."
            pytest.fail(message, pytrace=False)
        reason = bridge.why_missing(oracle)
        if reason and required & {"all", oracle.name, "1" if oracle.on_debian else "all"}:
            pytest.fail(f"ICC_PORT_REQUIRE_R={setting}, but {reason}.", pytrace=False)
        if reason:
            pytest.skip(f"{reason}: only the recorded fixtures are used")

    return check
