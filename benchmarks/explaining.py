"""Print the manual's figures on raters: ``python -m benchmarks.explaining [PART ...]``."""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

import icc_port
from icc_port._agreement.raters import biases_of, intra_rater, offsets_of
from icc_port._checks.model_checks import growing_error_doubt
from icc_port._checks.rater_checks import find_copies, find_other_units, find_reversed
from icc_port._data.ratings import as_ratings
from icc_port._util.arrays import Floats

COLUMNS: dict[str, Any] = {"subject": "subject", "rater": "rater", "score": "score"}
MEAN, Z = 50.0, NormalDist().inv_cdf(0.975)
Row = dict[str, Any]


@dataclass(frozen=True)
class Setting:
    """The error SD is 1. With replicates the interaction has SD 0.5."""

    n: int
    d: int
    replicates: int = 1
    missing: float = 0.0
    subject_sd: float = 2.0
    rater_sd: float = 1.0
    error_df: float = 0.0  # Errors are t on this many degrees of freedom; 0 for normal.

    def __str__(self) -> str:
        words = [" × ".join(str(x) for x in (self.n, self.d, self.replicates) if x > 1)]
        words += [f"{self.missing:.0%} missing"] * bool(self.missing)
        words += [f"rater SD {self.rater_sd:g}"] * (self.rater_sd != 1)
        words += [f"subject SD {self.subject_sd:g}"] * (self.subject_sd != 2)
        return ", ".join(words + [f"t errors on {self.error_df:g} df"] * bool(self.error_df))

    @property
    def interaction(self) -> float:
        return 0.25 * (self.replicates > 1)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The (subjects, raters, replicates) scores, and the raters' true effects."""
        shape, df = (self.n, self.d, self.replicates), self.error_df
        raters = rng.normal(0, self.rater_sd, self.d)
        table = rng.standard_t(df, shape) * (1 - 2 / df) ** 0.5 if df else rng.normal(size=shape)
        table += rng.normal(MEAN, self.subject_sd, (self.n, 1, 1)) + raters[:, None]
        table += rng.normal(0, self.interaction**0.5, (self.n, self.d, 1))
        return np.where(rng.random(shape) < self.missing, np.nan, table), raters


def _long(table: Floats) -> pd.DataFrame:
    subject, rater, _ = np.indices(table.shape).reshape(3, -1)
    return pd.DataFrame({"subject": subject, "rater": rater, "score": table.ravel()})


def _hits(setting: Setting, rng: np.random.Generator) -> Row:
    table, raters = setting.draw(rng)
    study = icc_port.icc(_long(table), **COLUMNS)
    noise, subject = 1 + setting.interaction, setting.subject_sd**2
    bias, spread = raters[0] - raters[1], (2 * noise) ** 0.5
    limits = study.limits_of_agreement(0, 1)
    measures = {
        "Bias": (limits.bias, bias),
        "Limit": (limits.upper, bias + Z * spread),
        "SD": (limits.sd, spread),
        "Concordance": (study.concordance(0, 1), 2 * subject / (2 * (subject + noise) + bias**2)),
        "CV, consistency": (study["ICC(C,1)"].cv(), noise**0.5 / (MEAN + raters.mean())),
        "CV, agreement": (study["ICC(A,1)"].cv(), (noise + setting.rater_sd**2) ** 0.5 / MEAN),
    }
    hits: Row = {
        name: found.low <= truth <= found.high for name, (found, truth) in measures.items()
    }
    # The columns of raters(), without the cost of its refits.
    own: Any = biases_of(study._data, study._fit).columns(0.05)
    truth = raters - raters.mean()
    hits["Rater's bias"] = ((own["bias_low"] <= truth) & (truth <= own["bias_high"])).mean()
    if setting.replicates > 1:
        own, intra = intra_rater(study._data, 0.05)[0], 1 - 1 / (subject + noise)
        hits["Own ICC"] = ((own["intra_low"] <= intra) & (intra <= own["intra_high"])).mean()
    return hits


