"""The flags and their help."""

import argparse
import difflib
import math
from collections.abc import Sequence
from typing import NoReturn, get_args

from .._api.gwet import MODELS
from .._data.ratings import Missing
from .._errors import IccError
from .._intervals.table import METHODS
from .._plots.labels import printable
from .._results.text import WIDTH
from .._version import __version__
from .checks import check_options
from .drawing import KINDS
from .explaining import add_explaining_flags
from .file_flags import add_file_flags, settle_file_flags

_DESCRIPTION = """\
Intraclass correlations, with intervals and tests, from a file of ratings.

FILE is CSV, a workbook, an SPSS, Stata, SAS, Parquet or JSON file, or - for
standard input. It is wide (a row per subject, a column per rater) or long (a
row per rating). The output opens with any doubts, the result to report, and how
the file was understood. Check the doubts and the counts before you use it."""

_EXAMPLES = """\
examples:
  icc-port ratings.csv
  icc-port ratings.xlsx --sheet Pain --raters Ann Bob --missing-values -999
  icc-port long.csv --subject patient --rater doctor --score mm
  icc-port long.csv --subject item --rater judge --score score --by criterion
  icc-port ratings.csv --form ICC2 --all-methods --report
  icc-port ratings.csv --form ICC2 --method robust_trained --psi 0 1
  icc-port ratings.csv --level 0.9 --null 0.75 --format json
  icc-port ratings.csv --plot psi.png --plot-kind sensitivity
  icc-port long.csv --formula "mm ~ (1|patient) + (1|doctor)" \\
      --numerator patient --average-over doctor=3
  icc-port --images scans.csv --mask mask.nii.gz --output maps

The exit status is 0 for a result and 2 for a mistake in the command or file."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        message = message.removeprefix("argument ")
        if message.startswith("--missing: invalid"):
            raise IccError(f"{message}. Marks for a missing score go after --missing-values.")
        raise IccError(f"{message}. See icc-port --help.")


def _name(text: str) -> str:
    return text.lower().replace("-", "_") if text[:1].isalpha() else text


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.95") from None


def _factor_count(text: str) -> tuple[str, float]:
    factor, _, count = text.rpartition("=")
    if not factor or not 1 <= _number(count) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a factor and a count, as in rater=3")
    return factor, float(count)


def _add_analysis_flags(parser: _Parser) -> None:
    add = parser.add_argument_group("analysis").add_argument
    add(
        "--form",
        nargs="+",
        action="extend",
        help='ICC1, ICC2 or "ICC(A,1)", ICC3 or "ICC(C,1)", ICC1k, ICC2k, ICC3k, intra-rater or '
        "ICCQk (default: all but the last)",
    )
    add(
        "--method",
        type=_name,
        help=f"the interval, for the forms it applies to: recommended, {', '.join(METHODS)} "
        "(default: recommended; CSV and JSON give R's, with the recommended one in added fields)",
    )
    add(
        "--psi",
        nargs=2,
        type=_number,
        metavar=("LOW", "HIGH"),
        help="the range of rater over error variance that robust_trained and trained_raters "
        "assume (default: 0 1)",
    )
    add("--level", type=_number, default=0.95, help="the confidence level (default: 0.95)")
    add(
        "--null",
        type=_number,
        default=0.0,
        metavar="ICC",
        help="test that the ICC exceeds this (default: 0)",
    )
    add(
        "--estimator",
        type=_name,
        choices=("auto", "anova", "reml"),
        help="auto, the default, is ANOVA for complete balanced data and REML otherwise",
    )
    add(
        "--missing",
        type=_name,
        choices=get_args(Missing),
        help="use every rating (the default), drop incomplete subjects, or refuse incomplete data",
    )
    add("--gwet", type=str.upper, choices=MODELS, help="fit one of Gwet's models")
    add(
        "--interaction",
        action=argparse.BooleanOptionalAction,
        help="whether --gwet 2 or 3 has a subject by rater term (default: if there are replicates)",
    )

    add = parser.add_argument_group("mixed model (a long table, fitted by REML)").add_argument
    add("--formula", help='in the syntax of lme4: "y ~ time + (1|subject) + (1|rater)"')
    add("--numerator", nargs="+", action="extend", metavar="TERM", help="the terms that are signal")
    add(
        "--denominator",
        nargs="+",
        action="extend",
        metavar="TERM",
        help="the terms that count, residual among them (default: all)",
    )
    add(
        "--average-over",
        nargs="+",
        action="extend",
        type=_factor_count,
        metavar="FACTOR=N",
        help="give the ICC of a mean over N levels, as in rater=3",
    )
    add(
        "--units",
        metavar="TERM",
        help="the independently sampled units, for the robust interval (default: the numerator's)",
    )


def _add_output_flags(parser: _Parser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--format",
        type=_name,
        choices=("text", "csv", "json"),
        default="text",
        help="default: text",
    )
    add("--all-methods", action="store_true", help="add every interval method that applies")
    add("--sem", action="store_true", help="add the standard error of measurement")
    add("--report", action="store_true", help="add a sentence for a paper")
    add("--plot", metavar="IMAGE", help="draw the first --form, or ICC(A,1), to a png, pdf or svg")
    add(
        "--plot-kind",
        type=_name,
        choices=KINDS,
        metavar="KIND",
        help=f"{', '.join(KINDS)} (default: {KINDS[0]})",
    )
    add("--threshold", type=_number, metavar="ICC", help="mark this ICC in the plot")
    add("-h", "--help", action="store_true", help="show this help")
    add("--version", action="store_true", help="show the version")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="icc-port",
        usage="icc-port FILE [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=WIDTH),
        add_help=False,
        allow_abbrev=False,
    )
    parser.add_argument("file", nargs="?", help=argparse.SUPPRESS)
    add_file_flags(parser)
    _add_analysis_flags(parser)
    add_explaining_flags(parser)
    _add_output_flags(parser)
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace | str:
    """The checked options, or the text that --help or --version asks for."""
    parser = build_parser()
    options, unknown = parser.parse_known_args(argv)
    if options.help:
        return parser.format_help().rstrip()
    if options.version:
        return f"icc-port {__version__}"
    if flags := [word.partition("=")[0] for word in unknown if word.startswith("-")]:
        known = [f"--{name.replace('_', '-')}" for name in vars(options) if name != "file"]
        alike = [flag for flag in known if flag[2:] in flags[0].split("-")]
        alike = difflib.get_close_matches(flags[0], known, 1, 0.7) or alike
        remedy = f"Did you mean {alike[0]}?" if alike else "See icc-port --help."
        raise IccError(f"There is no flag {printable(flags[0])}. {remedy}")
    if unknown:
        raise IccError(
            f"{unknown[0]!r} follows the file {options.file!r}, and belongs to no flag. Give one "
            "file, and put quotes round a name with spaces."
        )
    settle_file_flags(options)
    check_options(options)
    return options
