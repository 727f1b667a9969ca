"""A formula and a table as a design and its scores."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import (
    check_variation,
    codes_of,
    column_of,
    rounded_labels,
    row_label,
    scores_of,
    used_labels,
)
from .._data.containers import as_frame
from .._data.design import RESIDUAL, Design, FixedPart, Term, crossing, fixed_part
from .._data.roles import Roles, check_roles, file_facts, roles_by_name
from .._screening.input_doubts import missing_code_doubts, twin_label_doubts
from .._util.arrays import Flags, Floats
from .._util.errors import Doubt, IccError, warn_or_raise
from .._util.messages import count_of, listing, option
from .model_matrix import model_matrix, response
from .syntax import Factors, Formula, Tokens, cbind_parts, columns_in
from .variables import Variable, variable_of


@dataclass(frozen=True, eq=False)
class Groupings:
    """The columns that group the random terms, on the rows used."""

    factors: Mapping[str, Term]
    labels: Mapping[str, Any]

    def terms(self, random: Sequence[Factors]) -> tuple[Term, ...]:
        if (RESIDUAL,) in random:
            raise IccError(
                f"A term cannot be named {RESIDUAL!r}, as the error is. Rename the column."
            )
        return tuple(crossing(*(self.factors[name] for name in term)) for term in random)

    def levels(self, term: Term) -> "pd.Index[Any]":
        """The term's labels in the order of its codes, with a level for each factor."""
        parts = []
        for name in term.factors:
            labels = pd.Index(self.labels[name], name=name, tupleize_cols=False)
            parts.append(labels.take(term.level_of(self.factors[name])))
        return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)

    def nesting(self) -> dict[str, set[str]]:
        """For each factor, those that its labels show it to be nested in, itself among them."""
        return {
            name: {outer for outer, other in self.factors.items() if factor.nested_in(other)}
            for name, factor in self.factors.items()
        }


class ModelFrame(NamedTuple):
    """A design on the complete rows of a table, and what was found on the way."""

    design: Design
    keep: Flags
    groupings: Groupings
    offset: Floats
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]


class Response(NamedTuple):
    """The left side of a formula on the rows used, for a family."""

    place: Callable[[int], str]  # Words for the row of the table that a rating came from.
    values: Floats
    trials: Floats | None  # From cbind(successes, failures).


def _complete_rows(present: Mapping[str, Flags]) -> tuple[Flags, list[str]]:
    keep = np.logical_and.reduce(list(present.values()))
    rows = int(keep.sum())
    if rows < 3:
        raise IccError(
            f"Only {count_of(rows, 'row')} of {len(keep):,} can be used, and a model needs three. "
            f"Check {listing(present)} for missing values."
        )
    if keep.all():
        return keep, []
    gaps = listing(name for name, flags in present.items() if not flags.all())
    return keep, [f"Left out {count_of(len(keep) - rows, 'row')} with a missing value in {gaps}."]


def _mean_doubts(part: FixedPart) -> list[Doubt]:
    if part.has_intercept or np.abs(part.remove_from(np.ones(len(part.basis)))).max() < 1e-8:
        return []
    cause = (
        "The fixed effects cannot fit a constant, so the scores' mean counts as variance of "
        "the random terms, and the ICC changes if a constant is added to every score."
    )
    remedy = "Remove the 0 or -1 from the formula, unless the mean is known to be zero."
    return [Doubt("no_intercept", cause, remedy)]


def build_design(
    frame: pd.DataFrame, formula: Formula, present: Iterable[tuple[str, Flags]] = ()
) -> ModelFrame:
    """The formula's design on the complete rows. `present` says where the response has values."""
    coded = {name: codes_of(column_of(frame, name)) for name in formula.grouping_columns}
    predictors = {name: variable_of(column_of(frame, name)) for name in columns_in(formula.fixed)}
    has_value = {name: variable.present for name, variable in predictors.items()}
    has_label = {name: codes >= 0 for name, (codes, _) in coded.items()}
    keep, notes = _complete_rows(dict(present) | has_value | has_label)
    built = model_matrix(formula.fixed, predictors, keep)
    part = fixed_part(built.matrix, built.names)
    if part.aliased:
        notes.append(f"Dropped fixed effects that the others determine: {listing(part.aliased)}.")
    used = {name: used_labels(codes[keep], labels) for name, (codes, labels) in coded.items()}
    groupings = Groupings(
        {name: Term((name,), codes) for name, (codes, _) in used.items()},
        {name: labels for name, (_, labels) in used.items()},
    )
    design = Design(groupings.terms(formula.random), part)
    doubts = (*built.doubts, *_mean_doubts(part))
    return ModelFrame(design, keep, groupings, built.offset, (*notes, *built.notes), doubts)


