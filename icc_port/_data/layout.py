"""A stack of features, and what they share: whose rating each score is, and the covariates."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats, Ints
from .covariates import covariate_basis
from .design import INTERCEPT, FixedPart, Term, fixed_part, intercept_only, renumbered
from .ratings import Ratings

# With more places in the table than this for each rating, the table is never built.
_SPARSE = 20
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Layout:
    """Without raters, the second axis of `shape` only counts each subject's ratings."""

    shape: tuple[int, int, int]  # Subjects, raters, replicates.
    places: Ints | None = None  # Of each row of long data, in the flattened table.
    rated: bool = True
    basis: Floats | None = None  # Orthonormal: the intercept, then the covariates.

    @property
    def scores(self) -> int:
        """How many each feature has, the missing included."""
        return math.prod(self.shape) if self.places is None else len(self.places)

    @property
    def full(self) -> bool:
        return self.scores == math.prod(self.shape)

    @property
    def sparse(self) -> bool:
        return _SPARSE * self.scores < math.prod(self.shape)

    @property
    def fixed_effects(self) -> int:
        return 1 if self.basis is None else self.basis.shape[1]

    def tables_of(self, block: Floats) -> Floats:
        """Features' scores as (features, subjects, raters, replicates), with NaN for a gap."""
        if self.places is None:
            return block.reshape(len(block), *self.shape)
        tables = np.full((len(block), math.prod(self.shape)), np.nan)
        tables[:, self.places] = block
        return tables.reshape(len(block), *self.shape)

    def ratings_of(self, scores: Floats) -> tuple[Ratings, FixedPart]:
        """One feature's scores as a study of its own."""
        scores = np.asarray(scores, dtype=float).ravel()
        seen = np.flatnonzero(~np.isnan(scores))
        places = seen if self.places is None else self.places[seen]
        rows, columns, _ = np.unravel_index(places, self.shape)
        ratings = Ratings(
            scores=scores[seen],
            subject=Term(("subject",), renumbered(rows)),
            rater=Term(("rater",), renumbered(columns)) if self.rated else None,
            subject_labels=None,
            rater_labels=None,
            layout="long",
            n_missing=len(scores) - len(seen),
            notes=(),
        )
        if self.basis is None:
            return ratings, intercept_only(len(seen))
        names = [INTERCEPT, *map(str, range(1, self.fixed_effects))]
        # Less the first row, a covariate that these subjects share is zero but for rounding.
        matrix = self.basis[rows] - self.basis[rows[0]]
        matrix[np.abs(matrix) < _ROUNDING] = 0
        matrix[:, 0] = 1
        return ratings, fixed_part(matrix, names)


@dataclass(frozen=True, eq=False)
class FeatureStack:
    layout: Layout
    labels: "pd.Index[Any]"
    read: Callable[[int, int], Floats]  # The scores of a range of features.
    chunk: int = 1  # Features that are best read together.

    def rounds(self, size: int) -> Iterator[Floats]:
        """Blocks of at most `size` features, in order."""
        count, step = len(self.labels), max(size // self.chunk, 1) * self.chunk
        for start in range(0, count, step):
            scores = self.read(start, min(start + step, count))
            yield from (scores[at : at + size] for at in range(0, len(scores), size))

    def adjusted_for(self, covariates: pd.DataFrame) -> "FeatureStack":
        basis = covariate_basis(covariates, self.layout.shape[0])
        return replace(self, layout=replace(self.layout, basis=basis))
