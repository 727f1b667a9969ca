"""`mls` on any number of strata, where a weight can change sign between estimate and limit."""

import numpy as np
import pytest
from scipy import stats

from icc_port._fit.strata import Ratio, Strata
from icc_port._inference.mls import mls_odds

# Subject, rater, time, their three pairs and the residual, for 5 × 3 × 3 ratings.
FACTORS = [{0}, {1}, {2}, {0, 1}, {0, 2}, {1, 2}, {0, 1, 2}]
DF = np.array([4.0, 2, 2, 8, 8, 4, 16])
EXPECTATION = np.array([[a <= b for b in FACTORS] for a in FACTORS]) * [9.0, 15, 15, 3, 3, 5, 1]
# A root of a quadratic, whose coefficients cancel to a few digits at worst.
SOLVED = 1e-9


def lower_margin(terms):
    """From a sum of weighted mean squares down to its 97.5% bound, by Gui et al."""
    own = np.abs(1 - DF / stats.chi2.ppf(np.where(terms > 0, 0.975, 0.025), DF))
    f = stats.f.ppf(0.975, DF[:, None], DF)
    cross = ((f - 1) ** 2 - (own[:, None] * f) ** 2 - own**2) / f
    return np.sqrt(own**2 @ terms**2 + np.maximum(terms, 0) @ cross @ np.maximum(-terms, 0))


@pytest.mark.parametrize("signal", [[0], [0, 4], [0, 1, 3]])
def test_at_each_limit_a_bound_on_signal_less_odds_times_noise_is_zero(signal):
    chosen, rng = np.isin(np.arange(7), signal), np.random.default_rng(0)
    mean_squares = rng.exponential(size=(150, 7)) @ EXPECTATION.T * rng.chisquare(DF, (150, 7)) / DF
    found = mls_odds(Strata(mean_squares, DF, EXPECTATION), Ratio(1.0 * chosen, 1.0 - chosen), 0.05)
    for side, limits in zip((1, -1), found, strict=True):
        inside = (limits > 0) & (limits < np.inf)
        assert inside.any()
        for odds, squares in zip(limits[inside], mean_squares[inside], strict=True):
            terms = side * np.linalg.solve(EXPECTATION.T, np.where(chosen, 1, -odds)) * squares
            assert terms.sum() == pytest.approx(lower_margin(terms), rel=SOLVED)


def test_studies_whose_weights_differ_in_sign_can_share_a_batch():
    rng, ratio = np.random.default_rng(0), Ratio(np.eye(7)[0], 1 - np.eye(7)[0])
    expectations = EXPECTATION + np.triu(rng.exponential(size=(40, 7, 7)), 1)
    mean_squares = expectations @ [5, 1, 1, 1, 1, 1, 1] * rng.chisquare(DF, (40, 7)) / DF
    together = mls_odds(Strata(mean_squares, DF, expectations), ratio, 0.05)
    alone = [
        mls_odds(Strata(squares, DF, expectation), ratio, 0.05)
        for squares, expectation in zip(mean_squares, expectations, strict=True)
    ]
    assert np.transpose(together) == pytest.approx(np.array(alone), rel=SOLVED)
