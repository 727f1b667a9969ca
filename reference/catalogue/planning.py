"""Planning, against our own R code."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import icc_port

from ..cases import Comparison
from ..oracles import Oracle
from ..tolerances import CLOSED_FORM, RELATIVE, WHOLE_NUMBER, Tolerance
from . import selections as on
from .calls import by_plan

PLANNING = Oracle("own_r_planning", (), "our own base-R planning formulas", third_party=False)
EVEN_SPREAD = Tolerance(
    "evenly spread studies",
    1e-3,
    RELATIVE,
    "The library averages over 4,096 evenly spread studies, where R integrates.",
)


def _options(plan: Any) -> dict[str, Any]:
    return {"icc": plan.icc, "raters": int(plan.raters), "confidence_level": 1 - plan.alpha}


def comparisons() -> Iterator[Comparison]:
    cases: list[tuple[str, str, Callable[[Any], float], Tolerance]] = [
        (
            "`sample_size(width=)`",
            "subjects_for_width(icc, raters, width, alpha)",
            lambda plan: icc_port.sample_size(**_options(plan), width=plan.width),
            WHOLE_NUMBER,
        ),
        (
            "`expected_width`, one-way",
            "mean_width(icc, raters, 8, alpha)",
            lambda plan: icc_port.expected_width(**_options(plan), subjects=8),
            EVEN_SPREAD,
        ),
        (
            "`expected_width`, consistency",
            "mean_width(icc, raters, 30, alpha, lost = 1)",
            lambda plan: icc_port.expected_width(**_options(plan), subjects=30, form="ICC3"),
            EVEN_SPREAD,
        ),
        (
            "`power`",
            "one_way_power(icc, raters, 25, threshold, alpha)",
            lambda plan: icc_port.power(**_options(plan), subjects=25, threshold=plan.threshold),
            CLOSED_FORM,
        ),
        (
            "`design_effect`",
            "variance_inflation(icc, c(raters, 1, 7, 20))",
            lambda plan: icc_port.design_effect(plan.icc, [plan.raters, 1, 7, 20]),
            CLOSED_FORM,
        ),
    ]
    for title, r, number, tolerance in cases:
        python = partial(by_plan, number=number)
        yield Comparison(
            title, PLANNING, f"for_each_plan(d, quote({r}))", python, on.plans, tolerance
        )
