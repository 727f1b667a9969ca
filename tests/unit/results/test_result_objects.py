"""Results are frozen, can be pickled, and hand out copies of their tables."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import icc_port
from tests.support.data import B
from tests.support.results import RESULTS, awkward_model, every_result


@every_result
@pytest.mark.parametrize("used", [False, True], ids=["fresh", "used"])
def test_results_pickle(make, used):
    result = make()
    if used:
        result.summary()
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_small_results_pickle_and_copy():
    c = icc_port.icc(B)["ICC2"]
    for value in (c.confidence_interval(), c.test(), c.sem()):
        assert repr(pickle.loads(pickle.dumps(value))) == repr(copy.deepcopy(value)) == repr(value)


def test_results_are_frozen():
    study = icc_port.icc(B)
    c, model = study["ICC2"], awkward_model("who")
    targets = [(study, "notes"), (c, "k"), (c, "estimate"), (model, "formula")]
    for result, field in [*targets, (c.confidence_interval(), "low"), (c.test(), "pvalue")]:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, field, 0)
    with pytest.raises(AttributeError):
        c.sem().low = 0
    with pytest.raises(TypeError):
        study["ICC2"] = c


@pytest.mark.parametrize(
    ("result", "read"),
    [
        ("reml", lambda study: study.components),
        ("reml", lambda study: study.anova),
        ("reml", lambda study: study.ratings),
        ("reml", lambda study: study["ICC2"].intervals()),
        ("model", lambda model: model.covariance),
        ("model", lambda model: model.fixed_effects),
    ],
)
def test_editing_a_returned_table_leaves_the_result_alone(result, read):
    result = RESULTS[result]()
    before, edited = read(result).copy(), read(result)
    edited.iloc[:] = -1
    assert_array_equal(read(result), before)


def test_a_frame_is_an_ordinary_frame_and_the_caller_s_own():
    study = icc_port.icc(B)
    frame = study.to_frame()
    ordinary = pd.DataFrame(frame.to_dict("list"), index=pd.Index(list(study), name="form"))
    pd.testing.assert_frame_equal(frame, ordinary)
    frame.loc["ICC(1,1)", ["low", "method"]] = 9.0, "mine"
    frame.index.name = frame.columns.name = "changed"
    frame.insert(0, "extra", 1)
    pd.testing.assert_frame_equal(study.to_frame(), ordinary)


def test_writing_into_a_frame_s_labels_changes_no_later_frame():
    frame = icc_port.icc(B).to_frame()
    for labels in frame.axes:
        values = np.asarray(labels)
        values.flags.writeable = True
        values[0] = "mine"
    later = icc_port.icc(B).to_frame()
    assert (later.index[0], later.columns[0]) == ("ICC(1,1)", "estimate")
