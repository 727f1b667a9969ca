"""One data set, in the shapes that R and the library take."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Kind = Literal["table", "design", "latent", "estimates", "plans"]


def _labels(codes: "pd.Series[float]") -> "pd.Series[Any]":
    return codes.map(dict(enumerate("abcdefghijklmnopqrstuvwxyz")))


# How a column of numbers stands for another type.
_TYPES: dict[str, Callable[["pd.Series[float]"], Any]] = {
    "logical": lambda column: column.astype("boolean" if column.hasnans else bool),
    "text": _labels,
    "factor": lambda column: pd.Categorical(_labels(column), list("zcba")),
    "ordered": lambda column: pd.Categorical(_labels(column), ordered=True),
    "date": lambda column: pd.to_datetime(column, unit="D"),
    "time": lambda column: pd.to_datetime(column, unit="s"),
}


def _plain(value: float) -> float | None:
    return None if np.isnan(value) else int(value) if value.is_integer() else value


@dataclass(frozen=True, eq=False)
class Dataset:
    """Columns of numbers.

    A table has `subject`, then a column per rater; rows that share a subject are replicates. A
    design has the columns that its formula names; `types` says which of them are not numbers.
    """

    name: str
    kind: Kind
    columns: dict[str, Floats]
    formula: str = ""
    types: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, kind: Kind, columns: Mapping[str, Any], formula: str = "") -> "Dataset":
        arrays = {label: np.array(column, dtype=float) for label, column in columns.items()}
        return cls(name, kind, arrays, formula)

    @classmethod
    def table(
        cls, name: str, rows: Sequence[Sequence[float | None]], replicates: int = 1
    ) -> "Dataset":
        raters = {f"r{j}": column for j, column in enumerate(zip(*rows, strict=True), start=1)}
        return cls.of(name, "table", {"subject": np.arange(len(rows)) // replicates + 1, **raters})

    def to_json(self) -> dict[str, Any]:
        columns = {
            name: list(map(_plain, column.tolist())) for name, column in self.columns.items()
        }
        types = {"types": dict(self.types)} if self.types else {}
        return {"kind": self.kind, "formula": self.formula, "columns": columns, **types}

    @cached_property
    def digest(self) -> str:
        """Changes with the data, so that a result recorded on other data is never used."""
        return hashlib.sha256(json.dumps(self.to_json()).encode()).hexdigest()[:12]

    @property
    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.columns)
        for name, kind in self.types.items():
            frame[name] = _TYPES[kind](frame[name])
        return frame

    @property
    def matrix(self) -> Floats:
        """A table's scores."""
        return np.column_stack(list(self.columns.values())[1:])

    @cached_property
    def has_gaps(self) -> bool:
        return any(np.isnan(column).any() for column in self.columns.values())

    @cached_property
    def has_replicates(self) -> bool:
        return len(set(self.columns["subject"])) < len(self.columns["subject"])
