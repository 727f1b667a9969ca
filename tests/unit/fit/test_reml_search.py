"""The REML search: its steps, when it is not needed, and when it does not converge."""

import numpy as np
import pytest

import icc_port
from icc_port._fit.reml import balanced, two_way
from icc_port._fit.reml.newton import bounded_step
from tests.support.data import B, long_form, simulate
from tests.support.studies import TWO_WAY


def test_a_balanced_fit_with_no_negative_component_needs_no_search():
    model = icc_port.fit(TWO_WAY, long_form(np.array(B) / 100))
    assert model.optimizer.iterations == 0


def test_a_balanced_fit_without_error_has_no_finite_criterion():
    table = np.add.outer([1, 4, 6], [0, 2])
    assert icc_port.fit(TWO_WAY, long_form(table)).reml_criterion == -np.inf


def test_a_bounded_step_meets_the_conditions_for_a_maximum():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(3000, 7, 7)) + 2 * rng.normal(size=(3000, 7, 1))
    curvature, score = roots @ roots.swapaxes(1, 2), rng.normal(size=(3000, 7))
    lowest = -rng.random((3000, 7)) * (rng.random((3000, 7)) < 0.5)
    step = bounded_step(curvature, score, lowest)
    slope = score - (curvature @ step[..., None])[..., 0]
    assert (step >= lowest).all()
    # Rounding, times condition numbers of up to about 1e9.
    assert np.where(step > lowest, np.abs(slope), slope).max() < 1e-6


def test_a_balanced_search_counts_its_steps(monkeypatch):
    monkeypatch.setattr(balanced, "MAX_ITERATIONS", 1)
    with pytest.warns(icc_port.IccWarning, match="did not converge"):
        model = icc_port.fit(TWO_WAY, long_form([[11, 12], [15, 14], [19, 18], [13, 14]]))
    assert model.optimizer.iterations == 1


def test_three_ratings_are_enough_for_one_variance():
    model = icc_port.fit("y ~ (1|s)", {"s": [0, 0, 1], "y": [1, 2, 9]})
    # Two contrasts: the difference within the pair, and the pair's mean less the third.
    residual = (2 - 1) ** 2 / 2
    subject = ((9 - 1.5) ** 2 - 1.5 * residual) / 2
    assert model.components.tolist() == pytest.approx([subject, residual], rel=1e-6)


def test_the_short_two_way_search_counts_its_steps(monkeypatch):
    steps, step = [], two_way._step
    monkeypatch.setattr(two_way, "_step", lambda taylor: steps.append(1) or step(taylor))
    data = simulate({"subject": 30, "rater": 4}, ["subject", "rater"], 0, missing=0.1)
    assert icc_port.fit(TWO_WAY, data).optimizer.iterations == len(steps) > 0
