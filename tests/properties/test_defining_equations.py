"""Each registered method's limits solve its defining equation.

The tests run over the registry itself, so a new method fails here until it has an equation.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import icc_port
from icc_port._inference.methods import METHODS
from tests.properties.equations import EQUATIONS, PSI, Components, Groups, psi_limit
from tests.properties.latent_equations import Pairs
from tests.properties.strategies import (
    Anova,
    coarse_tables,
    fewer,
    powers_of_ten,
    seeds,
    study_of,
    tables,
    usual_levels,
)

# Rounding, magnified where a limit near 1 is turned back into odds.
SOLVED = 1e-9
# A profile's search stops within 1e-3 of the critical root, and the equation's is no closer.
SEARCHED = 2e-3
FIRST_FOUND = settings(phases=[Phase.generate], derandomize=True)


@st.composite
def group_cases(draw):
    table = draw(tables("incomplete") | tables("complete"))
    table += 3 * np.arange(len(table))[:, None] / len(table)
    return Groups.of(table), lambda: icc_port.icc(table, estimator="anova")["ICC(1,1)"]


@st.composite
def anova_cases(draw):
    n, d = draw(st.integers(4, 200)), draw(st.integers(2, 8))
    anova = Anova(n, d, draw(powers_of_ten(0.3, 2.5)), draw(powers_of_ten(-1, 2)), 1.0)
    return anova, anova.agreement


@st.composite
def component_cases(draw):
    """Precise enough that the paper's repairs, which the paper tests cover, do not apply."""
    rng = np.random.default_rng(draw(seeds))
    values = rng.uniform(0.2, 5, 3)
    root = values[:, None] * rng.uniform(-0.35, 0.35, (3, 3))
    components = Components(values, root @ root.T)
    return components, components.icc


@st.composite
def skewed_cases(draw):
    rng = np.random.default_rng(draw(seeds))
    n, d = draw(st.sampled_from([30, 8, 15, 120])), draw(st.integers(2, 8))
    slopes = rng.normal(3, draw(st.sampled_from([0, 1])), d)
    table = slopes * rng.exponential(size=(n, 1)) + rng.normal(size=d) + rng.standard_t(5, (n, d))
    return table, lambda: icc_port.icc(table)["ICC(A,1)"]


PAIRS = Pairs((45, 24, 6, 45))
CASES = {
    Groups: group_cases(),
    Anova: anova_cases(),
    Components: component_cases(),
    np.ndarray: skewed_cases(),
    Pairs: st.just((PAIRS, PAIRS.agreement)),
}


def limits_of(method, case, level):
    psi = PSI if METHODS[method].raters == "trained" else None
    return case[1]().confidence_interval(level, method, psi=psi)


def assert_solved(method, case, level):
    _, equation = EQUATIONS[method]
    limits = limits_of(method, case, level)
    tolerance = SEARCHED if METHODS[method].latent else SOLVED
    for limit, p in zip(limits, ((1 + level) / 2, (1 - level) / 2), strict=True):
        if 0 < limit < 1:
            found, wanted = equation(case[0], limit, p)
            assert found == pytest.approx(wanted, rel=tolerance, abs=0), "equation not solved"


def test_every_registered_method_has_an_equation():
    assert set(METHODS) == set(EQUATIONS)


# A profile is slow to find, so its one case is in the last test.
@pytest.mark.parametrize("method", [name for name in METHODS if not METHODS[name].latent])
@fewer(2)
@given(data=st.data(), level=usual_levels)
def test_the_limits_solve_their_equation(method, data, level):
    assert_solved(method, data.draw(CASES[EQUATIONS[method][0]]), level)


@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].robust])
@fewer(4)
@given(table=coarse_tables(fewest=1), level=usual_levels)
def test_they_do_so_on_near_perfect_scores(method, table, level):
    assert_solved(method, (table, lambda: icc_port.icc(table)["ICC(A,1)"]), level)


@fewer(4)
@given(tables("replicated"), usual_levels)
def test_with_replicates_fixed_raters_inverts_a_noncentral_f_on_the_interaction(table, level):
    """Rousson's ψ for the table of cell means, rescaled to the error of one rating."""
    means, m = Anova.of(table.mean(axis=2)), table.shape[2]
    one_rating = means.e + (1 - 1 / m) * table.var(axis=2, ddof=1).mean()
    low, high = (
        psi_limit(means, p) * means.e / one_rating for p in np.array([3 + level, 1 - level]) / 4
    )
    c = study_of(table)["ICC(A,1)"]
    wanted = c.confidence_interval((1 + level) / 2, "trained_raters", psi=(low, high))
    found = c.confidence_interval(level, "fixed_raters")
    assert tuple(found) == pytest.approx(tuple(wanted), rel=SOLVED)


@pytest.mark.parametrize(
    "method",
    [pytest.param(key, marks=pytest.mark.slow if m.latent else ()) for key, m in METHODS.items()],
)
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # By rounding, in scipy 1.15.
def test_the_property_reaches_both_limits_of_every_registered_method(method, monkeypatch):
    """A clipped limit solves nothing, so show that the cases catch a slightly wrong method."""

    def unclipped(case):
        return all(0.01 < limit < 0.99 for limit in limits_of(method, case, 0.9))

    case = find(CASES[EQUATIONS[method][0]], unclipped, settings=FIRST_FOUND)
    assert_solved(method, case, 0.9)
    right = METHODS[method]
    for nudge in np.eye(2) * (2e-3 if right.latent else 1e-6):
        wrong = replace(right, limits=lambda *r, by=nudge: np.add(right.limits(*r), by))
        monkeypatch.setitem(METHODS, method, wrong)
        with pytest.raises(AssertionError, match="equation not solved"):
            assert_solved(method, case, 0.9)
