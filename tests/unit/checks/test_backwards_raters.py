"""The doubt about a rater whose scale runs backwards."""

import numpy as np
import pandas as pd
import pytest

import icc_port
from icc_port._checks.rater_checks import find_reversed
from icc_port._data.ratings import as_ratings
from tests.support.studies import normal_table

ODD = pd.read_csv("tests/cases/odd_rater.csv")


def backwards(data):
    (doubt,) = [doubt for doubt in icc_port.icc(data).doubts if doubt.kind == "backwards_rater"]
    return doubt


def test_a_backwards_rater_is_named_with_the_icc_without_them():
    assert "'rater4' runs backwards" in backwards(ODD)
    assert "ICC(A,1) is 0.927" in backwards(ODD)
    assert icc_port.icc(ODD).raters().loc["rater4", "icc_without"] == pytest.approx(0.927, abs=5e-4)


def test_a_backwards_rater_is_found_with_gaps_and_on_a_wider_scale():
    gaps = ODD.mask(np.random.default_rng(0).random(ODD.shape) < 0.25)
    assert "'rater4' runs" in backwards(gaps)
    assert "Rater 2 runs" in backwards(ODD.to_numpy()[:, 1:] * [1, 1, 20])


def test_several_backwards_raters_are_named_and_a_tie_is_admitted():
    table = normal_table(30, 7) * [1, -1, 1, 1, -1, 1, 1]
    assert "Raters 1, 4 run backwards" in backwards(table)
    assert "cannot tell" not in backwards(table)
    assert "cannot tell which side" in backwards(table[:, 1:5])


@pytest.mark.slow
@pytest.mark.parametrize(("d", "subject_sd", "missing"), [(3, 0, 0), (8, 0.2, 0.3)])
def test_clean_tables_rarely_have_a_backwards_rater(d, subject_sd, missing):
    tables = (normal_table(15, d, seed, subject_sd, missing) for seed in range(4000))
    assert np.mean([bool(find_reversed(as_ratings(table))) for table in tables]) <= 0.005
