"""Limits for variance components that come without their design."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import icc_port


def test_every_positive_component_has_satterthwaites_limits_however_small():
    variances, errors = np.array([0.5, 0, 0.002]), np.array([0.2, 0.1, 0.0005])
    components = dict(zip(["subject", "rater", "residual"], variances, strict=True))
    found = icc_port.from_components(components, np.diag(errors**2)).component_intervals()
    df = 2 * (variances / errors)[[0, 2], None] ** 2
    expected = variances[[0, 2], None] * df / stats.chi2.ppf([0.975, 0.025], df)
    assert_allclose(found.loc[["subject", "residual"], ["low", "high"]], expected)
    assert found.loc["rater", ["low", "high"]].isna().all()
