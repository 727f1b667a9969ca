"""Decision studies, against gtheory, psych and our own intervals."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import icc_port

from ..bridge import Values
from ..cases import Comparison, KnownDifference
from ..data.dataset import Dataset
from ..data.designs import facet_designs
from ..oracles import Oracle
from ..tolerances import AFTER_REML, MIXED, Tolerance
from . import selections as on
from .calls import model

GTHEORY = Oracle("gtheory", ("gtheory", "lme4"), "`gtheory::dstudy`", recipe=facet_designs)
MLR = Oracle("psych_mlr", ("psych", "nlme", "lme4"), "`psych::mlr`", recipe=facet_designs)
OWN = Oracle(
    "own_r_decision",
    ("lme4",),
    "our own decision-study limits on lme4's fits",
    third_party=False,
    recipe=facet_designs,
)
UNTIGHTENED = Tolerance(
    "default lmer or lme",
    1e-3,
    MIXED,
    "gtheory calls `lmer`, and `mlr` calls `lme`, with default settings that stop short of the "
    "minimum. The same studies meet the tighter tolerance against a converged lme4.",
)

_FIELDS = ("g", "phi", "universe_variance", "relative_sem", "absolute_sem")
_CROSSED = on.named("facets_crossed", "facets_gaps")
# For 2 items at each of 5 times: the options, the signal, and the terms of G and those Phi adds.
_BY_HAND: dict[str, tuple[dict[str, Any], str, str, str]] = {
    "random facets": (
        {},
        '"person"',
        "person = 1, `item:person` = 2, `person:time` = 5, residual = 10",
        "item = 2, time = 5, `item:time` = 10",
    ),
    "a fixed facet": (
        {"fixed": "item"},
        'c("person", "item:person")',
        "person = 1, `item:person` = 2, `person:time` = 5, residual = 10",
        "time = 5, `item:time` = 10",
    ),
    "a facet to be nested": (
        {"nested": {"item": "person"}},
        '"person"',
        "person = 1, item = 2, `item:person` = 2, `person:time` = 5, `item:time` = 10, "
        "residual = 10",
        "time = 5",
    ),
}


def _row(fit: icc_port.VarianceComponents, counts: dict[str, int], **options: Any) -> Values:
    table = fit.decision_study("person", counts, **options)
    return {str(name): float(value) for name, value in table.iloc[0].items()}


def _estimates(item: int, time: int, data: Dataset) -> Values:
    row = _row(model(data), {"item": item, "time": time})
    return {field: row[field] for field in _FIELDS}


def _with_limits(options: dict[str, Any], data: Dataset) -> Values:
    row = _row(model(data), {"item": 2, "time": 5}, **options)
    ends = {"estimate": "", "low": "_low", "high": "_high"}
    return {f"{name}.{end}": row[name + own] for name in ("g", "phi") for end, own in ends.items()}


def _items_fixed(fit: icc_port.VarianceComponents, times: int) -> float:
    return _row(fit, {"item": 4, "time": times}, fixed="item")["phi"]


def _as_mlr(data: Dataset) -> Values:
    fit = model(data)
    kept = fit.components.index.drop("item:time")
    without = icc_port.from_components(fit.components[kept], fit.covariance.loc[kept, kept])
    nested = icc_port.fit("y ~ (1|person/time)", data.frame)
    return {
        "R1R": _items_fixed(without, 1),
        "RkR": _items_fixed(without, 3),
        "RkRn": _row(nested, {"time": 3, "residual": 4})["g"],
    }


def comparisons() -> Iterator[Comparison]:
    for item, time in (1, 1), (2, 5):
        yield Comparison(
            f"`decision_study`, {item} by {time}",
            GTHEORY,
            f"gtheory_fields(formula, d, c(item = {item}, time = {time}))",
            partial(_estimates, item, time),
            on.named("facets_crossed", "facets_gaps", "facets_nested"),
            UNTIGHTENED,
        )
    yield Comparison(
        "`decision_study`, with fixed items and with nested times",
        MLR,
        "mlr_fields(d)",
        _as_mlr,
        on.named("facets_crossed"),
        UNTIGHTENED,
    )
    for title, (options, signal, relative, absolute) in _BY_HAND.items():
        r = (
            f"c(g = averaged_limits(fit, {signal}, c({relative})), "
            f"phi = averaged_limits(fit, {signal}, c({relative}, {absolute})))"
        )
        python = partial(_with_limits, options)
        yield Comparison(f"`decision_study`: limits, {title}", OWN, r, python, _CROSSED, AFTER_REML)


def known_differences() -> Iterator[KnownDifference]:
    phi = (
        'averaged_limits(fit, c("person", "item:person"), c(person = 1, `item:person` = 4, '
        'time = 3, `person:time` = 3, residual = 12{}))["estimate"]'
    )
    yield KnownDifference(
        "`mlr` leaves the item by time variance out of the error",
        MLR,
        "With items fixed and times random, that term moves every score, so `decision_study` "
        "counts it in Phi.",
        "facets_crossed",
        "`RkR`, against Phi with fixed items",
        theirs='mlr_fields(d)["RkR"]',
        from_cause=phi.format(""),
        right=phi.format(", `item:time` = 12"),
        python=lambda data: _items_fixed(model(data), 3),
        tolerance=AFTER_REML,
    )
