"""Estimates keep their accuracy at extreme offsets and scales of the scores."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import icc_port
from tests.support.data import SHROUT_FLEISS, B, long_form
from tests.support.tolerances import SIX_PLACES

TWO_WAY = "y ~ (1|subject) + (1|rater)"


def coefficients(result):
    return result.values() if isinstance(result, icc_port.Study) else [result.icc("subject")]


def unit_free(result):
    return np.concatenate(
        [
            [c.estimate, c.standard_error, c.test(0.1).pvalue, *c.intervals().to_numpy().ravel()]
            for c in coefficients(result)
        ]
    )


ANALYSES = {
    "anova": lambda table: icc_port.icc(table, estimator="anova"),
    "reml": lambda table: icc_port.icc(table, estimator="reml"),
    "gwet 1A": icc_port.gwet,
    "gwet 1B": lambda table: icc_port.gwet(table, "1B"),
    "fit": lambda table: icc_port.fit(TWO_WAY, long_form(table)),
    "fit with a covariate": lambda table: icc_port.fit("y ~ rater + (1|subject)", long_form(table)),
}
moved = pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-100), (0, 1e100)])
# The scores are integers, so adding 1e9 rounds none; a mean beside 1e9 is good to about 1e-7.
MOVED = 1e-6


@moved
@pytest.mark.parametrize("gap", [False, True], ids=["complete", "gap"])
@pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)
def test_offset_and_scale_change_only_the_units(analyse, gap, offset, scale):
    table = np.array(SHROUT_FLEISS, float)
    if gap:
        table[0, 1] = np.nan
    plain, other = analyse(table), analyse(table * scale + offset)
    assert_allclose(unit_free(other), unit_free(plain), atol=MOVED, equal_nan=False)
    assert_allclose(other.components / scale**2, plain.components, rtol=MOVED)
    for ours, theirs in zip(coefficients(other), coefficients(plain), strict=True):
        assert ours.sem().high / scale == pytest.approx(theirs.sem().high, rel=MOVED)
    assert max(map(len, other.summary().splitlines())) <= 80


@moved
def test_the_ports_of_r_survive_offset_and_scale(offset, scale):
    table = np.array(B) * scale + offset
    values = [icc_port.r.psych_icc(table, lmer=lmer).results["ICC"].iloc[1] for lmer in (0, 1)]
    values.append(icc_port.r.irr_icc(table, "twoway", "agreement").value)
    assert values == pytest.approx([0.812010] * 3, abs=SIX_PLACES)


def test_an_error_far_below_the_subjects_spread_is_not_taken_for_rounding():
    errors = 2.0**-30 * np.array([1, -1, 2, -2])
    table = np.array([[0.0], [1], [2], [4]]) + np.column_stack([errors, -errors])
    expected = np.var(2 * errors, ddof=1) / 2
    assert icc_port.icc(table).components["residual"] == pytest.approx(expected, rel=1e-9, abs=0)
