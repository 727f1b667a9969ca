"""An analysis as CSV: a row per interval. docs/command-line.md describes the columns."""

import csv
import io
import math
import re
from typing import Any

from .._plots.labels import printable
from .._results.values import Interval
from .analysis import FORMAT_VERSION, Analysis, Finding, psi_if_used

# Where commas are decimal marks, a spreadsheet also starts a cell after each semicolon.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-=+@])')


def as_csv(analysis: Analysis) -> str:
    rows = [
        _row(analysis, finding, interval)
        for finding in analysis.findings
        for interval in finding.all_intervals or [finding.interval]
    ]
    return csv_of(rows)


def csv_of(rows: list[dict[str, Any]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_cell, row.values()) for row in rows)
    return output.getvalue().removesuffix("\n")


def _row(analysis: Analysis, finding: Finding, interval: Interval) -> dict[str, Any]:
    coefficient, sem, psi = (
        finding.coefficient,
        finding.sem,
        psi_if_used(interval.method, analysis.psi),
    )
    row = {
        "form": coefficient.name,
        "estimate": coefficient.estimate,
        "low": interval.low,
        "high": interval.high,
        "method": interval.method,
        **{name: getattr(finding.test, name) for name in ("statistic", "df1", "df2", "pvalue")},
        "description": coefficient.description,
        "k": coefficient.k,
        "confidence_level": analysis.level,
        "null": analysis.null,
        "psi_low": psi and psi[0],
        "psi_high": psi and psi[1],
        "estimator": analysis.estimator,
        "layout": analysis.reading.layout,
        **analysis.counts,
        "notes": " ".join([*analysis.reading.notes, *analysis.notes]),
        "format_version": FORMAT_VERSION,
    }
    if sem is not None:
        row |= {"sem": sem.estimate, "sem_low": sem.low, "sem_high": sem.high}
    if finding.report is not None:
        row["report"] = coefficient.report(analysis.level, interval.method, psi=psi)
    # Last, so that the columns of format 1 keep their places.
    robust = {"robust_low": finding.robust.low, "robust_high": finding.robust.high}
    return row | robust | {"doubts": " ".join(analysis.doubts)}


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _FORMULA_START.sub(r"\1'", printable(value))
    if isinstance(value, float):
        return None if math.isnan(value) else repr(float(value)).replace("inf", "Inf")
    return value
