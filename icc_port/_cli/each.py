"""The output for --by and several --score. docs/command-line.md describes it."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._api.each import COLUMNS, Request, Row, frame_of, request_of, rows_of
from .._data.groups import grouped
from .._doubts import Doubt
from .._errors import IccError
from .._files.messages import quote
from .._options import counted, flag, listing
from .._results import text
from .._results.values import Interval
from .._version import __version__
from .analysis import FORMAT_VERSION, worded
from .as_csv import csv_of
from .as_json import doubt_fields, finite
from .as_text import fitted, understood
from .reading import Reading
from .wording import with_flags

_ONE_ANALYSIS_ONLY = (
    *("gwet", "all_methods", "report", "plot_kind", "html"),
    *("rater_table", "limits_of_agreement"),
)
_MOST_REMARKS = 12


@dataclass(frozen=True)
class Analyses:
    reading: Reading
    request: Request
    rows: list[Row]
    frame: pd.DataFrame  # as icc_each() gives it
    sem: bool

    @property
    def doubts(self) -> list[Doubt]:
        """Those about the file. Each row has its own besides."""
        return [worded(doubt) for doubt in self.reading.doubts]


def analyse_each(options: Namespace, frame: pd.DataFrame, reading: Reading) -> Analyses:
    for name in _ONE_ANALYSIS_ONLY:
        if getattr(options, name, None):
            raise IccError(
                f"{flag(name)} is for one analysis. Leave it out, or choose one with a single "
                "--score and with --keep-rows in place of --by."
            )
    parts = grouped(frame, None, None, None, None, None)
    asked = options.form, options.level, options.method, options.null, options.psi
    request = request_of(parts, *asked, options.estimator or "auto", options.missing or "keep")
    rows = [
        replace(r, doubts=tuple(map(worded, r.doubts)), notes=tuple(map(with_flags, r.notes)))
        for r in rows_of(parts, request, progress=False)
    ]
    if not any("estimate" in row.fields for row in rows):
        reason = " ".join((*rows[0].notes, *rows[0].doubts))
        raise IccError(f"None of the {len(rows):,} ICCs can be estimated. The first: {reason}")
    return Analyses(reading, request, rows, frame_of(parts, rows), options.sem)


def _names(analyses: Analyses) -> list[str]:
    """What tells each row from the others."""
    rows = analyses.rows
    shown = [key for key in ("score", "form") if len({row.fields[key] for row in rows}) > 1]
    shown = shown if analyses.reading.by else shown or ["score"]
    return [", ".join(map(str, (*row.group, *map(row.fields.get, shown)))) for row in rows]


def _cells(row: Row, level: float, sem: bool) -> list[str]:
    fields = row.fields

    def span(prefix: str) -> str:
        if f"{prefix}low" not in fields:
            return ""
        return text.span(Interval(fields[f"{prefix}low"], fields[f"{prefix}high"], "", level))

    status = "" if fields["status"] == "ok" else fields["status"].replace("_", " ")
    return [
        f"{fields['n_subjects']:,}" if "n_subjects" in fields else "",
        text.fixed(fields["estimate"]) if "estimate" in fields else "",
        span(""),
        span("robust_"),
        *[text.figure(fields["sem"]) if "sem" in fields else ""] * sem,
        "doubt" if row.doubts and "estimate" in fields else status,
    ]


def _remarks(names: list[str], remarks: list[Sequence[str]]) -> Iterator[str]:
    """Each remark once, after the rows that it is about."""
    about: dict[str, list[str]] = {}
    for name, found in zip(names, remarks, strict=True):
        for remark in found:
            about.setdefault(remark, []).append(name)
    for remark, rows in list(about.items())[:_MOST_REMARKS]:
        yield remark if len(rows) == len(names) else f"{listing(rows, 3, quote)}: {remark}"
    if len(about) > _MOST_REMARKS:
        yield f"{len(about) - _MOST_REMARKS:,} more: --format csv gives every row's."


def _as_text(analyses: Analyses) -> str:
    reading, request, rows = analyses.reading, analyses.request, analyses.rows
    names, level = _names(analyses), text.percent(request.level)
    methods = dict.fromkeys(row.fields["method"] for row in rows if "method" in row.fields)
    head = f"{', '.join(request.forms)} for {counted(len(rows) // len(request.forms), 'set')}"
    opening = [text.wrapped(f"{head} of ratings")]
    if reading.by:
        opening.append(text.wrapped(listing(reading.by, show=quote), "By: "))
    opening += understood(reading)
    header = ["", "Subjects", "ICC", f"{level} interval", f"Robust {level}"]
    header += [*["SEM"] * analyses.sem, ""]
    cells = ([n, *_cells(r, request.level, analyses.sem)] for n, r in zip(names, rows, strict=True))
    legend = f"The first interval is by {listing(methods, show=str)}. " * bool(methods)
    table = text.table(header, cells, "<>><<" + ">" * analyses.sem + "<")
    sections = ["\n".join(opening), table, text.wrapped(legend + text.which_to_report("robust"))]
    doubts = [*analyses.doubts, *_remarks(names, [row.doubts for row in rows])]
    return fitted(text.page(sections, [*_remarks(names, [row.notes for row in rows])], doubts))


def _as_csv(analyses: Analyses) -> str:
    frame, request = analyses.frame, analyses.request
    shared = {"confidence_level": request.level, "null": request.null}
    records: list[Any] = frame.astype(object).where(frame.notna(), None).to_dict("records")
    for record, row in zip(records, analyses.rows, strict=True):
        record["doubts"] = " ".join((*analyses.doubts, *row.doubts))
        record["notes"] = " ".join((*analyses.reading.notes, *row.notes))
    return csv_of([{**record, **shared, "format_version": FORMAT_VERSION} for record in records])


def _as_json(analyses: Analyses) -> str:
    reading, request = analyses.reading, analyses.request

    def fields(row: Row) -> dict[str, Any]:
        return {
            "by": dict(zip(reading.by, map(str, row.group), strict=True)),
            **{name: row.fields.get(name) for name in COLUMNS},
            "doubts": [doubt_fields(doubt) for doubt in row.doubts],
            "notes": row.notes,
        }

    document = {
        "format_version": FORMAT_VERSION,
        "icc_port_version": __version__,
        "doubts": [doubt_fields(doubt) for doubt in analyses.doubts],
        "input": {
            "layout": reading.layout,
            "columns": {r: getattr(reading, r) for r in ("subject", "rater", "scores", "by")},
            "notes": reading.notes,
            "command": reading.command,
        },
        "confidence_level": request.level,
        "null": request.null,
        "psi": request.psi,
        "analyses": [fields(row) for row in analyses.rows],
    }
    return json.dumps(finite(document), indent=2, allow_nan=False)


FORMATS: dict[str, Callable[[Analyses], str]] = {
    "text": _as_text,
    "csv": _as_csv,
    "json": _as_json,
}
