"""A variance-components design: random terms and fixed effects, without the scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._screening.factors import interaction_codes, renumbered
from .._util.arrays import Flags, Floats, Ints

RESIDUAL = "residual"
INTERCEPT = "Intercept"
# A column is aliased when this share of its length, or less, is new.
_ALIASED = 1e-10


@dataclass(frozen=True, eq=False)
class Term:
    """A random intercept: the level of each rating, numbered from 0 without gaps."""

    factors: tuple[str, ...]
    codes: Ints

    @property
    def name(self) -> str:
        return ":".join(self.factors)

    @cached_property
    def counts(self) -> Floats:
        return np.bincount(self.codes).astype(float)

    @property
    def levels(self) -> int:
        return len(self.counts)

    @property
    def uniform(self) -> bool:
        return bool((self.counts == self.counts[0]).all())

    def totals(self, values: Floats) -> Floats:
        """The sums of (..., ratings) values within each level."""
        if values.ndim == 1:
            return np.asarray(np.bincount(self.codes, values), dtype=float)
        rows = values.reshape(-1, values.shape[-1])
        codes = self.codes + self.levels * np.arange(len(rows))[:, None]
        sums = np.bincount(codes.ravel(), rows.ravel()).astype(float, copy=False)
        return sums.reshape(*values.shape[:-1], self.levels)

    def means_and_squares(self, values: Floats) -> tuple[Floats, Floats]:
        """Each level's mean, and its sum of squares about that mean."""
        means = self.totals(values) / self.counts
        return means, self.totals((values - means[self.codes]) ** 2)

    def level_of(self, coarser: "Term") -> Ints:
        """For each level, the level of `coarser` that contains one of its ratings."""
        level = np.empty(self.levels, dtype=np.intp)
        level[self.codes] = coarser.codes
        return level

    def nested_in(self, other: "Term") -> bool:
        if self.levels < other.levels:
            return False
        return bool((self.level_of(other)[self.codes] == other.codes).all())

    def rows(self, keep: Flags) -> "Term":
        return Term(self.factors, renumbered(self.codes[keep]))


def crossing(first: Term, *others: Term) -> Term:
    """The term with a level for each combination that occurs."""
    factors = sum((term.factors for term in others), first.factors)
    codes = interaction_codes(first.codes, *(term.codes for term in others))
    return Term(factors, codes) if others else first


@dataclass(frozen=True, eq=False)
class FixedPart:
    """The fixed-effects matrix as basis @ triangle, with an orthonormal basis."""

    names: tuple[str, ...]
    basis: Floats
    triangle: Floats
    aliased: tuple[str, ...] = ()

    @property
    def has_intercept(self) -> bool:
        return self.names[:1] == (INTERCEPT,)

    @property
    def log_determinant(self) -> float:
        """log |X'X|, the constant that makes the REML criterion equal lme4's."""
        return 2 * float(np.log(np.abs(self.triangle.diagonal())).sum())

    def remove_from(self, values: Floats) -> Floats:
        if self.has_intercept:
            values = values - values[0]  # Exact even beside a large offset.
        # With one column, dot is several times as fast as @.
        return np.asarray(values - self.basis.dot(self.basis.T @ values))

    def coefficients(self, values: Floats) -> Floats:
        return np.linalg.solve(self.triangle, self.basis.T @ values)

    def rows(self, keep: Flags) -> "FixedPart":
        return fixed_part(self.basis[keep] @ self.triangle, self.names)


def intercept_only(size: int) -> FixedPart:
    return FixedPart((INTERCEPT,), np.full((size, 1), size**-0.5), np.array([[size**0.5]]))


def _independent_columns(triangle: Floats) -> list[int]:
    """The columns that add to the span of those before them."""
    kept: list[int] = []
    span = np.zeros_like(triangle)
    for index, column in enumerate(triangle.T):
        basis = span[:, : len(kept)]
        new = column - basis @ (basis.T @ column)
        new -= basis @ (basis.T @ new)
        length = np.linalg.norm(new)
        if length > _ALIASED * np.linalg.norm(column):
            span[:, len(kept)] = new / length
            kept.append(index)
    return kept


def fixed_part(matrix: Floats, names: Sequence[str]) -> FixedPart:
    """Orthonormalise a model matrix. Of aliased columns the later is dropped, as in lme4."""
    if tuple(names) == (INTERCEPT,):
        return intercept_only(len(matrix))
    basis, triangle = np.linalg.qr(matrix)
    kept = _independent_columns(triangle)
    if len(kept) < len(names):
        basis, triangle = np.linalg.qr(matrix[:, kept])
    aliased = tuple(name for index, name in enumerate(names) if index not in kept)
    return FixedPart(tuple(names[index] for index in kept), basis, triangle, aliased)


@dataclass(frozen=True, eq=False)
class Design:
    """The random terms and fixed effects of a model. The residual is implied."""

    terms: tuple[Term, ...]
    fixed: FixedPart

    @property
    def size(self) -> int:
        return len(self.fixed.basis)

    @property
    def df(self) -> int:
        """Degrees of freedom that the fixed effects leave."""
        return self.size - len(self.fixed.names)

    @property
    def names(self) -> tuple[str, ...]:
        return (*(term.name for term in self.terms), RESIDUAL)

    @property
    def one_way(self) -> bool:
        return len(self.terms) == 1 and self.fixed.names == (INTERCEPT,)

    @cached_property
    def nesting(self) -> Flags:
        """[i, j] says that component i is nested in component j, as each is in itself."""
        nested = np.eye(len(self.terms) + 1, dtype=bool)
        nested[-1] = True
        for i, term in enumerate(self.terms):
            for j, other in enumerate(self.terms):
                nested[i, j] = i == j or term.nested_in(other)
        return nested

    def rows(self, keep: Flags) -> "Design":
        return Design(tuple(term.rows(keep) for term in self.terms), self.fixed.rows(keep))


def random_design(*terms: Term) -> Design:
    return Design(terms, intercept_only(len(terms[0].codes)))
