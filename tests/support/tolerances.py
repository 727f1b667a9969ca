"""Tolerances for comparing with figures that R printed."""

import pytest

# Half a unit in the last place of a figure that R printed to so many decimals.
FOUR_PLACES, SIX_PLACES = 5e-5, 5e-7


def three_places(value):
    return pytest.approx(value, abs=5e-4)
