"""REML fits beside glmm, lme4, mixedlm and the release."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import pandas as pd

import icc_port

from . import designs
from .measure import Row, Work, cost, memory, peak_megabytes, seconds, speed_up
from .release import released

INSTEVAL = "y ~ (1|s) + (1|d)"
# Each peer runs with its defaults, which stop earlier than icc_port does.
_SAME_CRITERION = 0.05


def in_r(code: str) -> Any:
    from rpy2 import robjects

    return robjects.r(code)


def as_r_frame(data: pd.DataFrame) -> Any:
    """Labels become factors here, so that lme4 is timed on the fit alone."""
    from rpy2 import robjects

    columns = {
        name: robjects.FloatVector(column)
        if name == "y"
        else in_r("factor")(robjects.IntVector(pd.factorize(column)[0]))
        for name, column in data.items()
    }
    return robjects.DataFrame(columns)


def _lme4(formula: str, r_frame: Any) -> float:
    fit = in_r(
        "function(f, d) lme4::REMLcrit(suppressMessages(suppressWarnings(lme4::lmer(f, d))))"
    )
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


def _glmm(formula: str, data: pd.DataFrame) -> float:
    """Without Satterthwaite's df for the fixed effects: a default that `fit` does not match."""
    import glmm

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return -2 * float(glmm.fit(data, formula, satterthwaite=False).loglik)


def _fit(library: Any, formula: str, data: pd.DataFrame) -> float:
    return float(library.fit(formula, data).reml_criterion)


def _with_interval(formula: str, data: pd.DataFrame) -> object:
    model = icc_port.fit(formula, data)
    return model.icc(model.components.index[0]).confidence_interval()


# Each converts the data as it likes, and returns a fit that gives the REML criterion.
_PEERS: dict[str, Callable[[str, pd.DataFrame], Callable[[], float]]] = {
    "glmm": lambda formula, data: partial(_glmm, formula, data),
    "the release": lambda formula, data: partial(_fit, released(), formula, data),
    "lme4": lambda formula, data: partial(_lme4, formula, as_r_frame(data)),
    "mixedlm": lambda formula, data: partial(_mixedlm, *_for_mixedlm(formula, data)),
}


def _in_turn(works: Sequence[Work]) -> Work:
    turns = cycle(works)
    return lambda: next(turns)()


def _compare(
    work: str, formula: str, tables: list[pd.DataFrame], rounds: int, others: Sequence[str] = ()
) -> Iterator[Row]:
    """The mean time per table, and a check that the peers found the same fit."""
    # Labels become factors beforehand, for all alike.
    tables = [data.astype(dict.fromkeys(data.columns.drop("y"), "category")) for data in tables]
    works = {
        "fit": _in_turn([partial(_fit, icc_port, formula, data) for data in tables]),
        "interval": _in_turn([partial(_with_interval, formula, data) for data in tables]),
    }
    ours, peers = _fit(icc_port, formula, tables[0]), ["glmm", "the release", *others]
    for peer in peers:
        fits = [_PEERS[peer](formula, data) for data in tables]
        if abs((theirs := fits[0]()) - ours) > _SAME_CRITERION:
            warnings.warn(f"{work}: {peer}'s criterion is {theirs}, ours {ours}", stacklevel=1)
        works[peer] = _in_turn(fits)
    slow = {peer: works.pop(peer) for peer in others}
    times = seconds(works, rounds, len(tables)) | seconds(slow, 1, len(tables))
    for peer in peers:
        yield speed_up(work, times["fit"], peer, times[peer])
    yield cost(f"{work}, with its interval", times["interval"], "the fit alone", times["fit"])


def small() -> Iterator[Row]:
    tables = [designs.small_with_gaps(seed) for seed in range(20)]
    yield from _compare("30 × 4 with gaps", designs.TWO_WAY, tables, 21)


def medium() -> Iterator[Row]:
    tables = [designs.six_thousand_ratings(seed) for seed in range(5)]
    yield from _compare("6,000 ratings", designs.TWO_WAY, tables, 15)


def three_way() -> Iterator[Row]:
    tables = [designs.three_way_mixed(25, seed) for seed in range(20)]
    work = "Three-way, 2 × 25 × 5"
    yield from _compare(work, designs.THREE_WAY_MIXED, tables, 7, ["lme4", "mixedlm"])


def insteval_data() -> pd.DataFrame:
    return pd.DataFrame({name: list(in_r(f"as.integer(lme4::InstEval${name})")) for name in "sdy"})


def insteval() -> Iterator[Row]:
    yield from _compare("InstEval", INSTEVAL, [insteval_data()], 7, ["lme4", "mixedlm"])


def million() -> Iterator[Row]:
    data, work = designs.million_ratings(), "1,000,000 ratings"
    yield from _compare(work, designs.TWO_WAY, [data], 5)
    yield memory(work, peak_megabytes(lambda: _with_interval(designs.TWO_WAY, data)))


def scaling() -> Iterator[Row]:
    works = {
        name: partial(_with_interval, designs.THREE_WAY_MIXED, designs.three_way_mixed(subjects))
        for name, subjects in (("small", 2_000), ("large", 20_000))
    }
    times, work = seconds(works, 3), "Three-way, 2 × 20,000 × 5"
    yield cost(work, times["large"], "2,000 subjects", times["small"])
    fewer, more = (peak_megabytes(each) for each in works.values())
    against = f"2,000 subjects, {fewer:.0f} MB"
    yield Row(work, f"{more:.0f} MB", against, f"{more / fewer:.3g}× as much")
