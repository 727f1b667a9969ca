"""Ratings keep their labels and replicates, and the caller's data are left alone."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import icc_port
from tests.support.data import B_WITH_GAP, COLUMNS, B, long_form
from tests.support.tolerances import FOUR_PLACES, SIX_PLACES
from tests.support.wording import noted

TRIALS = np.reshape(
    [[10, 12, 13, 13], [20, 18, 22, 25], [15, 15, 14, 17], [30, 27, 29, 31]], (4, 2, 2)
)


def test_ratings_come_back_under_their_labels():
    wide = pd.DataFrame(B_WITH_GAP, index=list("edcba"), columns=["Cy", "Ann", "Bo"])
    back = icc_port.icc(wide).ratings.pivot(index="subject", columns="rater", values="score")
    assert_array_equal(back.loc[wide.index, wide.columns], wide)


def use(study):
    return study.summary(), [c.intervals() for c in study.values()]


@pytest.mark.parametrize(
    "call",
    [
        lambda table: use(icc_port.icc(table)),
        lambda table: use(icc_port.icc(table, estimator="anova")),
        lambda table: use(icc_port.icc(table, missing="drop_subjects")),
        lambda table: use(icc_port.gwet(table, "1B")),
        icc_port.r.irr_icc,
        lambda table: icc_port.r.psych_icc(table, check_keys=True),
    ],
)
@pytest.mark.parametrize("scores", [B, B_WITH_GAP], ids=["complete", "gap"])
def test_wide_data_are_never_modified(call, scores):
    array, frame = np.array(scores, float), pd.DataFrame(scores, dtype=float)
    nested = copy.deepcopy(scores)
    for table in (array, frame, nested):
        call(table)
        assert_array_equal(table, scores)
    assert array.flags.writeable
    assert not frame.attrs


@pytest.mark.parametrize(
    "call",
    [
        lambda data: use(icc_port.icc(data, **COLUMNS)),
        lambda data: use(icc_port.gwet(data, **COLUMNS)),
        lambda data: icc_port.fit("log(y) ~ factor(rater) + (1|subject)", data).summary(),
        lambda data: icc_port.simulate_coverage(
            data, {"subject": 1, "residual": 1}, n_simulations=2
        ),
    ],
)
def test_long_data_are_never_modified(call):
    data = long_form(B_WITH_GAP).sample(frac=1, random_state=0)
    data["subject"] = pd.Categorical(data["subject"], categories=range(8))
    before = data.copy(deep=True)
    call(data)
    assert_frame_equal(data, before, check_exact=True)


def test_later_changes_to_the_data_do_not_reach_a_result():
    table = np.array(B_WITH_GAP)
    study = icc_port.icc(table, estimator="anova")  # Its REML fit is put off until needed.
    table[:] = 0
    assert study.summary() == icc_port.icc(B_WITH_GAP, estimator="anova").summary()


@pytest.mark.parametrize("layout", ["long", "wide with repeated IDs"])
def test_replicates_are_modelled_and_not_averaged(layout):
    if layout == "long":
        study = icc_port.icc(long_form(TRIALS), **COLUMNS)
    else:
        wide = pd.DataFrame(np.vstack([TRIALS[..., 0], TRIALS[..., 1]]), columns=["Ann", "Bo"])
        study = icc_port.icc(wide.assign(id=list("abcdabcd")), subject="id")
    assert study.components.index.tolist() == ["subject", "rater", "subject:rater", "residual"]
    assert study["ICC(A,1)"].estimate == pytest.approx(0.9256, abs=FOUR_PLACES)
    assert study["intra-rater"].estimate == pytest.approx(0.9602, abs=FOUR_PLACES)
    assert noted(study, "modelled as replicates")


def test_one_repeated_score_is_enough_to_be_a_replicate():
    data = pd.concat([long_form(B), pd.DataFrame({"subject": [0], "rater": [0], "y": [4.0]})])
    study = icc_port.icc(data, **COLUMNS)
    assert study.n_ratings == 16
    assert "intra-rater" in study
    assert noted(study, "Repeated scores in 1 subject and rater pair ")


LABELS = {
    "text": lambda codes: codes.map(lambda code: f"no. {11 - code}"),
    "string dtype": lambda codes: codes.astype("string"),
    "integers": lambda codes: 100 - 37 * codes,
    "nullable integers": lambda codes: codes.astype("Int64"),
    "floats": lambda codes: codes / 3,
    "unused levels": lambda codes: pd.Categorical(codes, categories=range(9, -3, -1)),
    "dates": lambda codes: pd.to_datetime(codes, unit="D"),
    "mixed": lambda codes: codes.map({0: "a", 1: 1, 2: "1", 3: 2.5, 4: (1, 2)}.get),
}


@pytest.mark.filterwarnings("error::FutureWarning")
@pytest.mark.parametrize("relabel", LABELS.values(), ids=LABELS)
def test_labels_and_row_order_change_nothing(relabel):
    data = long_form(B).sample(frac=1, random_state=1)
    data = data.assign(subject=relabel(data["subject"]), rater=relabel(data["rater"]))
    study = icc_port.icc(data, **COLUMNS)
    assert (study.n_subjects, study.n_raters, study.n_missing) == (5, 3, 0)
    for result in (study, icc_port.fit("y ~ (1|subject) + (1|rater)", data)):
        assert result.components.tolist() == pytest.approx(
            [5.183333, 0.516667, 0.683333], abs=SIX_PLACES
        )
