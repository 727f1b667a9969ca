"""Against the R package ICC."""

import warnings
from collections.abc import Iterator
from functools import partial

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import ICC
from ..tolerances import MOMENT_VARIANCES, WHOLE_NUMBER
from . import selections as on
from .calls import ALPHAS, by_plan


def one_way(data: Dataset) -> icc_port.Study:
    long = data.frame.melt("subject")
    return icc_port.icc(long, subject="subject", score="value", estimator="anova")


def _interval(method: str, alpha: float, data: Dataset) -> Values:
    coefficient = one_way(data)["ICC1"]
    low, high = coefficient.confidence_interval(1 - alpha, method, clip=False)
    return {"ICC": coefficient.raw_estimate, "LowerCI": low, "UpperCI": high}


def _variances(data: Dataset) -> Values:
    return dict(zip(("vara", "varw"), one_way(data).components, strict=True))


def _subjects(data: Dataset) -> Values:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Bonett's formula", icc_port.IccWarning)
        return by_plan(
            data,
            lambda plan: icc_port.sample_size(
                plan.icc, int(plan.raters), width=plan.width, confidence_level=1 - plan.alpha
            ),
        )


def comparisons() -> Iterator[Comparison]:
    for method, name in ("searle", "THD"), ("smith", "Smith"):
        for alpha in ALPHAS:
            r = f'ICC::ICCest(subject, y, long, {alpha}, "{name}")[1:3]'
            python = partial(_interval, method, alpha)
            yield Comparison("with its estimate", ICC, r, python, on.table, method=method)
    yield Comparison(
        '`icc(estimator="anova")`: one-way components',
        ICC,
        'ICC::ICCest(subject, y, long)[c("vara", "varw")]',
        _variances,
        on.table,
        MOMENT_VARIANCES,
    )
    yield Comparison(
        "`sample_size(width=)`", ICC, "nest_by_plan(d)", _subjects, on.plans, WHOLE_NUMBER
    )
