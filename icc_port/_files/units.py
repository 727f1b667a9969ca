"""Check that scores which share an analysis share a unit, and say how they were read."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._doubts import input_doubt
from .._errors import IccError
from .grid.cells import Cells, Floats, Integers
from .grid.measures import FRACTION, JSON, LABELLED, LEVEL, TIME, TRUTH, is_usual
from .messages import listing, option, quote
from .table import Column

_BARE = {"", LABELLED, FRACTION, JSON}
# Numbers without a unit may pass for those with one if their medians are within this factor.
_ALIKE = 3
_LOWEST_CODE = 7


def unit_of(column: Column) -> str:
    """The commonest unit. A scale with names for only some of its points has none."""
    counts = np.bincount(column.codes[column.present])
    used = np.flatnonzero(counts)
    units = column.cells.unit[used]
    if not any(units):
        return ""
    totals = pd.Series(counts[used]).groupby(units).sum()
    unit = str(totals.idxmax())
    return "" if unit == FRACTION or (unit == LABELLED and "" in totals) else unit


def unit_findings(
    columns: Sequence[Column], cells: Cells, values: Floats, groups: Integers | None
) -> Iterator[str]:
    """Notes and doubts on the scores `values` of these columns. A mixture of units is an error."""
    codes = np.column_stack([column.codes for column in columns])
    scored = ~np.isnan(values)
    group = np.zeros(len(codes), np.intp) if groups is None else np.asarray(groups)
    group = np.broadcast_to(group[:, None], codes.shape)[scored]
    table = pd.DataFrame({"code": codes[scored], "value": values[scored]})
    for _, part in table.groupby(group):
        used, first = np.unique(part["code"], return_index=True)
        order = np.argsort(first)
        scale = _Scale(columns, cells, used[order], part["value"].to_numpy()[first[order]])
        yield from scale.findings()


class _Scale:
    """The distinct cells of one analysis, in the order of the file."""

    def __init__(self, columns: Sequence[Column], cells: Cells, used: Integers, values: Floats):
        self.columns, self.used, self.values = columns, used, values
        self.text, self.unit = cells.text[used], cells.unit[used]

    def findings(self) -> Iterator[str]:
        units = [unit for unit in dict.fromkeys(self.unit) if unit not in _BARE]
        if len(units) > 1 and set(units) != {TIME, "s"}:
            raise self._mixture(*(int(np.argmax(self.unit == unit)) for unit in units[1::-1]))
        if units:
            unit = TIME if TIME in units else units[0]
            yield from self._bare_numbers(unit)
            yield self._reading(unit)
        yield from self._midnight()
        yield from self._percents()
        yield from self._labels_apart()
        if (named := np.flatnonzero(self.unit == LABELLED)).size:
            ends = dict.fromkeys(named[np.argsort(self.values[named])[[0, -1]]])
            scored = " and ".join(f"{quote(self.text[at])} as {self.values[at]:g}" for at in ends)
            yield f"Labelled scores count as their numbers: {scored}."
        if JSON in self.unit:
            yield "Each score is the number in its JSON cell."

    def _place(self, at: int) -> str:
        column = next(c for c in self.columns if self.used[at] in c.codes)
        return f"{column.place(np.argmax(column.codes == self.used[at]))}: {quote(self.text[at])}"

    def _mixture(self, odd: int, other: int) -> IccError:
        if self.unit[odd] == LEVEL:
            odd, other = other, odd
        remedy = (
            "Write every score in one unit, analyse each measure on its own, or list the cell in "
            f"{option('missing_values')}."
        )
        if self.unit[other] == LEVEL:
            remedy = f"Add it to {option('levels')} or to {option('missing_values')}."
        return IccError(
            f"{self._place(odd)} is not in the unit of {quote(self.text[other])}. {remedy}"
        )

    def _bare_numbers(self, unit: str) -> Iterator[str]:
        bare, marked = np.isin(self.unit, list(_BARE)), self.unit == unit
        if unit == TRUTH:
            bare &= ~np.isin(self.values, (0, 1))
        elif unit != LEVEL:
            bare &= self.values != 0
        if not bare.any():
            return
        at, example = int(bare.argmax()), int(marked.argmax())
        without, within = (np.median(np.abs(self.values[part])) for part in (bare, marked))
        alike = within / _ALIKE <= without <= within * _ALIKE
        known = unit not in (TRUTH, LEVEL) and (is_usual(unit) or marked.sum() > bare.sum())
        if not (alike and known):
            raise self._mixture(*((at, example) if bare.sum() < marked.sum() else (example, at)))
        yield input_doubt(
            "mixed_units",
            f"{self._place(at)} has no unit, and was taken to be in that of "
            f"{quote(self.text[example])}.",
            "Write the unit in every cell or in none.",
        )

    def _reading(self, unit: str) -> str:
        marked = np.flatnonzero(self.unit == unit)
        if unit == TRUTH:
            return "True and false were read as 1 and 0."
        if unit == LEVEL:
            ranks = dict(zip(self.values[marked], self.text[marked], strict=True))
            scored = (f"{quote(text)} {rank:g}" for rank, text in sorted(ranks.items()))
            return f"Levels were scored in equal steps: {listing(scored, quoted=False)}."
        text, value = self.text[marked[0]], self.values[marked[0]]
        if unit == TIME:
            hours = " (or minutes, if that is hours and minutes)" * (text.count(":") == 1)
            return f"Times such as {quote(text)} were read as {value:g} seconds{hours}."
        return f"Scores such as {quote(text)} were read without their unit, as {value:g}."

    def _midnight(self) -> Iterator[str]:
        times = self.unit == TIME
        if not times.any():
            return
        values, text = self.values[times], self.text[times]
        colons = np.array([cell.count(":") for cell in text])
        hours = np.sort(values / 60.0**colons)
        if hours[0] >= 0 and hours[-1] < 24 and np.diff(hours).max(initial=0) > 12:
            yield input_doubt(
                "times_across_midnight",
                f"The times {quote(text[values.argmin()])} and {quote(text[values.argmax()])} "
                "were taken to be most of a day apart.",
                "If they are times of night, write those after midnight as 24:30, 25:00 and so on.",
            )

    def _percents(self) -> Iterator[str]:
        shown = self.unit == FRACTION
        if not shown.any():
            return
        beyond = (self.unit == "") & (self.values > _ALIKE * max(self.values[shown].max(), 1 / 3))
        if beyond.any():
            yield input_doubt(
                "mixed_units",
                f"{self._place(int(beyond.argmax()))} is no percentage, while "
                f"{quote(self.text[shown][0])} counts as {self.values[shown][0]:g}.",
                "Give every score the same format.",
            )

    def _labels_apart(self) -> Iterator[str]:
        """Find a named code, such as 9 for "Don't know", that is off the scale."""
        named = self.unit == LABELLED
        points = np.unique(self.values)
        if not named.any() or len(points) < 3:
            return
        steps = np.diff(points)
        apart = np.flatnonzero(steps > 2 * np.quantile(steps, 0.5, method="lower"))
        for gap in apart:
            side = points[gap + 1 :] if 2 * gap + 2 >= len(points) else points[: gap + 1]
            # A scale's own end may stand apart too, when nobody chose the points beside it.
            like_codes = np.all((side < 0) | (side >= _LOWEST_CODE))
            if like_codes and np.isin(side, self.values[named]).all():
                at = int(np.argmax(named & (self.values == side[0])))
                yield input_doubt(
                    "missing_code",
                    f"{self._place(at)} is scored as {side[0]:g}, apart from the other scores.",
                    f"If it means no answer, use {option('missing_values', f'{side[0]:g}')}.",
                )
                return
