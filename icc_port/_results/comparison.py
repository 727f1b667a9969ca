"""The difference of two ICCs."""

from dataclasses import dataclass

from .._inference.methods import METHODS
from . import text


@dataclass(frozen=True, repr=False)
class Comparison(text.ShownAsSummary):
    """The result of `compare`: the first coefficient less the second.

    Attributes
    ----------
    estimate, low, high : float
        The difference and its confidence limits.
    pvalue : float
        Two-sided, for no difference: one less the level at which a limit is zero. Values under
        1e-15 are given as that.
    first, second : float
        The two ICCs.
    correlation : float
        Between the two estimates, over subjects; 0 unless `paired`.
    paired : bool
    method : str
        The method of each ICC's own limits.
    confidence_level : float
    scope : str
        For agreement, a sentence on which raters the interval speaks for.
    """

    estimate: float
    low: float
    high: float
    pvalue: float
    first: float
    second: float
    correlation: float
    paired: bool
    method: str
    confidence_level: float
    scope: str = ""
    _limits_from: str = ""  # Whose limits they are, if not those of ICCs.

    def summary(self) -> str:
        """The comparison as text.

        Returns
        -------
        str
        """
        pvalue = "p < 0.0001" if self.pvalue < 1e-4 else f"p = {self.pvalue:.2g}"
        subjects = "Separate subjects"
        if self.paired:
            subjects = f"The same subjects (correlation {self.correlation:.2f})"
        difference = round(self.estimate, 3) + 0.0  # The sum turns -0 into 0.
        source = self._limits_from or f"each ICC's {METHODS[self.method].title}"
        lines = (
            f"Difference: {self.first:.3f} - {self.second:.3f} = {difference:.3f}, "
            f"{text.percent(self.confidence_level)} interval {self.low:.3f} to {self.high:.3f}, "
            f"{pvalue}",
            f"{subjects}; from {source} limits",
        )
        return "\n".join(map(text.wrapped, filter(None, (*lines, self.scope))))
