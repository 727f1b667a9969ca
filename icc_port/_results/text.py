"""Results as text that fits in 80 columns, and as HTML."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from .._estimation.fit import Fit
from .._types import Floats
from .values import Interval

WIDTH = 80
# A variance below this share of the residual one is rounding error.
ROUNDING = 1e-11
# A command to paste runs to the end of its line, and must reach the user unchanged.
COMMAND = re.compile(r"(?:(?<=: )|(?<=^  ))(icc-port .*)", re.MULTILINE)


def estimator_title(fit: Fit) -> str:
    if fit.estimator == "anova":
        return "ANOVA" if fit.evidence.balanced else "ANOVA (Henderson's method I)"
    return {"reml": "REML", "gwet": "Gwet's moment method"}[fit.estimator]


def percent(confidence_level: float) -> str:
    return f"{100 * confidence_level:.10g}%"


def decimals(icc: float, least: int) -> int:
    """Enough that an ICC does not pass for exactly 0 or 1, up to six."""
    telling = (digits for digits in range(least, 7) if round(abs(icc), digits) not in (0, 1))
    return next(telling, least)


def fixed(icc: float, digits: int = 3) -> str:
    return f"{icc:.{decimals(icc, digits)}f}"


def clipped_icc(icc: float) -> str:
    """For an ICC that was clipped, and may be shown with its sign elsewhere."""
    return "0 or below" if icc == 0 else fixed(icc)


def span(interval: Interval | tuple[float, float], digits: int = 3) -> str:
    """A lower limit may be rounded to 0 and an upper one to 1, which claims no more than is so."""
    low, high = interval
    claims = [low] * (low > 0.5) + [high] * (high < 0.5)
    digits = max([digits, *(decimals(limit, digits) for limit in claims)])
    return f"{low:.{digits}f} to {high:.{digits}f}"


def figure(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def pvalue(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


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
    widths[0] = min(widths[0], max(WIDTH - sum(width + 2 for width in widths[1:]), 0))
    out = []
    for first, *rest in lines:
        if len(first) > widths[0]:
            out.append(wrapped(first))
            first = ""
        cells = zip([first, *rest], align, widths, strict=True)
        out.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())
    return "\n".join(out)


def without_rounding(components: Floats) -> Floats:
    """Equal mean squares leave a component that is zero but for rounding, and not negative."""
    return np.where(np.abs(components) < ROUNDING * components[-1], 0.0, components)


def components_table(fit: Fit) -> str:
    components = without_rounding(fit.components)
    total = components.sum()
    rows = (
        (name, figure(value), f"{value / total:.1%}" if components.min() >= 0 else "")
        for name, value in zip(fit.names, components, strict=True)
    )
    return table(("Component", "Variance", "Share"), rows, "<>>")


def _item(sentence: str) -> str:
    prose, *command = COMMAND.split(sentence, maxsplit=1)
    return wrapped(prose, "- ") + (f"\n  {''.join(command)}" if command else "")


def _listed(title: str, items: Sequence[str]) -> list[str]:
    return ["\n".join([title, *map(_item, items)])] if items else []


def page(sections: Iterable[str], notes: Sequence[str], doubts: Sequence[str] = ()) -> str:
    others = [note for note in notes if note not in doubts]
    return "\n\n".join([*_listed("Doubts", doubts), *sections, *_listed("Notes", others)])


class ShownAsSummary:
    """Shows `summary()` at a prompt and in notebooks."""

    def summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"
