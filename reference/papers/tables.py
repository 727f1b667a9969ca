"""Every table that is reproduced, and how to read it."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from . import demetrashvili_coverage, demetrashvili_example, gwet, rousson
from .cells import Cell, Run


@dataclass(frozen=True)
class Table:
    title: str
    compute: Callable[[Run], list[Cell]]
    caption: str


@dataclass(frozen=True)
class Outcome:
    name: str
    cells: list[Cell]
    seconds: float


TABLES = {
    "rousson-1": Table(
        "Rousson, Table 1",
        rousson.table_1,
        "95% intervals for an agreement of 0.8 with two raters. Coverage and misses are in per "
        "cent; `miss_below` means that the true ICC is below the lower limit. The paper's FS, "
        "ZM3, ZM4, A and G are the five methods, in that order.",
    ),
    "rousson-2": Table(
        "Rousson, Table 2",
        lambda run: rousson.table_2(),
        "Lower 95% limits for 30 children and two raters. The scores are unpublished, so each "
        "row is a fit of two parameters: among the data sets whose `icc` and `psi` round to the "
        "printed values, one is sought that gives the seven printed limits. That one exists shows "
        "only that the formulas are compatible with the row.",
    ),
    "rousson-3": Table(
        "Rousson, Table 3",
        lambda run: rousson.table_3(),
        "`demonstration_probability` at a threshold of 0.75.",
    ),
    "demetrashvili-1": Table(
        "Demetrashvili, Table 1",
        lambda run: demetrashvili_example.table_1(),
        "REML components of the 2×6×5 example. The scores are unpublished, so `fit` is given 60 "
        "scores with the mean squares that this table implies, and must return the table. "
        "Tables 2 and 3 and section 3 come from the same fit.",
    ),
    "demetrashvili-2": Table(
        "Demetrashvili, Table 2",
        lambda run: demetrashvili_example.table_2(),
        "The covariance of those components, which the paper takes from SAS PROC MIXED.",
    ),
    "demetrashvili-3": Table(
        "Demetrashvili, Table 3",
        lambda run: demetrashvili_example.table_3(),
        "95% intervals for the example.",
    ),
    "demetrashvili-section-3": Table(
        "Demetrashvili, section 3",
        lambda run: demetrashvili_example.section_3(),
        "The steps from Table 2 to Table 3, by the paper's equations on our covariance.",
    ),
    "demetrashvili-5": Table(
        "Demetrashvili, Table 5",
        demetrashvili_coverage.table_5,
        "Coverage in the three-way mixed model, times × subjects × observers. The `lower` "
        "columns are for the one-sided 97.5% lower limit.",
    ),
    "demetrashvili-7": Table(
        "Demetrashvili, Table 7",
        demetrashvili_coverage.table_7,
        "Coverage in the three-way random model. The paper's ANOVA column is `satterthwaite`.",
    ),
    "demetrashvili-8": Table(
        "Demetrashvili, Table 8",
        demetrashvili_coverage.table_8,
        "Coverage in the one-way model, groups × repeats. Each rating is missing independently.",
    ),
    "gwet-7": Table(
        "Gwet, chapter 7",
        lambda run: gwet.chapter_7(),
        "The margins of Table 7.1, and the counts of section 7.3.2 and Example 7.1. The excerpt "
        "used ends before that example's ICC; the tests check equations 7.3 to 7.5 instead. "
        "The text defines T2s as the sum of squared subject totals. Each must be divided by the "
        "subject's number of ratings, or equation 7.4 gives a negative variance.",
    ),
}


def reproduce(name: str, run: Run) -> Outcome:
    start = time.perf_counter()
    cells = TABLES[name].compute(run)
    return Outcome(name, cells, time.perf_counter() - start)
