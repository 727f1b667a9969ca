"""Against presize::prec_icc: Bonett's (2002) formula, with his addition for two raters."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import icc_port

from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import Oracle
from ..tolerances import WHOLE_NUMBER
from . import selections as on
from .calls import by_plan


def _plans() -> Iterator[Dataset]:
    """In smaller studies the formula asks for too few: see the known difference from ICC::Nest."""
    grid = product((0.3, 0.69, 0.7, 0.8), (2, 3, 6), (0.1, 0.15), (0.05, 0.01))
    for name, rows in (
        ("bonett_examples", [(0.85, 4, 0.2, 0.05), (0.85, 2, 0.3, 0.05)]),
        ("large_plans", list(grid)),
    ):
        columns = zip(("icc", "raters", "width", "alpha"), zip(*rows, strict=True), strict=True)
        yield Dataset.of(name, "plans", dict(columns))


PRESIZE = Oracle("presize", ("presize",), "`presize::prec_icc`", recipe=_plans)


def _subjects(plan: Any) -> float:
    level = 1 - plan.alpha
    return icc_port.sample_size(
        plan.icc, int(plan.raters), width=plan.width, confidence_level=level
    )


def comparisons() -> Iterator[Comparison]:
    yield Comparison(
        "`sample_size(width=)`",
        PRESIZE,
        "presize_by_plan(d)",
        partial(by_plan, number=_subjects),
        on.named("bonett_examples", "large_plans"),
        WHOLE_NUMBER,
    )
