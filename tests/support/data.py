"""Small tables and seeded designs that several test modules share."""

import numpy as np
import pandas as pd

SHROUT_FLEISS = [
    [9, 2, 5, 8],
    [6, 1, 3, 2],
    [8, 4, 6, 8],
    [7, 1, 2, 6],
    [10, 5, 6, 9],
    [6, 2, 4, 7],
]
B = [[2, 3, 3], [5, 5, 7], [8, 7, 9], [4, 6, 5], [1, 2, 4]]
B_WITH_GAP = [[2, 3, 3], [5, np.nan, 7], [8, 7, 9], [4, 6, 5], [1, 2, 4]]
COLUMNS = {"subject": "subject", "rater": "rater", "score": "y"}

# The levels of each crossed factor, and the random terms.
DESIGNS = {
    "one-way": ({"subject": 7, "trial": 4}, ["subject"]),
    "two-way": ({"subject": 8, "rater": 4}, ["subject", "rater"]),
    "replicated": ({"subject": 6, "rater": 3, "trial": 2}, ["subject", "rater", "subject:rater"]),
    "nested": ({"site": 4, "subject": 3, "trial": 3}, ["site", "site:subject"]),
    "three-way": (
        {"subject": 5, "rater": 3, "time": 3},
        ["subject", "rater", "time", "time:subject", "time:rater", "subject:rater"],
    ),
}


def long_form(table):
    table = np.asarray(table, dtype=float)
    subject, rater = np.indices(table.shape[:2] + table.shape[2:])[:2]
    return pd.DataFrame({"subject": subject.ravel(), "rater": rater.ravel(), "y": table.ravel()})


def formula_of(terms, fixed="1"):
    return f"y ~ {fixed} + " + " + ".join(f"(1|{term})" for term in terms)


def simulate(levels, terms, seed, variances=None, missing=0.0):
    """Normal scores on a crossed layout; `variances` are the terms', then the residual's."""
    rng = np.random.default_rng(seed)
    codes = np.indices(tuple(levels.values())).reshape(len(levels), -1)
    data = pd.DataFrame(dict(zip(levels, codes, strict=True)))
    deviations = np.sqrt(np.ones(len(terms) + 1) if variances is None else variances)
    data["y"] = deviations[-1] * rng.standard_normal(len(data))
    for term, deviation in zip(terms, deviations, strict=False):
        groups = data.groupby(term.split(":")).ngroup().to_numpy()
        data["y"] += deviation * rng.standard_normal(groups.max() + 1)[groups]
    return data[rng.random(len(data)) >= missing].reset_index(drop=True)
