"""What the robust intervals cost in one large study."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import icc_port
from icc_port._util.arrays import Floats

from .measure import Row, cost, seconds


def against_mls(work: str, run: Callable[..., object]) -> Iterator[Row]:
    """`run` takes `method`."""
    methods = "robust", "robust_fixed"
    times = seconds({name: partial(run, method=name) for name in (*methods, "mls")}, 3)
    for name in methods:
        yield cost(f"{work}, `{name}`", times[name], "`mls`", times["mls"])


def _limits(table: Floats, method: str) -> object:
    return icc_port.icc(table)["ICC(A,1)"].confidence_interval(method=method)


def robust_million() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    table = rng.normal(0, 2, (200_000, 1)) + rng.normal(size=5) + rng.normal(size=(200_000, 5))
    with_gaps = np.where(rng.random(table.shape) < 0.1, np.nan, table)
    for gaps, scores in {"": table, ", 10% missing": with_gaps}.items():
        yield from against_mls(f"`icc`, 200,000 × 5{gaps}", partial(_limits, scores))