def _formula_roles(formula: Formula, groupings: Groupings) -> Roles:
    """The subject is the factor named so, or else that with most levels. The others are raters."""
    factors = groupings.factors
    subject = roles_by_name(list(factors), Roles()).subject
    subject = subject or (max(factors, key=lambda name: factors[name].levels),)
    others = tuple(name for name in factors if name not in subject)
    return Roles(subject, others, tuple(columns_in(formula.response)))


def _value_doubts(
    built: ModelFrame, roles: Roles, responses: Iterable[Variable]
) -> Iterator[Doubt]:
    """The doubts that `icc` has about a long table's scores and its raters' labels."""
    # Subjects may be numbered afresh within another factor, so take the coarsest term with them.
    terms = [term for term in built.design.terms if roles.subject[0] in term.factors]
    subjects = min(terms, key=lambda term: term.levels)
    for column in responses:
        yield from missing_code_doubts(column.values[built.keep], subjects.codes)
    for name in roles.rater:
        yield from twin_label_doubts(f"column {name!r}", built.groupings.labels[str(name)])


def _response_parts(formula: Formula, family: str | None) -> Sequence[Tokens]:
    """The response; or for a binomial ``cbind``, the successes and the failures."""
    if (parts := cbind_parts(formula.response)) and family != "binomial":
        raise IccError(f"cbind(successes, failures) needs {option('family', 'binomial')}. Add it.")
    return parts or [formula.response]


def model_data(formula: Formula, data: Any, *, strict: bool = False) -> tuple[ModelFrame, Floats]:
    """The model frame, with the reader's notes and doubts first, and the scores less any offset."""
    frame = as_frame(data)
    columns = {
        name: Variable(scores_of(column_of(frame, name))) for name in columns_in(formula.response)
    }
    built = _design_for(frame, formula, columns)
    scores = response(_response_parts(formula, None)[0], columns, built.keep) - built.offset
    check_variation(scores)
    return _with_input_doubts(built, frame, formula, columns, strict), scores


def _grades_of(column: "pd.Series[Any]", family: str) -> Variable:
    """A column of scores, in which two words or ordered categories are numbered from 0."""
    words = not all(isinstance(value, Number | np.bool_) for value in column.dropna().unique())
    ordered = getattr(column.dtype, "ordered", False)
    if not (words or (ordered and not column.cat.categories.is_monotonic_increasing)):
        return Variable(scores_of(column))
    variable = variable_of(column)
    levels = variable.levels or ()
    if len(levels) != 2 and not (ordered and family == "ordinal"):
        raise IccError(
            f"Column {column.name!r} holds {listing(levels, 6)}. Words must be two, or else an "
            f"ordered pandas.Categorical with {option('family', 'ordinal')}."
        )
    return variable


def latent_data(
    formula: Formula, data: Any, family: str, *, strict: bool
) -> tuple[ModelFrame, Response]:
    """The model frame and the response for a family. The offset stays in the frame."""
    frame, parts = as_frame(data), _response_parts(formula, family)
    given = {name: column_of(frame, name) for name in columns_in(formula.response)}
    graded = family in ("binomial", "ordinal") and len(formula.response) == 1
    columns = {
        name: _grades_of(column, family) if graded else Variable(scores_of(column))
        for name, column in given.items()
    }
    built = _design_for(frame, formula, columns)
    values, *failures = (response(p, columns, built.keep) for p in parts)
    orders = [f"{listing(c.levels)}, lowest first." for c in columns.values() if c.levels]
    built = built._replace(notes=(*built.notes, *(f"The scores are {order}" for order in orders)))

    def place(at: int) -> str:
        return f"in row {row_label(frame.iloc[:, 0], int(np.flatnonzero(built.keep)[at]))!r}"

    scores = Response(place, values, values + failures[0] if failures else None)
    return _with_input_doubts(built, frame, formula, columns, strict), scores


def _design_for(
    frame: pd.DataFrame, formula: Formula, columns: Mapping[str, Variable]
) -> ModelFrame:
    """The design on the rows that have these columns of the response."""
    built = build_design(frame, formula, ((name, c.present) for name, c in columns.items()))
    check_roles(_formula_roles(formula, built.groupings), frame)
    return built


def _with_input_doubts(
    built: ModelFrame,
    frame: pd.DataFrame,
    formula: Formula,
    columns: Mapping[str, Variable],
    strict: bool,
) -> ModelFrame:
    """The model frame with the reader's notes and the doubts about the input, which are issued."""
    floats = [name for name, labels in built.groupings.labels.items() if labels.dtype.kind == "f"]
    facts, found = file_facts(frame), rounded_labels(frame, floats)
    if not facts:  # The reader has checked its tables, and has warned of what it found.
        found += _value_doubts(built, _formula_roles(formula, built.groupings), columns.values())
    read, notes = facts.get("doubts", ()), (*facts.get("notes", ()), *built.notes)
    warn_or_raise([*read, *found] if strict else found, strict=strict)
    return built._replace(notes=notes, doubts=(*read, *found, *built.doubts))
