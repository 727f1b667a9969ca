"""What must not change a latent-scale ICC, and how its limits and tests relate."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from icc_port._data.design import Term, random_design
from icc_port._fit.latent.families import LINKS, Binomial, Ordinal, Poisson
from icc_port._fit.latent.glmm import fit_latent
from icc_port._fit.latent.profile_likelihood import profile_of
from icc_port._fit.ratios import form_ratio
from tests.properties.strategies import fewer

AGREEMENT = form_ratio("agreement", 3)
few = fewer(8)
links = st.sampled_from(list(LINKS.values()))
approximations = st.sampled_from(["auto", "laplace"])


@st.composite
def tables(draw, most_grades=5):
    subjects, raters = draw(st.integers(20, 40)), draw(st.integers(2, 4))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    latent = rng.normal(0, draw(st.floats(0, 1.5)), (subjects, 1)) + rng.normal(0, 0.4, raters)
    thresholds = np.linspace(-1.5, 1.5, draw(st.integers(2, most_grades)) + 1)[1:-1]
    return np.digitize(latent + rng.normal(size=latent.shape), thresholds)


def fitted(table, family, approximation="auto", **options):
    subject, rater = np.indices(table.shape).reshape(2, -1)
    design = random_design(Term(("subject",), subject), Term(("rater",), rater))
    fit = fit_latent(design, family, table.ravel(), approximation=approximation, **options)
    assume(not fit.at_ceiling.any())
    return fit


def assert_same(one, other):
    """The optimiser stops at 1e-7 of deviance, so within about its root of the estimate. The
    fixed effects' prior is not quite flat, and adds up to 1e-3 as the location moves."""
    assert one.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-3)
    assert AGREEMENT.of(one.components) == pytest.approx(AGREEMENT.of(other.components), abs=1e-3)


@few
@given(tables(), links, approximations)
def test_reversing_the_grades_changes_nothing(table, link, approximation):
    assert_same(*(fitted(t, Ordinal(link), approximation) for t in (table, table.max() - table)))


@few
@given(tables(), links, approximations)
def test_the_order_of_subjects_and_raters_changes_nothing(table, link, approximation):
    assert_same(*(fitted(t, Ordinal(link), approximation) for t in (table, table[::-1, ::-1])))


@few
@given(tables(most_grades=2), links, approximations)
def test_two_grades_are_binary_scores(table, link, approximation):
    assert_same(*(fitted(table, family(link), approximation) for family in (Binomial, Ordinal)))


@few
@given(tables(), st.floats(-3, 3), approximations)
def test_a_constant_offset_moves_only_the_intercept(table, shift, approximation):
    plain = fitted(table, Poisson(), approximation)
    moved = fitted(table, Poisson(), approximation, offset=np.full(table.size, shift))
    assert_same(plain, moved)
    assert moved.coefficients == pytest.approx(plain.coefficients - shift, abs=1e-3)


@fewer(15)
@given(tables(most_grades=3), links, st.sampled_from([None, 1]))
def test_limits_surround_the_estimate_and_invert_the_test(table, link, fixed_raters):
    fit = fitted(table, Ordinal(link))
    profile = profile_of(fit, AGREEMENT, fixed_raters)
    low, high = profile.limits(0.1)
    assert 0 <= low <= AGREEMENT.of(fit.components) <= high <= 1
    for limit, pvalue in (low, 0.05), (high, 0.95):
        if 0 < limit < 1:  # The signed root is found to 1e-3.
            assert profile.test(limit).pvalue == pytest.approx(pvalue, abs=2e-4)
