"""The flags that say how to read the file."""

import argparse
import os
from itertools import chain

from .._files.statement import NAME_PARTS

_COLUMN_FLAGS = {
    "--subject": "the subjects' labels; several columns name a subject together",
    "--rater": "the raters' labels in a long table",
    "--score": "the scores in a long table; several get an analysis each",
    "--raters": "the scores in a wide table",
    "--trials": "in place of --score, one rater's repeated scores",
    "--by": "give each group an analysis of its own",
    "--ignore": "columns to leave out",
    "--fill-down": "columns in which an empty cell has the label above it",
}
# In released command lines these take one value, may precede the file, and the last one counts.
_LAST_COUNTS = ("--subject", "--rater", "--score")


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    def several(name: str, metavar: str, meaning: str) -> None:
        action = "append" if name in _LAST_COUNTS else "extend"
        add(name, nargs="+", action=action, metavar=metavar, help=meaning)

    add = parser.add_argument_group("columns (by name, by position from 1, or as 4-9)").add_argument
    add("--layout", choices=("wide", "long"), help="worked out from the file unless given")
    for name, meaning in _COLUMN_FLAGS.items():
        several(name, "COLUMN", meaning)
    parts = ", ".join(NAME_PARTS)
    several("--column-names", "PART", f"what each part of a name such as R1_T2 is: {parts}")
    add("--transpose", action="store_true", help="rows are raters, and columns are subjects")

    add = parser.add_argument_group("file (worked out unless given)").add_argument
    several("--skip-rows", "ROWS", "rows to leave out: 14, 14-20, 14- or COLUMN=VALUE")
    several("--keep-rows", "ROWS", "the only rows to use, given in the same way")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--header-rows", type=int, metavar="N", help="how many rows name the columns together")
    several("--levels", "WORD", "words that are scores, lowest first")
    several("--missing-values", "MARK", "more marks for a missing score, such as -999, or none")
    add("--delimiter", metavar="CHARACTER", help="one character, or the word tab or space")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sheet", help="a worksheet's name, or its position from 1")
    add("--strict", action="store_true", help="stop at a doubt about the input")


def settle_file_flags(options: argparse.Namespace) -> None:
    """Keep the last of a repeated flag, and take the file back from ``--subject id FILE``."""
    uses = {flag[2:]: vars(options)[flag[2:]] or [None] for flag in _LAST_COUNTS}
    vars(options).update({name: found[-1] for name, found in uses.items()})
    several = [values for values in chain(*uses.values(), [options.by]) if values and values[1:]]
    if options.file is None and several:
        files = [values for values in several if os.path.exists(values[-1]) or values[-1] == "-"]
        options.file = (files or several)[-1].pop()
