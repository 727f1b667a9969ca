"""Agreement of these raters, of trained raters and of raters in general.

The constants were chosen on 16, 25, 45, 60, 120, 150, 400 and 600 subjects, with other ICCs,
raters' levels and seeds.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import icc_port
from icc_port._fit.leave_one_out import Units
from icc_port._fit.ratios import form_ratio
from icc_port._inference import methods as table
from icc_port._inference.difference import ComparedIcc, correlation_of, difference_limits
from icc_port._inference.variance_limits import noise_limits
from icc_port._util.arrays import Floats

from .scores import KINDS, NORMAL, UNSEEN, Kind, Rng, shares_of
from .simulated import DESIGNS, Row, design_name, fitted, judged

AGREEMENT = form_ratio("agreement", 3)
_FIXED_DESIGNS = (15, 2, 0), (15, 3, 0.15), (20, 5, 0), *DESIGNS
# Fixed raters have no distribution.
_FIXED_KINDS = {name: kind for name, kind in (KINDS | UNSEEN).items() if kind.rater == "normal"}


def _levels(raters: int) -> Floats:
    """Fixed effects of variance 1, with one rater well above the others."""
    levels = np.arange(raters) ** 2.0
    return np.asarray((levels - levels.mean()) / levels.std(ddof=1))


def _fixed_tables(kind: Kind, shares: Floats, subjects: Floats, raters: int, rng: Rng) -> Floats:
    errors = kind.effects(rng, "error", *subjects.shape[:2], raters)
    return kind.scores(shares, subjects, _levels(raters), errors)


def _judged_batch(tables: Floats, method: str, truth: float, form: str = "ICC(A,1)") -> Row:
    found = icc_port.icc_many(tables, form, method=method, progress=False)
    found = found[found["status"] != "constant"]
    low, high = found["low"].to_numpy(), found["high"].to_numpy()
    return judged((low, high), truth) | {"low": np.nanmedian(low), "high": np.nanmedian(high)}


def fixed_raters(studies: int, rng: Rng) -> pd.DataFrame:
    rows = []
    grid = _FIXED_KINDS.items(), _FIXED_DESIGNS, ((0.4, 0.5), (0.8, 0), (0.9, 1))
    for (name, kind), (n, d, missing), (icc, psi) in itertools.product(*grid):
        shares = shares_of(icc, psi)
        tables = _fixed_tables(kind, shares, kind.effects(rng, "subject", studies, n, 1), d, rng)
        tables[rng.random(tables.shape) < missing] = np.nan
        truth = float(AGREEMENT.of(kind.fixed_components(shares, _levels(d))))
        setting = {"scores": name, "setting": f"{design_name(n, d, missing)}, {icc}"}
        for method in "satterthwaite", "robust_fixed":
            rows.append(setting | {"method": method} | _judged_batch(tables, method, truth))
    return pd.DataFrame(rows)


def two_raters(studies: int, rng: Rng) -> pd.DataFrame:
    """What each scope says of normal scores with an ICC of 0.9."""
    rows, kind = [], KINDS[NORMAL]
    methods = "robust_fixed", "fixed_raters", "robust_trained", "robust"
    for n, psi in itertools.product((30, 100, 1000), (0, 1)):
        subjects = kind.effects(rng, "subject", studies, n, 1)
        tables = _fixed_tables(kind, shares_of(0.9, psi), subjects, 2, rng)
        rows += [
            {"scores": f"{n} subjects, ψ {psi}", "setting": f"`{method}`"}
            | _judged_batch(tables, method, 0.9)
            for method in methods
        ]
    return pd.DataFrame(rows)


def trained_raters(studies: int, rng: Rng) -> pd.DataFrame:
    """With ψ known, which is the hardest case: any wider range can only cover more."""
    rows = []
    grid = KINDS.items(), ((20, 2), (30, 5), (100, 3)), (0.4, 0.8)
    for (name, kind), (n, d), icc in itertools.product(*grid):
        shares = shares_of(icc, 0.5)
        tables, components = kind.tables(rng, shares, studies, n, d), kind.components(shares)
        fit, psi = fitted(tables[np.ptp(tables, axis=(1, 2)) > 0]), components[1] / components[2]
        for method in "trained_raters", "robust_trained":
            limits = table.method_limits(method, fit, AGREEMENT, 0.05, (psi, psi))
            found = judged(table.averaged_limits(limits, 1), float(AGREEMENT.of(components)))
            rows.append({"scores": name, "setting": f"{n}×{d}, {icc}", "method": method, **found})
    return pd.DataFrame(rows)


def fixed_errors(studies: int, rng: Rng) -> pd.DataFrame:
    rows = []
    grid = KINDS.items(), ((15, 2), (30, 2), (30, 5), (100, 3)), (0, 1)
    for (name, kind), (n, d), psi in itertools.product(*grid):
        shares = shares_of(0.7, psi)
        tables = _fixed_tables(kind, shares, kind.effects(rng, "subject", studies, n, 1), d, rng)
        fit = fitted(tables[np.ptp(tables, axis=(1, 2)) > 0])
        truth = float(kind.fixed_components(shares, _levels(d)) @ AGREEMENT.noise) ** 0.5
        for method in "fixed_raters", "robust_fixed":
            low, high = np.sqrt(noise_limits(fit, AGREEMENT, 0.05, method))
            setting = {"scores": name, "setting": f"{n}×{d}, ψ {psi}", "method": method}
            rows.append(setting | judged((low, high), truth))
    return pd.DataFrame(rows)


def fixed_differences(studies: int, rng: Rng) -> pd.DataFrame:
    """The same 50 subjects and 2 raters, at a latent agreement of 0.9 and then of 0.7."""
    rows = []
    for (name, kind), psi in itertools.product(KINDS.items(), (0, 0.25, 1)):
        subjects, both = kind.effects(rng, "subject", studies, 50, 1), []
        for icc in 0.9, 0.7:
            shares = shares_of(icc, psi)
            fit = fitted(_fixed_tables(kind, shares, subjects, 2, rng))
            truth = float(AGREEMENT.of(kind.fixed_components(shares, _levels(2))))
            both.append((ComparedIcc(fit, AGREEMENT, 1, "robust_fixed"), truth))
        (first, larger), (second, smaller) = both
        limits = difference_limits(
            first, second, 0.05, correlation_of(first, second, np.arange(50))
        )
        found = judged(limits, larger - smaller) | {"power": np.mean(limits[0] > 0)}
        rows.append({"scores": name, "setting": f"ψ {psi}", **found})
    return pd.DataFrame(rows)


def _with_and_without(tables: Floats, truth: float) -> Row:
    """`robust`, and beside it the same without the jackknife over raters."""
    fit, plain = fitted(tables), fitted(tables)
    assert plain.units is not None
    plain = replace(plain, units=Units(plain.units.leave_out, lambda *weights: np.zeros(())))
    found, before = (
        judged(table.method_limits("robust", f, AGREEMENT, 0.05), truth) for f in (fit, plain)
    )
    ratios = {f"{key}_ratio": found[key] / before[key] for key in ("width", "mean_width")}
    return found | ratios | {"without": before["coverage"]}


def raters_in_general(studies: int, rng: Rng) -> pd.DataFrame:
    """Each rater has a slope of their own, and an error SD whose logarithm is normal."""
    rows = []
    spreads = {"alike": (0, 0), "slopes ±0.15, errors ±25%": (0.15, 0.25)}
    spreads["slopes ±0.3, errors ±50%"] = 0.3, 0.5
    grid = spreads.items(), (0.4, 0.8), (30, 100, 300), (3, 5, 10)
    for (name, (of_slopes, of_errors)), icc, n, d in itertools.product(*grid):
        subject, rater, error = np.sqrt(shares_of(icc, 0.25))
        slopes, levels, logs = rng.normal(size=(3, studies, 1, d))
        tables = subject * rng.normal(size=(studies, n, 1)) * (1 + of_slopes * slopes)
        errors = np.exp(of_errors * logs - of_errors**2) * rng.normal(size=tables.shape)
        found = _with_and_without(
            tables + rater * levels + error * errors, icc / (1 + icc * of_slopes**2)
        )
        rows.append({"scores": f"{name}; ICC {icc}", "setting": f"{n}×{d}", **found})
    return pd.DataFrame(rows)


def _agreement_in(populations: Floats) -> Floats:
    """Of (..., subjects, raters) tables, each a whole population of subjects."""
    means, d = populations.mean(axis=-2), populations.shape[-1]
    variance = populations.var(axis=-2).mean(axis=-1)
    covariance = (d * populations.mean(axis=-1).var(axis=-1) - variance) / (d - 1)
    return np.asarray(covariance / (variance + means.var(axis=-1, ddof=1)))


def panels(paths: Sequence[Path], studies: int, rng: Rng) -> Iterator[Row]:
    """Studies drawn from real panels: subjects with replacement, and raters without."""
    for path in paths:
        panel = pd.read_csv(path).pivot_table("score", "subject", "rater").dropna().to_numpy()
        for n, d in itertools.product((30, 100, 300), (2, 3, 5)):
            raters = rng.random((studies, panel.shape[1])).argsort(axis=1)[:, :d]
            tables = panel[rng.integers(len(panel), size=(studies, n, 1)), raters[:, None]]
            these = _agreement_in(panel[:, raters].swapaxes(0, 1))
            fixed = judged(
                table.method_limits("robust_fixed", fitted(tables), AGREEMENT, 0.05), these
            )
            yield (
                {"scores": path.stem, "setting": f"{n}×{d}"}
                | _with_and_without(tables, float(_agreement_in(panel)))
                | {f"fixed_{key}": value for key, value in fixed.items()}
            )


# The chance of each wrong grade, by its distance from the right one, up to a factor.
_SLIPS = {
    "by one grade": lambda distance: distance == 1,
    "by one, or a fifth by two": lambda distance: (distance == 1) + 0.25 * (distance == 2),
    "to any grade": lambda distance: distance > 0,
}


def near_perfect(studies: int, rng: Rng) -> pd.DataFrame:
    """Each rating is the subject's true grade, but for a slip now and then."""
    rows = []
    designs = (20, 2), (40, 2), (40, 3), (100, 2), (200, 2)
    for count, (name, slips) in itertools.product((2, 3, 5, 10), _SLIPS.items()):
        grades = np.arange(count)
        wrong = 1.0 * slips(np.abs(grades[:, None] - grades))
        for (n, d), rate in itertools.product(designs, (0.002, 0.01, 0.025, 0.06)):
            chances = (1 - rate) * np.eye(count) + rate * wrong / wrong.sum(axis=1, keepdims=True)
            means = chances @ grades
            truth = means.var() / ((chances @ grades**2).mean() - means.mean() ** 2)
            below = chances.cumsum(axis=1)[rng.integers(count, size=(studies, n, 1))]
            tables = 1.0 * (rng.random((studies, n, d, 1)) > below).sum(axis=-1)
            for method, form in ("robust", "ICC3"), ("robust", "ICC2"), ("robust_fixed", "ICC2"):
                found = _judged_batch(tables, method, truth, form)
                rows.append({"scores": f"{count} grades", "setting": f"Slips {name}", **found})
    return pd.DataFrame(rows)
