"""Two fits at once, each in a process of its own, on two cores."""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from threading import Barrier

import pandas as pd
from threadpoolctl import threadpool_limits

import icc_port

from .measure import Row, cost, seconds
from .reml import INSTEVAL, insteval_data

_CORES, _ROUNDS = 2, 7


def _fit_with(threads: int, data: pd.DataFrame, together: Barrier) -> None:
    together.wait()
    with threadpool_limits(threads, "blas"):
        icc_port.fit(INSTEVAL, data)


def _worker(data: pd.DataFrame, together: Barrier) -> dict[str, float]:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:_CORES])
    icc_port.fit(INSTEVAL, data)
    # A thread per core is BLAS's default, whatever this shell has set.
    counts = {"default": _CORES, "one": 1}
    return seconds({k: partial(_fit_with, n, data, together) for k, n in counts.items()}, _ROUNDS)


def two_at_once() -> Iterator[Row]:
    data, context = insteval_data(), multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(_CORES, context) as pool:
        together = manager.Barrier(_CORES, timeout=120)
        first, second = pool.map(_worker, [data] * _CORES, [together] * _CORES)
    default, one = (max(first[name], second[name]) for name in ("default", "one"))
    yield cost("Two InstEval fits at once, default BLAS threads", default, "one thread each", one)