def coverage(rng: np.random.Generator, share: float) -> Iterator[Row]:
    for setting in (
        Setting(10, 2),
        Setting(30, 4),
        Setting(200, 3),
        Setting(15, 10),
        Setting(30, 4, rater_sd=0.2),
        Setting(30, 4, missing=0.25),
        Setting(20, 2, 2),
        Setting(20, 3, 3, missing=0.2),
        Setting(100, 3, error_df=5),
        Setting(25, 2, rater_sd=0.3),
        Setting(50, 8, rater_sd=0.1),
    ):
        hits = pd.DataFrame(_hits(setting, rng) for _ in range(round(1000 * share)))
        yield {"Design": str(setting)} | {str(name): round(x.mean(), 2) for name, x in hits.items()}


def _graded(table: Floats) -> Floats:
    """Five grades, each two error SDs wide, with a floor that many scores lie on."""
    return np.clip(np.round(table / 2 + 1), 0, 4) * 2


def offsets(rng: np.random.Generator, share: float) -> Iterator[Row]:
    """The first rater scores one error SD above the others. Each figure is for that rater."""
    shapes: dict[str, Callable[[tuple[int, int]], Floats]] = {
        "normal": lambda size: rng.normal(size=size),
        "exponential": lambda size: rng.exponential(size=size) - 1,
        "lognormal": lambda size: (rng.lognormal(size=size) / np.exp(0.5) - 1) / np.expm1(1) ** 0.5,
    }

    def draw(scores: str, n: int, d: int, error: float) -> Floats:
        shape = shapes.get(scores, shapes["normal"])
        errors = shape((n, d))
        errors[:, 0] = error * errors[:, 0] + 1
        table = 2 * shape((n, 1)) + errors
        return table if scores in shapes else _graded(table)

    for n, d, missing, error in (
        (20, 2, 0, 1),
        (60, 2, 0.2, 1),
        (20, 3, 0, 1),
        (40, 6, 0.3, 1),
        (40, 3, 0.2, 2),
    ):
        design = str(Setting(n, d, missing=missing))
        row = {"Design": design if error == 1 else f"{design}, the rater's error SD {error}"}
        for scores in (*shapes, "five grades"):
            truth = 1 - 1 / d
            if scores not in shapes:
                means = draw(scores, 10**6, d, error).mean(axis=0)
                truth = means[0] - means.mean()
            limits = []
            for _ in range(round(2000 * share)):
                table = np.where(rng.random((n, d)) < missing, np.nan, draw(scores, n, d, error))
                found = offsets_of(as_ratings(table, checked=True)).columns(0.05)
                limits.append((found["offset_low"][0], found["offset_high"][0]))
            low, high = np.array(limits).T
            covered, width = np.mean((low <= truth) & (truth <= high)), np.median(high - low)
            row[scores] = f"{covered:.2f}, {width:.2f}, {np.mean(low > 0):.2f}"
        yield row


def alarms(rng: np.random.Generator, share: float) -> Iterator[Row]:
    for setting in (
        Setting(15, 3, subject_sd=0),
        Setting(15, 10, subject_sd=0.2),
        Setting(15, 4),
        Setting(40, 5, missing=0.3, subject_sd=0.3),
        Setting(40, 5, missing=0.3),
        Setting(100, 30, missing=0.9, subject_sd=0),
    ):
        clean, turned = [], []
        for trial in range(round(10_000 * share)):
            table = setting.draw(rng)[0][..., 0]
            ratings = as_ratings(table)
            clean.append((bool(find_reversed(ratings)), growing_error_doubt(ratings) is not None))
            if trial % 10 == 0 and setting.subject_sd >= 1:
                table[:, 0] *= -1
                turned.append(list(find_reversed(as_ratings(table))) == [0])
        backwards, growth = np.mean(clean, axis=0)
        yield {
            "Design": str(setting),
            "Backwards, falsely": f"{backwards:.2%}",
            "Error grows, falsely": f"{growth:.2%}",
            "Reversed rater found": f"{np.mean(turned):.0%}" if turned else "",
        }


