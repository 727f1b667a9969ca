"""Limits of agreement between two raters."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._agreement import bland_altman
from .._agreement.bland_altman import Pair, WithLimits
from .._inference.distributions import normal_upper
from .._util.errors import Doubt
from .._util.messages import count_of
from .._util.options import alpha_of
from . import text
from .text import NumberFormat, TextTable, label_in_prose, measures_table
from .values import Measure


@dataclass(frozen=True, eq=False, repr=False)
class LimitsOfAgreement(text.ShownAsSummary):
    """The result of `Study.limits_of_agreement`: how far one rater's score lies from another's.

    Attributes
    ----------
    raters : tuple
        The two labels. A difference is the first rater's score less the second's.
    bias : Measure
        The mean difference; with `log`, the geometric mean of the first over the second.
    lower, upper : Measure
        The limits within which `proportion` of the differences lie; with `log`, of the ratios.
    sd : Measure
        The standard deviation of a difference; with `log`, of a ratio's natural logarithm.
    proportion : float
    log : bool
    n_subjects : int
        The number that both raters scored.
    points : DataFrame
        By subject: `mean`, and `difference` or `ratio`. Replicates are averaged here.
    doubts, notes : tuple
        What can change the conclusion, and what was done.

    Examples
    --------
    >>> import icc_port
    >>> study = icc_port.icc({"Ann": [12, 15, 19, 24, 30], "Bob": [11, 16, 17, 23, 27]})
    >>> found = study.limits_of_agreement()
    >>> print(f"{found.bias:.2f} ({found.lower:.2f} to {found.upper:.2f})")
    1.20 (-1.71 to 4.11)
    """

    raters: tuple[Hashable, Hashable]
    bias: Measure
    lower: Measure
    upper: Measure
    sd: Measure
    proportion: float
    log: bool
    n_subjects: int
    points: pd.DataFrame
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]

    @property
    def _table(self) -> TextTable:
        first, second = map(label_in_prose, self.raters)
        caption = (
            f"{text.percent(self.proportion)} limits of agreement: {first} "
            f"{'over' if self.log else 'less'} {second}, {count_of(self.n_subjects, 'subject')}"
        )
        measures = {
            "Mean ratio" if self.log else "Bias": self.bias,
            "Lower limit": self.lower,
            "Upper limit": self.upper,
            "SD of log ratios" if self.log else "SD of differences": self.sd,
        }
        return measures_table(caption, measures, NumberFormat(self.sd))

    def summary(self) -> str:
        """The bias and the limits as text, after any doubts.

        Returns
        -------
        str
        """
        return text.page([str(self._table)], self.notes, self.doubts)


def limits_of(pair: Pair, proportion: float, confidence_level: float) -> LimitsOfAgreement:
    """Bland and Altman's bias and limits for a pair of raters, each with its interval."""
    alpha, moments = alpha_of(confidence_level), pair.moments
    multiple = normal_upper(alpha_of(proportion, "proportion") / 2)

    def measure(values: WithLimits) -> Measure:
        with np.errstate(over="ignore"):
            estimate, low, high = np.exp(values) if pair.log else values
        return Measure(estimate, low, high, confidence_level)

    first, second = pair.ratings.rater_labels.tolist()
    return LimitsOfAgreement(
        raters=(first, second),
        bias=measure(bland_altman.bias_limits(moments, alpha)),
        lower=measure(bland_altman.agreement_limit(moments, -multiple, alpha)),
        upper=measure(bland_altman.agreement_limit(moments, multiple, alpha)),
        sd=Measure(*bland_altman.sd_limits(moments, alpha), confidence_level),
        proportion=proportion,
        log=pair.log,
        n_subjects=pair.ratings.subject.levels,
        points=bland_altman.differences(pair),
        doubts=bland_altman.pair_doubts(pair),
        notes=bland_altman.pair_notes(pair),
    )
