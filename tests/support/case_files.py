"""The studies in tests/cases and examples that several test modules read."""

from pathlib import Path

import pandas as pd

import icc_port

RETEST, DYADS = "tests/cases/retest.csv", "tests/cases/dyads.csv"
KNEES = "examples/simulated_knee_flexion.csv"
CASE_COLUMNS = {"subject": "subject", "rater": "rater", "score": "score"}
OUTLIER = pd.read_csv(Path(__file__).parents[1] / "cases" / "outlier.csv")


def study_of(path):
    return icc_port.icc(icc_port.read_ratings(path))


def case(name):
    return pd.read_csv(f"tests/cases/{name}.csv")
