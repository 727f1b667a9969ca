"""An analysis as CSV: a row per interval. docs/command-line.md describes the columns."""

import csv
import io
import math
import re
from typing import Any

from .._plots.labels import printable
from .._results.row import Row, takes_psi
from .analysis import FORMAT_VERSION, Analysis, by_every_method

# Where commas are decimal marks, a spreadsheet also starts a cell after each semicolon.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-=+@])')


def as_csv(analysis: Analysis) -> str:
    rows = [
        _record(analysis, asked, row)
        for asked in analysis.rows
        for row in by_every_method(asked, analysis.options) or [asked]
    ]
    return csv_of(rows)


def csv_of(rows: list[dict[str, Any]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_cell, row.values()) for row in rows)
    return output.getvalue().removesuffix("\n")


def _record(analysis: Analysis, asked: Row, row: Row) -> dict[str, Any]:
    """`row` is `asked`, or with --all-methods the same form by one of the methods."""
    options, robust = analysis.options, row.by("robust").interval
    psi_low, psi_high = row.psi if takes_psi(row.method) else (None, None)
    record = {
        "form": row.coefficient.name,
        "estimate": row.estimate,
        "low": row.interval.low,
        "high": row.interval.high,
        "method": row.method,
        **{name: getattr(row.test, name) for name in ("statistic", "df1", "df2", "pvalue")},
        "description": row.coefficient.description,
        "k": row.coefficient.k,
        "confidence_level": options.level,
        "null": options.null,
        "psi_low": psi_low,
        "psi_high": psi_high,
        "estimator": analysis.estimator,
        "layout": analysis.reading.layout,
        **analysis.counts,
        "notes": " ".join([*analysis.reading.notes, *analysis.notes]),
        "format_version": FORMAT_VERSION,
    }
    recommended = asked.recommended.fields
    if options.sem:
        record |= _sem(asked)
        recommended |= _sem(asked.recommended)
    if options.report:
        record["report"] = row.reported.sentence
        recommended["report"] = asked.recommended.sentence
    # Last, so that the columns of format 1 keep their places.
    record |= {"robust_low": robust.low, "robust_high": robust.high}
    record["doubts"] = " ".join(analysis.doubts)
    return record | {f"recommended_{name}": value for name, value in recommended.items()}


def _sem(row: Row) -> dict[str, float]:
    return {"sem": row.sem.estimate, "sem_low": row.sem.low, "sem_high": row.sem.high}


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _FORMULA_START.sub(r"\1'", printable(value))
    if isinstance(value, float):
        return None if math.isnan(value) else repr(float(value)).replace("inf", "Inf")
    return value
