"""Run a scenario in seeded batches, and count how often each interval covers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import IccError
from .._intervals import table
from .._options import alpha_of, as_list, check_count
from .._types import Floats
from .scenario import BalancedSampler, Scenario

_SECONDS_BEFORE_PROGRESS = 2


@dataclass(frozen=True)
class Run:
    n_simulations: int
    seed: int | None
    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        check_count("n_simulations", self.n_simulations, 1)
        if self.seed is not None:
            check_count("seed", self.seed, 0)
        if self.n_jobs not in (None, -1):
            check_count("n_jobs (or -1 for every core)", self.n_jobs, 1)


@dataclass(frozen=True, eq=False)
class _Task:
    scenario: Scenario
    methods: list[str]
    alpha: float
    psi: tuple[float, float]

    def limits(self, seed: np.random.SeedSequence, count: int) -> Floats:
        """(methods, 2, count) limits, with NaN for the fits that failed."""
        scenario = self.scenario
        found = np.full((len(self.methods), 2, count), np.nan)
        for held_fixed in dict.fromkeys(name == "fixed_raters" for name in self.methods):
            sampler = scenario.sampler
            if held_fixed and isinstance(sampler, BalancedSampler):
                sampler = replace(sampler, held_fixed=scenario.ratio.rater)
            fit = sampler.draw(np.random.default_rng(seed), count, self.methods)
            for row, name in zip(found, self.methods, strict=True):
                if fit is not None and held_fixed == (name == "fixed_raters"):
                    request = table.Request(fit, scenario.ratio, self.alpha, self.psi)
                    limits = table.averaged_limits(
                        table.single_rating_limits(name, request), scenario.k
                    )
                    row[:, : len(fit.components)] = limits
        return found


def _batches(task: _Task, run: Run) -> Iterator[Floats]:
    """Batch sizes and seeds depend on the run alone, so the number of workers changes nothing."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    total, size = int(run.n_simulations), task.scenario.sampler.batch_size
    counts = [min(size, total - start) for start in range(0, total, size)]
    seeds = np.random.SeedSequence(None if run.seed is None else int(run.seed)).spawn(len(counts))
    jobs = (delayed(task.limits)(*batch) for batch in zip(seeds, counts, strict=True))
    delay = 0 if run.progress else _SECONDS_BEFORE_PROGRESS
    with tqdm(total=total, unit="fit", delay=delay, disable=run.progress is False) as bar:
        for batch in Parallel(n_jobs=run.n_jobs, return_as="generator")(jobs):
            bar.update(batch.shape[-1])
            yield batch


def _row(limits: Floats, truth: float) -> dict[str, float]:
    total = limits.shape[-1]
    low, high = limits[:, ~np.isnan(limits[0])]
    coverage = np.count_nonzero((low <= truth) & (truth <= high)) / total
    medians = np.median([low, high, high - low], axis=1) if len(low) else [math.nan] * 3
    return {
        "coverage": coverage,
        "miss_below": np.count_nonzero(truth < low) / total,
        "miss_above": np.count_nonzero(truth > high) / total,
        **dict(zip(("median_low", "median_high", "median_width"), medians, strict=True)),
        "monte_carlo_error": math.sqrt(coverage * (1 - coverage) / total),
        "failed": total - len(low),
        "n_simulations": total,
        "true_icc": truth,
    }


def coverage_table(
    scenario: Scenario,
    methods: str | Sequence[str] | None,
    confidence_level: float,
    psi: Any,
    run: Run,
) -> pd.DataFrame:
    template = scenario.sampler.template()
    if methods is None:
        names = table.applicable(template, scenario.ratio)
    else:
        wanted = as_list(methods)
        names = list(dict.fromkeys(table.resolve(m, template, scenario.ratio) for m in wanted))
    if not names:
        raise IccError("methods is empty. Name some, or leave it out for all that apply.")
    task = _Task(scenario, names, alpha_of(confidence_level), table.psi_for(names, psi))
    limits = np.concatenate(list(_batches(task, run)), axis=-1)
    rows = [_row(of_method, scenario.true_icc) for of_method in limits]
    return pd.DataFrame(rows, index=pd.Index(names, name="method"))
