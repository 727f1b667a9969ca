"""Against the R package ICC."""

from collections.abc import Iterator
from functools import partial

import icc_port

from ..bridge import Values
from ..cases import Comparison, KnownDifference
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
        "`sample_size(width=)`, at an ICC up to 0.5",
        ICC,
        "nest_by_plan(d)",
        _subjects,
        on.named("plans_icc_0.2", "plans_icc_0.5"),
        WHOLE_NUMBER,
    )


def known_differences() -> Iterator[KnownDifference]:
    yield KnownDifference(
        "`Nest` asks for too few subjects at a high ICC",
        ICC,
        "It is Bonett's approximation alone. `sample_size` has his addition for two raters, and "
        "adds subjects while the mean width is over 4% too large.",
        "plans_icc_0.8",
        "subjects for an ICC of 0.85, two raters and a width of 0.3",
        theirs='ICC::Nest("hypothetical", w = 0.3, ICC = 0.85, k = 2)[[1]]',
        from_cause="ceiling(bonett_subjects(0.85, 2, 0.3, 0.05))",
        right="subjects_for_width(0.85, 2, 0.3, 0.05)",
        python=lambda _: icc_port.sample_size(0.85, 2, width=0.3),
        tolerance=WHOLE_NUMBER,
    )
