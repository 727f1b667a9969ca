"""Refuse flags that are out of range, contradict each other, or would have no effect."""

import re
from argparse import Namespace

from .._errors import IccError
from .._intervals.table import canonical
from .._options import alpha_of, check_null, check_number, check_psi_range, flag
from .._results.row import takes_psi
from .drawing import OF_RATINGS
from .explaining import check_explaining_flags

_STUDY_ONLY = (
    *("layout", "subject", "rater", "score", "raters", "ignore", "by", "trials", "column_names"),
    *("form", "estimator", "missing", "gwet"),
)
_NEEDS = {
    "numerator": "formula",
    "denominator": "formula",
    "average_over": "formula",
    "units": "formula",
    "interaction": "gwet",
    "plot_kind": "plot",
    "threshold": "plot",
}


def check_options(options: Namespace) -> None:
    if options.file is None:
        raise IccError(
            "No file is named. Put it before the flags, as in icc-port ratings.csv, or see "
            "icc-port --help."
        )
    _check_values(options)
    _check_combinations(options)
    check_explaining_flags(options)


def _check_values(options: Namespace) -> None:
    alpha_of(options.level, "--level")
    check_null(options.null, "--null")
    if options.psi is not None:
        options.psi = check_psi_range(options.psi, "--psi")
    if options.threshold is not None:
        check_number("--threshold", options.threshold, 0, 1)
    if options.method is not None:
        options.method = canonical(options.method)
    for mark in options.missing_values or ():
        # 99,999 would be read as one number, and both codes would stay among the scores.
        if re.search(r"\d,|,-?\d", mark):
            raise IccError(
                f"--missing-values {mark!r} could be one mark or several. Put spaces between "
                "marks, and write a decimal with a point."
            )
    factors = [factor for factor, _ in options.average_over or ()]
    if len(set(factors)) < len(factors):
        raise IccError("--average-over names a factor twice. Give each one count.")


def _check_combinations(options: Namespace) -> None:
    given = {name for name, value in vars(options).items() if value is not None}
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            raise IccError(f"{flag(name)} needs {flag(needed)}. Add that, or leave it out.")
    for name in _STUDY_ONLY:
        if {name, "formula"} <= given:
            raise IccError(
                f"{flag(name)} does not go with --formula, which names the columns and the "
                "model itself. Leave one out."
            )
    if {"gwet", "estimator"} <= given:
        raise IccError("--gwet has its own estimator. Leave --estimator out.")
    if "threshold" in given and options.plot_kind in ("components", *OF_RATINGS):
        raise IccError(f"The {options.plot_kind} plot shows no ICC scale. Leave --threshold out.")
    if "formula" in given and options.plot_kind in OF_RATINGS:
        raise IccError(
            f"The {options.plot_kind} plot is of subjects by raters. Draw it without --formula."
        )
    if "psi" in given and not (takes_psi(options.method) or options.all_methods):
        raise IccError(
            "--psi needs --method trained_raters or robust_trained, or --all-methods. Add one."
        )
