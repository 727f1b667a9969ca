"""The flags that say how to read the file."""

import argparse
import os


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("columns (by name, or by position from 1)").add_argument
    add("--layout", choices=("wide", "long"), help="worked out from the file unless given")
    add("--subject", metavar="COLUMN", help="the subjects' labels")
    add("--rater", metavar="COLUMN", help="the raters' labels in a long table")
    add("--score", metavar="COLUMN", help="the scores in a long table")
    add("--raters", nargs="+", action="extend", metavar="COLUMN", help="the scores in a wide table")
    add("--ignore", nargs="+", action="extend", metavar="COLUMN", help="columns to leave out")

    add = parser.add_argument_group("file (worked out unless given)").add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--delimiter", metavar="CHARACTER", help="one character, or the word tab or space")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sheet", help="a worksheet's name, or its position from 1")
    add(
        "--missing-values",
        nargs="+",
        action="extend",
        metavar="MARK",
        help="more marks for a missing score, such as -999",
    )


def find_file(options: argparse.Namespace) -> None:
    """In ``--subject id FILE`` the flag takes the file's name for a second column: take it back."""
    several = [v for v in (options.subject, options.score) if isinstance(v, list) and len(v) > 1]
    if options.file is None and several:
        files = [values for values in several if os.path.exists(values[-1]) or values[-1] == "-"]
        options.file = (files or several)[-1].pop()
