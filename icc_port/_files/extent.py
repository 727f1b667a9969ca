"""Propose which rows are the header, and which are titles, units, summaries or footnotes."""

import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from . import vocabulary
from .cutting import any_in_row, cut, filled_rows, texts
from .grid.cells import EMPTY, MISSING, NUMBER, TEXT, Floats, Grid, Integers, Mask
from .header import Top
from .messages import listing, quote, row_listing
from .statement import Proposal, in_spans, spans
from .summaries import DOUBTFUL, MOST_FOOTER_ROWS, SURE, TIES, Rows, footer

# The chance that a subject has a label like "Mean", or one unlike all the others.
_WORDED, _ODD = 1e-5, 0.01
_MOST_LABEL_COLUMNS, _MOST_COMPARED = 4, 30


def propose_rows(grid: Grid, proposal: Proposal) -> None:
    def skip(indices: Integers, reason: str) -> None:
        if indices.size:
            shown = listing(filter(None, texts(grid, indices[0])))
            proposal.notes.append(f"Skipped {row_listing(grid.rows[indices])} {reason}: {shown}.")
            proposal.take(skip_rows=proposal.statement.skip_rows + spans(grid.rows[indices]))

    filled = filled_rows(grid, proposal.stated)
    start, height = _header(grid, filled, proposal)
    skip(filled[:start], "above the table")
    rows = grid.rows[filled[start:]]
    before = rows[:-1][np.diff(rows) > 1]
    if (before := before[~in_spans(before + 1, proposal.stated.skip_rows, otherwise=False)]).size:
        proposal.notes.append(f"Empty rows after {row_listing(before)} were skipped.")
    body = filled[start + height :]
    if not all("=" in text for text in proposal.stated.keep_rows):
        return
    extra = _further_headers(grid, body) if height else 0
    skip(body[:extra], "as units or a second header")
    end = _footnotes(grid, body[extra:]) + extra
    body, skipped = body[extra:end], body[end:]
    if height and len(body) > 2:
        _refuse_stacked_tables(grid, int(filled[start + height - 1]), body, proposal)
    doubts = []
    for rows, what, sure in _summaries(grid, body) if len(body) > 2 else ():
        if sure:
            skipped = np.union1d(skipped, body[rows])
        else:
            doubts.append((grid.rows[body[rows]], " ".join(texts(grid, body[rows[0]])), what))
    skip(skipped, "as a summary" + " or footnote" * (end < len(filled) - start - height))
    if len(body) > 3 and not doubts and body[-1] not in skipped:
        *above, last = grid.cells.text[grid.codes[body[-_MOST_COMPARED:], 0]]
        if last[-1:].isalpha() and all(label[-1:].isdigit() for label in above):
            proposal.notes.append(
                f"Row {grid.rows[body[-1]]} ({quote(last)}) was kept, though its label is odd."
            )
    for rows, shown, what in doubts:
        cause = f"Counted {row_listing(rows)} ({quote(shown)}), which may be the {what} of others."
        changes = {"skip_rows": proposal.statement.skip_rows + spans(rows)}
        proposal.find(False, "summary_row", cause, "that is so", changes)


def _header(grid: Grid, filled: Integers, proposal: Proposal) -> tuple[int, int]:
    """The place of the table's first row, and the number of rows that name the columns."""
    stated, top = proposal.stated, Top(grid.cells, grid.codes[filled], grid.rows[filled])
    if grid.named and stated.header is None:
        return 0, 1
    upper = top.two_rows_of_names() if stated.header is not False else None
    if stated.header_rows is not None and stated.header is not False:
        return (upper or 0) if stated.header_rows == 2 else 0, stated.header_rows
    if upper is not None:
        proposal.take(header_rows=2)
        rows = row_listing(grid.rows[filled[upper : upper + 2]])
        proposal.notes.append(f"The names of the columns were taken from {rows} together.")
        return upper, 2
    start, has_header = top.find_start(stated.header, proposal.notes)
    if not has_header or NUMBER in top.kind[start]:
        proposal.take(header=has_header)
    return start, int(has_header)


