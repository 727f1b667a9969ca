"""Properties of the coefficients for categories, on any table."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import icc_port

# Random tables look misread, which is not what is tested here.
pytestmark = pytest.mark.filterwarnings("ignore::icc_port.IccWarning")
SCALE = [0, 1, 2, 5]
any_weights = st.sampled_from(["nominal", "linear", "quadratic", "ordinal", "ratio"])
few = settings(max_examples=settings().max_examples // 3)


@st.composite
def tables(draw, gaps=True):
    shape = draw(st.integers(3, 9)), draw(st.integers(2, 4))
    cells = st.sampled_from([*SCALE, np.nan] if gaps else SCALE)
    table = draw(arrays(float, shape, elements=cells, fill=st.nothing()))
    paired = table[np.isfinite(table).sum(axis=1) > 1]
    assume(len(paired) > 1 and np.nanmax(paired) > np.nanmin(paired))
    return table


def results(found):
    rows = [(c.estimate, *c.confidence_interval(method=c.methods[-2])) for c in found.values()]
    return np.array(rows)


@few
@given(tables(), any_weights)
def test_limits_are_nested_around_an_estimate_of_at_most_one(table, weights):
    for c in icc_port.agreement(table, categories=SCALE, weights=weights).values():
        low, high = c.confidence_interval()
        assert low <= c.estimate <= high <= 1
        assert low < high
        if "robust" in c.methods:
            general = c.confidence_interval(method="robust")
            assert general.low <= low
            assert high <= general.high


@few
@given(tables(), any_weights, st.randoms(use_true_random=False))
def test_the_order_of_subjects_and_raters_does_not_matter(table, weights, random):
    rows, columns = (random.sample(range(size), size) for size in table.shape)
    one, other = (icc_port.agreement(t, weights=weights) for t in (table, table[rows][:, columns]))
    assert results(one) == pytest.approx(results(other), abs=1e-7)  # The root of rounding error.


@few
@given(tables(), st.permutations("abcd"))
def test_relabelling_does_not_matter(table, names):
    words = [[dict(zip(SCALE, names, strict=True)).get(x) for x in row] for row in table]
    found, expected = results(icc_port.agreement(words)), results(icc_port.agreement(table))
    assert found == pytest.approx(expected, abs=1e-7)  # The root of rounding error.


@few
@given(tables(gaps=False))
def test_quadratic_weights_meet_the_icc(table):
    """Conger's kappa is ICC(A,1) with n for n - 1 (Fleiss & Cohen 1973); Fleiss's is ICC(1,1)."""
    (n, d), found = table.shape, icc_port.agreement(table, weights="quadratic")
    subjects, raters = (table.size * table.mean(axis=axis).var() for axis in (1, 0))
    total = table.size * table.var()
    S, R, E = subjects / (n - 1), raters / (d - 1), (total - subjects - raters) / (n - 1) / (d - 1)
    conger = (S - E) / (S + (d - 1) * E + d * R / (n - 1))
    within = (total - subjects) / n / (d - 1)
    fleiss = (subjects / n - within) / (subjects / n + (d - 1) * within)
    assert [found[name].estimate for name in ("cohen", "fleiss")] == pytest.approx([conger, fleiss])


@few
@given(tables(), st.sampled_from(["linear", "interval", "ratio"]))
def test_alpha_is_its_definition(table, weights):
    distance = {
        "linear": lambda a, b: abs(a - b),
        "interval": lambda a, b: (a - b) ** 2,
        "ratio": lambda a, b: 0 if a == b else ((a - b) / (a + b)) ** 2,
    }[weights]

    def spread(values):
        return sum(distance(a, b) for a, b in permutations(values, 2)) / (len(values) - 1)

    units = [row[np.isfinite(row)] for row in table if np.isfinite(row).sum() > 1]
    alpha = 1 - sum(map(spread, units)) / spread(np.concatenate(units))
    assert icc_port.agreement(table, weights=weights)["krippendorff"].estimate == pytest.approx(
        alpha
    )
