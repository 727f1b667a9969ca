"""Timing and memory, and the rows of a report."""

import time
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import median

Work = Callable[[], object]


def seconds(works: Mapping[str, Work], rounds: int, calls: int = 1) -> dict[str, float]:
    """The median time per call. The works take turns, so that load falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            start = time.perf_counter()
            for _ in range(calls):
                work()
            times[name].append((time.perf_counter() - start) / calls)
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
    if value >= 1:
        return f"{value:.3g} s"
    return f"{value * 1e3:.3g} ms" if value >= 1e-3 else f"{value * 1e6:.3g} µs"


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    against: str
    result: str
    target: str
    met: bool

    def __str__(self) -> str:
        target = self.target + ("" if self.met else " (missed)")
        return f"| {self.work} | {self.ours} | {self.against} | {self.result} | {target} |"


HEADER = "| Work | icc_port | Against | Result | Target |\n|---|---|---|---|---|"


def speed_up(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    ratio, against = theirs / ours, f"{peer}, {duration(theirs)}"
    return Row(
        work, duration(ours), against, f"{ratio:.1f}× as fast", f"{target:g}×", ratio >= target
    )


def cost(work: str, ours: float, base: str, theirs: float, most: float) -> Row:
    ratio, against = ours / theirs, f"{base}, {duration(theirs)}"
    return Row(
        work, duration(ours), against, f"{ratio:.2f}× as long", f"≤ {most:g}×", ratio <= most
    )


def memory(work: str, megabytes: float, most: float) -> Row:
    return Row(work, f"{megabytes:.0f} MB", "", "", f"≤ {most:,g} MB", megabytes <= most)
