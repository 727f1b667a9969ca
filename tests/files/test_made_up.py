"""The reader's targets, on files whose ratings are known by construction."""

import numpy as np
import pytest

from tests.files.outcomes import awkward, clean


@pytest.mark.parametrize("count", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_awkward_files(count):
    found = awkward(count, count)
    assert found["wrong"] + found["refused"] <= 0.01 * found.total()
    assert found["wrong with a doubt"] <= 0.1 * found.total()


@pytest.mark.slow
def test_clean_tables_are_hardly_ever_doubted_and_never_refused():
    files, in_memory = clean(0, 300)
    assert files["refused"] == 0
    assert files["right"] >= 0.99 * files.total()
    assert np.mean(in_memory) <= 0.01


@pytest.mark.parametrize("seed", [81787, 82010], ids=["as if crossed", "as if a second measure"])
def test_a_pair_of_raters_that_stands_out_by_chance_is_not_refused(seed):
    assert clean(seed, 1)[0]["refused"] == 0
