"""What the catalogue is made of: comparisons with R, and known differences from it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from .bridge import Values
from .data.dataset import Dataset
from .errors import ParityError
from .oracles import Oracle
from .tolerances import CLOSED_FORM, Tolerance

# R, live or recorded: the values of an expression on a data set.
Answers = Callable[[str, Dataset], Values]


@dataclass(frozen=True)
class Outcome:
    """The field of one case that differs most."""

    data: str
    field: str
    found: float
    expected: float
    difference: float
    tolerance: Tolerance

    @property
    def passed(self) -> bool:
        return self.difference <= self.tolerance.limit

    def __str__(self) -> str:
        return (
            f"{self.data}, {self.field}: {self.found!r} against {self.expected!r}, a difference "
            f"of {self.difference:.1e} where {self.tolerance.limit:g} is allowed"
        )


def judge(data: str, found: Mapping[str, float], expected: Values, tolerance: Tolerance) -> Outcome:
    """Compare each field of `found`. R may give more fields, for other comparisons."""
    if not found or found.keys() - expected.keys():
        raise ParityError(f"On {data}, Python gives {list(found)} but R gives {list(expected)}.")

    def outcome(field: str) -> Outcome:
        signed = tolerance.difference(field, found[field], expected)
        size = max(signed, 0.0) if tolerance.lower_is_better else abs(signed)
        return Outcome(data, field, float(found[field]), expected[field], size, tolerance)

    return max(map(outcome, found), key=lambda each: each.difference)


@dataclass(frozen=True)
class Comparison:
    """A Python call against an R expression. With each data set that it is `on`, it is a case."""

    subject: str  # Its row in the report.
    oracle: Oracle
    r: str
    python: Callable[[Dataset], Mapping[str, float]]
    on: Callable[[Dataset], bool]
    tolerance: Tolerance = CLOSED_FORM
    method: str | None = None  # The library's interval method that this proves, if any.

    @property
    def title(self) -> str:
        return f"`{self.method}` interval, {self.subject}" if self.method else self.subject

    def __str__(self) -> str:
        return f"{self.oracle.name}: {self.title}".replace("`", "")

    def outcome(self, data: Dataset, answers: Answers) -> Outcome:
        return judge(data.name, self.python(data), answers(self.r, data), self.tolerance)

    def outcomes(self, datasets: Iterable[Dataset], answers: Answers) -> list[Outcome]:
        return [self.outcome(data, answers) for data in cases_of(self, datasets)]


@dataclass(frozen=True)
class KnownDifference:
    """A number on which the library and an R package part, on purpose.

    Three R expressions pin it down: what the package gives, the same number worked out from the
    stated cause, and what the library should give.
    """

    title: str
    oracle: Oracle
    cause: str
    data: str
    quantity: str
    theirs: str
    from_cause: str
    right: str
    python: Callable[[Dataset], float]
    tolerance: Tolerance = CLOSED_FORM

    @property
    def r(self) -> str:
        parts = {"theirs": self.theirs, "from_cause": self.from_cause, "right": self.right}
        return f"c({', '.join(f'{name} = unname({code})' for name, code in parts.items())})"

    def on(self, data: Dataset) -> bool:
        return data.name == self.data

    def __str__(self) -> str:
        return f"{self.oracle.name}: {self.title}".replace("`", "")

    def faults(self, datasets: Iterable[Dataset], answers: Answers) -> list[str]:
        """Each way in which the facts are not as stated."""
        (data,) = cases_of(self, datasets)
        r, ours = answers(self.r, data), self.python(data)

        def agrees(value: float, field: str) -> bool:
            return judge(data.name, {field: value}, r, self.tolerance).passed

        claims = {
            "R's number does not follow from the cause": agrees(r["theirs"], "from_cause"),
            "the library's number is not the right one": agrees(ours, "right"),
            "the difference has gone": not agrees(ours, "theirs"),
        }
        return [f"{fault}: {ours!r}, {r}" for fault, holds in claims.items() if not holds]


Entry = Comparison | KnownDifference


def cases_of(entry: Entry, shared: Iterable[Dataset]) -> list[Dataset]:
    """The data sets that it is on, among those that all oracles share and its oracle's own."""
    return list(filter(entry.on, (*shared, *entry.oracle.own_data)))
