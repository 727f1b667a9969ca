"""Calls to the library that several oracles share, with results as named numbers."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import pandas as pd

import icc_port

from ..bridge import Values
from ..data.dataset import Dataset

# psych's names, which the library also takes.
FORMS = ("ICC1", "ICC2", "ICC3", "ICC1k", "ICC2k", "ICC3k")
EXACT_FORMS = ("ICC1", "ICC3", "ICC1k", "ICC3k")
ALPHAS = (0.05, 0.2)


def study(data: Dataset, **options: Any) -> icc_port.Study:
    if data.has_replicates:
        return icc_port.icc(data.frame, subject="subject", **options)
    return icc_port.icc(data.matrix, **options)


def gwet(data: Dataset, model: Any) -> icc_port.Study:
    return icc_port.gwet(data.frame, model, subject="subject")


@lru_cache(maxsize=1024)
def model(data: Dataset) -> icc_port.Model:
    """A column that groups a random term is a factor, as `with_factors` has it in R."""
    grouping = re.findall(r"\w+", " ".join(re.findall(r"\|(.*?)\)", data.formula)))
    frame = data.frame.astype(dict.fromkeys(grouping, int))
    return icc_port.fit(data.formula, frame.astype(dict.fromkeys(grouping, "category")))


def limits(interval: icc_port.Interval | icc_port.Measure) -> Values:
    return {"low": interval.low, "high": interval.high}


def measure(found: icc_port.Measure) -> Values:
    return {"estimate": found.estimate, **limits(found)}


def f_test(test: icc_port.FTest) -> Values:
    return {"statistic": test.statistic, "df1": test.df1, "df2": test.df2, "pvalue": test.pvalue}


def cells(table: pd.DataFrame) -> Values:
    """Named "row.column", as `cells` names them in R."""
    return {
        f"{row}.{column}": float(value)
        for row, values in zip(table.index, table.to_numpy(), strict=True)
        for column, value in zip(table.columns, values, strict=True)
    }


def by_form(
    found: icc_port.Study,
    forms: Iterable[str],
    fields: Callable[[icc_port.Coefficient], Mapping[str, float]],
) -> Values:
    return {f"{form}.{name}": x for form in forms for name, x in fields(found[form]).items()}


def by_plan(data: Dataset, number: Callable[[Any], float]) -> Values:
    return {str(i): number(plan) for i, plan in enumerate(data.frame.itertuples(), start=1)}


def term_label(term: object) -> str:
    """A term's factors in alphabetical order, as `term_label` gives them in R."""
    return ":".join(sorted(str(term).split(":")))


def variances(components: "pd.Series[float]") -> Values:
    return {term_label(term): value for term, value in components.items()}
