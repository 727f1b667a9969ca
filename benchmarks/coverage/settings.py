"""Unbalanced designs, chosen to be hard: few raters, few subjects, sparse and lopsided."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from reference.papers.settings import Setting, three_way_mixed, three_way_random

from ..designs import crossed, some_raters_each

UNBALANCED = "unbalanced"
# The methods that apply to every design.
GENERAL_METHODS = ("mls", "satterthwaite", "reml_f", "beta")

Design = dict[str, int] | pd.DataFrame


def _two_way(label: str, design: Design, icc: float, psi: float, missing: float = 0.0) -> Setting:
    components = {"subject": icc / (1 - icc) * (1 + psi), "rater": psi, "residual": 1.0}
    return Setting(f"{label}, ICC {icc:g}, ψ {psi:.2g}", design, components, missing_rate=missing)


def _tables_with_gaps() -> Iterator[Setting]:
    for n, d, missing, icc, psi in (
        (10, 2, 0.1, 0.8, 1),
        (10, 3, 0.2, 0.5, 1 / 3),
        (10, 5, 0.4, 0.2, 3),
        (20, 2, 0.3, 0.9, 0.1),
        (30, 2, 0.2, 0.2, 1),
        (30, 3, 0.2, 0.8, 1),
        (30, 3, 0.4, 0.99, 3),
        (30, 10, 0.6, 0.6, 1),
        (60, 2, 0.2, 0.8, 1),
        (60, 2, 0.5, 0.5, 10),
        (60, 4, 0.3, 0.05, 1 / 3),
        (200, 2, 0.2, 0.8, 1 / 3),
        (200, 3, 0.3, 0.7, 0),
        (500, 2, 0.1, 0.8, 0.1),
        (500, 5, 0.5, 0.6, 3),
    ):
        label = f"{n}×{d}, {missing:.0%} missing"
        yield _two_way(label, {"subject": n, "rater": d}, icc, psi, missing)


def _planned_gaps() -> Iterator[Setting]:
    for n, pool, each, icc, psi in (
        (15, 6, 2, 0.5, 1),
        (40, 10, 2, 0.8, 1),
        (40, 30, 2, 0.6, 3),
        (100, 50, 3, 0.3, 1),
        (300, 4, 2, 0.9, 1 / 3),
    ):
        label = f"{n} subjects, {each} of {pool} raters each"
        yield _two_way(label, some_raters_each(n, pool, each), icc, psi)
    table = crossed({"subject": 40, "rater": 6})
    subject, rater = table["subject"], table["rater"]
    for label, kept in {
        "40 subjects, 3 separate pairs of raters": subject % 3 == rater // 2,
        "40 subjects, one rater plus 1 of 5": (rater == 5) | (subject % 5 == rater),
        "40 subjects, 8 of them rated again": (rater == 0) | ((rater == 1) & (subject < 8)),
    }.items():
        yield _two_way(label, table[kept], 0.7, 1)


def _one_way() -> Iterator[Setting]:
    for label, sizes in {
        "6 groups of 2 to 50": [2, 2, 2, 3, 10, 50],
        "25 groups, 20 of them of 1": [1] * 20 + [2, 2, 3, 10, 30],
    }.items():
        design = pd.DataFrame({"subject": np.repeat(np.arange(len(sizes)), sizes)})
        for icc in (0.1, 0.7):
            components = {"subject": icc / (1 - icc), "residual": 1.0}
            yield Setting(f"{label}, ICC {icc:g}", design, components)


def _more_terms() -> Iterator[Setting]:
    replicated = {"subject": 6.0, "rater": 1.0, "subject:rater": 0.5, "residual": 1.0}
    for n, d in ((10, 3), (40, 2)):
        design, label = {"subject": n, "rater": d, "trial": 2}, f"{n}×{d}, 2 trials, 30% missing"
        yield Setting(f"{label}, agreement", design, replicated, missing_rate=0.3)
        own = "subject", "rater", "subject:rater"
        yield Setting(f"{label}, intra-rater", design, replicated, own, missing_rate=0.3)
    nested = {"site": 1.0, "site:subject": 2.0, "residual": 1.0}
    for sites, numerator in ((4, ("site",)), (3, ("site", "site:subject"))):
        label = f"{sites} sites × 8 subjects × 3, 30% missing, {' + '.join(numerator)}"
        design = {"site": sites, "subject": 8, "trial": 3}
        yield Setting(label, design, nested, numerator, missing_rate=0.3)
    for subjects, observers, icc in (("10", "5", "0.6"), ("25", "2", "0.2"), ("25", "3", "0.9")):
        row = {"time": "2", "subject": subjects, "observer": observers, "icc": icc, "design": "A"}
        for model, setting in (("mixed", three_way_mixed(row)), ("random", three_way_random(row))):
            label = f"three-way {model} 2×{subjects}×{observers}, 20% missing, ICC {icc}"
            yield replace(setting, label=label, missing_rate=0.2)


def unbalanced() -> list[Setting]:
    return [*_tables_with_gaps(), *_planned_gaps(), *_one_way(), *_more_terms()]
