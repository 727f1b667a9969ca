"""Ratings that are categories: wide or long tables, counts and cross-tables, as codes."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._io.formats.grid import MISSING_MARKS
from .._screening import input_doubts
from .._util.arrays import Flags, Floats, Ints
from .._util.errors import Doubt, IccError, input_doubt
from .._util.messages import count_of, listing, option
from .._util.options import as_list
from .columns import codes_of, column_of, drop_columns, row_label, scores_of, used_labels
from .containers import as_frame, is_table, is_xarray
from .design import Term
from .ratings import entries_of, unnamed_frame
from .roles import Roles, check_roles, file_facts, file_roles, stated_roles, xarray_table

Categories = Sequence[Hashable] | None
_WORDS_FOR_MISSING = MISSING_MARKS - {"none"} | {""}  # "None" is a common grade.


@dataclass(frozen=True, eq=False)
class Scale:
    """The categories. They are `ordered` if they are numbers or the caller gave their order."""

    labels: "pd.Index[Any]"
    ordered: bool
    values: Floats | None  # If the labels are numbers.


@dataclass(frozen=True, eq=False)
class CategoryRatings:
    """One entry per rating. `category` is its place in the scale."""

    category: Ints
    scale: Scale
    subject: Term
    rater: Term | None = None
    subject_labels: Any = None
    rater_labels: Any = None
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @cached_property
    def totals(self) -> Ints:
        """The number of ratings in each category."""
        return np.bincount(self.category, minlength=len(self.scale.labels))

    @cached_property
    def panel_size(self) -> Floats:
        """For each rating, the number of ratings that its subject has."""
        return self.subject.counts[self.subject.codes]

    def rows(self, keep: Flags) -> "CategoryRatings":
        """Some of the ratings, with subjects and raters numbered afresh and unlabelled."""
        rater = None if self.rater is None else self.rater.rows(keep)
        return CategoryRatings(self.category[keep], self.scale, self.subject.rows(keep), rater)


def _numbers(labels: "pd.Index[Any]") -> Floats | None:
    if labels.dtype.kind in "biuf" or all(isinstance(x, Real | Decimal | np.bool_) for x in labels):
        return scores_of(pd.Series(labels, name="categories"))
    return None


def _declared_scale(categories: Any) -> Scale:
    labels = pd.Index(as_list(categories), tupleize_cols=False)
    if len(labels) < 2 or not labels.is_unique or labels.hasnans:
        raise IccError(
            f"{option('categories')} must list two or more, each once and none missing, not "
            f"{categories!r}."
        )
    values = _numbers(labels)
    if isinstance(categories, set | frozenset):
        return _sorted_scale(labels)
    return Scale(labels, True, values)


def _sorted_scale(labels: "pd.Index[Any]") -> Scale:
    """Numbers by size. Words are sorted too, but only for display."""
    if (values := _numbers(labels)) is None:
        return Scale(labels[np.argsort([str(label) for label in labels])], False, None)
    order = np.argsort(values)
    return Scale(labels[order], True, values[order])


def _own_scale(columns: list["pd.Series[Any]"], found: list[Any]) -> Scale:
    """The labels found, and those that a categorical column lists without using them."""
    kinds = [column.dtype for column in columns if isinstance(column.dtype, pd.CategoricalDtype)]
    listed = [*(kind.categories for kind in kinds), *(each for each in found if len(each))]
    labels = pd.Index([]) if not listed else pd.Index(listed[0]).append(list(map(pd.Index, listed)))
    labels = labels.unique()
    if len(labels) < 2:
        raise IccError(
            f"The ratings hold fewer than two categories ({listing(labels) or 'none'}), so chance "
            f"agreement is undefined. List those that raters could choose with "
            f"{option('categories')}."
        )
    if kinds and all(kind.ordered and kind.categories.equals(labels) for kind in kinds):
        return _declared_scale(labels)
    return _sorted_scale(labels)


def _coded(columns: list["pd.Series[Any]"], categories: Categories) -> tuple[Floats, Scale]:
    """The columns as places in the scale, with NaN for a missing rating."""
    codes, found = zip(*map(codes_of, columns), strict=True)
    scale = _own_scale(columns, list(found)) if categories is None else _declared_scale(categories)
    # By a dict, in which True, 1 and 1.0 are one label whatever the columns' types.
    place = {label: at for at, label in enumerate(scale.labels.tolist())}
    table = np.empty((len(columns[0]), len(columns)))
    for at, column in enumerate(columns):
        places = [place.get(label, -1) for label in pd.Index(found[at]).tolist()]
        table[:, at] = np.array([*places, np.nan])[codes[at]]
        if -1 in places:
            row = int(np.argmax(table[:, at] == -1))
            raise IccError(
                f"Column {column.name!r} holds {column.tolist()[row]!r} in row "
                f"{row_label(column, row)!r}, which is none of the categories "
                f"{listing(scale.labels)}. Add it to {option('categories')}, or mark it "
                "missing with NaN."
            )
    return table, scale


def table_frame(data: Any) -> pd.DataFrame:
    return as_frame(data) if is_table(data) else unnamed_frame(data)


def category_ratings(
    data: Any, subject: Any = None, rater: Any = None, score: Any = None, categories: Any = None
) -> CategoryRatings:
    """A wide or long table, whose roles are read as for an ICC once its labels are codes."""
    facts, roles = file_facts(data), stated_roles(data, subject, rater, score)
    roles, axis_doubts = file_roles(data) if roles == Roles() else roles, list[Doubt]()
    if is_xarray(data):
        data, roles, axis_doubts = xarray_table(data, roles)
    frame = table_frame(data).copy(deep=False)
    if len(roles.scores) > 1 or roles.groups:
        raise IccError("The table holds several analyses. Select one, and name its columns.")
    if roles.rater and not roles.scores:
        raise IccError(f"Long data need {option('score')}, the column of ratings. Name it.")
    check_roles(roles, frame)
    names = list(roles.scores or drop_columns(frame, list(roles.subject)).columns)
    if not names:
        raise IccError("The table has no column of ratings. Give each rater a column.")
    table, scale = _coded([column_of(frame, name) for name in names], categories)
    for name, codes in zip(names, table.T, strict=True):
        frame[name] = codes
    entries = entries_of(frame, roles, None, checked=True)

    rated, notes = ~np.isnan(entries.scores), [*facts.get("notes", ()), *entries.notes]

    def factor(role: str, codes: Ints, labels: Any) -> tuple[Term, Any]:
        codes, used = used_labels(codes[rated], labels)
        if len(used) < len(labels):
            notes.append(f"Left out {count_of(len(labels) - len(used), role)} with no rating.")
        return Term((role,), codes), pd.Index(used)

    subjects, subject_labels = factor("subject", entries.subject, entries.subject_labels)
    raters = rater_labels = None
    if entries.rater is not None:
        raters, rater_labels = factor("rater", entries.rater, entries.rater_labels)
    category = entries.scores[rated].astype(np.intp)
    ratings = CategoryRatings(category, scale, subjects, raters, subject_labels, rater_labels)
    _check_design(ratings)
    doubts = [*facts.get("doubts", ()), *axis_doubts, *entries.doubts]
    if categories is None:
        doubts += _label_doubts(ratings)
    return replace(ratings, notes=tuple(notes), doubts=(*doubts, *_rater_doubts(ratings)))


def _check_design(ratings: CategoryRatings) -> None:
    subject, rater = ratings.subject, ratings.rater
    if rater is not None:
        cells = np.sort(subject.codes * rater.levels + rater.codes)
        if len(repeated := cells[1:][cells[1:] == cells[:-1]]):
            row, column = divmod(int(repeated[0]), rater.levels)
            raise IccError(
                f"Rater {ratings.rater_labels.tolist()[column]!r} rated subject "
                f"{ratings.subject_labels.tolist()[row]!r} more than once, and these coefficients "
                "take one rating from each rater. Keep one occasion, or add its column to "
                f"{option('subject')}. For one rater's agreement with themselves, pass the "
                f"occasion as {option('rater')}."
            )
    if (paired := int((subject.counts > 1).sum())) < 2:
        raise IccError(
            f"Agreement needs at least two subjects with two or more ratings each, not {paired}. "
            f"Rows are subjects and columns raters; for long data, name {option('subject')} and "
            f"{option('score')}."
        )


def _label_doubts(ratings: CategoryRatings) -> Iterator[Doubt]:
    """Labels that may be slips, or stand for a missing rating."""
    labels, values = ratings.scale.labels, ratings.scale.values
    if values is not None:
        if np.diff(values).max() > 1:  # A code such as 99 stands apart from the scale.
            yield from input_doubts.missing_code_doubts(
                values[ratings.category], ratings.subject.codes
            )
        return
    yield from input_doubts.twin_label_doubts(
        "the ratings", np.array(list(map(str, labels)), dtype=object)
    )
    if blank := [label for label in labels if str(label).strip().lower() in _WORDS_FOR_MISSING]:
        yield input_doubt(
            "missing_code",
            f"The label {blank[0]!r} counts as a category, but looks like a missing rating.",
            f"If it is one, replace it with NaN; if not, list it in {option('categories')}.",
        )


def _rater_doubts(ratings: CategoryRatings) -> Iterator[Doubt]:
    """A column of IDs, or a rater with other codes, shares few labels with the other raters."""
    rater, category = ratings.rater, ratings.category
    if rater is None:
        return
    one_user = np.zeros(len(ratings.totals), dtype=np.intp)
    one_user[category] = rater.codes
    shared = np.bincount(category, rater.codes != one_user[category]) > 0
    apart = np.bincount(rater.codes, ~shared[category]) > rater.counts / 2
    # On a continuous scale no one shares values, and then most values occur once.
    for at in np.flatnonzero(apart)[:1] if np.mean(ratings.totals[category] > 2) > 1 / 4 else ():
        yield input_doubt(
            "odd_column",
            f"Most labels of rater {ratings.rater_labels.tolist()[at]!r} are used by no other.",
            f"If it is a rater, code the categories alike.{input_doubts.ID_REMEDY}",
        )


def _whole_counts(data: Any, categories: Categories) -> pd.DataFrame:
    """Counts with the categories as column labels. `categories` names the columns of an array."""
    frame = table_frame(data)
    counts = np.column_stack([scores_of(column) for _, column in frame.items()] or [np.empty(0)])
    if not counts.size or not np.all((counts >= 0) & (counts % 1 == 0)):
        raise IccError("Counts must be whole numbers from 0 up, with no gaps. Write 0 for none.")
    labels = frame.columns
    if categories is not None and not is_table(data):
        labels = _declared_scale(categories).labels
        if len(labels) != counts.shape[1]:
            raise IccError(
                f"{option('categories')} must name each of the {counts.shape[1]} columns."
            )
    totals = counts.shape[1] > 2 and np.array_equal(counts[:, -1], counts[:, :-1].sum(axis=1))
    if totals and categories is None:
        raise IccError(
            f"Column {labels.tolist()[-1]!r} is the total of the others. Drop the totals; or, if "
            f"it is a category, list them all with {option('categories')}."
        )
    return pd.DataFrame(counts.astype(np.intp), frame.index, labels)


def _repeated(labels: "pd.Index[Any]", places: Ints) -> Any:
    """A categorical, so that a category with no count stays on the scale."""
    if not labels.is_unique or labels.hasnans:
        raise IccError(f"The counts must name each category once, not {listing(labels)}.")
    if isinstance(labels, pd.CategoricalIndex):
        return labels[places].array
    return pd.Categorical.from_codes(places, labels)


def from_counts(data: Any, subject: Any, categories: Categories) -> CategoryRatings:
    """A row for each subject and a column for each category, with the number who chose it."""
    if subject is not None:
        frame = as_frame(data)
        data = drop_columns(frame, [subject]).set_axis(pd.Index(column_of(frame, subject)))
    counts = _whole_counts(data, categories)
    rows, columns = np.indices(counts.shape).reshape(2, -1).repeat(counts.to_numpy().ravel(), 1)
    long = pd.DataFrame({"subject": rows, "count": _repeated(counts.columns, columns)})
    ratings = category_ratings(long, "subject", None, "count", categories)
    empty = len(counts) - ratings.subject.levels
    notes = [f"Left out {count_of(empty, 'subject')} with no rating."] if empty else []
    return replace(ratings, subject_labels=counts.index[ratings.subject_labels], notes=tuple(notes))


def from_cross_table(data: Any, categories: Categories) -> CategoryRatings:
    """The first rater's categories down the rows and the second's across, matched by label."""
    counts = _whole_counts(data, categories)
    first, second = counts.index, counts.columns
    if isinstance(first, pd.RangeIndex) and first.start == 0:  # The rows have no labels.
        first = second
    if len(first) != len(counts):
        raise IccError("A cross-table without row labels must be square. Add the empty categories.")
    rows, columns = np.indices(counts.shape).reshape(2, -1).repeat(counts.to_numpy().ravel(), 1)
    names = [first.name, second.name]
    if None in names or first.name == second.name:
        names = ["rows", "columns"]
    wide = pd.DataFrame({names[0]: _repeated(first, rows), names[1]: _repeated(second, columns)})
    # The table does not say which subject is which, so they cannot be matched with others.
    return replace(category_ratings(wide, categories=categories), subject_labels=None)
