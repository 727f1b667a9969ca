"""Simulate scores that are not normal, and rewrite those tables of docs/validation/coverage.md."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..page import replace_part
from . import designs, scopes, simulated, with_r
from .scores import KINDS, UNSEEN, Rng

PAGE = Path(__file__).parents[3] / "docs" / "validation" / "coverage.md"


def _table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = head, ["---"] * len(head), *rows
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _summary(results: pd.DataFrame) -> str:
    """Of two methods: one for normal scores, and then its robust counterpart."""
    rows, methods = [], results["method"].unique()
    for name, own in results.groupby("scores", sort=False):
        normal, robust = (own[own["method"] == m].set_index("setting") for m in methods)
        cells = [_lowest_and_median(each["coverage"]) for each in (normal, robust)]
        width = robust["width"] / normal["width"]
        rows.append(
            [name, *cells, f"{width.median():.2f}, {width.max():.2f}", robust["coverage"].idxmin()]
        )
    head = "Scores", *(f"`{m}`" for m in methods), "Width", f"Where `{methods[1]}` is lowest"
    return _table(head, rows)


def _lowest_and_median(coverage: "pd.Series[float]") -> str:
    return f"{coverage.min():.3f}, {coverage.median():.3f}"


def _over_raters(results: pd.DataFrame) -> str:
    rows = [
        [
            name,
            *(_lowest_and_median(own[key]) for key in ("without", "coverage")),
            *(
                f"{own[k].median():.2f}, {own[k].max():.2f}"
                for k in ("width_ratio", "mean_width_ratio")
            ),
            own.set_index("setting")["coverage"].idxmin(),
        ]
        for name, own in results.groupby("scores", sort=False)
    ]
    return _table(
        ("Raters", "Without", "`robust`", "Width", "Mean width", "Where it is lowest"), rows
    )


def _of_panels(paths: Sequence[Path], studies: int, rng: Rng) -> str:
    cells = (
        "{without:.2f}",
        "{coverage:.3f} ({width:.2f})",
        "{fixed_coverage:.3f} ({fixed_width:.2f})",
    )
    rows = (
        [row["scores"], row["setting"], *(cell.format(**row) for cell in cells)]
        for row in scopes.panels(paths, studies, rng)
    )
    return _table(("Panel", "Study", "Without", "`robust`", "`robust_fixed`"), rows)


def _lowest_by_setting(results: pd.DataFrame) -> str:
    groups = results.groupby(["scores", "setting"], sort=False)
    summary = groups.agg(coverage=("coverage", "min"), width=("width", "median")).reset_index()
    return _by_setting(summary, cell="{coverage:.3f} ({width:.2f})", corner="Scale")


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
    "fixed": (scopes.fixed_raters, 2000, _summary),
    "two": (
        scopes.two_raters,
        4000,
        partial(_by_setting, cell="{low:.3f} to {high:.3f}", corner="Study"),
    ),
    "trained": (scopes.trained_raters, 2000, _summary),
    "raters": (scopes.raters_in_general, 2000, _over_raters),
    "fixed-sem": (scopes.fixed_errors, 2000, _summary),
    "fixed-compare": (
        scopes.fixed_differences,
        2000,
        partial(_by_setting, cell="{coverage:.3f} ({power:.2f})"),
    ),
    "near-perfect": (scopes.near_perfect, 2000, _lowest_by_setting),
    "doubts": (simulated.doubts, 2000, partial(_by_setting, cell="{share:.1%}")),
}


def _write(name: str, make: Callable[[Rng], str]) -> None:
    table = make(np.random.default_rng(list(name.encode())))
    replace_part(PAGE, f"python -m {__package__} {name}", table)
    print(f"{name}\n{table}\n")


def _part(name: str, rng: Rng) -> str:
    simulate, studies, show = PARTS[name]
    return show(simulate(studies, rng))


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--panels",
        nargs="+",
        type=Path,
        metavar="CSV",
        help="draw studies from these files instead, with the columns subject, rater and score",
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    if options.panels:
        _write("--panels", partial(_of_panels, options.panels, 2000))
    for name in options.parts or ([] if options.panels else PARTS):
        _write(name, partial(_part, name))


if __name__ == "__main__":
    main()
