"""A formula and a table as a design and its scores."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import IccError
from .._options import counted, listing
from .._types import Flags, Floats, Ints
from . import fixed
from .columns import as_frame, check_variation, codes_of, column_of, holds_numbers, scores_of
from .design import RESIDUAL, Design, Term, crossing, fixed_part, renumbered
from .formula import Factors, Formula, columns_in
from .ratings import file_facts


def _predictor(column: "pd.Series[Any]") -> fixed.Column:
    """Numbers are a covariate. Anything else is a factor, its levels in sorted order as in R."""
    numbers = column.dtype == object and holds_numbers(column.infer_objects().dtype)
    if numbers or holds_numbers(column.dtype):
        return scores_of(column), None
    codes, labels = codes_of(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = np.argsort(labels.codes)
    else:
        order = np.argsort([str(label) for label in labels])
    rank = np.append(np.argsort(order), -1)
    return rank[codes], [str(labels[index]) for index in order]


def _present(column: fixed.Column) -> Flags:
    values, labels = column
    return ~np.isnan(values) if labels is None else values >= 0


def _rows(column: fixed.Column, keep: Flags) -> fixed.Column:
    values, labels = column
    if labels is None:
        return values[keep], None
    codes = values[keep].astype(np.intp)
    return renumbered(codes), [labels[level] for level in np.flatnonzero(np.bincount(codes))]


def _terms(random: Sequence[Factors], codes: dict[str, Ints]) -> tuple[Term, ...]:
    if (RESIDUAL,) in random:
        raise IccError(f"A term cannot be named {RESIDUAL!r}, as the error is. Rename the column.")
    factors = {name: Term((name,), renumbered(values)) for name, values in codes.items()}
    return tuple(crossing(*(factors[name] for name in term)) for term in random)


def build_design(
    frame: pd.DataFrame, formula: Formula, present: Iterable[tuple[str, Flags]] = ()
) -> tuple[Design, Flags, list[str]]:
    """The design on the complete rows, which rows those are, and notes."""
    codes = {name: codes_of(column_of(frame, name))[0] for name in formula.grouping_columns}
    predictors = {name: _predictor(column_of(frame, name)) for name in columns_in(formula.fixed)}
    complete = {
        **dict(present),
        **{name: _present(column) for name, column in predictors.items()},
        **{name: values >= 0 for name, values in codes.items()},
    }
    keep = np.logical_and.reduce(list(complete.values()))
    rows, notes = int(keep.sum()), []
    if rows < 3:
        raise IccError(
            f"Only {counted(rows, 'row')} of {len(frame):,} can be used, and a model needs three. "
            f"Check {listing(complete)} for missing values."
        )
    if rows < len(frame):
        gaps = listing(name for name, flags in complete.items() if not flags.all())
        notes.append(
            f"Left out {counted(len(frame) - rows, 'row')} with a missing value in {gaps}."
        )
    predictors = {name: _rows(column, keep) for name, column in predictors.items()}
    part = fixed_part(*fixed.model_matrix(formula.fixed, predictors, rows))
    if part.aliased:
        notes.append(f"Dropped fixed effects that the others determine: {listing(part.aliased)}.")
    terms = _terms(formula.random, {name: values[keep] for name, values in codes.items()})
    return Design(terms, part), keep, notes


def model_data(formula: Formula, data: Any) -> tuple[Design, Floats, int, list[str]]:
    """The design, its scores, the number of rows left out, and notes."""
    frame = as_frame(data)
    parts = {name: scores_of(column_of(frame, name)) for name in columns_in(formula.response)}
    present = ((name, ~np.isnan(values)) for name, values in parts.items())
    design, keep, notes = build_design(frame, formula, present)
    columns = {name: (values[keep], None) for name, values in parts.items()}
    scores = fixed.response(formula.response, columns, design.size)
    check_variation(scores)
    return design, scores, len(frame) - design.size, [*file_facts(frame).get("notes", ()), *notes]
