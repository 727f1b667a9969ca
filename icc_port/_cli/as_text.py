"""An analysis as text that fits in 80 columns."""

import sys
from collections.abc import Iterator

from .._files.messages import quote
from .._plots.labels import printable
from .._results import text
from .._results.answer import opening, tests_table
from .._results.row import Row
from .._results.study import Study
from .analysis import Analysis, by_every_method
from .explaining import explanation_text
from .reading import Reading
from .terminal import encodable

_MOST_COLUMNS_LISTED = 30


def as_text(analysis: Analysis) -> str:
    result, answer = analysis.result, analysis.answer
    if isinstance(result, Study):
        head, *tables = result._sections(answer)
    else:
        head, *tables = result._sections(analysis.options.level)
        tables.insert(0, tests_table(answer))
    sections = [
        opening(answer, with_conventional=not isinstance(result, Study)),
        "\n".join([head, *understood(analysis.reading)]),
        *tables,
        *_extras(analysis),
    ]
    return fitted(text.page(sections, analysis.notes, analysis.doubts))


def fitted(page: str) -> str:
    """Escapes lengthen a line, so they come before the last check of its width."""
    lines = (encodable(printable(line), sys.stdout) for line in page.split("\n"))
    return "\n".join(
        line if len(line) <= text.WIDTH or text.COMMAND.search(line) else text.wrapped(line)
        for line in lines
    )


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
    options, answer = analysis.options, analysis.answer
    heading, rows = f"{text.percent(options.level)} interval", answer.rows[: len(analysis.rows)]
    if options.all_methods:
        methods = [
            ("" if at else row.coefficient.name, each.method, *_span_and_width(each))
            for row in rows
            for at, each in enumerate(by_every_method(row, options))
        ]
        yield text.table(("Form", "Interval method", heading, "Width"), methods, "<<<>")
    if options.sem:
        errors = [
            (
                row.coefficient.name,
                text.figure(row.sem),
                f"{text.figure(row.sem.low)} to {text.figure(row.sem.high)}",
            )
            for row in rows
        ]
        yield text.table(("Form", "Standard error of measurement", heading), errors, "<><")
    yield from explanation_text(analysis.explanation)
    if options.report:
        yield from (text.wrapped(row.sentence) for row in dict.fromkeys([answer.result, *rows]))


def _span_and_width(row: Row) -> tuple[str, str]:
    """Each method's own limits, so they are negative only if the method itself gives them so."""
    own = row.reported.interval if row.reported.interval.method == row.method else row.interval
    return text.span(own), f"{own.high - own.low:.3f}"
