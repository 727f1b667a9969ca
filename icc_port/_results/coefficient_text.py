"""One coefficient in words: its notes, its summary and a sentence for a paper."""

import re
from typing import TYPE_CHECKING

from .._estimation.estimate import limits_from_reml
from .._intervals import table
from . import notes, text
from .values import Interval

if TYPE_CHECKING:
    from .coefficient import Coefficient, Psi


def notes_on(c: "Coefficient", interval: Interval) -> tuple[str, ...]:
    """The averaged form speaks of its single-rating form, so that a study says each note once."""
    source, single = c._source, re.sub(r"(?<=[^Q]),[^,]+\)$", ",1)", c.name)
    fit, method, (low, high) = source.fit, interval.method, interval
    found = [*source.notes, *(source.notes_on_mean if c.k > 1 else ())]
    found += notes.ratio_notes(fit, source.ratio, single)
    if low < high and 0 < c.estimate < 1 and c.estimate in (low, high):
        found.append(notes.widened_note(single))
    elif not low <= c.estimate <= high and (fit.henderson or method == source.default_method):
        found.append(notes.outside_note(fit, single, method))
    return (*found, *notes.method_notes(fit, source.ratio, method))


def report(c: "Coefficient", interval: Interval, psi: "Psi") -> str:
    source = c._source
    how = f"{table.METHODS[interval.method].title} interval"
    if interval.method == "trained_raters":
        least, most = table.psi_for([interval.method], psi)
        how += f" assuming a rater-to-error variance ratio of {least:g} to {most:g}"
    how += " from the REML fit" if limits_from_reml(source.fit) else ""
    if source.estimate < 0 and c.k == 1:
        how += f"; {text.fixed(source.estimate, 2)} before it was held at 0"
    label = f"{c.name}; " if c.name.startswith("ICC(") else ""
    digits, level = text.decimals(c.estimate, 2), text.percent(interval.confidence_level)
    return (
        f"The intraclass correlation ({label}{c.description}) was {c.estimate:.{digits}f} "
        f"({level} CI {text.span(interval, digits)}, {how}), estimated by "
        f"{text.estimator_title(source.fit)}{source.sample and ' from '}{source.sample}."
    )


def summary(c: "Coefficient", interval: Interval, psi: "Psi") -> str:
    lines = [
        f"{c.name} = {text.fixed(c.estimate)}, {text.percent(interval.confidence_level)} interval "
        f"{text.span(interval)} ({interval.method})",
        f"Form: {c.description}",
    ]
    safest = c._safest_interval(interval.confidence_level)
    if safest is not None and safest.method != interval.method:
        lines[0] += f", {text.span(safest)} ({safest.method})"
        lines.append(text.which_to_report(safest.method))
    found = list(notes_on(c, interval))
    if interval.method == "trained_raters":
        found.append(notes.trained_note(table.psi_for([interval.method], psi)))
    return text.page(["\n".join(map(text.wrapped, lines))], found, c.doubts)
