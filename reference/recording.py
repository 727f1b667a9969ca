"""Record what R answers, and find where it has drifted from a recording."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from . import bridge, catalogue
from .cases import Answers, judge
from .data.dataset import Dataset
from .errors import ParityError
from .oracles import Oracle
from .store import Recording
from .tolerances import Tolerance

# Comparisons share expressions, which R then evaluates once.
live: Answers = lru_cache(maxsize=8192)(bridge.evaluate)


def questions(oracle: Oracle, datasets: Sequence[Dataset]) -> dict[tuple[str, Dataset], Tolerance]:
    """Each R expression and data set that the catalogue needs, with its tightest tolerance."""
    asked: dict[tuple[str, Dataset], Tolerance] = {}
    for entry in catalogue.entries(oracle):
        tolerance = entry.tolerance.for_drift
        for data in filter(entry.on, datasets):
            if tolerance.limit < asked.setdefault((entry.r, data), tolerance).limit:
                asked[entry.r, data] = tolerance
    return asked


def record(oracle: Oracle, datasets: Sequence[Dataset]) -> Recording:
    recording = Recording(oracle, bridge.versions(oracle), {}, {})
    for expression, data in questions(oracle, datasets):
        recording.digests[data.name] = data.digest
        recording.results.setdefault(expression, {})[data.name] = live(expression, data)
    return recording


def drift(recording: Recording, datasets: Sequence[Dataset]) -> Iterator[str]:
    """A line for each answer that is not the recorded one."""
    for (expression, data), tolerance in questions(recording.oracle, datasets).items():
        try:
            recorded, now = recording.answer(expression, data), live(expression, data)
        except ParityError as error:
            yield str(error)
            continue
        if now.keys() != recorded.keys():
            changed = sorted(now.keys() ^ recorded.keys())
            yield f"{expression} on {data.name}: the fields {changed} came or went"
        elif not (outcome := judge(data.name, now, recorded, tolerance)).passed:
            yield f"{expression} on {outcome}"
