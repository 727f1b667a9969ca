"""The parts of a model's summary."""

from collections.abc import Sequence

import pandas as pd

from .._estimation.strata import Ratio
from .._types import Floats
from . import text


def spelled(names: Sequence[str], ratio: Ratio) -> str:
    """The ratio in words, such as "subject over subject + residual/3"."""

    def summed(weights: Floats) -> str:
        pairs = zip(names, weights, strict=True)
        return " + ".join(name if w == 1 else f"{name}/{1 / w:g}" for name, w in pairs if w)

    total = ratio.signal + ratio.noise
    return f"{summed(ratio.signal)} over {'all terms' if (total == 1).all() else summed(total)}"


def components(intervals: pd.DataFrame, confidence_level: float) -> str:
    total = intervals["variance"].sum()
    rows = (
        (
            str(term),
            text.figure(variance),
            f"{variance / total:.1%}",
            "" if pd.isna(high) else f"{text.figure(low)} to {text.figure(high)}",
        )
        for term, variance, low, high in intervals.itertuples()
    )
    header = "Component", "Variance", "Share", f"{text.percent(confidence_level)} interval"
    return text.table(header, rows, "<>><")


def fixed(estimates: "pd.Series[float]", errors: "pd.Series[float]") -> str:
    rows = (
        (str(name), text.figure(estimate), text.figure(error))
        for (name, estimate), error in zip(estimates.items(), errors, strict=True)
    )
    return text.table(("Fixed effect", "Estimate", "Standard error"), rows, "<>>")


def adjustment(terms: Sequence[str], adjusted: float, unadjusted: float, variance: float) -> str:
    which = terms[0] if len(terms) == 1 else "all random terms together"
    return text.wrapped(
        f"The ICC of {which} is {text.fixed(adjusted, 4)} adjusted for the fixed effects, "
        f"and {text.fixed(unadjusted, 4)} unadjusted, with their variance of "
        f"{text.figure(variance)} in the total."
    )
