"""The REML engine against a direct dense-matrix REML, and where rounding is at its worst."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port._data.design import Term, random_design
from icc_port._fit.reml import equations, linalg, two_way
from icc_port._fit.reml.linalg import Blocks
from tests.support.data import DESIGNS, formula_of, simulate
from tests.support.dense_reml import DenseReml

# The search ends with less than 1e-6 of a component plus its standard error left to move.
STOPPING = 1e-6
# Dense N by N algebra at moderate variance ratios.
ROUNDING = 1e-8


@pytest.fixture(params=["as chosen", "sparse coupling", "large inverse"])
def _every_route(request, monkeypatch):
    """Small designs, sent down the routes that only large ones take."""
    if request.param != "as chosen":
        monkeypatch.setattr(two_way, "_MOST_RATERS", 0)
    if request.param == "sparse coupling":
        monkeypatch.setattr(equations, "_SPARSE_COST", -1e6)
    if request.param == "large inverse":
        monkeypatch.setattr(linalg, "_SMALL", 0)
        monkeypatch.setattr(linalg, "_STRIP", 2)


def assert_is_a_minimum(dense, components):
    """The score vanishes at each positive component, and points outward at each zero."""
    score = dense.score(components) / np.sqrt(dense.expected_information(components).diagonal())
    assert np.abs(score[components > 0]).max() < STOPPING
    assert score.max() < STOPPING


def assert_covariance_inverts(information, model):
    free = model.components.to_numpy() > 0
    covariance = model.covariance.to_numpy()
    expected = np.linalg.inv(information[free][:, free])
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(covariance[free][:, free] / scale, expected / scale, atol=STOPPING)
    assert not covariance[~free].any()


@pytest.mark.usefixtures("_every_route")
@pytest.mark.parametrize("missing", [0.0, 0.25])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_the_dense_fit(design, missing, seed):
    levels, terms = DESIGNS[design]
    data = simulate(levels, terms, seed, missing=missing)
    dense, model = DenseReml(data, terms), icc_port.fit(formula_of(terms), data)
    components = model.components.to_numpy()
    assert model.converged
    assert model.singular == (components == 0).any()
    assert_is_a_minimum(dense, components)
    assert model.reml_criterion == pytest.approx(dense.criterion(components), abs=ROUNDING)
    assert_covariance_inverts(dense.observed_information(components), model)
    expected = icc_port.fit(formula_of(terms), data, information="expected")
    assert_covariance_inverts(dense.expected_information(components), expected)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_general_optimiser_finds_nothing_better(design):
    levels, terms = DESIGNS[design]
    data = simulate(levels, terms, 7, missing=0.3)
    best = DenseReml(data, terms).best_criterion()
    assert icc_port.fit(formula_of(terms), data).reml_criterion <= best + ROUNDING


@pytest.mark.usefixtures("_every_route")
@pytest.mark.parametrize("design", DESIGNS)
def test_fixed_effects_are_generalised_least_squares(design):
    levels, terms = DESIGNS[design]
    data = simulate(levels, terms, 3, missing=0.15)
    data["age"] = np.random.default_rng(3).normal(50, 10, len(data))
    data["y"] += 0.3 * data["age"]
    dense = DenseReml(data, terms, np.column_stack([np.ones(len(data)), data["age"]]))
    model = icc_port.fit(formula_of(terms, "age"), data)
    components = model.components.to_numpy()
    assert_is_a_minimum(dense, components)
    assert model.reml_criterion == pytest.approx(dense.criterion(components), abs=ROUNDING)
    assert_allclose(model.fixed_effects, dense.fixed_effects(components), rtol=STOPPING)


@pytest.mark.parametrize("terms", [["subject", "rater"], ["rater", "subject"]])
def test_the_short_two_way_search_ends_at_the_minimum_or_declines(terms):
    outcomes = set()
    for seed, variances in enumerate(product([0, 0.1, 4, 1e3, 1e7], [0, 0.1, 4, 1e3], [1])):
        levels = {"subject": 20, "rater": 4, "trial": 1 + seed % 2}
        data = simulate(levels, terms, seed, np.array(variances), missing=0.2)
        data["y"] = (data["y"] - data["y"].mean()) / data["y"].std()
        design = random_design(*(Term((t,), pd.factorize(data[t])[0]) for t in terms))
        found = two_way.minimise_two_way(design, data["y"].to_numpy())
        outcomes.add(found and tuple(found.components[:2] > 0))
        if found:
            dense = DenseReml(data, terms)
            assert_is_a_minimum(dense, found.components)
            criterion = found.criterion + design.fixed.log_determinant
            assert criterion == pytest.approx(dense.criterion(found.components), abs=ROUNDING)
    assert outcomes >= {None, (True, True), (True, False), (False, True)}


def test_clusters_of_very_different_sizes():
    terms = ["site", "site:subject", "rater"]
    data = simulate({"site": 12, "subject": 40, "rater": 2}, terms, 0, missing=0.1)
    data = data[data["subject"] < np.where(data["site"] == 0, 40, 1 + data["site"] % 4)]
    model = icc_port.fit(formula_of(terms), data)
    assert_is_a_minimum(DenseReml(data, terms), model.components.to_numpy())


@pytest.mark.parametrize("kinds", [1, 3])
@pytest.mark.parametrize("sparse_cost", [150, -1e6])
def test_blocks_too_unlike_to_share_a_stack(kinds, sparse_cost, monkeypatch):
    monkeypatch.setattr(equations, "_SPARSE_COST", sparse_cost)
    monkeypatch.setattr(equations, "MAX_DENSE_LEVELS", 3)  # So that the sites are the blocks.
    terms = ["site", "site:subject", "rater"]
    data = simulate({"site": 12, "subject": 40, "rater": 3}, terms, 0, missing=0.05)
    data = data[data["subject"] < np.where(data["site"] == 0, 40, 1 + 2 * (data["site"] % kinds))]
    dense, model = DenseReml(data, terms), icc_port.fit(formula_of(terms), data)
    assert len(set(equations.choose_partition(model._design).block_sizes)) > kinds
    assert_is_a_minimum(dense, model.components.to_numpy())
    assert_covariance_inverts(dense.observed_information(model.components.to_numpy()), model)


def test_average_information_reaches_the_same_minimum():
    terms = ["subject", "rater"]
    data = simulate({"subject": 220, "rater": 160}, terms, 0, missing=0.98)
    model = icc_port.fit(formula_of(terms), data)
    assert model.optimizer.algorithm == "average information"
    assert_is_a_minimum(DenseReml(data, terms), model.components.to_numpy())


@pytest.mark.parametrize("design", ["two-way", "replicated", "nested", "three-way"])
@pytest.mark.parametrize("variance", [1e4, 1e6, 1e8])
def test_extreme_ratios_lose_no_accuracy(design, variance):
    """A covariate that is one row's indicator removes that row, and unbalances the design.

    A stray row removed in this way leaves a balanced design, whose mean squares give the answer
    without any cancellation.
    """
    levels, terms = DESIGNS[design]
    for large in range(2):
        variances = np.ones(len(terms) + 1)
        variances[large] = variance
        data = simulate(levels, terms, 1, variances).assign(stray=0.0)
        balanced = icc_port.fit(formula_of(terms), data)
        with_stray = pd.concat([data, data[:1].assign(stray=1.0)])
        general = icc_port.fit(formula_of(terms, "stray"), with_stray)
        assert general.optimizer.algorithm != balanced.optimizer.algorithm
        # Rounding in the equations grows as group size times variance ratio.
        accuracy = max(STOPPING, 1e-13 * variance)
        assert_allclose(general.components, balanced.components, rtol=accuracy)
        errors = (np.sqrt(np.diag(model.covariance)) for model in (general, balanced))
        assert_allclose(*errors, rtol=accuracy)


def test_scores_without_error_give_a_residual_of_zero():
    subjects, raters = np.array([1.0, 4, 6, 9, 15]), np.array([0.0, 2, 3])
    table = subjects[:, None] + raters
    table[1, 1] = table[3, 0] = np.nan
    # The effects are then seen exactly, so their sample variances are the estimates.
    expected = [subjects.var(ddof=1), raters.var(ddof=1), 0]
    assert_allclose(icc_port.icc(table).components, expected, rtol=STOPPING)


def test_one_degree_of_freedom_shows_that_there_is_no_error():
    subjects, raters = np.array([1.0, 4, 6, 9, 15]), np.array([0.0, 2])
    table = subjects[:, None] + raters
    table[2, 1] = table[3, 0] = table[4, 0] = np.nan
    expected = [subjects.var(ddof=1), raters.var(ddof=1), 0]
    assert_allclose(icc_port.icc(table).components, expected, rtol=STOPPING)


def test_a_design_that_the_random_effects_saturate():
    chain = [(0, 0), (0, 1), (1, 1), (1, 2), (2, 2), (2, 3), (3, 3), (3, 4), (4, 4), (4, 5)]
    terms = ["subject", "rater"]
    for seed in range(8):
        data = pd.DataFrame(chain, columns=terms)
        data["y"] = np.random.default_rng(seed).normal(size=10) + 2 * data["subject"]
        model = icc_port.fit(formula_of(terms), data)
        assert model.converged
        assert model.reml_criterion <= DenseReml(data, terms).best_criterion() + STOPPING


def test_no_variance_of_a_component_is_negative():
    data = {
        "subject": [0, 0, 0, 1],
        "rater": [0, 1, 2, 2],
        "y": [-143.03917, 213.2327, 122.83664, 123.2114],
    }
    assert np.diag(icc_port.fit(formula_of(["subject", "rater"]), data).covariance).min() >= 0


@pytest.mark.parametrize(
    ("design", "seed", "variances"),
    [("replicated", 425, [1, 0.01, 0.01]), ("three-way", 23, [0.01, 1e5, 100, 1e5, 1, 0.1])],
)
def test_a_sparse_design_without_error_still_has_a_covariance(design, seed, variances):
    levels, terms = DESIGNS[design]
    data = simulate(levels, terms, seed, [*variances, 0], missing=0.6)
    model = icc_port.fit(formula_of(terms), data)
    assert ((np.diag(model.covariance) > 0) == (model.components > 0)).all()


@pytest.mark.parametrize("size", [1, 2, 3])
def test_blocks_of_each_small_size_are_inverted_as_matrices(size):
    roots = np.random.default_rng(0).normal(size=(4, size, size))
    stack = roots @ roots.swapaxes(1, 2)
    inverse, log_determinant = Blocks([stack]).shifted_inverse()
    shifted = stack + np.eye(size)
    assert inverse.stacks[0] @ shifted == pytest.approx(np.tile(np.eye(size), (4, 1, 1)), abs=1e-12)
    assert log_determinant == pytest.approx(np.log(np.linalg.det(shifted)).sum(), rel=1e-12)
