"""Record what R answers, and find where it has drifted from a recording."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

from . import bridge, catalogue
from .bridge import Values
from .cases import Answers, cases_of, judge
from .data.dataset import Dataset
from .errors import NotRecordedError, RError
from .oracles import Oracle
from .store import Recording
from .tolerances import Tolerance

# Comparisons share expressions, which R then evaluates once.
live: Answers = lru_cache(maxsize=None)(bridge.evaluate)


def questions(oracle: Oracle, datasets: Sequence[Dataset]) -> dict[tuple[str, Dataset], Tolerance]:
    """Each R expression and data set that the catalogue needs, with its tightest tolerance."""
    asked: dict[tuple[str, Dataset], Tolerance] = {}
    for entry in catalogue.entries(oracle):
        tolerance = entry.tolerance.for_drift
        for data in cases_of(entry, datasets):
            if tolerance.limit < asked.setdefault((entry.r, data), tolerance).limit:
                asked[entry.r, data] = tolerance
    return asked


def _change(now: Values, recorded: Values, data: Dataset, tolerance: Tolerance) -> str | None:
    """How R's answer differs from the recorded one; None if it does not."""
    if now.keys() != recorded.keys():
        return f"{data.name}: the fields {sorted(now.keys() ^ recorded.keys())} came or went"
    outcome = judge(data.name, now, recorded, tolerance)
    return None if outcome.passed else str(outcome)


def record(
    oracle: Oracle, datasets: Sequence[Dataset], earlier: Recording | None, *, only_new: bool
) -> Recording:
    """R's answers. With `only_new`, R is not asked what the same versions answered `earlier`.

    lme4's last digits vary from one R process to the next. So that a second run writes the same
    bytes, an earlier answer of the same versions also stands where R confirms it.
    """
    recording = Recording(oracle, bridge.versions(oracle), {}, {})

    def answer(expression: str, data: Dataset, tolerance: Tolerance) -> Values:
        if earlier and earlier.versions == recording.versions:
            with suppress(NotRecordedError):
                before = earlier.answer(expression, data)
                noisy = "lme4" in oracle.packages
                if only_new or (
                    noisy and not _change(live(expression, data), before, data, tolerance)
                ):
                    return before
        return live(expression, data)

    for (expression, data), tolerance in questions(oracle, datasets).items():
        recording.digests[data.name] = data.digest
        recording.results.setdefault(expression, {})[data.name] = answer(
            expression, data, tolerance
        )
    return recording


@dataclass(frozen=True)
class Audit:
    """A line for each question that R and a recording do not answer alike, by cause."""

    errors: list[str] = field(default_factory=list)
    unrecorded: list[str] = field(default_factory=list)
    drifted: list[str] = field(default_factory=list)


def audit(recording: Recording, datasets: Sequence[Dataset]) -> Audit:
    found = Audit()
    for (expression, data), tolerance in questions(recording.oracle, datasets).items():
        try:
            recorded, now = recording.answer(expression, data), live(expression, data)
        except NotRecordedError as error:
            found.unrecorded.append(str(error))
        except RError as error:
            found.errors.append(str(error))
        else:
            if change := _change(now, recorded, data, tolerance):
                found.drifted.append(f"{expression} on {change}")
    return found
