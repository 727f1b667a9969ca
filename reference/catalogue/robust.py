"""The robust interval against base-R code that refits; `compare` against compicc and cocron."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..data.draws import Draws
from ..oracles import Oracle
from ..tolerances import ABSOLUTE, AFTER_REML, Tolerance, Unit
from . import selections as on
from .calls import limits, study

ONE_STEP = Tolerance(
    "one Newton step",
    0.1,
    Unit("share of the interval's width", lambda field, values: values["high"] - values["low"]),
    "The library takes one Newton step where R refits without each subject. That is right to "
    "first order: a property test shows its error vanish as subjects are added. The limit is "
    "empirical. In 138 other lognormal tables of 20 to 320 subjects, refits moved a limit by at "
    "most 0.09 of the width. The step itself is held to the tolerance after REML.",
)
LARGE_DF = Tolerance(
    "quantiles at 1e9 df",
    1e-6,
    ABSOLUTE,
    "Above 4e5 degrees of freedom R's `qf` returns its chi-square limit.",
)
OTHER_TEST = Tolerance(
    "another test",
    0.01,
    ABSOLUTE,
    "cocron's p-value is from Feldt's F test, which leaves out the uncertainty of the error mean "
    "squares. With these 60 or more raters that is under 1% of the standard error.",
)


def _table(label: str, n: int, d: int, m: int = 1, missing: float = 0.0) -> Dataset:
    """Skewed effects if the label says so. The later half of the raters are less precise."""
    name = f"{label}_{n}x{d}x{m}" + ("_gaps" if missing else "")
    draws = Draws(name)

    def effects(*shape: int) -> np.ndarray[tuple[int, ...], np.dtype[np.float64]]:
        drawn = draws.normal(math.prod(shape))
        return np.reshape([math.exp(0.75 * z) if label == "skewed" else z for z in drawn], shape)

    errors = effects(n, m, d) * np.where(np.arange(d) < d / 2, 1, 1.15)
    scores = 1.5 * effects(n, 1, 1) + 0.6 * effects(d) + errors + effects(n, 1, d) * (m > 1)
    rows = [
        [
            round(y, 3) if j == i % d or draws.uniform() >= missing else None
            for j, y in enumerate(row)
        ]
        for i, row in enumerate(scores.reshape(-1, d).tolist())
    ]
    return Dataset.table(name, rows, m)


def _skewed_tables() -> Iterator[Dataset]:
    for n, d, m in (8, 3, 1), (30, 2, 1), (20, 6, 1), (25, 10, 1), (120, 4, 1), (15, 4, 2):
        yield _table("skewed", n, d, m)
    yield _table("skewed", 40, 4, missing=0.2)
    yield _table("skewed", 15, 3, 2, missing=0.2)


def _normal_tables() -> Iterator[Dataset]:
    return (_table("normal", n, d) for n, d in ((60, 4), (100, 6), (200, 4)))


def _long_tests() -> Iterator[Dataset]:
    return (_table("normal", n, d) for n, d in ((60, 80), (100, 60)))


OWN_ROBUST = Oracle(
    "own_r_robust",
    ("lme4",),
    "our own base-R robust interval, with a refit for each subject",
    third_party=False,
    recipe=_skewed_tables,
)
COMPICC = Oracle("compicc", ("compicc", "irr"), "`compicc::indep_ci`", recipe=_normal_tables)
COCRON = Oracle("cocron", ("cocron",), "`cocron.two.coefficients`", recipe=_long_tests)
_CONSISTENCY = 'total = setdiff(colnames(anova_strata(long)$A), "rater")'


def _skewed(selection: on.Selection) -> on.Selection:
    return lambda data: data.name.startswith("skewed_") and selection(data)


def _normal(data: Dataset) -> bool:
    return data.name.startswith("normal_")


def _limits(form: str, alpha: float, data: Dataset) -> Values:
    return limits(study(data)[form].confidence_interval(1 - alpha, "robust"))


def _robust() -> Iterator[Comparison]:
    def balanced(data: Dataset) -> bool:
        return _skewed(on.balanced)(data) or data.name in ("shrout_fleiss", "ties_20x4")

    compare = partial(Comparison, oracle=OWN_ROBUST, method="robust")
    for subject, form, alpha, r, selection in (
        ("agreement", "ICC2", 0.05, "refitted_table(long), 0.05", balanced),
        ("agreement", "ICC2", 0.2, "refitted_table(long), 0.2", balanced),
        ("consistency", "ICC3", 0.05, f"refitted_table(long), 0.05, {_CONSISTENCY}", balanced),
        ("one-way", "ICC1", 0.05, "refitted_table(long, one_way_anova), 0.05", balanced),
        (
            "intra-rater",
            "intra-rater",
            0.05,
            'refitted_table(long), 0.05, c("subject", "rater", "rater:subject")',
            _skewed(on.balanced_replicated),
        ),
    ):
        python = partial(_limits, form, alpha)
        yield compare(subject, r=f"robust_limits({r})", python=python, on=selection)
    for subject, moves, selection, tolerance in (
        ("missing ratings", "by_one_step", on.unbalanced, AFTER_REML),
        ("missing ratings, refitted", "by_lmer_refits", on.incomplete, ONE_STEP),
    ):
        yield compare(
            subject,
            r=f"robust_limits(jackknifed_gaps(long, {moves}), 0.05)",
            python=partial(_limits, "ICC2", 0.05),
            on=_skewed(selection),
            tolerance=tolerance,
        )
    yield Comparison(
        '`sem(method="robust")`',
        OWN_ROBUST,
        "robust_sem(refitted_table(long), 0.05)",
        lambda data: limits(study(data)["ICC2"].sem(method="robust")),
        balanced,
    )


def _halves(
    data: Dataset, form: str, method: str, *, paired: bool, level: float = 0.95
) -> icc_port.Comparison:
    """Of the raters if paired, and of the subjects if not."""
    one, other = (icc_port.icc(half)[form] for half in np.split(data.matrix, 2, axis=int(paired)))
    return icc_port.compare(one, other, paired=paired, confidence_level=level, method=method)


def _paired(data: Dataset) -> Values:
    found = _halves(data, "ICC2", "robust", paired=True)
    return {"low": found.low, "high": found.high, "correlation": found.correlation}


def _separate(level: float, data: Dataset) -> Values:
    found = _halves(data, "ICC2", "satterthwaite", paired=False, level=level)
    return {"low": found.low, "high": found.high}


def _alphas(data: Dataset) -> Values:
    found = _halves(data, "ICC3k", "exact", paired=False)
    return {"estimate": found.estimate, "pvalue": found.pvalue}


def comparisons() -> Iterator[Comparison]:
    yield from _robust()
    even = on.named("skewed_20x6x1", "skewed_25x10x1", "skewed_120x4x1")
    yield Comparison(
        "`compare`: paired", OWN_ROBUST, "paired_halves(long, 0.05)", _paired, even, LARGE_DF
    )
    for level in 0.95, 0.8:
        r = f"compicc_halves(x, {level})"
        yield Comparison("`compare`: separate", COMPICC, r, partial(_separate, level), _normal)
    yield Comparison(
        "`compare`: ICC(C,k)", COCRON, "cocron_halves(x)", _alphas, _normal, OTHER_TEST
    )
