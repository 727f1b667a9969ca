"""Against irr::icc."""

from collections.abc import Iterator
from functools import partial

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import IRR
from . import selections as on
from .calls import EXACT_FORMS, FORMS, by_form, study

ARGUMENTS = {
    "ICC1": ("oneway", "consistency", "single"),
    "ICC2": ("twoway", "agreement", "single"),
    "ICC3": ("twoway", "consistency", "single"),
    "ICC1k": ("oneway", "consistency", "average"),
    "ICC2k": ("twoway", "agreement", "average"),
    "ICC3k": ("twoway", "consistency", "average"),
}


def _ported(null: float, level: float, data: Dataset) -> Values:
    return {
        f"{form}.{field}": value
        for form, arguments in ARGUMENTS.items()
        for field, value in icc_port.r.irr_icc(data.matrix, *arguments, null, level).items()
        if not isinstance(value, str)
    }


def _estimates_and_tests(null: float, data: Dataset) -> Values:
    """For agreement, irr's degrees of freedom are a known difference."""

    def statistic(c: icc_port.Coefficient) -> Values:
        return {"value": c.raw_estimate, "Fvalue": c.test(null).statistic}

    def pvalue(c: icc_port.Coefficient) -> Values:
        test = c.test(null)
        return {"df1": test.df1, "df2": test.df2, "p.value": test.pvalue}

    found = study(data, missing="drop_subjects")
    return by_form(found, FORMS, statistic) | by_form(found, EXACT_FORMS, pvalue)


def _limits(method: str, forms: tuple[str, ...], level: float, data: Dataset) -> Values:
    def bounds(c: icc_port.Coefficient) -> Values:
        low, high = c.confidence_interval(level, method, clip=False)
        return {"lbound": low, "ubound": high}

    return by_form(study(data, missing="drop_subjects"), forms, bounds)


def comparisons() -> Iterator[Comparison]:
    for null, level in (0, 0.95), (0.4, 0.99):
        r = f"irr_fields(x, r0 = {null}, conf.level = {level})"
        compare = partial(Comparison, oracle=IRR, r=r, on=on.with_complete_rows)
        yield compare("`r.irr_icc`", python=partial(_ported, null, level))
        yield compare(
            "`icc`: six estimates, and tests against any null",
            python=partial(_estimates_and_tests, null),
        )
        for method, forms, subject in (
            ("exact", EXACT_FORMS, "one-way and consistency"),
            ("satterthwaite", ("ICC2",), "agreement"),
        ):
            yield compare(subject, python=partial(_limits, method, forms, level), method=method)
