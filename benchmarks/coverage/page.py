"""The tables of docs/validation/coverage.md, which follow its prose."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from .settings import GENERAL_METHODS, UNBALANCED


def replace_part(path: Path, command: str, text: str) -> None:
    """Put `text` between the marks that name the command which writes it."""
    start, end = f"<!-- {command} writes what follows. -->", "<!-- Up to here. -->"
    before, found, rest = path.read_text(encoding="utf-8").partition(start)
    if not found:
        raise SystemExit(f"{path} lacks the line {start}")
    path.write_text(f"{before}{start}\n\n{text}\n\n{rest[rest.index(end) :]}", encoding="utf-8")


def with_relative_width(results: pd.DataFrame) -> pd.DataFrame:
    """Each method's median width over that of mls in the same setting."""
    keys = ["group", "setting"]
    base = results.loc[results["method"] == "mls", [*keys, "median_width"]]
    both = results.merge(base, on=keys, suffixes=("", "_of_mls"))
    return both.assign(relative_width=both["median_width"] / both["median_width_of_mls"])


def _by_grid(results: pd.DataFrame) -> Iterator[str]:
    yield "| Grid | Method | Lowest coverage | Median | Highest | Width against `mls` |"
    yield "|---|---|---|---|---|---|"
    for group, grid in with_relative_width(results).groupby("group", sort=False):
        count = grid["setting"].nunique()
        title = f"{group} ({count})"
        for method, rows in grid.groupby("method", sort=False):
            if len(rows) == count:
                figures = " | ".join(f"{x:.3f}" for x in rows["coverage"].quantile([0, 0.5, 1]))
                width = rows["relative_width"].median()
                yield f"| {title} | `{method}` | {figures} | {width:.2f} |"
                title = ""


def _by_setting(results: pd.DataFrame) -> Iterator[str]:
    yield f"| Setting | {' | '.join(f'`{method}`' for method in GENERAL_METHODS)} | Failed fits |"
    yield "|---" * (len(GENERAL_METHODS) + 2) + "|"
    for setting, rows in results.groupby("setting", sort=False):
        chosen = rows.set_index("method").loc[list(GENERAL_METHODS)]
        pairs = zip(chosen["coverage"], chosen["median_width"], strict=True)
        cells = " | ".join(f"{coverage:.3f} ({width:.2f})" for coverage, width in pairs)
        yield f"| {setting} | {cells} | {chosen['failed'].max()} |"


def rewrite(path: Path, results: pd.DataFrame) -> None:
    fewest, most = results["n_simulations"].agg(["min", "max"])
    parts = [
        "### By grid",
        f"Each balanced setting has {most:,} studies, and each other {fewest:,}. The Monte Carlo\n"
        f"errors at 0.95 are {(0.0475 / most) ** 0.5:.4f} and {(0.0475 / fewest) ** 0.5:.4f}. "
        "The number of settings is in brackets.",
        "\n".join(_by_grid(results)),
        "### The unbalanced settings",
        "Coverage, with the median width in brackets. A failed fit counts as a miss.",
        "\n".join(_by_setting(results[results["group"] == UNBALANCED])),
    ]
    replace_part(path, "python -m benchmarks.coverage", "\n\n".join(parts))