def odd_raters(rng: np.random.Generator, share: float) -> Iterator[Row]:
    """Clean raters differ in error, by SDs of 0.5 to 2, and in slope, by 0.8 to 1.25."""
    for n, d, missing, graded in (
        (10, 3, 0, False),
        (30, 2, 0, False),
        (30, 4, 0.3, False),
        (300, 30, 0.8, False),
        (20, 3, 0, True),
        (200, 5, 0.2, True),
    ):
        found = []
        for _ in range(round(2000 * share)):
            table: Floats = rng.normal(0, 2, (n, 1)) * 1.25 ** rng.uniform(-1, 1, d)
            table += rng.normal(size=d)
            table += rng.normal(size=(n, d)) * 2 ** rng.uniform(-1, 1, d)
            table = _graded(table) + 2 if graded else (table + MEAN).round(1)
            copied, scaled, gaps = table.copy(), table.copy(), rng.random((n, d)) < missing
            copied[:, 0], scaled[:, 0] = table[:, 1], table[:, 0] / 2.54
            clean, *odd = (
                as_ratings(np.where(gaps, np.nan, scores), checked=True)
                for scores in (table, copied, scaled)
            )
            checks = find_copies(clean), find_other_units(clean)
            found.append([*map(bool, (*checks, find_copies(odd[0]), find_other_units(odd[1])))])
        design = str(Setting(n, d, missing=missing))
        names = "Copy, falsely", "Units, falsely", "Copy found", "Inches found"
        yield {"Design": f"{design}, five grades" if graded else design} | {
            name: f"{rate:.2%}" for name, rate in zip(names, np.mean(found, axis=0), strict=True)
        }


def _sparse(rng: np.random.Generator, n: int, d: int) -> icc_port.Study:
    """Three of d raters for each subject."""
    subject = np.arange(n).repeat(3)
    steps = rng.integers(1, d // 3 + 1, (n, 3)).cumsum(axis=1)
    rater = ((rng.integers(d, size=(n, 1)) + steps) % d).ravel()
    score = rng.normal(0, 2, n)[subject] + rng.normal(size=d)[rater]
    score += rng.normal(size=3 * n) * rng.uniform(0.5, 2, d)[rater]
    frame = pd.DataFrame({"subject": subject, "rater": rater, "score": score})
    return icc_port.icc(frame, **COLUMNS)


def approximations(rng: np.random.Generator, share: float) -> Iterator[Row]:
    for role, n, d in ("subjects", 1000, 30), ("raters", 10_000, 100):
        study = _sparse(rng, n, d)
        quick, exact = (getattr(study, role)(exact=flag) for flag in (False, True))
        errors = (quick["icc_without"] - exact["icc_without"])[quick["approximate"]].abs()
        changes = (exact["icc_without"] - exact.attrs["estimate"]).abs()
        yield {
            "Without each of": f"{len(quick):,} {role} ({n:,} × {d})",
            "Approximated": len(errors),
            "Largest error": f"{errors.max():.1g}",
            "Largest true change": f"{changes.max():.1g}",
        }


def speed(rng: np.random.Generator, share: float) -> Iterator[Row]:
    def seconds(work: Callable[[], object]) -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    study = _sparse(rng, 200_000, 500)
    frame = study.ratings
    fit = seconds(lambda: icc_port.icc(frame, **COLUMNS))
    for name in ("raters", "subjects", "pairs"):
        taken = seconds(getattr(study, name))
        yield {"Table": name, "CPU seconds": round(taken, 1), "Times icc()": round(taken / fit, 1)}


def main() -> None:
    parts = {
        part.__name__: part
        for part in (coverage, offsets, alarms, odd_raters, approximations, speed)
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.explaining", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--share", type=float, default=1.0, help="of the full run's studies")
    options = parser.parse_args()
    for name in options.parts or parts:
        rows = pd.DataFrame(parts[name](np.random.default_rng(12), options.share))
        print(rows.to_string(index=False, na_rep=""), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
