"""Timing and memory, and the rows of a report."""

import time
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import median

Work = Callable[[], object]


def seconds(
    works: Mapping[str, Work],
    rounds: int,
    calls: int = 1,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """The median time per call. The works take turns, so that load falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            start = clock()
            for _ in range(calls):
                work()
            times[name].append((clock() - start) / calls)
    return {name: median(values) for name, values in times.items()}


def peak_megabytes(work: Work) -> float:
    """The most memory that Python and numpy hold at once for this work, its result included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def duration(value: float) -> str:
    if value >= 100:
        return f"{value:,.0f} s"
    if value >= 1:
        return f"{value:.3g} s"
    return f"{value * 1e3:.3g} ms" if value >= 1e-3 else f"{value * 1e6:.3g} µs"


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    against: str
    result: str

    def __str__(self) -> str:
        return f"| {self.work} | {self.ours} | {self.against} | {self.result} |"


HEADER = "| Work | icc_port | Against | Result |\n|---|---|---|---|"


def speed_up(work: str, ours: float, peer: str, theirs: float) -> Row:
    ratio = theirs / ours
    result = f"{ratio:,.0f}× as fast" if ratio >= 100 else f"{ratio:.3g}× as fast"
    result = result if ratio >= 1 else f"{1 / ratio:.3g}× as long"
    return Row(work, duration(ours), f"{peer}, {duration(theirs)}", result)


def cost(work: str, ours: float, base: str, theirs: float) -> Row:
    return Row(work, duration(ours), f"{base}, {duration(theirs)}", f"{ours / theirs:.3g}× as long")


def memory(work: str, megabytes: float) -> Row:
    return Row(work, f"{megabytes:.0f} MB", "", "")
