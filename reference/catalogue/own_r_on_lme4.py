"""From raw data to intervals: lme4's fit, then our own base-R code."""

from collections.abc import Iterator
from functools import partial

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import OWN_ON_LME4
from ..tolerances import AFTER_REML
from . import selections as on
from .calls import f_test, limits, model, study


def _with_subjects(data: Dataset) -> bool:
    return on.design(data) and "(1|subject)" in data.formula


def _coefficient(data: Dataset) -> icc_port.Coefficient:
    """The numerator is that of `subject_terms` in R."""
    fitted = model(data)
    return fitted.icc([term for term in ("subject", "time:subject") if term in fitted.components])


def _limits(method: str, data: Dataset) -> Values:
    return limits(_coefficient(data).confidence_interval(method=method))


def _table_limits(method: str, data: Dataset) -> Values:
    return limits(study(data)["ICC2"].confidence_interval(method=method))


def comparisons() -> Iterator[Comparison]:
    compare = partial(Comparison, oracle=OWN_ON_LME4, tolerance=AFTER_REML)
    for method, r in (
        ("reml_f", "on_lmer(reml_f_limits, fit, 0.05)"),
        ("beta", "on_lmer(beta_limits, fit, 0.05)"),
        ("mls", "mls_limits(dense_strata(fit), 0.05, subject_terms(fit))"),
    ):
        yield compare(
            "`fit`", r=r, python=partial(_limits, method), on=_with_subjects, method=method
        )
    for method in "mls", "satterthwaite":
        yield compare(
            "missing ratings",
            r=f'{method}_limits(dense_strata(table_lmer(long)), 0.05, "subject")',
            python=partial(_table_limits, method),
            on=on.unbalanced,
            method=method,
        )
    yield compare(
        "`test`: missing ratings",
        r='strata_test(dense_strata(table_lmer(long)), 0.4, "subject")',
        python=lambda data: f_test(study(data)["ICC2"].test(0.4)),
        on=on.unbalanced,
    )
