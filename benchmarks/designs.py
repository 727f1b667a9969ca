"""Seeded data for the benchmarks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

TWO_WAY = "y ~ (1|subject) + (1|rater)"
THREE_WAY_MIXED = (
    "y ~ time + (1|subject) + (1|observer) + (1|time:subject) + (1|time:observer)"
    " + (1|subject:observer)"
)


def crossed(levels: Mapping[str, int]) -> pd.DataFrame:
    codes = np.indices(tuple(levels.values())).reshape(len(levels), -1)
    return pd.DataFrame(dict(zip(levels, codes, strict=True)))


def some_raters_each(subjects: int, raters: int, each: int) -> pd.DataFrame:
    """Each subject is scored by `each` raters drawn from a pool."""
    rng = np.random.default_rng(0)
    chosen = np.concatenate([rng.choice(raters, each, replace=False) for _ in range(subjects)])
    return pd.DataFrame({"subject": np.repeat(np.arange(subjects), each), "rater": chosen})


def with_scores(
    design: pd.DataFrame, components: Mapping[str, float], seed: int = 1
) -> pd.DataFrame:
    """Normal scores with these term variances and a residual variance of 1."""
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal(len(design))
    for term, variance in components.items():
        groups = design.groupby(term.split(":")).ngroup().to_numpy()
        scores += np.sqrt(variance) * rng.standard_normal(groups.max() + 1)[groups]
    return design.assign(y=scores)


def small_with_gaps(seed: int) -> pd.DataFrame:
    """30 subjects and 4 raters, with 20% of the ratings missing."""
    data = with_scores(crossed({"subject": 30, "rater": 4}), {"subject": 4, "rater": 1}, seed)
    return data.sample(frac=0.8, random_state=seed).sort_index()


def six_thousand_ratings(seed: int) -> pd.DataFrame:
    return with_scores(some_raters_each(2_000, 50, 3), {"subject": 4, "rater": 1}, seed)


def million_ratings() -> pd.DataFrame:
    return with_scores(some_raters_each(200_000, 500, 5), {"subject": 4, "rater": 1})


def three_way_mixed(subjects: int, seed: int = 1) -> pd.DataFrame:
    """2 times, `subjects` subjects and 5 observers, with 15% of the ratings missing."""
    design = crossed({"time": 2, "subject": subjects, "observer": 5})
    components = {
        "subject": 2,
        "observer": 0.8,
        "time:subject": 3,
        "time:observer": 0.5,
        "subject:observer": 0.7,
    }
    data = with_scores(design, components, seed).sample(frac=0.85, random_state=seed).sort_index()
    return data.assign(time=data["time"].map({0: "before", 1: "after"}))
