"""Results as text that fits in 80 columns, and as HTML."""

import textwrap
from collections.abc import Iterable, Sequence
from html import escape

from .._estimation.fit import Fit
from .values import FTest, Interval

WIDTH = 80


def estimator_title(fit: Fit) -> str:
    if fit.estimator == "anova":
        return "ANOVA" if fit.evidence.balanced else "ANOVA (Henderson's method I)"
    return {"reml": "REML", "gwet": "Gwet's moment method"}[fit.estimator]


def percent(confidence_level: float) -> str:
    return f"{100 * confidence_level:.10g}%"


def span(interval: Interval, digits: int = 3) -> str:
    return f"{interval.low:.{digits}f} to {interval.high:.{digits}f}"


def figure(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def f_test_cells(test: FTest) -> list[str]:
    pvalue = "<0.0001" if test.pvalue < 1e-4 else f"{test.pvalue:.4f}"
    return [figure(test.statistic), figure(test.df1), figure(test.df2), pvalue]


def wrapped(text: str, first: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> str:
    """Aligned columns. An overlong first cell gets lines of its own."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    widths[0] = min(widths[0], WIDTH - sum(width + 2 for width in widths[1:]))
    out = []
    for first, *rest in lines:
        if len(first) > widths[0]:
            out.append(wrapped(first))
            first = ""
        cells = zip([first, *rest], align, widths, strict=True)
        out.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())
    return "\n".join(out)


def components_table(fit: Fit) -> str:
    total = fit.components.sum()
    rows = (
        (name, figure(value), f"{value / total:.1%}" if fit.components.min() >= 0 else "")
        for name, value in zip(fit.names, fit.components, strict=True)
    )
    return table(("Component", "Variance", "Share"), rows, "<>>")


def page(sections: Iterable[str], notes: Sequence[str]) -> str:
    listed = ["\n".join(["Notes", *(wrapped(note, "- ") for note in notes)])] if notes else []
    return "\n\n".join([*sections, *listed])


class ShownAsSummary:
    """Shows `summary()` at a prompt and in notebooks."""

    def summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"
