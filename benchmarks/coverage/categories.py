"""Coverage and width of the intervals for agreement on categories.

    python -m benchmarks.coverage.categories [subjects width raters compare] [--panel FILE ...]

A population is a large table of subjects by raters, and the true value is its own coefficient.
The intervals were tuned on other models, and on settings drawn with other seeds. A panel is a CSV
file of real ratings, with the columns subject, rater and label in that order.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import icc_port
from icc_port._agreement.categories import COEFFICIENTS, disagreement, metric_of
from icc_port._data.categorical import CategoryRatings, Scale
from icc_port._data.design import Term
from icc_port._screening.factors import renumbered
from icc_port._util.arrays import Floats, Ints

MISSING, SEED = -1, 3
Record = dict[str, Any]


@dataclass(frozen=True)
class Population:
    table: Ints  # Subjects by raters, with MISSING for a gap.
    size: int  # The number of categories.
    weights: str = "nominal"

    def coefficient(self, name: str, table: Ints) -> icc_port.AgreementCoefficient:
        """As `agreement` gives it, without the cost of reading a table for each study."""
        subject, rater = np.nonzero(table != MISSING)
        scale = Scale(pd.RangeIndex(self.size), True, np.arange(self.size, dtype=float))
        terms = Term(("subject",), renumbered(subject)), Term(("rater",), renumbered(rater))
        ratings = CategoryRatings(table[subject, rater], scale, *terms, pd.RangeIndex(len(table)))
        metric = metric_of(self.weights, scale)
        return icc_port.AgreementCoefficient(disagreement(name, ratings, metric))


def simulated(
    rng: np.random.Generator, shares: Floats, error: Floats, subjects: int = 20_000
) -> Ints:
    """Each rater errs at their own rate, and more on hard subjects.

    Half of the errors go to a neighbouring category, and half to a draw from the rater's habits.
    """
    size, shape = len(shares), (subjects, len(error))
    truth = rng.choice(size, (subjects, 1), p=shares)
    near = np.abs(truth + rng.choice([-1, 1], shape))
    near = np.where(near == size, size - 2, near)
    habits = rng.dirichlet(1 + 10 * shares, len(error))
    guess = np.column_stack([rng.choice(size, subjects, p=habit) for habit in habits])
    errs = rng.random(shape) < error * rng.exponential(size=(subjects, 1))
    return np.where(errs, np.where(rng.random(shape) < 0.5, near, guess), truth)


def random_population(rng: np.random.Generator, raters: int, **fixed: Any) -> Population:
    size = int(rng.choice([2, 2, 3, 5, 7, 12, 30]))
    shares = np.full(size, 1 / size)
    if not fixed.get("common") and size <= 12:
        shares = 0.05 + (1 - 0.05 * size) * rng.dirichlet(np.full(size, 0.3))
    error = rng.choice([0.01, 0.03, 0.1, 0.2, 0.4, 0.8]) * rng.lognormal(0, 0.5, raters)
    table = simulated(rng, shares, error, fixed.get("subjects", 20_000))
    if not fixed.get("complete") and rng.random() < 0.5:
        table[rng.random(table.shape) < 0.2] = MISSING
    weights = ["nominal", "nominal", "linear", "quadratic", "ordinal", "ratio"]
    return Population(table, size, str(rng.choice(weights)))


def coverage(
    rng: np.random.Generator, source: Population, name: str, n: int, studies: int, raters: int = 0
) -> Record:
    """Studies of `n` subjects. With `raters`, each also draws that many of the raters.

    The ratio is of the default's width to Wald's; with `raters`, of `robust` to the default.
    """
    methods = ["robust_fixed", "wald", *(["robust"] if raters else [])]
    truth, limits = source.coefficient(name, source.table).estimate, []
    for _ in range(studies):
        table = source.table[rng.integers(len(source.table), size=n)]
        if raters:
            table = table[:, rng.choice(table.shape[1], raters, replace=False)]
        found = source.coefficient(name, table)
        limits.append([tuple(found.confidence_interval(method=method)) for method in methods])
    low, high = np.transpose(limits)
    covered, width = np.mean((low <= truth) & (truth <= high), 1), np.nanmedian(high - low, 1)
    record = dict(zip(methods, covered, strict=True))
    ratio = width[2] / width[0] if raters else width[0] / width[1] if width[1] else np.inf
    return {"truth": truth, "width": width[2 if raters else 0], "ratio": ratio, **record}


def _named(rng: np.random.Generator, count: int) -> Iterator[tuple[str, int]]:
    for at in range(count):
        yield COEFFICIENTS[at % len(COEFFICIENTS)], int(rng.choice([2, 2, 3, 4, 6, 10]))


def over_subjects(rng: np.random.Generator) -> Iterator[Record]:
    for n in 20, 50, 200:
        for name, raters in _named(rng, 60):
            yield {"group": n} | coverage(rng, random_population(rng, raters), name, n, 1000)


def widths(rng: np.random.Generator) -> Iterator[Record]:
    """At 100 subjects with equally common categories, by the coefficient's true value."""
    for name, raters in _named(rng, 240):
        found = coverage(rng, random_population(rng, raters, common=True), name, 100, 400)
        band = np.searchsorted([0.8, 0.9], found["truth"])
        yield {"group": ("0 to 0.8", "0.8 to 0.9", "0.9 to 1")[band]} | found


