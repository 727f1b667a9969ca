"""The robust intervals against base-R code that refits; `compare` against compicc and cocron."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..data.draws import Draws
from ..oracles import Oracle
from ..tolerances import ABSOLUTE, AFTER_REML, CLOSED_FORM, Tolerance, Unit
from . import selections as on
from .calls import limits, study

Scores = np.ndarray[tuple[int, ...], np.dtype[np.float64]]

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
    """Skewed effects, or raters of uneven slope, by the label. Later raters are less precise."""
    name = f"{label}_{n}x{d}x{m}" + ("_gaps" if missing else "")
    draws = Draws(name)

    def effects(*shape: int) -> Scores:
        drawn = draws.normal(math.prod(shape))
        return np.reshape([math.exp(0.75 * z) if label == "skewed" else z for z in drawn], shape)

    errors = effects(n, m, d) * np.where(np.arange(d) < d / 2, 1, 1.15)
    slopes = np.linspace(0.8, 3.5, d) if label == "uneven" else 1.5
    scores = slopes * effects(n, 1, 1) + 0.6 * effects(d) + errors + effects(n, 1, d) * (m > 1)
    return _with_gaps(name, scores, draws, missing)


def _coarse(differing: int, n: int, d: int, m: int = 1, missing: float = 0.0) -> Dataset:
    """A five-point scale. The first subjects have a rating off by a step, and the third by two."""
    name = f"coarse_{differing}_of_{n}x{d}x{m}" + ("_gaps" if missing else "")
    draws = Draws(name)
    scores = np.zeros((n, m, d)) + [[[1 + int(5 * draws.uniform() ** 2)]] for _ in range(n)]
    for i in range(differing):
        steps = 2 if i == 2 else 1
        scores[i, 0, i * m % d] += steps if scores[i, 0, 0] <= 3 else -steps
    return _with_gaps(name, scores, draws, missing)


def _with_gaps(name: str, scores: Scores, draws: Draws, missing: float) -> Dataset:
    """From scores by subject, replicate and rater. Each row keeps at least one."""
    _, m, d = scores.shape
    rows = [
        [
            round(y, 3) if j == i % d or draws.uniform() >= missing else None
            for j, y in enumerate(row)
        ]
        for i, row in enumerate(scores.reshape(-1, d).tolist())
    ]
    return Dataset.table(name, rows, m)


def _own_tables() -> Iterator[Dataset]:
    for n, d, m in (8, 3, 1), (30, 2, 1), (20, 6, 1), (25, 10, 1), (120, 4, 1), (15, 4, 2):
        yield _table("skewed", n, d, m)
    yield _table("skewed", 40, 4, missing=0.2)
    yield _table("skewed", 15, 3, 2, missing=0.2)
    yield _table("skewed", 25, 2, missing=0.2)
    for n, d, m in (24, 6, 1), (12, 4, 2):
        yield _table("uneven", n, d, m)
        yield _table("uneven", n, d, m, missing=0.25)
    for shape in (0, 30, 2), (1, 40, 2), (4, 24, 3), (7, 24, 2), (1, 70, 2), (2, 12, 3, 2):
        yield _coarse(*shape)
    yield _coarse(3, 24, 3, missing=0.2)
    yield _coarse(3, 14, 2, 2, missing=0.15)
    yield Dataset.table(
        "coarse_one_rater_a_step_up", (_coarse(4, 24, 3).matrix + np.eye(3)[1]).tolist()
    )
    slips = np.outer(np.arange(24) < 5, [0, 0, 1]) * (-1) ** np.arange(24)[:, None]
    yield Dataset.table("coarse_one_rater_slips", (_coarse(0, 24, 3).matrix + slips).tolist())
    apart = np.equal.outer(np.arange(24) < 10, np.arange(4) < 2)
    scores = _table("skewed", 24, 4).matrix + np.array([0, 0, 2, 2])
    yield Dataset.table("two_pairs_apart_gaps", np.where(apart, scores, np.array(None)).tolist())


def _normal_tables() -> Iterator[Dataset]:
    return (_table("normal", n, d) for n, d in ((60, 4), (100, 6), (200, 4)))


def _long_tests() -> Iterator[Dataset]:
    return (_table("normal", n, d) for n, d in ((60, 80), (100, 60)))


OWN_ROBUST = Oracle(
    "own_r_robust",
    ("lme4",),
    "our own base-R robust intervals, with a refit for each subject",
    third_party=False,
    recipe=_own_tables,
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
        (
            "one-way",
            "ICC1",
            0.05,
            "refitted_table(long, one_way_anova), 0.05",
            lambda data: balanced(data) or data.name in _KINDS["near-perfect"],
        ),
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


_PSI = (0.5, 3.0)
# The arguments that R's `robust_interval` and `robust_sem` take for each form and method.
_ARGUMENTS = {
    ("ICC2", "robust"): "",
    ("ICC2", "robust_fixed"): ", fixed = TRUE",
    ("ICC3", "robust"): ', total = c("subject", "rater:subject", "residual")',
    ("intra-rater", "robust"): ', c("subject", "rater", "rater:subject")',
}
_KINDS = {
    "complete": ("skewed_8x3x1", "skewed_30x2x1", "uneven_24x6x1", "shrout_fleiss"),
    "missing ratings": ("skewed_25x2x1_gaps", "skewed_40x4x1_gaps", "uneven_24x6x1_gaps"),
    "raters with no subject in common": ("two_pairs_apart_gaps",),
    "with replicates": ("skewed_15x4x2", "uneven_12x4x2"),
    "with replicates and gaps": ("skewed_15x3x2_gaps", "uneven_12x4x2_gaps"),
    "near-perfect": (
        *("coarse_0_of_30x2x1", "coarse_1_of_40x2x1", "coarse_1_of_70x2x1"),
        *("coarse_4_of_24x3x1", "coarse_7_of_24x2x1"),
        *("coarse_one_rater_a_step_up", "coarse_one_rater_slips"),
    ),
    "near-perfect, with gaps": ("coarse_3_of_24x3x1_gaps",),
    "near-perfect, with replicates": ("coarse_2_of_12x3x2",),
    "near-perfect, with replicates and gaps": ("coarse_3_of_14x2x2_gaps",),
}
# Each p-value is a search over R's limits, so few tables have one. One null is above the estimate.
_NULLS = (
    ("skewed_30x2x1", 0.3),
    ("uneven_24x6x1", 0.9),
    ("uneven_24x6x1_gaps", 0.3),
    ("uneven_12x4x2", 0.08),
    ("skewed_15x3x2_gaps", 0.05),
    ("coarse_1_of_40x2x1", 0.8),
)


def _options(method: str) -> dict[str, Any]:
    return {"method": method, "psi": _PSI if method == "robust_trained" else None}


def _interval(form: str, method: str, data: Dataset) -> Values:
    return limits(study(data)[form].confidence_interval(0.9, **_options(method)))


def _sem(form: str, method: str, data: Dataset) -> Values:
    return limits(study(data)[form].sem(0.9, **_options(method)))


def _pvalue(form: str, method: str, null: float, data: Dataset) -> Values:
    return {"pvalue": study(data)[form].test(null, **_options(method)).pvalue}


def _scopes(kind: str) -> Iterator[Comparison]:
    """The limits, the SEM's limits and the p-value of each method on one kind of table."""
    tables, gaps = on.named(*_KINDS[kind]), _KINDS[kind][0].endswith("_gaps")
    compare = partial(Comparison, oracle=OWN_ROBUST, tolerance=AFTER_REML if gaps else CLOSED_FORM)
    calls = {
        key: (f"robust_interval(study{rest})", f"robust_sem(study, 0.1{rest})")
        for key, rest in _ARGUMENTS.items()
    }
    calls["ICC2", "robust_trained"] = (
        f"robust_trained_interval(study, c{_PSI})",
        f"robust_trained_sem(study, 0.1, c{_PSI}, x, two_way_fit)",
    )
    for (form, method), (interval, sem) in calls.items():
        if form == "intra-rater" and "replicates" not in kind:
            continue
        case = partial(compare, on=tables)
        yield case(
            kind, r=f"{interval}(0.1)", python=partial(_interval, form, method), method=method
        )
        yield case(f'`sem(method="{method}")`', r=sem, python=partial(_sem, form, method))
        if form == "ICC2":
            for name, null in _NULLS:
                if name in _KINDS[kind]:
                    r = f"implied_p({interval}, {null})"
                    python = partial(_pvalue, form, method, null)
                    yield compare(
                        f'`test(method="{method}")`', r=r, python=python, on=on.named(name)
                    )
    if not kind.startswith("near-perfect"):
        r = "fixed_raters_sem(fixed_table_strata(long, x, two_way_fit), 0.1)"
        python = partial(_sem, "ICC2", "fixed_raters")
        yield compare('`sem(method="fixed_raters")`', r=r, python=python, on=tables)


