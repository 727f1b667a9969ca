"""Many features with gaps, and simulations of such studies, beside FLASH-MM and the release."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import icc_port

from .designs import crossed
from .measure import Row, Work, cost, memory, peak_megabytes, seconds, speed_up
from .release import released
from .robust import against_mls

_FEATURES, _SUBJECTS, _RATERS = 100_000, 50, 3
_WORK = f"{_FEATURES:,} × {_SUBJECTS} × {_RATERS}"
# Peers that fit one feature at a time are timed on this many, and scaled up.
_PEER_FEATURES = 200
# FLASH-MM stops when its score is under 1e-5.
_SAME_COMPONENTS = 1e-3

_many = partial(icc_port.icc_many, progress=False)


def _features(missing: float = 0.0) -> np.ndarray:
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((_FEATURES, _SUBJECTS, _RATERS))
    scores += 2 * rng.standard_normal((_FEATURES, _SUBJECTS, 1))
    scores += rng.standard_normal((_FEATURES, 1, _RATERS))
    scores[rng.random(scores.shape) < missing] = np.nan
    return scores


def gaps() -> Iterator[Row]:
    complete, gappy = _features(), _features(0.1)
    works: dict[str, Work] = {
        "gaps": partial(_many, gappy),
        "complete": partial(_many, complete),
        "release": partial(released().icc_many, gappy[:_PEER_FEATURES]),
    }
    times, work = seconds(works, 3), f"{_WORK}, 10% missing, with intervals"
    yield cost(work, times["gaps"], "none missing", times["complete"])
    before = times["release"] * _FEATURES / _PEER_FEATURES
    yield speed_up(work, times["gaps"], "the release", before)
    output = _many(complete).memory_usage().sum() / 1e6
    yield memory(f"{work}, beyond input and output", peak_megabytes(works["gaps"]) - output)


def robust() -> Iterator[Row]:
    complete, fewer = _features(), f"20,000 × {_SUBJECTS} × {_RATERS}"
    yield from against_mls(_WORK, partial(_many, complete))
    yield from against_mls(f"{fewer}, 10% missing", partial(_many, _features(0.1)[:20_000]))
    yield from against_mls(f"{fewer}, whole numbers", partial(_many, complete[:20_000].round()))
    yield from against_mls(f"{fewer}, `null=0.5`", partial(_many, complete[:20_000], null=0.5))


def fixed_raters() -> Iterator[Row]:
    scores, work = _features()[:20_000], f"20,000 × {_SUBJECTS} × {_RATERS}, `fixed_raters`"

    def singly() -> object:
        studies = map(icc_port.icc, scores[:_PEER_FEATURES])
        return [study["ICC(A,1)"].confidence_interval(method="fixed_raters") for study in studies]

    works: dict[str, Work] = {m: partial(_many, scores, method=m) for m in ("fixed_raters", "mls")}
    times = seconds({**works, "singly": singly}, 3, clock=time.process_time)
    ours, theirs = times["fixed_raters"], times["singly"] * len(scores) / _PEER_FEATURES
    yield cost(work, ours, "`mls`", times["mls"])
    yield speed_up(work, ours, "`icc` for each", theirs)


def each() -> Iterator[Row]:
    """Beside the same call with no stacks, which analyses each table as `icc` does."""
    count, few, shape = 1_000, 100, {"subject": 30, "rater": _RATERS}
    complete, gappy = (_features(missing)[:count, : shape["subject"]] for missing in (0, 0.1))
    run = partial(icc_port.icc_each, subject="subject", rater="rater", progress=False)
    unstacked = patch("icc_port._api.each._SMALLEST_STACK", np.inf)(lambda data: run(data))
    kinds = {"": complete, ", whole numbers": complete.round(), ", 10% missing": gappy}
    for kind, scores in kinds.items():
        columns = crossed(shape).join(pd.DataFrame(scores.reshape(count, -1).T))
        long = columns.melt(list(shape), var_name="feature")
        works: dict[str, Work] = {
            "score columns": partial(run, columns),
            "`by` groups": partial(run, long, by="feature"),
            "singly": partial(unstacked, columns[[*shape, *range(few)]]),
        }
        times = seconds(works, 3, clock=time.process_time)
        theirs = times.pop("singly") * count / few
        for layout, ours in times.items():
            work = f"`icc_each`, {count:,} {layout} of 30 × {_RATERS}{kind}"
            yield speed_up(work, ours, "one table at a time", theirs)


def flash_mm() -> Iterator[Row]:
    """FLASH-MM needs one design for all features, so here they all lack the same ratings."""
    from flash_mm import lmmfit

    scores = _features()
    lost = np.random.default_rng(1).random(scores.shape[1:]) < 0.1
    scores[:, lost] = np.nan
    rows = crossed({"subject": _SUBJECTS, "rater": _RATERS})[~lost.ravel()]
    random = np.hstack([np.eye(_SUBJECTS)[rows["subject"]], np.eye(_RATERS)[rows["rater"]]])
    present, intercept = scores[:_PEER_FEATURES, ~lost], np.ones((len(rows), 1))

    def peer() -> Any:
        return lmmfit(present, intercept, random, [_SUBJECTS, _RATERS], output_cov=False)["theta"]

    ours = partial(_many, estimates_only=True, components=True)
    found = ours(scores[:_PEER_FEATURES])[["subject", "rater", "residual"]].to_numpy()
    interior = found.min(axis=-1) > 0  # FLASH-MM lets a component go negative.
    assert np.allclose(found[interior], np.asarray(peer()).T[interior], atol=_SAME_COMPONENTS)
    times = seconds({"ours": partial(ours, scores), "peer": peer}, 3)
    work, theirs = f"{_WORK}, the same 10% missing, components", times["peer"] / _PEER_FEATURES
    yield speed_up(work, times["ours"], "FLASH-MM", theirs * _FEATURES)


def simulation() -> Iterator[Row]:
    design, components = {"subject": 30, "rater": 3}, {"subject": 4, "rater": 1, "residual": 1}
    options = {"missing_rate": 0.1, "methods": ["satterthwaite", "mls"], "progress": False}
    works: dict[str, Work] = {
        name: partial(library.simulate_coverage, design, components, **options)
        for name, library in (("ours", icc_port), ("release", released()))
    }
    times = seconds(works, 3)
    work = "`simulate_coverage`, 2,000 studies of 30 × 3, 10% missing"
    yield speed_up(work, times["ours"], "the release", times["release"])
