"""What the single-rating and the averaged coefficient of one ratio share."""

from dataclasses import dataclass, field
from functools import cached_property

from .._estimation.estimate import estimate_of
from .._estimation.fit import Fit
from .._estimation.strata import Ratio
from .._intervals import table
from .._intervals.significance import icc_test
from .._types import Limits
from .doubts import Scrutiny


@dataclass(frozen=True, eq=False)
class Source:
    """A fit and a ratio, the words that go with them, and the limits already worked out."""

    fit: Fit
    ratio: Ratio
    kind: str
    sample: str  # For example "6 subjects and 4 raters".
    notes: tuple[str, ...] = ()
    preferred_method: str | None = None
    scrutiny: Scrutiny | None = None
    notes_on_mean: tuple[str, ...] = ()
    error_ratio: Ratio | None = None  # For the SEM, if the noise of `ratio` is not the error.
    _limits: dict[tuple[str, float, tuple[float, float]], Limits] = field(
        default_factory=dict, init=False
    )
    _tests: dict[tuple[float, str | None, tuple[float, float]], tuple[float, ...]] = field(
        default_factory=dict, init=False
    )

    @cached_property
    def estimate(self) -> float:
        return float(estimate_of(self.fit, self.ratio))

    @cached_property
    def default_method(self) -> str:
        return self.preferred_method or table.conventional(self.fit, self.ratio)

    @cached_property
    def recommended(self) -> tuple[str, ...]:
        return table.recommended(self.fit, self.ratio)

    @cached_property
    def methods(self) -> tuple[str, ...]:
        return tuple(table.applicable(self.fit, self.ratio))

    def method_of(self, method: str | None) -> str:
        """The key of METHODS that a user's `method` stands for here, or an error."""
        if method is None:
            return self.default_method
        if isinstance(method, str) and (method == self.default_method or method in self.methods):
            return method
        return table.resolve(method, self.fit, self.ratio)

    def limits(self, method: str, alpha: float, psi: tuple[float, float]) -> Limits:
        key = method, alpha, psi
        if key not in self._limits:
            self._limits[key] = table.limits(method, self.fit, self.ratio, alpha, psi)
        return self._limits[key]

    def test(self, null: float, method: str, psi: tuple[float, float]) -> tuple[float, ...]:
        # All the methods for normal scores share one F test.
        key = null, method if table.METHODS[method].robust else None, psi
        if key not in self._tests:
            self._tests[key] = tuple(map(float, icc_test(self.fit, self.ratio, *key)))
        return self._tests[key]