def _halves(
    data: Dataset, form: str, method: str, *, paired: bool, level: float = 0.95
) -> icc_port.Comparison:
    """Of the raters if paired, and of the subjects if not."""
    one, other = (icc_port.icc(half)[form] for half in np.split(data.matrix, 2, axis=int(paired)))
    return icc_port.compare(one, other, paired=paired, confidence_level=level, method=method)


def _paired(method: str, data: Dataset) -> Values:
    found = _halves(data, "ICC2", method, paired=True)
    return {"low": found.low, "high": found.high, "correlation": found.correlation}


def _separate(level: float, data: Dataset) -> Values:
    found = _halves(data, "ICC2", "satterthwaite", paired=False, level=level)
    return {"low": found.low, "high": found.high}


def _alphas(data: Dataset) -> Values:
    found = _halves(data, "ICC3k", "exact", paired=False)
    return {"estimate": found.estimate, "pvalue": found.pvalue}


def comparisons() -> Iterator[Comparison]:
    yield from _robust()
    for kind in _KINDS:
        yield from _scopes(kind)
    even = on.named("skewed_20x6x1", "skewed_25x10x1", "skewed_120x4x1")
    for method, rest in ("robust", ""), ("robust_fixed", ", fixed = TRUE"):
        r, python = f"paired_halves(long, 0.05{rest})", partial(_paired, method)
        yield Comparison(f"`compare`: paired, `{method}`", OWN_ROBUST, r, python, even, LARGE_DF)
    for level in 0.95, 0.8:
        r = f"compicc_halves(x, {level})"
        yield Comparison("`compare`: separate", COMPICC, r, partial(_separate, level), _normal)
    yield Comparison(
        "`compare`: ICC(C,k)", COCRON, "cocron_halves(x)", _alphas, _normal, OTHER_TEST
    )
