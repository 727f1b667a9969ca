"""Doubts about outliers and about scores that are far from normal."""

import numpy as np
import pytest
from scipy import stats

import icc_port
from tests.support.case_files import OUTLIER
from tests.support.data import SHROUT_FLEISS
from tests.support.studies import seeded_table


def kinds(data):
    return [doubt.kind for doubt in icc_port.icc(data).doubts]


def test_one_subject_that_carries_the_result_is_named_once():
    (doubt,) = icc_port.icc(OUTLIER.set_axis([f"p{i}" for i in range(20)])).doubts
    assert doubt.kind == "one_subject"
    assert "without subject 'p0', ICC(A,1) is 0.338, not 0.982" in doubt  # psych's values.


@pytest.mark.parametrize("gap", [False, True])
def test_so_is_one_mistyped_score(gap):
    scores = seeded_table(0)
    scores[7, 1] += 30
    scores[3, 0] = np.nan if gap else scores[3, 0]
    (doubt,) = icc_port.icc(scores).doubts
    assert "without subject 7 (number 8, counting from 1)" in doubt
    assert f"is {icc_port.icc(np.delete(scores, 7, axis=0))['ICC2'].estimate:.3f}" in doubt


def test_an_outlier_that_changes_little_carries_nothing():
    scores = seeded_table(0, n=2000)
    scores[0] = 14
    assert kinds(scores) == []


@pytest.mark.parametrize(
    "change", [lambda x: np.minimum(x, -1), lambda x: x > 2.5, lambda x: x * np.abs(x)]
)
def test_scores_far_from_normal_are_doubted(change):
    assert "not_normal" in kinds(1.0 * change(seeded_table(0, n=200)))


def test_the_shrout_fleiss_table_is_not_doubted():
    assert kinds(SHROUT_FLEISS) == []


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d"), [(15, 2), (40, 5)])
def test_normal_scores_are_seldom_doubted_for_their_shape(n, d):
    found = [kinds(seeded_table(seed, n, d, subjects=seed)) for seed in range(500)]
    doubted = sum(not {"not_normal", "one_subject"}.isdisjoint(each) for each in found)
    assert doubted <= stats.binom.ppf(0.999, 500, 0.03)
