"""An analysis as text that fits in 80 columns."""

import sys
from collections.abc import Iterator

from .._files.messages import quote
from .._plots.labels import printable
from .._results import text
from .._results.study import Study
from .analysis import Analysis, Finding, psi_if_used
from .explaining import explanation_text
from .reading import Reading
from .terminal import encodable

_MOST_COLUMNS_LISTED = 30


def as_text(analysis: Analysis) -> str:
    head, *tables = _summary(analysis)
    opening = "\n".join([head, *understood(analysis.reading)])
    return fitted(
        text.page([opening, *tables, *_extras(analysis)], analysis.notes, analysis.doubts)
    )


def fitted(page: str) -> str:
    """Escapes lengthen a line, so they come before the last check of its width."""
    lines = (encodable(printable(line), sys.stdout) for line in page.split("\n"))
    return "\n".join(
        line if len(line) <= text.WIDTH or text.COMMAND.search(line) else text.wrapped(line)
        for line in lines
    )


def _summary(analysis: Analysis) -> list[str]:
    """The paragraphs of the result's own summary, without its doubts and notes."""
    result, method = analysis.result, analysis.method
    if isinstance(result, Study):
        psi = psi_if_used(method, analysis.psi)
        return result._parts(analysis.level, method, analysis.null, psi, analysis.forms)[0]
    head, *tables = (
        p
        for p in result.summary(analysis.level).split("\n\n")
        if not p.startswith(("Doubts\n", "Notes\n"))
    )
    return [head, _model_icc(analysis.findings[0]), *tables]


def _model_icc(finding: Finding) -> str:
    coefficient, interval, test = finding.coefficient, finding.interval, finding.test
    level = text.percent(interval.confidence_level)
    header = ("ICC", f"{level} interval", "Method", "F", "df1", "df2", f"p (ICC > {test.null:g})")
    row = (text.fixed(coefficient.estimate), text.span(interval), interval.method)
    rows, advice = [(*row, *text.f_test_cells(test))], []
    if interval != finding.robust:
        rows.append(("", text.span(finding.robust), "robust", *[""] * 4))
        advice.append(text.which_to_report("robust"))
    table = text.table(header, rows, "<<<>>>>")
    return "\n".join([text.wrapped(coefficient.description, "Form: "), table, *advice])


def columns_read(reading: Reading) -> str:
    columns = {"subject": reading.subject, "rater": reading.rater, "score": reading.score}
    roles = [f"{role} {quote(name)}" for role, name in columns.items() if name is not None]
    if reading.raters is not None:
        listed = ", ".join(map(quote, reading.raters[:_MOST_COLUMNS_LISTED]))
        more = len(reading.raters) - _MOST_COLUMNS_LISTED
        roles.append(f"raters {listed}" + (f" and {more:,} more" if more > 0 else ""))
    return "; ".join(roles)


def understood(reading: Reading) -> Iterator[str]:
    if columns := columns_read(reading):
        yield text.wrapped(columns, "Columns: ")
    for note in reading.notes:
        yield text.wrapped(note, "- ")


def _extras(analysis: Analysis) -> Iterator[str]:
    heading, findings = f"{text.percent(analysis.level)} interval", analysis.findings
    methods = [
        ("" if row else f.coefficient.name, i.method, text.span(i), f"{i.high - i.low:.3f}")
        for f in findings
        for row, i in enumerate(f.all_intervals)
    ]
    if methods:
        yield text.table(("Form", "Interval method", heading, "Width"), methods, "<<<>")
    errors = [
        (f.coefficient.name, text.figure(sem), f"{text.figure(sem.low)} to {text.figure(sem.high)}")
        for f in findings
        if (sem := f.sem) is not None
    ]
    if errors:
        yield text.table(("Form", "Standard error of measurement", heading), errors, "<><")
    yield from explanation_text(analysis.explanation)
    yield from (text.wrapped(f.report) for f in findings if f.report is not None)