def _further_headers(grid: Grid, body: Integers) -> int:
    """Rows of units or of longer names, as Qualtrics writes, between the header and the data."""
    for place, index in enumerate(body[:2]):
        if any(text.startswith('{"ImportId"') for text in texts(grid, index)):
            return place + 1
    if len(body) < 2:
        return 0
    first, second = grid.cells.kind[grid.codes[body[:2]]]
    words = grid.cells.text[grid.codes[body[0]]]
    labels, over_numbers = (words[(first == TEXT) & (second == kind)] for kind in (TEXT, NUMBER))
    units = all(re.fullmatch(r"[(\[].*[)\]]|units?|text", text, re.IGNORECASE) for text in labels)
    names = len(set(over_numbers)) == len(over_numbers) > 1
    return int(NUMBER not in first and NUMBER in second and TEXT in first and (units or names))


def _footnotes(grid: Grid, body: Integers) -> int:
    """The place of the first of the last rows that are comments, or one cell of new text."""
    for end in range(len(body), max(1, len(body) - _MOST_COMPARED), -1):
        codes = grid.codes[body[end - 1]]
        kind = grid.cells.kind[codes]
        first = int(np.argmax(kind > MISSING))
        alone = (kind != EMPTY).sum() == 1 < len(codes)
        note = kind[first] == TEXT and (alone or grid.cells.text[codes[first]].startswith("# "))
        if not note or codes[first] in grid.codes[body[: end - 1], first]:
            return end
    return min(len(body), max(1, len(body) - _MOST_COMPARED))


def _refuse_stacked_tables(grid: Grid, heading: int, body: Integers, proposal: Proposal) -> None:
    numbers = any_in_row(grid, grid.cells.kind == NUMBER)[body]
    wordy = np.flatnonzero(~numbers[:-1] & numbers[1:])
    upper, lower = (grid.cells.kind[grid.codes[body[wordy + step]]] for step in (0, 1))
    naming = (upper == TEXT) & (lower == NUMBER)
    over = naming.sum(axis=1)
    again = (grid.codes[body[wordy]] == grid.codes[heading]).all(axis=1)
    apart = (np.diff(grid.rows[body], prepend=0) > 1)[wordy] | ~numbers[wordy - 1]
    heads = wordy[(wordy > 1) & (over > 0) & (again | (apart & (over > 1)))]
    if not heads.size:
        return
    rows, skipped = grid.rows[body], proposal.stated.skip_rows
    ends = [rows[:head][numbers[:head]][-1] for head in heads]
    readings = {}
    for first, last in list(zip([0, *rows[heads]], [*ends, 0], strict=True))[:6]:
        outside = [f"1-{first - 1}"] * bool(first) + [f"{last + 1}-"] * bool(last)
        meaning = f"For the table under row {first or grid.rows[heading]}"
        readings[meaning] = {"skip_rows": (*skipped, *outside), "header": proposal.stated.header}
    if again.any():
        between = spans(rows[~numbers & (np.arange(len(rows)) > 0)])
        readings["If they are parts of one"] = {"skip_rows": proposal.statement.skip_rows + between}
    columns = cut(
        grid,
        proposal.statement.but({"skip_rows": (*proposal.statement.skip_rows, f"{ends[0] + 1}-")}),
        [],
    )
    first = int(naming[wordy == heads[0]].argmax())
    cause = (
        f"Row {rows[heads[0]]}, column {quote(texts(grid, heading)[first])} starts another table."
    )
    raise proposal.refusal(cause, columns.columns, readings)


def label_priors(labels: list[str]) -> Floats:
    """For each distinct label, the rough chance that it is a subject's or a rater's."""
    priors = np.ones(len(labels))
    worded = [i for i, label in enumerate(labels) if not label[-1:].isdigit()]
    worded = [i for i in worded if not labels[i][:1].isdigit() or "%" in labels[i]]
    rare = len(worded) <= min(0.6 * len(labels), MOST_FOOTER_ROWS)
    for i in worded[-1000:]:
        odd = rare and not re.search(r"\d$|\d[^%]", labels[i])
        short = vocabulary.may_be_summary(labels[i])
        if vocabulary.is_summary_label(labels[i]) or (odd and short):
            priors[i] = _WORDED
        elif odd or short:
            priors[i] = _ODD
    return priors


def _label_columns(grid: Grid, codes: Integers) -> Iterator[tuple[Integers, Floats]]:
    """The first columns that hold labels, each as a factor with the priors of its levels."""
    for place, column in enumerate(codes.T[:_MOST_LABEL_COLUMNS]):
        worded = np.mean(grid.cells.kind[column] == TEXT)
        # Further right, a stray word among numbers is a bad score.
        if worded > (0.5 if place > 1 else 0):
            ids, distinct = pd.factorize(column)
            priors = label_priors(grid.cells.text[distinct].tolist())
            priors[grid.cells.kind[distinct] != TEXT] = 1
            yield ids, np.where((priors == _ODD) & (place > 0 and worded < 0.5), 1, priors)


