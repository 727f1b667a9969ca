"""Fits on the latent scale beside glmer, clmm and glmm, in processor time."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import icc_port

from .measure import Row, cost, peak_megabytes, seconds, speed_up
from .reml import as_r_frame, in_r

CROSSED = "y ~ (1|subject) + (1|rater)"
# The bootstrap is timed on the first number of draws, and scaled up to the second.
_DRAWS_TIMED, _DRAWS = 100, 1_000
# Each peer runs with its defaults, which stop earlier than icc_port does.
_SAME_LOG_LIKELIHOOD = 0.01
_GLMER = "function(f, d) suppressMessages(lme4::glmer(f, d, binomial))"

_seconds = partial(seconds, clock=time.process_time)


def _graded(
    subjects: int, raters: int, each: int, variance: float, thresholds: list[float]
) -> pd.DataFrame:
    """Logistic grades from `each` of the raters. The subjects' effects have this variance."""
    rng = np.random.default_rng(0)
    steps = rng.integers(1, raters // each + 1, (subjects, each)).cumsum(axis=1)
    rater = ((rng.integers(raters, size=(subjects, 1)) + steps) % raters).ravel()
    subject = np.arange(subjects).repeat(each)
    latent = rng.normal(0, variance**0.5, subjects)[subject] + rng.normal(0, 0.9, raters)[rater]
    grades = np.digitize(latent + rng.logistic(size=len(rater)), thresholds)
    return pd.DataFrame({"subject": subject, "rater": rater, "y": grades})


def _laplace(data: pd.DataFrame, family: Any) -> float:
    return icc_port.fit(CROSSED, data, family=family, approximation="laplace").log_likelihood


def _default(data: pd.DataFrame, family: Any) -> icc_port.Coefficient:
    return icc_port.fit(CROSSED, data, family=family, progress=False).icc("subject")


def _with_interval(data: pd.DataFrame, family: Any) -> icc_port.Interval:
    return _default(data, family).confidence_interval()


def _assert_same_fit(ours: float, theirs: float) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=_SAME_LOG_LIKELIHOOD)


def _verbal_aggression() -> Iterator[Row]:
    import glmm

    columns = {"subject": "id", "rater": "item", "y": "r2"}
    data = pd.DataFrame(
        {name: list(in_r(f"as.integer(lme4::VerbAgg${c}) - 1L")) for name, c in columns.items()}
    )
    labelled = data.astype({"subject": str, "rater": str})
    works: dict[str, Any] = {
        "ours": partial(_laplace, data, "binomial"),
        "glmm": partial(glmm.fit, labelled, CROSSED, family="binomial"),
        "glmer": partial(in_r(_GLMER), CROSSED, as_r_frame(data)),
    }
    _assert_same_fit(works["ours"](), works["glmm"]().loglik)
    _assert_same_fit(works["ours"](), in_r("logLik")(works["glmer"]())[0])
    times = _seconds(works, 5)
    for peer in ("glmm", "glmer"):
        yield speed_up("VerbAgg, binary, Laplace", times["ours"], peer, times[peer])


def _grades() -> Iterator[Row]:
    data = _graded(200, 10, 10, 4, [-2.5, -0.8, 0.8, 2.5])
    clmm = in_r(f"function(d) logLik(ordinal::clmm({CROSSED.replace('y', 'factor(y)')}, data = d))")
    works: dict[str, Any] = {
        "Laplace": partial(_laplace, data, "ordinal"),
        "the default with its interval": partial(_with_interval, data, "ordinal"),
        "clmm": partial(clmm, as_r_frame(data)),
    }
    _assert_same_fit(works["Laplace"](), works["clmm"]()[0])
    times = _seconds(works, 3)
    theirs = times.pop("clmm")
    for name, ours in times.items():
        yield speed_up(f"200 × 10, five grades, {name}", ours, "clmm's fit", theirs)


def _pairs() -> Iterator[Row]:
    data = _graded(120, 2, 2, 8, [0])
    bootstrap = in_r(
        "function(m, draws) suppressMessages(suppressWarnings("
        "lme4::bootMer(m, function(x) lme4::getME(x, 'theta'), draws, seed = 1)))"
    )
    model = in_r(_GLMER)(CROSSED, as_r_frame(data))
    works = {
        "ours": partial(_with_interval, data, "binomial"),
        "glmer": partial(bootstrap, model, _DRAWS_TIMED),
    }
    times = _seconds(works, 3)
    work = "120 × 2, binary, the default with its interval"
    theirs = times["glmer"] * _DRAWS / _DRAWS_TIMED
    yield speed_up(work, times["ours"], f"{_DRAWS:,} bootstraps of glmer", theirs)


def latent() -> Iterator[Row]:
    yield from _verbal_aggression()
    yield from _grades()
    yield from _pairs()


def latent_million() -> Iterator[Row]:
    """Each fit is run once, and timed while its memory is traced."""

    def measured(subjects: int) -> tuple[float, float]:
        data, start = _graded(subjects, 500, 5, 4, [0]), time.process_time()
        peak = peak_megabytes(partial(_default, data, "binomial"))
        return time.process_time() - start, peak

    (small_time, small_peak), (large_time, large_peak) = measured(20_000), measured(200_000)
    work = "1,000,000 binary ratings, the default"
    yield cost(work, large_time, "100,000", small_time)
    growth = f"{large_peak / small_peak:.3g}× as much"
    yield Row(work, f"{large_peak:.0f} MB", f"100,000, {small_peak:.0f} MB", growth)
