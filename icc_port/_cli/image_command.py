"""``icc-port --images``: from a table of NIfTI files to a folder of maps."""

import argparse
import warnings
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from .._api.images import icc_images
from .._inference.methods import METHODS
from .._util.errors import IccWarning
from .._util.options import alpha_of, check_null
from .flags import Parser, option_value
from .output import print_problem, show

_DESCRIPTION = """\
Maps of an intraclass correlation, its limits, its test and the variance
components, from NIfTI images on one grid.

TABLE is CSV, TSV or xlsx with a header and a row per scan: its subject, its
session and the path of its image. Relative paths start at the table's folder.
A missing scan has no row, or a blank path."""

_EXAMPLES = """\
examples:
  icc-port --images scans.csv --mask mask.nii.gz --output maps
  icc-port --images scans.tsv --subject id --rater visit --image file \\
      --form ICC3 --covariates age --missing-values 0 --output maps"""


def asks_for_images(argv: Sequence[str]) -> bool:
    """Whether --images is given. It is a flag, as any word can be the name of a ratings file."""
    return "--images" in takewhile(lambda word: word != "--", argv)


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        "icc-port --images",
        usage="icc-port --images TABLE --output FOLDER [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        argument_default=argparse.SUPPRESS,  # The library's defaults apply.
    )
    parser.add_argument("table", nargs="?", default=None, help=argparse.SUPPRESS)
    parser.add_argument("--images", action="store_true", help=argparse.SUPPRESS)

    add = parser.add_argument_group("input").add_argument
    add("--subject", metavar="COLUMN", help="the subjects (default: subject)")
    add("--rater", "--session", metavar="COLUMN", help="the sessions (default: session)")
    add("--image", metavar="COLUMN", help="the paths (default: path)")
    add("--mask", metavar="FILE", help="use only the voxels where this image is not 0")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--missing-values", **several, type=float, metavar="VALUE", help="no score, as NaN is")
    add("--strict", action="store_true", help="stop at a doubt about the input")

    methods = [name for name, method in METHODS.items() if not method.latent]
    add = parser.add_argument_group("analysis").add_argument
    add("--form", help='ICC1, ICC2 or "ICC(A,1)" (the default), ICC3, ICC1k, ICC2k or ICC3k')
    add("--covariates", **several, metavar="COLUMN", help="adjust for these, one value a subject")
    add(
        "--method",
        type=option_value,
        help=f"the interval: recommended, {', '.join(methods)} (default: as in R)",
    )
    add("--psi", nargs=2, type=float, metavar=("LOW", "HIGH"), help="for the trained methods")
    add("--level", type=float, default=0.95, help="the confidence level (default: 0.95)")
    add("--null", type=float, default=0.0, metavar="ICC", help="test that the ICC exceeds this")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="cores to use; -1 for all")

    add = parser.add_argument_group("output").add_argument
    add("--output", metavar="FOLDER", help="where to write the maps, as NAME.nii.gz")
    add("--overwrite", action="store_true", help="replace earlier maps, but never an input")
    add("-h", "--help", action="store_true", help="show this help")
    return parser


def run_images(argv: Sequence[str]) -> None:
    """Parse the flags, write the maps and print their summary."""
    parser = build_parser()
    options = vars(parser.parse_args(argv))
    if "help" in options:
        show(parser.format_help().rstrip())
        return
    if options["table"] is None or "output" not in options:
        parser.error("Name a table and a folder, as in icc-port --images scans.csv --output maps")
    del options["images"]
    level = options.pop("level")
    alpha_of(level, "--level")
    check_null(options["null"], "--null")
    with warnings.catch_warnings():
        warnings.simplefilter("always", IccWarning)
        # At once, as the work that follows a doubt can be long.
        warnings.showwarning = lambda message, *_, **__: print_problem("warning", str(message))
        maps = icc_images(**options, confidence_level=level)
    show(f"{maps.summary()}\n\nWrote {len(maps)} maps to {options['output']}")
