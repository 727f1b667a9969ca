"""The catalogue's comparisons on tables that hypothesis makes up, against a running R."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from reference import recording
from reference.catalogue import COMPARISONS, all_oracles
from reference.data.dataset import Dataset

pytestmark = pytest.mark.live_r


@st.composite
def tables(draw, gaps):
    n, d = draw(st.integers(4 if gaps else 2, 12)), draw(st.integers(3 if gaps else 2, 5))
    table = sum(
        draw(arrays(np.int64, shape, elements=st.integers(-most, most), fill=st.nothing()))
        for shape, most in (((n, 1), 40), ((1, d), 15), ((n, d), 10))
    ) / draw(st.sampled_from([1, 4, 10]))
    if gaps:
        # Two full rows keep the table connected, and every other row keeps two ratings.
        for row in draw(st.sets(st.integers(2, n - 1), min_size=1)):
            table[row, draw(st.integers(0, d - 1))] = np.nan
    assume(is_regular(table[~np.isnan(table).any(axis=1)]))
    return table.tolist()


def is_regular(table):
    """Away from the tables on which R's formulas divide by zero, or by its own rounding error."""
    n, d = table.shape
    subjects, raters = table.mean(axis=1, keepdims=True), table.mean(axis=0)
    s, r = d * subjects.var(ddof=1), n * raters.var(ddof=1)
    e = ((table - subjects - raters + table.mean()) ** 2).sum() / ((n - 1) * (d - 1))
    return min(s, r, e, abs(s + (r - e) / n)) > 1e-3 * (s + r + e)


def example(gaps):
    return Dataset.table(
        "generated", [[1, 2, 4], [5, 4, 8], [3, 3, 2], [7, 9, None if gaps else 9]]
    )


def chosen(oracle, data):
    return [c for c in COMPARISONS if c.oracle == oracle and c.on(data)]


@pytest.mark.parametrize(
    ("oracle", "gaps"),
    [
        pytest.param(oracle, gaps, id=f"{oracle.name}-{'gaps' if gaps else 'complete'}")
        for oracle in all_oracles().values()
        for gaps in (False, True)
        if chosen(oracle, example(gaps))
    ],
)
def test_generated_tables_agree_with_r(oracle, gaps, require):
    require(oracle)

    # Each table takes up to fifty calls to R.
    @settings(max_examples=settings().max_examples // 5)
    @given(tables(gaps))
    def compare(rows):
        data = Dataset.table("generated", rows)
        outcomes = [(c, c.outcome(data, recording.live)) for c in chosen(oracle, data)]
        assume(outcomes)
        assert [f"{c}: {outcome}" for c, outcome in outcomes if not outcome.passed] == []

    compare()
