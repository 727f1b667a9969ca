"""Clean tables, with poor raters, skewed and coarse scores and gaps among them."""

import numpy as np
import pandas as pd

PEOPLE = ["Ann", "Bob", "Cy", "Dana", "Eve", "Farid", "Gus", "Hana", "Ivo", "Jo"]
SCALES = [
    lambda z: (50 + 10 * z).round(1),
    lambda z: (50 + 10 * z).round(),
    lambda z: np.exp(2 + z).round(2),
    lambda z: np.exp(0.5 + z).round(),
    lambda z: np.clip((3 + 1.2 * z).round(), 1, 5),
    lambda z: np.clip((4 + 2.5 * z).round(), 0, 10),
    lambda z: np.clip((70 + 18 * z).round(), 0, 100),
    lambda z: (z > 0) * 1.0,
    lambda z: (z > 0.8) * 1.0,
]


def clean_table(seed):
    """The scores by subject and rater, and a wide or long frame of them as a file would hold it."""
    rng = np.random.default_rng(seed)
    n, k = rng.choice([5, 6, 8, 10, 12, 20, 30, 60, 200]), rng.choice([2, 2, 3, 3, 4, 5, 6, 8, 10])
    icc, bias = rng.choice([0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98]), rng.choice([0, 0.3, 1])
    error_sd = np.exp(rng.normal(size=k) * rng.choice([0, 0, 0.4]))
    error = error_sd * rng.normal(size=(n, k)) + bias * rng.normal(size=k)
    y = rng.choice(SCALES)(icc**0.5 * rng.normal(size=(n, 1)) + (1 - icc) ** 0.5 * error)
    if rng.random() < 0.3:
        gaps = rng.random((n, k)) < 0.12
        gaps[:2] = gaps[np.arange(n), rng.integers(k, size=n)] = False
        y[gaps] = np.nan
    stem = rng.choice(["rater", "R", "Bewerter ", "", ""])
    scores = pd.DataFrame(y, columns=[f"{stem}{i + 1}" for i in range(k)] if stem else PEOPLE[:k])
    subject, rater, score = [("subject", "rater", "score"), ("Proband", "Prüfer", "Wert")][seed % 2]
    ids = np.arange(1, n + 1) if rng.random() < 0.5 else [f"P{i + 1:02}" for i in range(n)]
    frame = pd.concat([pd.Series(ids, name=subject), scores], axis=1)
    layout = rng.choice(["wide", "wide", "bare", "long", "long"])
    if layout != "long":
        return scores, scores if layout == "bare" else frame
    if rng.random() < 0.4:
        frame.columns = [subject, *range(1, k + 1)]
    frame = frame.melt(subject, var_name=rater, value_name=score).dropna()
    orders = [frame, frame.sort_values(subject), frame.sample(frac=1, random_state=seed)]
    return scores, orders[rng.integers(3)]
