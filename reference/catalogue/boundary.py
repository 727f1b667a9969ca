"""Replicates that share an occasion which the model lacks, against our own R code."""

from collections.abc import Iterator
from functools import partial

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..data.draws import Draws
from ..oracles import Oracle
from ..tolerances import AFTER_REML, CLOSED_FORM
from . import selections as on
from .calls import f_test, limits, study


def _with_occasions() -> Iterator[Dataset]:
    for name in "occasions_complete", "occasions_gap":
        draws, rows = Draws(name), list[list[float | None]]()
        raters = draws.normal(3)
        for subject in draws.normal(20, 2):
            for day in draws.normal(2, 2):
                errors = zip(raters, draws.normal(3, 0.2), strict=True)
                rows.append([round(subject + day + rater + error, 2) for rater, error in errors])
        if name.endswith("gap"):
            rows[0][0] = None
        yield Dataset.table(name, rows, 2)


OWN = Oracle(
    "own_r_boundary",
    ("lme4",),
    "our own base-R limits where the data contradict the model",
    third_party=False,
    recipe=_with_occasions,
)


def _results(form: str, data: Dataset) -> Values:
    coefficient = study(data)[form]
    interval, test = coefficient.confidence_interval(method="mls"), coefficient.test(0.2)
    return {"estimate": coefficient.estimate, **limits(interval), **f_test(test)}


def comparisons() -> Iterator[Comparison]:
    for name, tolerance in ("occasions_complete", CLOSED_FORM), ("occasions_gap", AFTER_REML):
        for form, intra in ("ICC(A,1)", "FALSE"), ("intra-rater", "TRUE"):
            r, python = f"contradicted_table(long, 0.05, {intra})", partial(_results, form)
            title = "data that contradict the model"
            yield Comparison(title, OWN, r, python, on.named(name), tolerance, method="mls")
