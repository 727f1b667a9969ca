"""The library against R's recorded answers. These need no R."""

import pytest

from reference.catalogue import COMPARISONS, KNOWN_DIFFERENCES


@pytest.mark.parametrize("comparison", COMPARISONS, ids=str)
def test_agrees_with_recorded_r(comparison, datasets, recorded):
    outcomes = comparison.outcomes(datasets, recorded(comparison.oracle).answer)
    assert outcomes
    assert [str(outcome) for outcome in outcomes if not outcome.passed] == []


@pytest.mark.parametrize("known", KNOWN_DIFFERENCES, ids=str)
def test_differs_from_recorded_r_as_stated(known, datasets, recorded):
    assert known.faults(datasets, recorded(known.oracle).answer) == []
