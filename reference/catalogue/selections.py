"""Which data sets a comparison runs on."""

from collections.abc import Callable

import numpy as np

from ..data.dataset import Dataset

Selection = Callable[[Dataset], bool]


def table(data: Dataset) -> bool:
    """Any table with some error. Without any, R divides by zero: see the known differences."""
    return data.kind == "table" and not data.name.startswith("errorless")


def unreplicated(data: Dataset) -> bool:
    return table(data) and not data.has_replicates


def balanced(data: Dataset) -> bool:
    return table(data) and not data.has_gaps


def unbalanced(data: Dataset) -> bool:
    return table(data) and data.has_gaps


def complete(data: Dataset) -> bool:
    """One rating in every cell."""
    return balanced(data) and not data.has_replicates


def incomplete(data: Dataset) -> bool:
    return unreplicated(data) and data.has_gaps


def replicated(data: Dataset) -> bool:
    return table(data) and data.has_replicates


def balanced_replicated(data: Dataset) -> bool:
    return replicated(data) and not data.has_gaps


def with_complete_rows(data: Dataset) -> bool:
    return unreplicated(data) and int((~np.isnan(data.matrix).any(axis=1)).sum()) >= 2


def design(data: Dataset) -> bool:
    return data.kind == "design"


def estimates(data: Dataset) -> bool:
    return data.kind == "estimates"


def plans(data: Dataset) -> bool:
    return data.kind == "plans"


def named(*names: str) -> Selection:
    return lambda data: data.name in names
