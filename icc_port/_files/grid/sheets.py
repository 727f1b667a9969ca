"""Choose the sheet of a workbook that holds the ratings."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from ..._errors import IccError
from ..messages import listing, option, quote
from .cells import NUMBER, Cell, Grid, Meanings, build_grid

_PREVIEW_ROWS = 200


def choose_sheet(
    titles: list[str],
    records_of: Callable[[str], Iterable[Sequence[Cell]]],
    wanted: str | int | None,
    meanings: Meanings,
    notes: list[str],
) -> str:
    if wanted is not None:
        by_key = {str(number): title for number, title in enumerate(titles, 1)}
        if isinstance(wanted, str):
            by_key.update({title.strip().casefold(): title for title in titles})
        if (key := str(wanted).strip().casefold()) not in by_key:
            raise IccError(
                f"There is no sheet {quote(wanted)}. Give {option('sheet')} a number from 1 or "
                f"one of {listing(titles)}."
            )
        return by_key[key]
    if len(titles) == 1:
        return titles[0]
    previews = {
        title: build_grid(islice(records_of(title), _PREVIEW_ROWS), None, meanings, [])
        for title in titles
    }
    filled = [title for title, preview in previews.items() if preview.codes.size]
    tables = [title for title in filled if _holds_numbers(previews[title])] or filled or titles[:1]
    if len(tables) > 1:
        raise IccError(
            f"Several sheets hold data: {listing(tables)}. Choose one, as in "
            f"{option('sheet', tables[0])}."
        )
    if others := [title for title in filled if title != tables[0]]:
        notes.append(
            f"Sheet {quote(tables[0])} was read; no table of numbers is in {listing(others)}."
        )
    return tables[0]


def _holds_numbers(grid: Grid) -> bool:
    return bool((grid.cells.kind[grid.codes] == NUMBER).any(axis=1).sum() > 1)


def note_hidden_sheet(title: str, notes: list[str]) -> None:
    notes.append(f"Sheet {quote(title)}, which was read, is hidden.")


def trimmed(record: list[Cell]) -> list[Cell]:
    while record and record[-1] == "":
        record.pop()
    return record
