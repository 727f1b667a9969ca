"""The ICC of a mean of ratings, and the number of raters needed to reach a target."""

import math

import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError
from tests.support.data import DESIGNS, formula_of, simulate
from tests.support.shrout_fleiss import PSYCH, STUDY, E, S, mean_of
from tests.support.studies import PERFECT, ZERO, two_way_study

ROUNDING = 1e-11


@pytest.mark.parametrize("form", ["ICC(A,1)", "ICC(A,k)"])
@pytest.mark.parametrize("k", [1, 2.5, 10])
def test_averaged_is_spearman_brown_of_the_single_rating(form, k):
    c = STUDY[form].averaged(raters=k)
    assert c.name == f"ICC(A,{k})"
    assert_allclose([c.estimate, *c.confidence_interval()], mean_of(k, PSYCH), atol=ROUNDING)


def test_the_test_of_an_average_takes_its_null_on_that_scale():
    # McGraw & Wong (1996), Table 8.
    assert STUDY["ICC3k"].test(0.7).statistic == pytest.approx(S / E * 0.3, rel=ROUNDING)


@pytest.mark.parametrize("form", ["ICC(A,1)", "ICC(A,k)"])
@pytest.mark.parametrize("target", [0.1, 0.75, 0.9])
def test_raters_needed_is_the_fewest_that_reach_the_target(form, target):
    needed = STUDY[form].raters_needed(target)
    fewest = [next(k for k in range(1, 999) if mean_of(k, icc) >= target) for icc in PSYCH]
    assert [needed, needed.high, needed.low] == fewest


def test_raters_needed_at_the_ends():
    half = icc_port.from_mean_squares(subject=3, residual=1, n_subjects=9, n_raters=2)["ICC1"]
    assert half.raters_needed(0.8) == 4  # Exactly: 4 × 0.5 / (1 + 3 × 0.5).
    assert ZERO.raters_needed(0.8) == math.inf
    assert PERFECT.raters_needed(0.999) == 1


@pytest.mark.parametrize(("target", "raters"), [(0.1, 1), (0.75, 3), (0.7500001, 4)])
def test_a_target_met_exactly_needs_no_further_rater(target, raters):
    assert two_way_study(4)["ICC(C,1)"].raters_needed(target) == raters  # One rating has 0.5.


@pytest.mark.parametrize("ask", [lambda c: c.averaged(2), lambda c: c.raters_needed(0.95)])
def test_a_decision_study_has_no_single_number_of_raters(ask):
    levels, terms = DESIGNS["replicated"]
    model = icc_port.fit(formula_of(terms), simulate(levels, terms, 0))
    with pytest.raises(IccError, match="another average_over"):
        ask(model.icc("subject", average_over={"rater": 3, "residual": 2}))
