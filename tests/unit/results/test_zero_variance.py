"""Results when the error or the subjects have no variance."""

import numpy as np
import pytest

import icc_port
from tests.support.data import COLUMNS, B, long_form
from tests.support.studies import NEGATIVE, two_way_study, with_gap
from tests.support.tolerances import FOUR_PLACES
from tests.support.wording import noted

SHIFTED = [[1, 4], [3, 6], [4, 7], [6, 9], [8, 11]]
PERFECT = [[1, 1], [4, 4], [6, 6], [9, 9]]
ALIKE = [[0, 0]] * 6 + [[2, 0], [0, 1]]


@pytest.mark.parametrize("estimator", ["anova", "reml"])
@pytest.mark.parametrize("gap", [False, True], ids=["complete", "gap"])
@pytest.mark.parametrize(
    "table",
    [NEGATIVE, SHIFTED, PERFECT, ALIKE, [[1, 4]] * 4, [[1, 2], [2, 1]] * 2],
    ids=["negative", "shifted", "perfect", "alike", "raters only", "error only"],
)
def test_degenerate_tables_give_ordered_limits_by_every_method(table, gap, estimator):
    study = icc_port.icc(with_gap(table) if gap else table, estimator=estimator)
    for c in study.values():
        assert 0 <= c.estimate <= 1
        assert 0 <= c.test().pvalue <= 1
        for method in c.methods:
            low, high = c.confidence_interval(method=method)
            assert 0 <= low <= high <= 1, (c.name, method)
    assert "nan" not in study.summary()


@pytest.mark.parametrize("step", [1, 0.1], ids=["integers", "inexact in binary"])
def test_constant_shift_between_raters_is_perfect_consistency(step):
    study = icc_port.icc(np.array(SHIFTED) * step)
    assert study["ICC(C,1)"].estimate == 1
    assert tuple(study["ICC(C,1)"].confidence_interval()) == (1, 1)
    agreement = study["ICC(A,1)"]
    assert agreement.estimate == pytest.approx(0.6186, abs=FOUR_PLACES)
    low, high = agreement.confidence_interval()
    assert 0 < low < agreement.estimate < high < 1


@pytest.mark.parametrize(
    "study_of",
    [
        lambda: icc_port.icc(PERFECT),
        lambda: icc_port.icc(PERFECT, estimator="reml"),
        lambda: icc_port.icc(np.array(PERFECT) / 10 + 0.7),
        lambda: icc_port.icc(with_gap(PERFECT)),
        lambda: icc_port.icc(long_form(np.dstack([PERFECT] * 2)), **COLUMNS),
        lambda: icc_port.gwet(PERFECT),
        lambda: icc_port.gwet(with_gap(PERFECT)),
        lambda: icc_port.from_mean_squares(
            subject=5, rater=0, residual=0, n_subjects=4, n_raters=2
        ),
    ],
    ids=["anova", "reml", "decimals", "gap", "replicates", "gwet", "gwet gap", "mean squares"],
)
def test_perfect_agreement_is_one_with_a_note(study_of):
    for c in study_of().values():
        assert (c.estimate, *c.confidence_interval()) == (1, 1, 1), c.name
        assert noted(c, "No error was observed")


def test_close_agreement_among_alike_subjects_is_explained():
    c = icc_port.icc(ALIKE)["ICC(A,1)"]
    assert c.estimate == 0
    assert c.raw_estimate == pytest.approx(-0.129, abs=5e-4)  # Printed to three places.
    assert noted(c, "subjects barely differ")
    assert noted(icc_port.icc(ALIKE, estimator="reml"), "subjects barely differ")
    assert noted(icc_port.gwet(ALIKE), "subjects barely differ")
    assert not noted(icc_port.icc(B), "barely differ")


def test_limits_that_are_zero_over_zero_leave_the_whole_range():
    study = icc_port.from_mean_squares(subject=0, rater=5, residual=0, n_subjects=9, n_raters=3)
    assert tuple(study["ICC(C,1)"].confidence_interval(clip=False)) == (0, 1)


def test_an_icc_none_of_whose_components_varies_is_called_zero_over_zero():
    notes = " ".join(two_way_study(0, 0)["ICC(C,1)"].notes)
    assert "ICC(C,1) is 0/0" in notes
    assert "barely differ" not in notes
