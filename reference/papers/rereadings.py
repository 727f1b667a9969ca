"""Printed cells recomputed as the authors seem to have computed them: the evidence for a cause."""

import math
from dataclasses import replace

import numpy as np
from scipy import stats

import icc_port
from icc_port._data.design import Term, crossing, random_design
from icc_port._fit.ratios import custom_ratio
from icc_port._simulation import coverage
from icc_port._simulation.coverage import Scenario, design_sampler

from . import rousson
from .cells import Cell, Floats, Run, Sizes, median_cell, share_cell
from .demetrashvili_coverage import REPLICATES, THREE_WAY, coverage_cells, simulate, sizes_of
from .printed import printed_rows
from .scores import draw_studies
from .settings import Setting, one_way, three_way_random, two_raters

# Doubling the variance of Fisher's z widens its margin by √2, as this level does.
_LEVEL_WITHOUT_HALF = 1 - 2 * stats.norm.sf(math.sqrt(2) * stats.norm.isf(0.025))


def guis_quadratic(studies: Floats) -> tuple[Floats, Floats, Floats]:
    """The a, b and c of aρ² − 2bρ + c, which is zero at the lower 95% limit for agreement."""
    n, d = studies.shape[-2:]
    subjects, raters = studies.mean(axis=-1, keepdims=True), studies.mean(axis=-2, keepdims=True)
    grand = subjects.mean(axis=-2, keepdims=True)
    parts = subjects - grand, raters - grand, studies - subjects - raters + grand
    df = np.array([n - 1, d - 1, (n - 1) * (d - 1)])
    mean_squares = np.stack([n * d * (part**2).mean(axis=(-2, -1)) for part in parts], -1) / df

    g, h = 1 - df[0] / stats.chi2.ppf(0.975, df[0]), df[1:] / stats.chi2.ppf(0.025, df[1:]) - 1
    f = stats.f.ppf(0.975, df[0], df[1:])
    margin = np.diag([g, *h]) ** 2
    margin[0, 1:] = margin[1:, 0] = -((f - 1) ** 2 - (g * f) ** 2 - h**2) / (2 * f)
    signal, total = mean_squares * [1, 0, -1], mean_squares * [1, d / n, d - 1 - d / n]
    a, b, c = (
        np.einsum("...i,ij,...j", left, 1 - margin, right)
        for left, right in ((total, total), (total, signal), (signal, signal))
    )
    return a, b, c


def _smaller_root(studies: Floats) -> Floats:
    a, b, c = guis_quadratic(studies)
    return np.maximum(b / a - np.sqrt(np.maximum(b**2 - a * c, 0)) / abs(a), 0)


def guis_smaller_root(run: Run) -> list[Cell]:
    """Every lower limit that Rousson et al. print for the method."""
    cells = []
    for row in printed_rows("rousson_1"):
        if row["method"] == "mls":
            setting = two_raters(row)
            lows = _smaller_root(
                draw_studies(setting, run.replicates or rousson.REPLICATES, run.seed)
            )
            cells.append(
                median_cell(
                    setting.label, "median_low", row["median_low"], lows, rousson.REPLICATES
                )
            )
    for row in printed_rows("rousson_2"):
        low = float(_smaller_root(rousson.neuromotor_scores(row)))
        cells.append(Cell(row["task"], "mls", row["mls"], low))
    return cells


def _mismatched(setting: Setting, drawn_with: dict[str, float]) -> Scenario:
    """Scores from one set of components, judged by another's ICC: no public function does so."""
    codes = np.indices(tuple(setting.levels.values())).reshape(len(setting.levels), -1)
    factors = {name: Term((name,), row) for name, row in zip(setting.levels, codes, strict=True)}
    terms = [term.split(":") for term in setting.components if term != "residual"]
    design = random_design(*(crossing(*(factors[name] for name in term)) for term in terms))
    nominal, drawn = (
        np.array([components[name] for name in design.names])
        for components in (setting.components, {**setting.components, **drawn_with})
    )
    ratio, k = custom_ratio(design.names, design, setting.numerator)
    return Scenario(design_sampler(design, drawn, 0.0, "observed"), nominal, ratio, k)


def design_b_with_time_variance_of_a(run: Run) -> list[Cell]:
    cells = []
    for row in printed_rows("demetrashvili_7"):
        if row["design"] == "B":
            setting = three_way_random(row)
            draws = coverage.Run(sizes_of(run).ours, setting.seed(run.seed), run.jobs, None)
            scenario = _mismatched(setting, {"time": 1.0})
            found = coverage.coverage_table(scenario, THREE_WAY, 0.95, None, draws)
            cells += coverage_cells(setting.label, row, found["coverage"], run)
    return cells


def fisher_without_half(run: Run) -> list[Cell]:
    """All rows but the first, which has a cause of its own."""
    cells = []
    for row in printed_rows("demetrashvili_8")[1:]:
        setting = one_way(row)
        # Incomplete studies are fitted one at a time, and a few settle so large a difference.
        own = replace(run, replicates=math.ceil(sizes_of(run).ours / 20))
        own = own if setting.missing_rate else run
        found = simulate(setting, ["fisher"], own, _LEVEL_WITHOUT_HALF)
        cells += coverage_cells(setting.label, row, found["coverage"], own)
    return cells


def first_row_given_positive_estimate(run: Run) -> list[Cell]:
    row = printed_rows("demetrashvili_8")[0]
    setting, cells = one_way(row), []
    truth = setting.components["subject"] / sum(setting.components.values())
    studies = draw_studies(setting, sizes_of(run).ours, run.seed)
    for method, level in (("searle", 0.95), ("fisher", _LEVEL_WITHOUT_HALF), ("smith", 0.95)):
        found = icc_port.icc_many(studies, "ICC(1,1)", method=method, confidence_level=level)
        found = found[found["estimate"] > 0]
        covered = ((found["low"] <= truth) & (truth <= found["high"])).mean()
        sizes = Sizes(len(found), round(REPLICATES * len(found) / len(studies)))
        cells.append(share_cell(setting.label, method, row[method], covered, sizes))
    return cells
