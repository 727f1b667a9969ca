"""Small results: an interval, a test, and a number with limits."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Interval:
    """A two-sided confidence interval. It unpacks as ``low, high``.

    Attributes
    ----------
    low, high, confidence_level : float
        The limits, and their level.
    method : str
        The method that gave them. For ``"recommended"``, it is the one that was picked.
    """

    low: float
    high: float
    method: str
    confidence_level: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> float:
        return (self.low, self.high)[index]


@dataclass(frozen=True)
class FTest:
    """A one-sided F test that the ICC exceeds `null`.

    Attributes
    ----------
    statistic, df1, df2, null : float
        F, its numerator and denominator degrees of freedom, and the ICC tested against.
    pvalue : float
        That of F; with a robust method, the one that its interval implies.
    """

    statistic: float
    df1: float
    df2: float
    pvalue: float
    null: float


class Measure(float):
    """An estimate with confidence limits. It is a float, and can be used as one."""

    __slots__ = ("_limits",)
    _limits: tuple[float, float, float]

    def __new__(
        cls, estimate: float, low: float, high: float, confidence_level: float
    ) -> "Measure":
        measure = super().__new__(cls, estimate)
        measure._limits = float(low), float(high), confidence_level
        return measure

    def __reduce__(self) -> tuple[type, tuple[float, ...]]:
        return Measure, (self.estimate, *self._limits)

    @property
    def estimate(self) -> float:
        """The value, as a plain float."""
        return float(self)

    @property
    def low(self) -> float:
        """The lower confidence limit."""
        return self._limits[0]

    @property
    def high(self) -> float:
        """The upper confidence limit."""
        return self._limits[1]

    @property
    def confidence_level(self) -> float:
        """The level of the two-sided interval."""
        return self._limits[2]

    def __repr__(self) -> str:
        return (
            f"Measure(estimate={self.estimate!r}, low={self.low!r}, high={self.high!r}, "
            f"confidence_level={self.confidence_level!r})"
        )

    def __str__(self) -> str:
        return str(self.estimate)
