"""Coverage of a model's intervals: components, decision studies and the design effect.

Run as `python -m benchmarks.models`. It prints figures for docs/validation/simulations.md, in
about six CPU-minutes.
"""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import icc_port

METHODS = ("mls", "robust")
CLUSTER_SIZE = 30


@dataclass(frozen=True)
class Setting:
    label: str
    levels: Mapping[str, int]
    variances: Mapping[str, float]  # Of the terms; the residual's is 1.
    missing: float = 0.0
    skewed: bool = False
    fixed: str = "1"
    plans: list[dict[str, Any]] = field(default_factory=list)

    @property
    def formula(self) -> str:
        return f"y ~ {self.fixed} + " + " + ".join(f"(1|{term})" for term in self.variances)

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        def effects(count: int, skewed: bool) -> Any:
            return rng.exponential(size=count) - 1 if skewed else rng.standard_normal(count)

        codes = np.indices(tuple(self.levels.values())).reshape(len(self.levels), -1)
        columns = dict(zip(self.levels, codes, strict=True))
        scores = effects(codes.shape[1], self.skewed)
        for term, variance in self.variances.items():
            factors = term.split(":")
            shape = [self.levels[factor] for factor in factors]
            drawn = effects(int(np.prod(shape)), self.skewed and "person" in factors)
            scores += variance**0.5 * drawn.reshape(shape)[tuple(columns[f] for f in factors)]
        data = pd.DataFrame({**columns, "arm": codes[0] % 2, "y": scores})
        return data[rng.random(len(data)) >= self.missing]


_CROSSED = {
    **{"person": 1.0, "task": 0.3, "rater": 0.1},
    **{"person:task": 0.5, "person:rater": 0.1, "task:rater": 0.05},
}
_NESTED = {"person": 0.2, "task": 0.15, "task:rater": 0.25, "person:task": 0.25}
_PLANS: list[dict[str, Any]] = [{}, {"fixed": "task"}, {"nested": {"rater": "person"}}]
_COUNTS = {"task": [1, 6], "rater": [2]}
_SMALL, _LARGE = {"person": 10, "task": 3, "rater": 4}, {"person": 40, "task": 4, "rater": 3}
SETTINGS = (
    Setting("40 × 4 × 3, crossed", _LARGE, _CROSSED, plans=_PLANS),
    Setting("The same, 20% missing", _LARGE, _CROSSED, 0.2, plans=_PLANS),
    Setting("The same, complete and skewed", _LARGE, _CROSSED, skewed=True, plans=_PLANS),
    Setting("10 × (4 within 3)", _SMALL, _NESTED, plans=_PLANS[:2]),
    Setting(
        "12 clusters of about 20 in two arms, ICC 0.05",
        {"cluster": 12, "member": 40},
        {"cluster": 0.05 / 0.95},
        missing=0.5,
        fixed="arm",
    ),
)


def _hits(
    model: icc_port.Model,
    truth: "pd.Series[float]",
    plans: list[Any],
    setting: Setting,
    method: str,
) -> Iterator[tuple[str, Any]]:
    """For each kind of interval, whether each one of that kind holds its true value."""
    limits = model.component_intervals(method=method)
    yield "Components", truth.between(limits["low"], limits["high"]).to_numpy()
    if not plans:
        effect = icc_port.design_effect(model.icc("cluster"), CLUSTER_SIZE, method=method)
        true = icc_port.design_effect(truth["cluster"] / truth.sum(), CLUSTER_SIZE)
        yield "Design effect", [effect.low <= true <= effect.high]
        return
    found = pd.concat(
        model.decision_study("person", _COUNTS, **plan, method=method) for plan in setting.plans
    )
    for name in "g", "phi":
        true_values = pd.concat(plans)[name].to_numpy()
        low, high = found[[f"{name}_low", f"{name}_high"]].to_numpy().T
        yield name.capitalize(), (low <= true_values) & (true_values <= high)


def coverage(setting: Setting, studies: int, seed: int) -> dict[str, str]:
    """The least and the greatest coverage among the intervals of each kind."""
    rng, truth = np.random.default_rng(seed), pd.Series({**setting.variances, "residual": 1.0})
    known = icc_port.from_components(truth, np.eye(len(truth)))
    plans = [known.decision_study("person", _COUNTS, **plan) for plan in setting.plans]
    hits: dict[str, list[Any]] = {}
    for _ in range(studies):
        model = icc_port.fit(setting.formula, setting.draw(rng))
        for method in METHODS:
            for kind, held in _hits(model, truth, plans, setting, method):
                hits.setdefault(f"{kind}, {method}", []).append(held)
    shares = {kind: np.mean(held, axis=0) for kind, held in hits.items()}
    return {kind: f"{each.min():.3f} to {each.max():.3f}" for kind, each in shares.items()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.models", description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--setting", type=int, choices=range(len(SETTINGS)), help="only this one")
    options = parser.parse_args()
    for seed, setting in enumerate(SETTINGS):
        if options.setting in (None, seed):
            print(setting.label, flush=True)
            for kind, span in coverage(setting, options.studies, seed).items():
                print(f"  {kind}: {span}", flush=True)


if __name__ == "__main__":
    main()
