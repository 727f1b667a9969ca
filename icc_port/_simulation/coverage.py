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
from .scenario import Sampler, Scenario
from .workers import check_jobs, progress_bar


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
        check_jobs(self.n_jobs)


@dataclass(frozen=True, eq=False)
class _Task:
    """The methods that are judged on the same simulated studies."""

    scenario: Scenario
    methods: list[str]
    alpha: float
    psi: tuple[float, float]

    def limits(self, seeds: list[np.random.SeedSequence], counts: list[int]) -> Floats:
        """(methods, 2, studies) limits, with NaN for the fits that failed."""
        scenario, start = self.scenario, 0
        found = np.full((len(self.methods), 2, sum(counts)), np.nan)
        batches = list(zip(map(np.random.default_rng, seeds), counts, strict=True))
        for fit in scenario.sampler.draw(batches, self.methods):
            if count := fit.components[..., 0].size:
                for row, name in zip(found, self.methods, strict=True):
                    single = table.limits(name, fit, scenario.ratio, self.alpha, self.psi)
                    limits = table.averaged_limits(single, scenario.k)
                    row[:, start : start + count] = np.reshape(limits, (2, -1))
            start += count
        return found


def _tasks(whole: _Task) -> Iterator[_Task]:
    """Group the methods by the studies they need: mean squares or scores, new or fixed raters."""
    scenario = whole.scenario
    sharing: dict[tuple[Sampler, bool], list[str]] = {}
    for name in whole.methods:
        key = scenario.sampler.for_method(name), table.METHODS[name].raters == "fixed"
        sharing.setdefault(key, []).append(name)
    for (sampler, fixed), methods in sharing.items():
        own = replace(sampler, held_fixed=scenario.ratio.rater) if fixed else sampler
        yield replace(whole, scenario=replace(scenario, sampler=own), methods=methods)


def _jobs(task: _Task, run: Run) -> Iterator[tuple[list[np.random.SeedSequence], list[int]]]:
    """Batch sizes and seeds depend on the run alone, so the number of workers changes nothing."""
    total, sampler = int(run.n_simulations), task.scenario.sampler
    size, step = sampler.batch_size, sampler.batches_per_job
    counts = [min(size, total - start) for start in range(0, total, size)]
    seeds = np.random.SeedSequence(None if run.seed is None else int(run.seed)).spawn(len(counts))
    for start in range(0, len(counts), step):
        yield seeds[start : start + step], counts[start : start + step]


def _limits_by_method(whole: _Task, run: Run) -> dict[str, Floats]:
    from joblib import Parallel, delayed

    tasks = list(_tasks(whole))
    found: dict[str, Floats] = {}
    with progress_bar(len(tasks) * run.n_simulations, "fit", run.progress) as bar:
        for task in tasks:
            jobs, parts = (delayed(task.limits)(*job) for job in _jobs(task, run)), []
            for part in Parallel(n_jobs=run.n_jobs, return_as="generator")(jobs):
                bar.update(part.shape[-1])
                parts.append(part)
            found.update(zip(task.methods, np.concatenate(parts, axis=-1), strict=True))
    return found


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
        # Normal mean squares cost the same at any size. Scores do not.
        names = [name for name in names if not (table.METHODS[name].robust and scenario.normal)]
    else:
        wanted = as_list(methods)
        names = list(dict.fromkeys(table.resolve(m, template, scenario.ratio) for m in wanted))
    if not names:
        raise IccError("methods is empty. Name some, or leave it out for all that apply.")
    task = _Task(scenario, names, alpha_of(confidence_level), table.psi_for(names, psi))
    limits = _limits_by_method(task, run)
    rows = [_row(limits[name], scenario.true_icc) for name in names]
    return pd.DataFrame(rows, index=pd.Index(names, name="method"))
