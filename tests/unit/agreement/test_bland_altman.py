"""Bland and Altman's limits of agreement between two raters."""

import pickle

import numpy as np
import pandas as pd

import icc_port
from tests.support.studies import normal_table
from tests.support.wording import kinds


def test_growing_error_is_said_and_logs_mend_it():
    rng = np.random.default_rng(3)
    scores = np.exp(rng.normal(3, 1, (60, 1)) + rng.normal(0, 0.1, (60, 2)))
    study = icc_port.icc(scores)
    assert "error_grows" in kinds(study)
    assert "log=True" in study.limits_of_agreement().doubts[0].remedy
    assert study.limits_of_agreement().summary().startswith("Doubts\n- The error grows")
    assert kinds(study.limits_of_agreement(log=True)) == []
    assert "need scores above zero" in icc_port.icc(scores - 10).limits_of_agreement().doubts[0]


def test_scores_of_two_values_are_not_said_to_have_a_growing_error():
    assert "error_grows" not in kinds(icc_port.icc(1.0 * (normal_table(200, 3) > 53)))


def test_a_difference_in_scale_is_said():
    table = normal_table(50, 2, subject_sd=10)
    assert kinds(icc_port.icc(table).limits_of_agreement()) == []
    assert "difference_changes" in kinds(icc_port.icc(table * [1.3, 1]).limits_of_agreement())


def test_limits_use_the_shared_subjects_and_can_be_pickled():
    frame = pd.DataFrame({1: [3, 5, 8, 9, np.nan], 2: [2, 5, 6, 6, 4]}, list("abcde"))
    found = pickle.loads(pickle.dumps(icc_port.icc(frame).limits_of_agreement("2", 1)))
    assert (found.raters, found.n_subjects) == ((2, 1), 4)
    assert found.points["difference"].to_dict() == {"a": -1, "b": 0, "c": -2, "d": -3}
    assert "leave out 1 subject whom only one" in found.notes[0]
