"""Binary scores, grades and counts. Only the oracles for the latent scale see them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from .dataset import Dataset, Floats
from .draws import Draws

# The subjects, raters and replicates of each layout, the share of ratings kept, and its terms.
_LAYOUTS = {
    "plain": ((50, 5, 1), 1.0, "(1|s)"),
    "covariate": ((30, 4, 1), 0.9, "x + (1|s)"),
    "crossed": ((30, 5, 1), 0.85, "x + (1|s) + (1|r)"),
    "replicated": ((14, 4, 3), 0.9, "(1|s) + (1|r) + (1|s:r)"),
    "nested": ((20, 3, 3), 1.0, "(1|s/r)"),
}
FAMILIES = {
    "binary": "binomial",
    "trials": "binomial",
    "grades": "ordinal",
    "counts": "poisson",
    "overdispersed": "negative_binomial",
}


def _uniform(draws: Draws, count: int) -> Floats:
    return np.array([draws.uniform() for _ in range(count)])


def _effects(draws: Draws, codes: NDArray[np.int_], variance: float) -> Floats:
    return np.array(draws.normal(codes.max() + 1, variance))[codes]


def _design(scores: str, layout: str) -> Dataset:
    name, (shape, kept, terms) = f"{scores}_{layout}", _LAYOUTS[layout]
    draws, (s, r, _) = Draws(name), np.indices(shape).reshape(3, -1)
    x, chance = np.round(draws.normal(len(s)), 2), _uniform(draws, len(s))
    eta = _effects(draws, s, 1.5) + 0.4 * x * ("x" in terms)
    eta += _effects(draws, r, 0.5) * ("(1|r)" in terms)
    eta += _effects(draws, s * shape[1] + r, 0.6) * (shape[2] > 1)
    columns, response = {"s": s, "r": r, "x": x}, "y"
    if scores == "trials":
        columns["n"], response = np.ceil(6 * _uniform(draws, len(s))), "cbind(y, n - y)"
        columns["y"] = stats.binom.ppf(chance, columns["n"], special.expit(eta))
    elif scores in ("binary", "grades"):
        thresholds = [1] if scores == "binary" else [-1.5, 0, 2]
        columns["y"] = np.digitize(eta + special.logit(chance), thresholds)
    else:
        if "x" in terms:
            columns["o"], terms = _uniform(draws, len(s)).round(2), f"offset(o) + {terms}"
        mean = np.exp(0.5 + 0.7 * eta + columns.get("o", 0))
        counts = stats.poisson(mean) if scores == "counts" else stats.nbinom(2, 2 / (2 + mean))
        columns["y"] = counts.ppf(chance)
    rows = _uniform(draws, len(s)) < kept
    columns = {label: column[rows] for label, column in columns.items()}
    return Dataset.of(name, "latent", columns, f"{response} ~ {terms}")


def latent_designs() -> Iterator[Dataset]:
    """Each is named for its kind of score, a key of FAMILIES, and then for its layout."""
    return (_design(scores, layout) for scores in FAMILIES for layout in _LAYOUTS)


def binary_tables() -> Iterator[Dataset]:
    """A table of each kind: complete, with gaps, with replicates, and with both."""
    for label, (subjects, raters, replicates), missing in (
        ("pairs", (80, 2, 1), 0),
        ("gaps", (40, 4, 1), 0.2),
        ("replicates", (30, 3, 2), 0),
        ("replicates_gaps", (30, 3, 2), 0.1),
    ):
        draws = Draws(name := f"binary_{label}")
        s, _, r = np.indices((subjects, replicates, raters)).reshape(3, -1)
        eta = _effects(draws, s, 4) + np.linspace(-1.2, 0.4, raters)[r]
        eta += _effects(draws, s * raters + r, 1.5) * (replicates > 1)
        scores = (_uniform(draws, len(s)) < special.expit(eta)).astype(float)
        scores[(_uniform(draws, len(s)) < missing) & (r > 0)] = np.nan
        yield Dataset.table(name, scores.reshape(-1, raters).tolist(), replicates)
