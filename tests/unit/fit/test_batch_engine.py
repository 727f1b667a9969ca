"""The engine that fits many features at once: its routes, scales and convergence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port._fit import batch, batch_likelihood
from icc_port._fit.reml import newton
from tests.support.data import B_WITH_GAP, COLUMNS, B, simulate


def test_a_feature_that_does_not_converge_gets_a_status_and_no_number(monkeypatch):
    monkeypatch.setattr(batch_likelihood, "_MOST_EVALUATIONS", 1)
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    found = icc_port.icc_many(np.array([B_WITH_GAP, B]))
    assert found["status"].tolist() == ["not_converged", "ok"]
    assert found["estimate"].isna().tolist() == [True, False]


@pytest.mark.parametrize("table", [B, B_WITH_GAP])
@pytest.mark.parametrize("scale", [1e200, -1e200, 1e-200, -1e-200])
def test_a_feature_on_any_scale_and_of_either_sign_has_the_same_icc(table, scale):
    from_zero = np.array(table) - 1.0
    plain, scaled = icc_port.icc_many(np.array([from_zero, scale * from_zero]))["estimate"]
    assert scaled == pytest.approx(plain, abs=1e-6)  # Where two searches stop.


def test_a_feature_whose_subjects_all_share_a_covariate_is_fitted_without_it():
    scores = simulate({"subject": 24, "rater": 3}, ["subject", "rater"], 0)["y"].to_numpy()
    table, treated = scores.reshape(24, 3).copy(), 1.0 * (np.arange(24) >= 20)
    table[20:] = table[0, 0] = np.nan
    found = icc_port.icc_many(table[None], covariates=pd.DataFrame({"treated": treated}))
    assert found["estimate"].item() == pytest.approx(icc_port.icc(table[:20])["ICC2"].estimate)


@pytest.mark.parametrize("form", ["ICC(1,1)", "ICC(A,1)"])
@pytest.mark.parametrize("gaps", ["none", "scattered", "whole subjects", "one of each subject's"])
def test_ordinary_features_need_no_fit_of_their_own(form, gaps, monkeypatch):
    rng = np.random.default_rng(0)
    stack = rng.normal(size=(50, 30, 1)) + rng.normal(size=(50, 30, 3)) + [0, 1, 2]
    missing = {
        "none": np.zeros((30, 3), dtype=bool),
        "scattered": rng.random((50, 30, 3)) < 0.1,
        "whole subjects": rng.random((50, 30, 1)) < 0.1,
        "one of each subject's": np.arange(30)[:, None] % 3 == np.arange(3),
    }
    monkeypatch.delattr(batch, "_alone")
    found = icc_port.icc_many(np.where(missing[gaps], np.nan, stack), form, method="mls")
    assert found["estimate"].notna().all()


def test_of_two_minima_the_lower_is_found():
    """From rough moment estimates, a search ends at a subject variance of 0."""
    data = pd.read_csv("tests/cases/two_minima.csv")
    many = icc_port.icc_many(data, subject="subject", rater="rater", components=True)
    for found in (many.loc["y", "subject":"residual"], icc_port.icc(data, **COLUMNS).components):
        assert_allclose(found.astype(float), [3.752, 0, 1.407], atol=5e-4)  # lme4's, as printed.
