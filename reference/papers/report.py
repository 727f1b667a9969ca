"""The page docs/validation/papers.md."""

import os
import platform
import textwrap
from collections.abc import Mapping

from ..markdown import markdown_table
from .cells import LARGEST_Z, Cell, Run
from .differences import CAUSES, known, unexpected, unlisted
from .tables import TABLES, Outcome

_INTRODUCTION = """\
# The papers, reproduced

icc_port's results beside the figures printed in three sources:

- Rousson, Gasser & Seifert (2003), *Scandinavian Journal of Statistics* 30, 617-624.
- Demetrashvili, Wit & van den Heuvel (2016), *Statistical Methods in Medical Research* 25,
  2359-2376.
- Gwet, *Handbook of Inter-Rater Reliability*, chapter 7, as far as Example 7.1.

`python -m reference papers` writes this page. `--tables`, `--replicates`, `--seed`, `--jobs` and
`--output` change the run, and `pytest tests/papers` runs a smaller one."""

_CRITERIA = f"""\
- A **computed** cell is reproduced when it agrees to the printed digits. For Demetrashvili's
  example, the effect of the rounding of its inputs is allowed too.
- A **simulated** cell is reproduced when |z| ≤ {LARGEST_Z:g}. The z-score counts the Monte Carlo
  error of both runs, from the nearest value that rounds to the printed one. For a median it is
  that of a sign test.
- A **weak match** agrees too, but is counted apart, since it says little about the library.
  Rousson's Table 2 is a fit of two parameters a row to the printed limits. Demetrashvili's Table 1,
  and two sums and a ratio of it in section 3, are printed values given back. Gwet's figures, but
  for k0, are plain means and counts."""

_MOST_CELLS_LISTED = 10


def _paragraph(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False)


def our_figure(cell: Cell) -> str:
    """With one digit more than was printed."""
    return f"{cell.ours:.{len(cell.printed.partition('.')[2]) + 1}f}"


def _entry(cell: Cell) -> str:
    z = "" if cell.z is None else f" ({round(cell.z, 1) + 0:+.1f})"
    text = f"{cell.printed} / {our_figure(cell)}{z}"
    return text if cell.reproduced else f"**{text}**"


def _grid(cells: list[Cell]) -> str:
    rows: dict[str, dict[str, str]] = {}
    for cell in cells:
        rows.setdefault(cell.row, {})[cell.column] = _entry(cell)
    columns = list(dict.fromkeys(cell.column for cell in cells))
    return markdown_table(
        ["", *columns], ([row, *map(at.get, columns)] for row, at in rows.items())
    )


def counts(outcome: Outcome) -> tuple[int, int, int, int, int]:
    """All cells, those reproduced, the weak matches, the known differences and the unexpected."""
    matches = [cell for cell in unlisted(outcome) if cell.reproduced]
    weak = sum(cell.weak for cell in matches)
    differing = len(known(outcome)), len(unexpected(outcome))
    return len(outcome.cells), len(matches) - weak, weak, *differing


def _summary(outcomes: list[Outcome], run: Run) -> list[str]:
    rows = [[TABLES[o.name].title, *counts(o), f"{o.seconds:.1f}"] for o in outcomes]
    totals = map(sum, zip(*map(counts, outcomes), strict=True))
    rows.append(["All", *totals, f"{sum(o.seconds for o in outcomes):.1f}"])
    header = (
        "Table",
        "Cells",
        "Reproduced",
        "Weak matches",
        "Known differences",
        "Unexpected",
        "Seconds",
    )
    replicates = run.replicates or "as in the papers (Rousson 5,000, Demetrashvili 10,000)"
    how = (
        f"Replicates per setting: {replicates}. Seed {run.seed}, `--jobs {run.jobs}`, on "
        f"{os.cpu_count()} {platform.machine()} cores with Python {platform.python_version()}."
    )
    return ["## Summary", markdown_table(header, rows), _paragraph(how), _CRITERIA]


def _differences(outcomes: list[Outcome], reread: Mapping[str, list[Cell]]) -> list[str]:
    parts = []
    for name, cause in CAUSES.items():
        cells = [cell for o in outcomes for listed, cell in known(o) if listed.cause == name]
        if not cells:
            continue
        text = cause.explanation
        if again := reread.get(name):
            text += (
                f" Recomputed that way, {sum(cell.reproduced for cell in again)} of the "
                f"{len(again)} cells reproduce, with |z| at most "
                f"{max(abs(cell.z or 0) for cell in again):.1f}."
            )
        if len(cells) > _MOST_CELLS_LISTED:
            text += " The first and last are below; the full table has them all."
            cells = [cells[0], cells[-1]]
        rows = ((cell.row, cell.column, cell.printed, our_figure(cell)) for cell in cells)
        header = "Row", "Column", "Printed", "Ours"
        parts += [f"### {cause.title}", _paragraph(text), markdown_table(header, rows)]
    return ["## Known differences", *parts] if parts else []


def page(outcomes: list[Outcome], reread: Mapping[str, list[Cell]], run: Run) -> str:
    parts = [_INTRODUCTION, *_summary(outcomes, run), *_differences(outcomes, reread), "## Tables"]
    parts.append("Each cell reads printed / ours (z). Those that differ are in bold.")
    for outcome in outcomes:
        table = TABLES[outcome.name]
        parts += [f"### {table.title}", _paragraph(table.caption), _grid(outcome.cells)]
    return "\n\n".join(parts) + "\n"
