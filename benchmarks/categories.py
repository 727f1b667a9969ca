"""Agreement on categories against nltk, krippendorff and irrCAC, in processor time."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import icc_port

from .measure import Row, cost, memory, peak_megabytes, seconds, speed_up

_agreement = partial(icc_port.agreement, subject="item", rater="rater", score="label")
_seconds = partial(seconds, clock=time.process_time)


def _crowd(items: int, raters: int) -> pd.DataFrame:
    """A long table in which five of the raters give each item one of five labels."""
    rng = np.random.default_rng(0)
    steps = rng.integers(1, raters // 5 + 1, (items, 5)).cumsum(axis=1)
    who = (rng.integers(raters, size=(items, 1)) + steps) % raters
    truth, guess = rng.integers(5, size=(items, 1)), rng.integers(5, size=(items, 5))
    labels = np.where(rng.random((items, 5)) < 0.8, truth, guess)
    item = np.arange(items).repeat(5)
    return pd.DataFrame({"rater": who.ravel(), "item": item, "label": labels.ravel()})


def _alpha(long: pd.DataFrame, weights: str = "nominal") -> icc_port.AgreementCoefficient:
    alpha = _agreement(long, weights=weights)["krippendorff"]
    alpha.confidence_interval()
    return alpha


def _wide(long: pd.DataFrame) -> pd.DataFrame:
    return long.pivot(index="item", columns="rater", values="label")


def categories() -> Iterator[Row]:
    import krippendorff
    from irrCAC.raw import CAC
    from nltk.metrics.agreement import AnnotationTask

    def by_nltk(long: pd.DataFrame) -> Any:
        return AnnotationTask(long.itertuples(index=False, name=None)).alpha()

    def by_krippendorff(long: pd.DataFrame) -> Any:
        return krippendorff.alpha(_wide(long).to_numpy().T, level_of_measurement="nominal")

    def by_irr_cac(long: pd.DataFrame) -> Any:
        return CAC(_wide(long), digits=12).krippendorff()["est"]["coefficient_value"]

    crowd, panel = _crowd(100_000, 1000), _crowd(100_000, 5)
    # The last two peers need a table of items by raters, which for the crowd would take 800 MB.
    for design, long, name, peer in (
        ("5 of 1,000 raters", crowd, "nltk", by_nltk),
        ("5 raters", panel, "krippendorff", by_krippendorff),
        ("5 raters", panel, "irrCAC", by_irr_cac),
    ):
        np.testing.assert_allclose(_alpha(long).estimate, peer(long))
        times = _seconds({"ours": partial(_alpha, long), name: partial(peer, long)}, 3)
        work = f"Alpha with its interval, 100,000 items, {design}"
        yield speed_up(work, times["ours"], name, times[name])
    peak = peak_megabytes(lambda: _agreement(crowd).to_frame())
    yield memory("Six coefficients with both intervals, 100,000 items, 5 of 1,000 raters", peak)

    def distinct(count: int) -> Any:
        noise = np.random.default_rng(0).normal(size=count)
        return partial(_alpha, crowd[:count].assign(label=crowd.label[:count] + noise), "interval")

    times = _seconds({"many": distinct(100_000), "few": distinct(10_000)}, 5)
    yield cost("Interval alpha, 100,000 distinct values", times["many"], "10,000", times["few"])
