"""Coverage of the default 95% intervals of ICC(Q,k) and of Gwet's models 2 and 3.

Run as ``python -m benchmarks.form_coverage``. Its table is in docs/validation/simulations.md.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import icc_port
from icc_port._util.arrays import Flags

STUDIES = 1000
SUBJECT, RATER, INTERACTION, ERROR = 2.0, 1.0, 0.5, 1.0
Setting = tuple[str, Flags, float, Callable[[pd.DataFrame], icc_port.Coefficient]]


def _assigned(rng: np.random.Generator, n: int, d: int, least: int, most: int) -> Flags:
    """Each subject gets between `least` and `most` of the raters."""
    rank = rng.permuted(np.tile(np.arange(d), (n, 1)), axis=1)
    return np.asarray(rank < rng.integers(least, most + 1, (n, 1)))


def _true_q_form(rated: Flags) -> float:
    weights = rated / rated.sum(axis=1, keepdims=True)
    q, inverse_k = weights.var(axis=0, ddof=1).sum(), (weights**2).sum(axis=1).mean()
    return float(SUBJECT / (SUBJECT + q * RATER + (INTERACTION + ERROR) * inverse_k))


def _true_gwet(d: int) -> dict[tuple[str, str], float]:
    total, subject = SUBJECT + RATER + INTERACTION + ERROR, SUBJECT + INTERACTION / d
    fixed_total = subject + INTERACTION + ERROR
    return {
        ("2", "ICC(2,1)"): SUBJECT / total,
        ("2", "intra-rater"): 1 - ERROR / total,
        ("3", "ICC(3,1)"): (subject - INTERACTION / (d - 1)) / fixed_total,
        ("3", "intra-rater"): 1 - ERROR / fixed_total,
    }


def _form(model: Any, form: str) -> Callable[[pd.DataFrame], icc_port.Coefficient]:
    analyse = icc_port.icc if model is None else partial(icc_port.gwet, model=model)
    return lambda data: analyse(data, subject="subject", rater="rater", score="y")[form]


def _settings(rng: np.random.Generator) -> Iterator[Setting]:
    for n, d, least, most in (30, 5, 2, 2), (50, 10, 1, 5), (100, 30, 3, 3):
        rated = _assigned(rng, n, d, least, most)
        each = f"{least} to {most}" if least < most else least
        name = f"ICC(Q,k) | {n} subjects, each by {each} of {d} raters"
        yield name, rated[..., None], _true_q_form(rated), _form(None, "ICC(Q,k)")
    present = rng.random((20, 4, 2)) >= 0.2
    for (model, form), truth in _true_gwet(4).items():
        name = f"Model {model}, {form} | 20 × 4 × 2, a fifth missing"
        yield name, present, truth, _form(model, form)


def _drawn(rng: np.random.Generator, present: Flags) -> pd.DataFrame:
    n, d, m = present.shape
    shapes = (n, 1, 1), (1, d, 1), (n, d, 1), (n, d, m)
    variances = SUBJECT, RATER, INTERACTION, ERROR
    scores = np.zeros(present.shape)
    for variance, shape in zip(variances, shapes, strict=True):
        scores += rng.normal(0, variance**0.5, shape)
    subject, rater, _ = np.nonzero(present)
    return pd.DataFrame({"subject": subject, "rater": rater, "y": scores[present]})


def main() -> None:
    rng = np.random.default_rng(0)
    print("| Form | Design | Coverage |\n|---|---|---|")
    for name, present, truth, analyse in _settings(rng):
        limits = (analyse(_drawn(rng, present)).confidence_interval() for _ in range(STUDIES))
        print(f"| {name} | {np.mean([low <= truth <= high for low, high in limits]):.3f} |")


if __name__ == "__main__":
    main()
