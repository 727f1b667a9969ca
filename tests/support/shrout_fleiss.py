"""Shrout and Fleiss's study, with R's figures and the equations that it is checked by."""

import numpy as np
from scipy import stats

import icc_port
from tests.support.data import SHROUT_FLEISS

# The Shrout-Fleiss table's mean squares from R's aov: subjects, raters, error, within subjects.
S, R, E, W = 1349 / 120, 2339 / 72, 367 / 360, 451 / 72
STUDY = icc_port.icc(SHROUT_FLEISS)
AGREEMENT, CONSISTENCY = STUDY["ICC(A,1)"], STUDY["ICC(C,1)"]
PSYCH = np.array([0.289763779528, 0.0187865133747, 0.761084369649])  # ICC2 and its limits.
MEAN_SQUARES = {"subject": 11.24, "rater": 32.49, "residual": 1.02, "n_subjects": 6, "n_raters": 4}


def mean_of(k, icc):
    return k * icc / (1 + (k - 1) * icc)


def limits_given(psi, level=0.95):
    """Rousson et al., section 4."""
    odds = (S / E / stats.f.ppf([(1 + level) / 2, (1 - level) / 2], 5, 15) - 1) / 4
    return odds / (odds + 1 + psi)
