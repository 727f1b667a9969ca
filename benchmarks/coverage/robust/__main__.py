"""Simulate scores that are not normal, and rewrite those tables of docs/coverage.md."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..page import replace_part
from . import designs, simulated, with_r
from .scores import KINDS, UNSEEN, Rng

PAGE = Path(__file__).parents[3] / "docs" / "coverage.md"


def _table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = head, ["---"] * len(head), *rows
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _summary(results: pd.DataFrame) -> str:
    rows = []
    for name, own in results.groupby("scores", sort=False):
        mls, robust = (own[own["method"] == m].set_index("setting") for m in simulated.METHODS)
        cells = [f"{f['coverage'].min():.3f}, {f['coverage'].median():.3f}" for f in (mls, robust)]
        width = robust["width"] / mls["width"]
        rows.append(
            [name, *cells, f"{width.median():.2f}, {width.max():.2f}", robust["coverage"].idxmin()]
        )
    head = "Scores", "`mls`", "`robust`", "Width", "Where `robust` is lowest"
    return _table(head, rows)


def _crossed(
    results: pd.DataFrame, columns: list[str], cell: str, heading: str, corner: str = "Scores"
) -> str:
    """A row for each kind of scores; `cell` and `heading` are formats for a result."""
    groups = results.groupby("scores", sort=False)
    head = [heading.format(**row) for _, row in results.drop_duplicates(columns).iterrows()]
    rows = ([name, *(cell.format(**row) for _, row in own.iterrows())] for name, own in groups)
    return _table([corner, *head], rows)


_by_setting = partial(_crossed, columns=["setting"], heading="{setting}")
_at_the_edges = partial(
    simulated.intervals,
    KINDS,
    simulated.EDGE_DESIGNS,
    iccs=simulated.EDGE_ICCS,
    forms=simulated.EDGE_FORMS,
)
# How to simulate each part, its number of studies, and how to show it.
PARTS: dict[str, tuple[Callable[[int, Rng], pd.DataFrame], int, Callable[[pd.DataFrame], str]]] = {
    "shapes": (partial(simulated.intervals, KINDS, simulated.DESIGNS), 2000, _summary),
    "unseen": (partial(simulated.intervals, UNSEEN, simulated.DESIGNS), 2000, _summary),
    "small": (partial(simulated.intervals, KINDS, simulated.SMALL_DESIGNS), 2000, _summary),
    "edges": (_at_the_edges, 2000, _summary),
    "width": (
        simulated.normal_widths,
        4000,
        partial(_by_setting, cell="{width:.2f}, {mean_width:.2f}", corner="Consistency"),
    ),
    "designs": (
        designs.other_designs,
        2000,
        partial(_by_setting, cell="{mls:.2f}, {robust:.2f}", corner="Design"),
    ),
    "real": (
        with_r.real_ratings,
        4000,
        partial(
            _crossed,
            columns=["setting", "method"],
            cell="{coverage:.3f} ({width:.2f})",
            heading="`{method}`, {setting} subjects",
        ),
    ),
    "bootstrap": (
        with_r.bootstrap,
        500,
        partial(
            _crossed, columns=["method"], cell="{coverage:.2f} ({width:.2f})", heading="{method}"
        ),
    ),
    "sem": (simulated.measurement_errors, 2000, _summary),
    "compare": (simulated.differences, 2000, _summary),
    "cocron": (
        with_r.false_differences,
        4000,
        partial(_by_setting, cell="{share:.1%}", heading="{setting} raters", corner="Test"),
    ),
    "doubts": (simulated.doubts, 2000, partial(_by_setting, cell="{share:.1%}")),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    for name in chosen:
        simulate, studies, show = PARTS[name]
        table = show(simulate(studies, np.random.default_rng(list(name.encode()))))
        replace_part(PAGE, f"python -m {__package__} {name}", table)
        print(f"{name}\n{table}\n")


if __name__ == "__main__":
    main()
