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


def _change(
    recording: Recording, expression: str, data: Dataset, tolerance: Tolerance
) -> str | None:
    """How R's answer differs from the recorded one; None if it does not."""
    try:
        recorded, now = recording.answer(expression, data), live(expression, data)
    except ParityError as error:
        return str(error)
    if now.keys() != recorded.keys():
        changed = sorted(now.keys() ^ recorded.keys())
        return f"{expression} on {data.name}: the fields {changed} came or went"
    outcome = judge(data.name, now, recorded, tolerance)
    return None if outcome.passed else f"{expression} on {outcome}"


def record(oracle: Oracle, datasets: Sequence[Dataset], earlier: Recording | None) -> Recording:
    """R's answers.

    lme4's last digits vary from one R process to the next. So that a second run writes the same
    bytes, an `earlier` answer of the same versions stands where R confirms it.
    """
    recording = Recording(oracle, bridge.versions(oracle), {}, {})
    if earlier and not ("lme4" in oracle.packages and earlier.versions == recording.versions):
        earlier = None
    for (expression, data), tolerance in questions(oracle, datasets).items():
        answer = live(expression, data)
        if earlier and _change(earlier, expression, data, tolerance) is None:
            answer = earlier.answer(expression, data)
        recording.digests[data.name] = data.digest
        recording.results.setdefault(expression, {})[data.name] = answer
    return recording


def drift(recording: Recording, datasets: Sequence[Dataset]) -> Iterator[str]:
    """A line for each answer that is not the recorded one."""
    for (expression, data), tolerance in questions(recording.oracle, datasets).items():
        if change := _change(recording, expression, data, tolerance):
            yield change
