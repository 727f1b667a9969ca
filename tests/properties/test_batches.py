"""A batch of studies gives what each gives alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import icc_port
from icc_port._intervals.table import METHODS
from tests.properties.strategies import SIX_FORMS, fewer, psis, seeds, usual_levels
from tests.support.data import B

# The batch sums squares in another order; REML searches stop within their tolerance.
ROUNDING, SEARCH = 1e-9, 1e-6
PAIRS = [(form, method) for form in SIX_FORMS for method in icc_port.icc(B)[form].methods]


@st.composite
def stacks(draw):
    """Features of one shape that take different branches of the same formula."""
    rng = np.random.default_rng(draw(seeds))
    n, d = draw(st.integers(3, 10)), draw(st.integers(2, 4))
    deviations = np.array([[3, 1, 1], [0, 0, 1], [1, 10, 1], [100, 0, 1]]).T[..., None, None]
    shapes = ((4, n, 1), (4, 1, d), (4, n, d))
    stack = sum(s * rng.standard_normal(shape) for s, shape in zip(deviations, shapes, strict=True))
    stack *= 10.0 ** rng.integers(-50, 50, (4, 1, 1))
    subjects, raters = np.indices((n, d))
    return rng.permutation([*stack, 1.0 * subjects, 1.0 * raters, 2.0 * subjects + raters])


def assert_rows_match(stack, form, tolerance, level, method, null=0.0, psi=None):
    batch = icc_port.icc_many(
        stack, form, confidence_level=level, method=method, null=null, psi=psi
    )
    for table, row in zip(stack, batch.itertuples(), strict=True):
        c = icc_port.icc(table)[form]
        test = c.test(null)
        alone = c.estimate, *c.confidence_interval(level, method, psi=psi)
        alone += test.statistic, test.df1, test.df2, test.pvalue
        assert row[1:-1] == pytest.approx(alone, rel=tolerance, abs=tolerance)
        assert row.status == ("incomplete" if np.isnan(table).any() else "ok")


def test_the_pairs_take_in_every_registered_method():
    assert {method for _, method in PAIRS} == set(METHODS)


@pytest.mark.parametrize(("form", "method"), PAIRS)
@fewer(20)
@given(stack=stacks(), level=usual_levels, null=st.floats(0, 0.95, allow_subnormal=False), psi=psis)
def test_icc_many_equals_icc(form, method, stack, level, null, psi):
    psi = (psi / 2, psi) if method == "trained_raters" else None
    tolerance = SEARCH if method in ("reml_f", "beta") else ROUNDING
    assert_rows_match(stack, form, tolerance, level, method, null, psi)


@pytest.mark.parametrize("form", SIX_FORMS)
@fewer(20)
@given(stack=stacks(), level=usual_levels, method=st.sampled_from([None, "mls"]))
def test_it_does_so_where_some_features_have_gaps(form, stack, level, method):
    stack[::3, -1, -1] = np.nan
    assert_rows_match(stack, form, SEARCH, level, method)
