"""REML meets ANOVA on balanced data, and ignores what should not matter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import icc_port
from icc_port._fit import fit as fitting
from tests.properties.strategies import fewer, powers_of_ten, seeds, usual_levels
from tests.support.data import DESIGNS, formula_of, simulate

# Where the search stops, as a share of the total variance; and rounding in closed forms.
SEARCH, ROUNDING = 1e-6, 1e-9


@st.composite
def balanced(draw, design, positive):
    """Scores, built so that their ANOVA table is known: components, mean squares and df."""
    levels, terms = DESIGNS[design]
    data = simulate(levels, terms, draw(seeds))
    factors = [set(term.split(":")) for term in terms] + [set(levels)]
    # No ties: the paper's intervals jump where a component reaches exactly zero.
    chosen = 10 ** np.random.default_rng(draw(seeds)).uniform(-1, 1, len(factors))
    per_level = [len(data) / np.prod([levels[f] for f in term]) for term in factors]
    expectation = np.array([[row <= column for column in factors] for row in factors]) * per_level
    mean_squares = expectation @ chosen if positive else chosen
    rest, scores, df = data["y"] - data["y"].mean(), 0, []
    for term, mean_square in zip(factors, mean_squares, strict=True):
        effect = rest.groupby([data[f] for f in sorted(term)]).transform("mean")
        inside = sum(count for other, count in zip(factors, df, strict=False) if other < term)
        df.append(np.prod([levels[f] for f in term]) - 1 - inside)
        scores += effect * np.sqrt(df[-1] * mean_square / (effect**2).sum())
        rest -= effect
    return data.assign(y=scores), np.linalg.solve(expectation, mean_squares), mean_squares, df


def fit_as_unbalanced(formula, data):
    """The general engine, which balanced data would otherwise never reach."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "balanced_strata", lambda design, residuals: None)
        model = icc_port.fit(formula, data)
    assert model.optimizer.algorithm != "mean squares"
    return model


@pytest.mark.parametrize("design", DESIGNS)
@fewer(6)
@given(data=st.data())
def test_reml_equals_anova_when_its_components_are_positive(design, data):
    scores, components, _, _ = data.draw(balanced(design, positive=True))
    formula = formula_of(DESIGNS[design][1])
    for fit, tolerance in ((icc_port.fit, ROUNDING), (fit_as_unbalanced, SEARCH)):
        found = fit(formula, scores).components
        assert_allclose(found, components, rtol=0, atol=tolerance * components.sum())


@pytest.mark.parametrize("design", DESIGNS)
@fewer(6)
@given(data=st.data(), positive=st.booleans(), level=usual_levels)
def test_unbalanced_strata_are_the_anova_table_when_nothing_is_missing(
    design, data, positive, level
):
    scores, _, mean_squares, df = data.draw(balanced(design, positive))
    terms = DESIGNS[design][1]
    general = fit_as_unbalanced(formula_of(terms), scores)
    assert_allclose(general.anova["df"], df, rtol=SEARCH)
    assert_allclose(general.anova["mean_square"], mean_squares, rtol=SEARCH)

    found, expected = general.icc(terms[0]), icc_port.fit(formula_of(terms), scores).icc(terms[0])
    assert found.test(0.2).pvalue == pytest.approx(expected.test(0.2).pvalue, abs=SEARCH)
    # The robust intervals leave subjects out exactly if balanced, and by one Newton step if not.
    for method in (name for name in found.methods if not name.startswith("robust")):
        assert tuple(found.confidence_interval(level, method)) == pytest.approx(
            tuple(expected.confidence_interval(level, method)), abs=SEARCH
        ), method


@st.composite
def unbalanced(draw, design):
    """Some components are zero, so that many fits lie on the boundary."""
    levels, terms = DESIGNS[design]
    variances = [draw(st.sampled_from([1, 0, 0.1, 10])) for _ in terms]
    data = simulate(levels, terms, draw(seeds), [*variances, 1])
    data["x"] = np.random.default_rng(draw(seeds)).uniform(-2, 2, len(data))
    return data.sample(len(data) - draw(st.integers(1, 5)), random_state=draw(seeds))


def assert_same_fit(first, second, terms, scale=1.0):
    assert first.converged
    assert second.converged
    order = [*terms, "residual"]
    assert_allclose(
        second.components[order] / scale**2,
        first.components[order],
        rtol=0,
        atol=SEARCH * first.components.sum(),
    )
    df = first.n_ratings - len(first.fixed_effects)
    assert second.reml_criterion - 2 * df * np.log(scale) == pytest.approx(
        first.reml_criterion, abs=SEARCH
    )
    before, after = first.icc(terms[0]), second.icc(terms[0])
    assert before.methods == after.methods
    assert_allclose(after.intervals(), before.intervals(), rtol=0, atol=SEARCH)
    assert after.test(0.2).pvalue == pytest.approx(before.test(0.2).pvalue, abs=SEARCH)


@pytest.mark.parametrize("design", DESIGNS)
@fewer(10)
@given(data=st.data(), scale=powers_of_ten(-100, 100), shift=st.floats(-1e3, 1e3))
def test_reml_ignores_shift_scale_and_the_fixed_effects_values(design, data, scale, shift):
    scores, terms = data.draw(unbalanced(design)), DESIGNS[design][1]
    moved = scores.assign(y=scale * (scores["y"] + shift * (1 + scores["x"])))
    first, second = (icc_port.fit(formula_of(terms, "x"), d) for d in (scores, moved))
    assert_same_fit(first, second, terms, scale)


@pytest.mark.parametrize("design", DESIGNS)
@fewer(10)
@given(data=st.data(), seed=seeds)
def test_reml_ignores_row_order_labels_and_term_order(design, data, seed):
    scores, (levels, terms) = data.draw(unbalanced(design)), DESIGNS[design]
    other, rng = scores.sample(frac=1, random_state=seed), np.random.default_rng(seed)
    for factor in levels:
        other[factor] = rng.permutation(list("abcdefghijk"))[other[factor]]
    first = icc_port.fit(formula_of(terms), scores)
    second = icc_port.fit(formula_of(data.draw(st.permutations(terms))), other)
    assert_same_fit(first, second, terms)