def over_raters(rng: np.random.Generator) -> Iterator[Record]:
    for raters in 3, 5, 10:
        for n in 30, 300:
            for name, _ in _named(rng, 12):
                source = random_population(rng, 200, subjects=3000)
                yield {"group": f"{n} × {raters}"} | coverage(rng, source, name, n, 500, raters)


def difference_coverage(
    rng: np.random.Generator, source: Population, name: str, n: int, studies: int, *, paired: bool
) -> Record:
    """The raters with the last left out, against the raters with the last but one left out."""
    tables = source.table[:, :-1], np.delete(source.table, -2, axis=1)
    first, second = (source.coefficient(name, table).estimate for table in tables)
    truth = first - second
    limits = []
    for _ in range(studies):
        rows = rng.integers(len(source.table), size=(2, n))[[0, 0] if paired else [0, 1]]
        one, other = (source.coefficient(name, t[r]) for t, r in zip(tables, rows, strict=True))
        if not np.isnan(one.estimate - other.estimate):
            found = icc_port.compare(one, other, paired=paired)
            limits.append((found.low, found.high, found.estimate))
    low, high, estimates = np.transpose(limits)
    spread = np.ptp(np.quantile(estimates, [0.025, 0.975]))
    covered = np.mean((low <= truth) & (truth <= high))
    width = np.median(high - low)
    return {"robust_fixed": covered, "width": width, "ratio": width / spread}


def differences(rng: np.random.Generator) -> Iterator[Record]:
    """The ratio is of the width to that of the middle 95% of the estimated differences."""
    for paired in False, True:
        for n in 20, 100:
            for name, raters in _named(rng, 18):
                source = random_population(rng, min(raters, 4) + 1, complete=True)
                found = difference_coverage(rng, source, name, n, 400, paired=paired)
                yield {"group": f"{'paired' if paired else 'separate'}, {n}"} | found


def on_panel(rng: np.random.Generator, path: Path, weights: str) -> Iterator[Record]:
    subject, rater, label = (
        pd.factorize(column, sort=True)[0] for _, column in pd.read_csv(path).iloc[:, :3].items()
    )
    table = np.full((subject.max() + 1, rater.max() + 1), MISSING)
    table[subject, rater] = label
    panel, crossed = Population(table, label.max() + 1, weights), (table != MISSING).mean() > 0.9
    for name in "fleiss", "gwet", "krippendorff":
        for n in 20, 100:
            few = table[:, rng.choice(table.shape[1], 2 + n // 100, replace=False)]
            source = Population(few, panel.size, weights) if crossed else panel
            yield {"group": f"{path.stem}, these raters"} | coverage(rng, source, name, n, 500)
            for raters in (3, 5) if crossed else ():
                found = coverage(rng, panel, name, n, 500, raters)
                yield {"group": f"{path.stem}, in general"} | found


def summary(records: Iterator[Record]) -> str:
    """Each method's lowest and median coverage, the median width, and the ratio of widths."""
    frame = pd.DataFrame(records)
    methods = [name for name in ("robust_fixed", "robust", "wald") if name in frame]
    wanted = {name: ["min", "median"] for name in methods}
    wanted |= {"width": ["median"], "ratio": ["median", "max", "size"]}
    return frame.groupby("group").agg(wanted).round(3).to_string()


PARTS = {"subjects": over_subjects, "width": widths, "raters": over_raters, "compare": differences}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage.categories")
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default all")
    parser.add_argument("--panel", nargs="+", type=Path, default=[], help="CSV files of ratings")
    parser.add_argument("--weights", default="nominal", help="the weights for the panels")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}; use {', '.join(PARTS)}")
    for part in options.parts or ([] if options.panel else PARTS):
        print(part, summary(PARTS[part](np.random.default_rng(SEED))), sep="\n", flush=True)
    for path in options.panel:
        print(summary(on_panel(np.random.default_rng(SEED), path, options.weights)), flush=True)


if __name__ == "__main__":
    main()
