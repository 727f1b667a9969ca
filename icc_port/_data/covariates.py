"""Covariates of the subjects, such as age or site, as an orthonormal basis."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._util.arrays import Floats, Ints
from .._util.errors import Doubt, IccError, input_doubt, warn_or_raise
from .._util.messages import count_of, listing
from .columns import codes_of, holds_numbers, labels_of, row_label, scores_of
from .containers import as_frame, is_table
from .design import INTERCEPT, fixed_part

# Of these a column with any text is refused: "n/a" must not make age a factor.
_SOME_NUMBERS = ("integer", "floating", "decimal", "mixed", "mixed-integer", "mixed-integer-float")


def covariate_table(covariates: Any) -> pd.DataFrame:
    if isinstance(covariates, pd.Series):
        return covariates.to_frame()
    if is_table(covariates):
        return as_frame(covariates)
    array = covariates if isinstance(covariates, np.ndarray) else np.array(covariates, dtype=object)
    if array.ndim not in (1, 2):
        raise IccError(
            f"covariates must be a table with a row per subject, not {covariates!r:.60}. Columns "
            "can be named only when the data are a long DataFrame."
        )
    return pd.DataFrame(array)


def by_subject(table: pd.DataFrame, subject_of_row: Ints, subjects: Any) -> pd.DataFrame:
    """A row for each subject, from rows that may repeat it or (-1) belong to none."""
    used = subject_of_row >= 0
    table, codes = table.loc[used], subject_of_row[used]
    if len(absent := np.setdiff1d(np.arange(len(subjects)), codes)):
        raise IccError(
            f"covariates has no row for subject {listing(pd.Index(subjects)[absent].tolist(), 5)}. "
            "Give it the data's subject column, or the subjects' labels as its index."
        )
    for name, column in table.items():
        if (varies := column.groupby(codes).nunique().to_numpy() > 1).any():
            raise IccError(
                f"Covariate {name!r} varies within subject "
                f"{pd.Index(subjects)[varies].tolist()[0]!r}, but icc_many() takes one value for "
                "each subject. Use fit() for one that changes between ratings."
            )
    return table.groupby(codes).first().set_axis(pd.Index(subjects))


def match_subjects(table: pd.DataFrame, names: list[Hashable], subjects: Any) -> pd.DataFrame:
    """Rows found by label: in the subject's columns if the table has them, else its index."""
    if all(name in table.columns for name in names):
        keys, table = table[names], table.drop(columns=names)
    else:
        keys = table.index.to_frame()
    codes, labels = labels_of(keys, list(keys.columns), np.zeros(len(keys), dtype=bool))
    found = np.append(pd.Index(subjects).get_indexer(pd.Index(labels)), -1)
    return by_subject(table, found[codes], subjects)


def _text_doubts(column: "pd.Series[Any]", labels: Any) -> list[Doubt]:
    if isinstance(column.dtype, pd.CategoricalDtype) or len(labels) < 3:
        return []
    if pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").notna().mean() <= 0.5:
        return []
    cause = (
        f"Covariate {column.name!r} holds numbers as text, such as {str(labels[0])!r}, so it was "
        f"taken as a factor with {len(labels)} levels."
    )
    remedy = 'Convert it to numbers, or to say that it is a factor use astype("category").'
    return [input_doubt("covariate_as_text", cause, remedy)]


def _columns(column: "pd.Series[Any]") -> Floats:
    """A number as it is; anything else as indicators of all its values but the first."""
    if (absent := column.isna().to_numpy()).any():
        raise IccError(
            f"Covariate {column.name!r} is missing for subject "
            f"{row_label(column, int(absent.argmax()))!r}. Fill it in, or leave the subject out."
        )
    if column.dtype.kind in "mM":
        raise IccError(f"Covariate {column.name!r} holds times. Convert it to a number of days.")
    if holds_numbers(column.dtype) or pd.api.types.infer_dtype(column) in _SOME_NUMBERS:
        values = scores_of(column, " For a factor, convert the column to text or a category.")
        return np.asarray(values - values[0])[:, None]
    codes, labels = codes_of(column)
    warn_or_raise(_text_doubts(column, labels), strict=False)
    return np.asarray(codes[:, None] == np.arange(1, len(labels)), dtype=float)


def covariate_basis(table: pd.DataFrame, subjects: int) -> Floats | None:
    """None if the covariates add nothing to the intercept."""
    if len(table) != subjects:
        raise IccError(
            f"covariates has {count_of(len(table), 'row')} for {count_of(subjects, 'subject')}. "
            "Give it a row for each subject, in the order of the data."
        )
    matrix = np.hstack([np.ones((subjects, 1)), *(_columns(column) for _, column in table.items())])
    basis = fixed_part(matrix, [INTERCEPT, *map(str, range(1, matrix.shape[1]))]).basis
    if basis.shape[1] >= subjects:
        raise IccError(
            f"The covariates {listing(table.columns)} fit each of the {subjects} subjects exactly, "
            "which leaves no variance between them. Remove some; an ID is no covariate."
        )
    return basis if basis.shape[1] > 1 else None
