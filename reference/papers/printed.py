"""The papers' figures, kept as text so that each carries its printed precision."""

import csv
from pathlib import Path

Row = dict[str, str]


def printed_rows(table: str) -> list[Row]:
    with (Path(__file__).parent / "data" / f"{table}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def half_unit(figure: str) -> float:
    """The most that rounding to these digits can have moved a value."""
    return 0.5 / 10.0 ** len(figure.partition(".")[2])
