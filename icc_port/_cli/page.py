"""Write the page that --html asks for."""

import os
import shlex
import sys
from argparse import Namespace
from pathlib import Path

from .._errors import IccError
from .._options import as_list, flag
from .._page import Report, render
from .._page.saving import checked_path, save
from .._results.row import psi_if_used
from .._results.study import Study
from . import terminal
from .analysis import Analysis
from .as_text import columns_read
from .wording import with_flags

# The flags, besides those that read the file, on which the page depends.
_ANALYSIS_FLAGS = (
    *("form", "method", "psi", "level", "null", "estimator", "missing", "gwet", "interaction"),
    *("limits_of_agreement", "log"),
)
# The page is sent on, and the folder that it was saved in is nobody else's business.
_PAGE_NAME = "report.html"


def _is_the_input(path: Path, file: str) -> bool:
    """Also through a link, and when the file is redirected to standard input."""
    try:
        source = os.fstat(sys.stdin.fileno()) if file == "-" else os.stat(file)
        return os.path.samestat(path.stat(), source)
    except (OSError, ValueError, AttributeError):  # One of the two is no file.
        return False


def check_page(options: Namespace) -> None:
    """Before any work, so that a mistake is not found after a long fit."""
    if options.html is None:
        return
    if options.formula is not None:
        raise IccError(
            "--html is of subjects by raters, which --formula does not name. Use --subject, "
            "--rater and --score."
        )
    if options.html in ("", "-"):
        raise IccError("--html needs a file name, as in --html report.html.")
    if _is_the_input(Path(options.html), options.file):
        raise IccError(f"--html {options.html!r} is the input file. Give the page another name.")
    if options.plot is not None and os.path.abspath(options.plot) == os.path.abspath(options.html):
        raise IccError("--html and --plot name the same file. Give each its own.")
    checked_path(options.html)


def _command(analysis: Analysis, options: Namespace) -> str:
    given = vars(options) | {"psi": psi_if_used(options.method, options.psi)}
    words = []
    for name in _ANALYSIS_FLAGS:
        value = given[name]
        if value is False:
            words.append(flag(f"no_{name}"))
        elif value is not None and (name, value) not in (("level", 0.95), ("null", 0)):
            words += [flag(name), *([] if value is True else map(str, as_list(value)))]
    reading = analysis.reading.command or shlex.join(["icc-port", options.file])
    return f"{reading} {shlex.join([*words, '--html', _PAGE_NAME])}"


def write_page(analysis: Analysis, options: Namespace) -> None:
    study, reading = analysis.result, analysis.reading
    if options.html is None or not isinstance(study, Study):
        return
    lines = [f"{study._sample.understood()}."]
    lines += [f"Columns: {columns}."] if (columns := columns_read(reading)) else []
    source = "" if options.file == "-" else f": {Path(options.file).name}"
    report = Report(
        study,
        f"Reliability report{source}",
        analysis.answer,
        analysis.explanation.limits,
        [*lines, *reading.notes, *map(with_flags, study._data.notes)],
        analysis.doubts,
        [("Run this command, which spells out how the file is read:", _command(analysis, options))],
        with_flags,
    )
    save(render(report), Path(options.html))
    if report.why_no_pictures:
        terminal.complain("warning", report.why_no_pictures)
