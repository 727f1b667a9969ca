"""Tables and studies, made to order, that several test modules analyse."""

import numpy as np
from numpy import nan

import icc_port
from tests.support.data import formula_of

TWO_WAY = formula_of(["subject", "rater"])
NEGATIVE = [[1, 5], [5, 2], [2, 4], [4, 3], [3, 3]]
PERFECT = icc_port.icc([[1, 1], [4, 4], [6, 6]])["ICC(A,1)"]
ZERO = icc_port.icc([[1, 5], [5, 2], [2, 4], [4, 3], [3, 3]])["ICC(A,1)"]


def with_gap(table):
    table = np.array(table, dtype=float)
    table[1, 1] = nan
    return table


def two_way_study(subject, residual=1.0, *, n=12, d=3, rater=5.0, **replicates):
    return icc_port.from_mean_squares(
        subject=subject, rater=rater, residual=residual, n_subjects=n, n_raters=d, **replicates
    )


def seeded_table(seed, n=40, d=3, error=1.0, subjects=0):
    truth = np.random.default_rng(subjects).normal(0, 2, (n, 1))
    return truth + np.random.default_rng([seed, 1]).normal(0, error, (n, d))


def panel(raters, subjects=20):
    rng = np.random.default_rng(raters)
    effects = rng.normal(0, 2, (subjects, 1)) + rng.normal(0, 0.5, raters)
    return effects + rng.normal(size=(subjects, raters))


def normal_table(n, d, seed=0, subject_sd=2.0, missing=0.0, replicates=1):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(n, d, replicates)) + rng.normal(size=(d, 1))
    table += rng.normal(50, subject_sd, (n, 1, 1))
    table[rng.random((n, d)) < missing] = np.nan
    return table[..., 0] if replicates == 1 else table
