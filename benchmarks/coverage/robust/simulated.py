"""The settings that are reported. The method's constants were chosen on others.

Those had 30, 60 and 150 subjects; 2, 3, 4 and 9 raters; and latent ICCs of 0.25, 0.6 and 0.88.
The discount of `compare` was chosen on 30×2, 30×8 and 150×3, with other pairs of ICCs.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import icc_port
from icc_port._fit.anova import replicated_anova
from icc_port._fit.fit import Fit
from icc_port._fit.rater_models import fit_table
from icc_port._fit.ratios import form_ratio
from icc_port._inference.difference import ComparedIcc, correlation_of, difference_limits
from icc_port._inference.variance_limits import noise_limits
from icc_port._util.arrays import Floats, Limits

from .scores import KINDS, NORMAL, Kind, Rng, shares_of

Row = dict[str, Any]
# Subjects, raters and the share of ratings missing.
DESIGNS = (
    (30, 2, 0),
    (30, 5, 0),
    (40, 10, 0),
    (100, 3, 0),
    (300, 6, 0),
    (30, 3, 0.2),
    (80, 5, 0.3),
)
SMALL_DESIGNS = ((10, 3, 0), (15, 2, 0), (20, 5, 0))
ICCS = 0.4, 0.8
# Each form with its ratio of rater to error variance.
FORMS = {"consistency": 0.0, "agreement": 0.5}
# The ends of the range for which `robust` is meant.
EDGE_DESIGNS = ((30, 2, 0.2), (30, 10, 0), (300, 2, 0))
EDGE_ICCS = 0.2, 0.95
EDGE_FORMS = {"consistency": 0.0, "agreement": 3.0}
METHODS = "mls", "robust"


def judged(limits: Limits, truth: float | Floats) -> Row:
    """A study without limits counts as a miss."""
    low, high = limits
    return {
        "coverage": np.mean((low <= truth) & (truth <= high)),
        "width": np.nanmedian(high - low),
        "mean_width": np.nanmean(high - low),
    }


def by_method(tables: Floats, form: str, truth: float) -> Iterator[Row]:
    name = "ICC(A,1)" if form == "agreement" else "ICC(C,1)"
    for method in METHODS:
        found = icc_port.icc_many(tables, name, method=method, progress=False)
        limits = found["low"].to_numpy(), found["high"].to_numpy()
        # Scores that are all equal have no ICC, and are refused.
        varied = (found["status"] != "constant").to_numpy()
        yield {"method": method, **judged((limits[0][varied], limits[1][varied]), truth)}


def true_icc(kind: Kind, shares: Floats, form: str) -> float:
    return float(form_ratio(form, 3).of(kind.components(shares)))


def design_name(n: int, d: int, missing: float) -> str:
    return f"{n}×{d}" + (f", {missing:.0%} missing" if missing else "")


def intervals(
    kinds: dict[str, Kind],
    designs: tuple[tuple[int, int, float], ...],
    studies: int,
    rng: Rng,
    iccs: tuple[float, ...] = ICCS,
    forms: dict[str, float] = FORMS,
) -> pd.DataFrame:
    rows = []
    for name, (n, d, missing), icc, form in itertools.product(kinds, designs, iccs, forms):
        shares = shares_of(icc, forms[form])
        tables = kinds[name].tables(rng, shares, studies * (3 if name == NORMAL else 1), n, d)
        tables[rng.random(tables.shape) < missing] = np.nan
        setting = {"scores": name, "setting": f"{design_name(n, d, missing)}, {form}, {icc}"}
        rows += [
            setting | row for row in by_method(tables, form, true_icc(kinds[name], shares, form))
        ]
    return pd.DataFrame(rows)


def normal_widths(studies: int, rng: Rng) -> pd.DataFrame:
    """The width of `robust` over that of `mls`, for consistency."""
    rows = []
    designs = (30, 2, 0), (30, 2, 0.2), (30, 5, 0), (30, 10, 0), (60, 2, 0), (60, 10, 0)
    for icc, (n, d, missing) in itertools.product((0.2, 0.6, 0.95), designs):
        tables = KINDS[NORMAL].tables(rng, shares_of(icc, 0), studies, n, d)
        tables[rng.random(tables.shape) < missing] = np.nan
        mls, robust = by_method(tables, "consistency", icc)
        ratios = {key: robust[key] / mls[key] for key in ("width", "mean_width")}
        rows.append({"scores": f"ICC {icc}", "setting": design_name(n, d, missing), **ratios})
    return pd.DataFrame(rows)


def fitted(tables: Floats) -> Fit:
    return fit_table(replicated_anova(tables[..., None]), "anova", tables[..., None]).two_way


def measurement_errors(studies: int, rng: Rng) -> pd.DataFrame:
    rows = []
    complete = [design for design in DESIGNS if not design[2]]
    for name, (n, d, _), form in itertools.product(KINDS, complete, FORMS):
        shares, ratio = shares_of(0.7, FORMS[form]), form_ratio(form, 3)
        fit = fitted(KINDS[name].tables(rng, shares, studies, n, d))
        for method in METHODS:
            low, high = np.sqrt(noise_limits(fit, ratio, 0.05, method))
            found = judged((low, high), float(KINDS[name].components(shares) @ ratio.noise) ** 0.5)
            rows.append({"scores": name, "setting": f"{n}×{d}, {form}", "method": method, **found})
    return pd.DataFrame(rows)


# The form; whether the two studies share their subjects, and their raters; and the share of their
# errors that are the same, as when two programs score the same images.
PAIRINGS = {
    "consistency, separate subjects": ("consistency", False, False, 0.0),
    "consistency, same subjects": ("consistency", True, False, 0.0),
    "consistency, same subjects and most errors": ("consistency", True, False, 0.8),
    "agreement, same subjects": ("agreement", True, False, 0.0),
    "agreement, same subjects and raters": ("agreement", True, True, 0.0),
}


def _two_studies(
    kind: Kind, pairing: str, iccs: tuple[float, float], size: tuple[int, int, int], rng: Rng
) -> Iterator[tuple[Fit, float]]:
    (form, same_subjects, same_raters, same_errors), (count, n, d) = PAIRINGS[pairing], size
    subjects = kind.effects(rng, "subject", count, n, 1)
    raters, errors = kind.effects(rng, "rater", count, 1, d), kind.effects(rng, "error", *size)
    for icc in iccs:
        shares = shares_of(icc, FORMS[form])
        yield fitted(kind.scores(shares, subjects, raters, errors)), true_icc(kind, shares, form)
        subjects = subjects if same_subjects else kind.effects(rng, "subject", count, n, 1)
        raters = raters if same_raters else kind.effects(rng, "rater", count, 1, d)
        errors = np.where(rng.random(size) < same_errors, errors, kind.effects(rng, "error", *size))


def differences(studies: int, rng: Rng) -> pd.DataFrame:
    rows = []
    grid = KINDS, PAIRINGS, ((30, 2), (40, 10), (100, 3)), ((0.7, 0.7), (0.85, 0.5), (0.93, 0.8))
    for name, pairing, (n, d), iccs in itertools.product(*grid):
        form, paired, *_ = PAIRINGS[pairing]
        pair = list(_two_studies(KINDS[name], pairing, iccs, (studies, n, d), rng))
        for method in METHODS:
            one, other = (ComparedIcc(fit, form_ratio(form, 3), 1, method) for fit, _ in pair)
            correlation = correlation_of(one, other, np.arange(n)) if paired else None
            found = judged(
                difference_limits(one, other, 0.05, correlation), pair[0][1] - pair[1][1]
            )
            setting = f"{n}×{d}, {pairing}, {iccs[0]} and {iccs[1]}"
            rows.append({"scores": name, "setting": setting, "method": method, **found})
    return pd.DataFrame(rows)


def doubts(studies: int, rng: Rng) -> pd.DataFrame:
    """The share of tables that raise a doubt about their shape; for normal ones, any doubt too."""
    rows = []
    names = NORMAL, "t on 5 df", "exponential", "lognormal", "five points, 73% at the top"
    for name, (n, d) in itertools.product(names, ((15, 2), (30, 2), (30, 5), (100, 3))):
        count = studies if name == NORMAL else studies // 5
        tables = KINDS[name].tables(rng, shares_of(0.7, 0.5), count, n, d)
        found = [{doubt.kind for doubt in icc_port.icc(x).doubts} for x in tables if np.ptp(x)]
        shares = {name: np.mean([bool(each & {"not_normal", "one_subject"}) for each in found])}
        if name == NORMAL:
            shares["normal, a doubt of any kind"] = np.mean(list(map(bool, found)))
        rows += [{"scores": k, "setting": f"{n}×{d}", "share": v} for k, v in shares.items()]
    return pd.DataFrame(rows)
