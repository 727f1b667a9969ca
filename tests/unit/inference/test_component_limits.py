"""Confidence limits for variance components."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icc_port
from icc_port import IccError
from tests.support.data import DESIGNS, simulate

ROUNDING = 1e-10


def test_the_residuals_limits_are_chi_square():
    data = simulate(*DESIGNS["one-way"], seed=0, missing=0.3)
    within, df = data["y"] - data.groupby("subject")["y"].transform("mean"), len(data) - 7
    found = icc_port.fit("y ~ (1|subject)", data).component_intervals().loc["residual"]
    expected = within @ within / stats.chi2.ppf([0.975, 0.025], df)
    assert_allclose(found[["low", "high"]], expected, rtol=ROUNDING)


def test_robust_limits_of_components_are_wider_for_skewed_scores():
    data = simulate({"subject": 40, "rater": 3}, ["subject", "rater"], seed=0)
    model = icc_port.fit("exp(y) ~ (1|rater) + (1|subject)", data)
    plain, robust = (model.component_intervals(method=m) for m in ("mls", "robust"))
    assert (robust["low"] <= plain["low"]).all()
    assert (robust["high"] > 1.2 * plain["high"])[["subject", "residual"]].all()


def test_imported_components_have_satterthwaites_limits_and_none_at_zero():
    model = icc_port.from_components({"a": 4.0, "b": 0.0, "residual": 1.0}, np.diag([2, 0, 0.1]))
    limits = model.component_intervals()[["low", "high"]]
    assert_allclose(limits.loc["a"], 4 * 16 / stats.chi2.ppf([0.975, 0.025], 16), rtol=ROUNDING)
    assert limits.loc["b"].isna().all()
    assert "nan" not in model.summary()
    with pytest.raises(IccError, match=r"units needs the ratings.*Use fit"):
        model.icc("a", units="a")


def test_every_positive_component_has_satterthwaites_limits_however_small():
    variances, errors = np.array([0.5, 0, 0.002]), np.array([0.2, 0.1, 0.0005])
    components = dict(zip(["subject", "rater", "residual"], variances, strict=True))
    found = icc_port.from_components(components, np.diag(errors**2)).component_intervals()
    df = 2 * (variances / errors)[[0, 2], None] ** 2
    expected = variances[[0, 2], None] * df / stats.chi2.ppf([0.975, 0.025], df)
    assert_allclose(found.loc[["subject", "residual"], ["low", "high"]], expected)
    assert found.loc["rater", ["low", "high"]].isna().all()


def test_no_limit_of_a_variance_is_negative():
    scores = [1, 5, 5, 2, 2, 4, 4, 3, 3, 3]  # The subjects' means differ less than chance allows.
    data = pd.DataFrame({"s": np.arange(10) // 2, "y": scores})
    assert icc_port.fit("y ~ (1|s)", data).component_intervals()["low"]["s"] == 0
