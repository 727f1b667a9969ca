"""Recognise a column that labels subjects and is no rater."""

import re

import numpy as np
from numpy.typing import ArrayLike

_SUBJECT_WORDS = (
    "subject|subj|patient|participant|case|target|item|sample|specimen|person|child|animal|record"
)
_NUMBER_WORDS = "id|no|nr|num|number|code"
_IDENTIFIER = re.compile(
    rf"(?:{_SUBJECT_WORDS})s? ?(?:{_NUMBER_WORDS})?|{_NUMBER_WORDS}|pid|index|row|unnamed 0|.+ id"
)


def words(name: object) -> str:
    """A column name as lower-case words: ``PatientID`` and ``patient_id`` give ``patient id``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def named_like_identifier(name: object) -> bool:
    return _IDENTIFIER.fullmatch(words(name)) is not None


def counts_rows(values: ArrayLike) -> bool:
    """Whether the values are 1 to n in order. Two rows do that by chance too often."""
    column = np.asarray(values)
    return len(column) > 2 and column[0] == 1 and np.array_equal(column, np.arange(len(column)) + 1)
