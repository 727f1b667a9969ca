"""REML fits beside lme4 and mixedlm."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import pandas as pd

import icc_port

from . import designs
from .measure import Row, cost, memory, peak_megabytes, seconds, speed_up

# Each peer runs with its defaults, which stop earlier than icc_port does.
_SAME_CRITERION = 0.05


def _r(code: str) -> Any:
    from rpy2 import robjects

    return robjects.r(code)


def _as_r_frame(data: pd.DataFrame) -> Any:
    """Labels become factors here, so that lme4 is timed on the fit alone."""
    from rpy2 import robjects

    columns = {
        name: robjects.FloatVector(column)
        if name == "y"
        else _r("factor")(robjects.IntVector(pd.factorize(column)[0]))
        for name, column in data.items()
    }
    return robjects.DataFrame(columns)


def _lme4(formula: str, r_frame: Any) -> float:
    fit = _r("function(f, d) lme4::REMLcrit(suppressMessages(suppressWarnings(lme4::lmer(f, d))))")
    return float(fit(formula, r_frame)[0])


def _mixedlm(formula: str, data: pd.DataFrame) -> float:
    import mixedlm

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(mixedlm.lmer(formula, data).deviance)


def _for_mixedlm(formula: str, data: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Interactions become columns beforehand: mixedlm reads no a:b grouping."""
    for term in icc_port.fit(formula, data).components.index[:-1]:
        if ":" in term:
            name = term.replace(":", "_")
            data = data.assign(**{name: data.groupby(term.split(":")).ngroup()})
            formula = formula.replace(f"|{term})", f"|{name})")
    return formula, data


def _with_interval(formula: str, data: pd.DataFrame) -> object:
    model = icc_port.fit(formula, data)
    return model.icc(model.components.index[0]).confidence_interval()


def _compare(
    work: str, formula: str, tables: list[pd.DataFrame], targets: dict[str, float], rounds: int
) -> Iterator[Row]:
    """The mean time per table, and a check that the peers found the same fit."""
    fits: dict[str, list[Any]] = {
        "fit": [partial(icc_port.fit, formula, data) for data in tables],
        "interval": [partial(_with_interval, formula, data) for data in tables],
        "lme4": [partial(_lme4, formula, _as_r_frame(data)) for data in tables],
    }
    if "mixedlm" in targets:
        fits["mixedlm"] = [partial(_mixedlm, *_for_mixedlm(formula, data)) for data in tables]
    ours = fits["fit"][0]().reml_criterion
    for peer in targets:
        if abs((theirs := fits[peer][0]()) - ours) > _SAME_CRITERION:
            warnings.warn(f"{work}: {peer}'s criterion is {theirs}, ours {ours}", stacklevel=1)
    turns = {name: partial(lambda each: next(each)(), cycle(each)) for name, each in fits.items()}
    with_interval = turns.pop("interval")
    times = seconds(turns, rounds, len(tables))
    for peer, target in targets.items():
        yield speed_up(work, times["fit"], peer, times[peer], target)
    times = seconds({"fit": turns["fit"], "interval": with_interval}, 9, len(tables))
    yield cost(f"{work}, with its interval", times["interval"], "the fit alone", times["fit"], 2)


def insteval() -> Iterator[Row]:
    data = pd.DataFrame({name: list(_r(f"as.integer(lme4::InstEval${name})")) for name in "sdy"})
    yield from _compare("InstEval", "y ~ (1|s) + (1|d)", [data], {"lme4": 10, "mixedlm": 3}, 5)


def million() -> Iterator[Row]:
    data, work = designs.million_ratings(), "1,000,000 ratings"
    yield from _compare(work, designs.TWO_WAY, [data], {"lme4": 25}, 1)
    yield memory(work, peak_megabytes(lambda: _with_interval(designs.TWO_WAY, data)), 1500)


def three_way() -> Iterator[Row]:
    tables = [designs.three_way_mixed(25, seed) for seed in range(20)]
    targets = {"lme4": 5.0, "mixedlm": 2.0}
    yield from _compare("Three-way, 2 × 25 × 5", designs.THREE_WAY_MIXED, tables, targets, 7)


def scaling() -> Iterator[Row]:
    works = {
        name: partial(_with_interval, designs.THREE_WAY_MIXED, designs.three_way_mixed(subjects))
        for name, subjects in (("small", 2_000), ("large", 20_000))
    }
    times, work = seconds(works, 5), "Three-way, 2 × 20,000 × 5"
    yield cost(work, times["large"], "2,000 subjects", times["small"], 10)
    small, large = (peak_megabytes(each) for each in works.values())
    against, ratio = f"2,000 subjects, {small:.0f} MB", large / small
    yield Row(work, f"{large:.0f} MB", against, f"{ratio:.2f}× as much", "≤ 10×", ratio <= 10)
