"""Designs other than one two-way table: one-way, replicates, changing raters, and a model."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import icc_port
from icc_port._util.arrays import Floats

from .scores import KINDS, Kind, Rng
from .simulated import METHODS, Row, judged

# What is estimated, its true value, and its limits (2, studies) by a method.
Target = tuple[str, float, Callable[[str], Floats]]
SHAPES = "normal", "t on 5 df", "lognormal", "lognormal errors only"
_SUBJECT, _RATER, _CELL, _ERROR = 0.7, 0.1, 0.08, 0.12
# Studies that are fitted one at a time are this many times fewer.
_FEWER = 4


def _effects(kind: Kind, rng: Rng, term: str, variance: float, *shape: int) -> Floats:
    return np.asarray(variance**0.5 * kind.effects(rng, term, *shape))


def _batch(tables: Floats, form: str, method: str) -> Floats:
    found = icc_port.icc_many(tables, form, method=method, progress=False)
    return found[["low", "high"]].to_numpy().T


def _each(coefficients: list[icc_port.Coefficient], method: str) -> Floats:
    return np.array([tuple(c.confidence_interval(method=method)) for c in coefficients]).T


def _sems(coefficients: list[icc_port.Coefficient], method: str) -> Floats:
    found = (c.sem(method=method) for c in coefficients)
    return np.array([(sem.low, sem.high) for sem in found]).T


def _one_way(kind: Kind, rng: Rng, count: int) -> Iterator[Target]:
    tables = kind.tables(rng, np.array([_SUBJECT, 0, 1 - _SUBJECT]), count, 30, 3)
    tables[rng.random(tables.shape) < 0.2] = np.nan
    yield "One-way, 30×3", _SUBJECT, partial(_batch, tables, "ICC(1,1)")


def _replicated(kind: Kind, rng: Rng, count: int) -> Iterator[Target]:
    cells = kind.tables(rng, np.array([_SUBJECT, _RATER, _CELL]), count, 30, 3)
    tables = cells[..., None] + _effects(kind, rng, "error", _ERROR, count, 30, 3, 2)
    tables[rng.random(tables.shape) < 0.2] = np.nan
    yield "Agreement, 30×3×2", _SUBJECT, partial(_batch, tables, "ICC(A,1)")
    yield "Intra-rater, 30×3×2", 1 - _ERROR, partial(_batch, tables, "intra-rater")


def _changing_raters(kind: Kind, rng: Rng, count: int) -> Iterator[Target]:
    n, d, k, error = 40, 10, 3, _CELL + _ERROR
    rated = rng.permuted(np.tile(np.arange(d) < k, (n, 1)), axis=1)
    tables = kind.tables(rng, np.array([_SUBJECT, _RATER, error]), count // _FEWER, n, d)
    studies = [icc_port.icc(table) for table in np.where(rated, tables, np.nan)]
    q = (rated / k).var(axis=0, ddof=1).sum()
    truth = _SUBJECT / (_SUBJECT + q * _RATER + error / k)
    yield "ICC(Q,k), 40 by 3 of 10", truth, partial(_each, [s["ICC(Q,k)"] for s in studies])
    yield "SEM for consistency, the same", error**0.5, partial(_sems, [s["ICC3"] for s in studies])


def _model(kind: Kind, rng: Rng, count: int) -> Iterator[Target]:
    site, patient, visit = np.indices((30, 3, 2)).reshape(3, -1)
    design = pd.DataFrame({"site": site, "patient": patient, "visit": visit})
    coefficients = []
    for _ in range(count // _FEWER):
        y = (
            _effects(kind, rng, "subject", 0.4, 30)[site]
            + _effects(kind, rng, "subject", 0.4, 30, 3)[site, patient]
            + _effects(kind, rng, "error", 0.2, len(design))
        )
        data = design.assign(y=y + visit)[rng.random(len(design)) >= 0.2]
        coefficients.append(icc_port.fit("y ~ visit + (1|site/patient)", data).icc("site"))
    yield "`fit`: 30 sites × 3 patients × 2 visits", 0.4, partial(_each, coefficients)


def other_designs(studies: int, rng: Rng) -> pd.DataFrame:
    rows: list[Row] = []
    for design, name in itertools.product(
        (_one_way, _replicated, _changing_raters, _model), SHAPES
    ):
        for target, truth, limits in design(KINDS[name], rng, studies):
            row: Row = {"scores": target, "setting": name}
            for method in METHODS:
                low, high = limits(method)
                row[method] = judged((low, high), truth)["coverage"]
            rows.append(row)
    return pd.DataFrame(rows)