def _summaries(grid: Grid, body: Integers) -> Iterator[tuple[Integers, str, bool]]:
    """Rows that may summarise others, what they show, and whether that is sure."""
    # Stored by columns, since all that follows works down them.
    codes = grid.codes.T.take(body, axis=1)
    codes = codes[codes.any(axis=1)].T
    values = grid.cells.rough_values[codes.T].T
    values[np.isin(values, grid.cells.missing_codes)] = np.nan
    labels, blank = list(_label_columns(grid, codes)), codes[:, 0] == 0
    # A gap among scores, unlike one among labels, is nothing odd.
    scores = not labels and not np.all(np.diff(values[~blank, 0]) >= 0) and blank[:-3].any()
    priors = np.where(blank & (blank.mean() < 0.3) & (not scores), _ODD, 1)
    for ids, chances in labels:
        # A name that runs through the table, among numbered ones, starts no footer.
        throughout = (chances == _ODD) & (np.bincount(ids) > max(3, len(ids) / 12))
        priors = np.minimum(priors, np.where(throughout, 1, chances)[ids])
    end, shown, odds = footer(values, priors)
    last = np.arange(end, len(body))
    # The last rater's rows, in a long table, are of subjects who have rows above.
    if labels and last.size and priors[last].min() == 1 and codes[end, 0] in codes[:end, 0]:
        odds = 1
    if odds < SURE:
        yield last, shown, True
        codes, values, priors, odds = codes[:end], values[:end], priors[:end], 1
    # Under a frozen header the summary comes first. That is rare, so it takes more to show it.
    below, opening, odds_on_top = footer(values[::-1], priors[::-1])
    if odds_on_top < SURE and below > len(values) / 2:
        first = np.arange(len(values) - below)
        yield first, opening, opening != "summary" and bool(priors[first].max() < 1)
        labels = [(ids, np.where(np.isin(range(len(p)), ids[first]), 1, p)) for ids, p in labels]
    for ids, chances in labels:
        ids = ids[: len(codes)]
        final = [len(chances) - 1] if 2 < len(chances) <= min(len(ids) / 4, 1000) else []
        for label in dict.fromkeys([*np.flatnonzero(chances < 1)[:_MOST_COMPARED], *final]):
            rows = np.flatnonzero(ids == label)
            ordinary = (ids != label) & (priors == 1)
            # An ordinary label is tried only on the rows up to its first few.
            stop = rows[:_MOST_COMPARED].max(initial=0) + 1 if chances[label] == 1 else None
            what, chance = _summarised(rows, codes[:stop], values[:stop], ordinary[:stop])
            sure = bool(what) and chance * chances[label] < SURE
            if rows.size and chance * chances[label] < DOUBTFUL:
                odds = 1 if rows[-1] >= end else odds
                yield rows, what or "summary", sure
    if odds < DOUBTFUL or (odds <= 5 * _ODD and priors[end] < 1 and shown in ("mean", "summary")):
        yield last, shown, False


def _summarised(
    rows: Integers, codes: Integers, values: Floats, ordinary: Mask
) -> tuple[str, float]:
    """What all these rows show of the others: of all, the block above, or those labelled alike."""

    def block(row: int) -> Floats:
        end = np.flatnonzero(ordinary[:row]).max(initial=0)
        return values[np.flatnonzero(~ordinary[:end]).max(initial=-1) + 1 : end + 1]

    def alike(place: int, row: int) -> Floats:
        found: Floats = values[ordinary & (codes[:, place] == codes[row, place])]
        found[:, place] = np.nan
        return found

    references: list[Callable[[int], Floats]] = [block]
    references += [lambda _: values[ordinary]] if len(rows) < 3 else []
    references += [partial(alike, place) for place in range(codes.shape[1])[:_MOST_LABEL_COLUMNS]]
    found = [("", 1.0)]
    for reference in references:
        chances: dict[str, float] = {}
        for count, row in enumerate(rows[:_MOST_COMPARED]):
            fits = Rows(others).chances(values[row]) if len(others := reference(row)) > 1 else {}
            chances = {
                k: p * chances.get(k, 1) for k, p in fits.items() if k in chances or not count
            }
            if not chances:
                break
        # Raters who agree tie with a statistic together.
        found += ((k, max(p, 0.02) if k in TIES else p) for k, p in chances.items())
    return min(found[::-1], key=lambda pair: pair[1])
