"""What a design can estimate, and whether it is balanced.

Both are questions about N by N matrices. They are answered by applying the matrices to a fixed
pseudo-random vector, on which a false identity fails with probability one.
"""

import numpy as np

from .._data.design import INTERCEPT, Design
from .._util.arrays import Floats
from .._util.errors import IccError
from .._util.messages import listing
from .anova import without_rounding
from .strata import Strata

_NEGLIGIBLE = 1e-8
# With more degrees of freedom than this, one random vector spans enough to tell the terms apart.
_ONE_PROBE_DF = 100


def _probes(design: Design, count: int) -> list[Floats]:
    noise = np.random.default_rng(0).random((count, design.size))
    return [design.fixed.remove_from(row) for row in noise]


def _check_terms(design: Design) -> None:
    for index, term in enumerate(design.terms):
        if term.levels < 2:
            raise IccError(
                f"Term {term.name!r} has one level, so it has no variance. Remove the term."
            )
        if term.levels == design.size:
            raise IccError(
                f"Term {term.name!r} is confounded with the residual: with one rating per "
                f"{term.name}, {term.name} and error variance cannot be separated. "
                "Collect a second rating for some, or remove the term."
            )
        for earlier, other in enumerate(design.terms[:index]):
            if design.nesting[index, earlier] and design.nesting[earlier, index]:
                raise IccError(
                    f"Term {term.name!r} is confounded with term {other.name!r}: they group the "
                    "ratings in the same way. Remove one of them."
                )


def check_identified(design: Design) -> None:
    """Refuse a design whose variance components the data cannot tell apart."""
    _check_terms(design)
    if design.df < 2:
        raise IccError(
            f"{len(design.fixed.names)} fixed effects leave too few of the {design.size} ratings "
            "to estimate variances. Remove fixed effects."
        )
    # One or two distinct groupings that leave the error some df cannot stand in for each other.
    levels = sum(term.levels for term in design.terms)
    if len(design.terms) <= 2 and design.fixed.names == (INTERCEPT,) and design.size > levels:
        return
    probes = _probes(design, 1 if design.df > _ONE_PROBE_DF else len(design.names))
    images = []
    for term in design.terms:
        spread = [term.totals(probe)[term.codes] for probe in probes]
        image = np.concatenate([design.fixed.remove_from(row) for row in spread])
        if np.linalg.norm(image) < _NEGLIGIBLE * np.linalg.norm(probes):
            raise IccError(
                f"Term {term.name!r} is confounded with the fixed effects, which already fit each "
                "of its levels. Make it either fixed or random."
            )
        images.append(image)
    stacked = np.array([*images, np.concatenate(probes)])
    gram = stacked @ stacked.T
    lengths = np.sqrt(gram.diagonal())
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    if values[0] < 1e-12:
        tangled = np.array(design.names)[np.abs(vectors[:, 0]) > 1e-4].tolist()
        raise IccError(
            f"Terms {listing(tangled)} are confounded: this design cannot separate their "
            "variances. Remove one of them, or collect more ratings."
        )


def sweep(design: Design, residuals: Floats) -> Floats:
    """Split residuals into (..., components, ratings), taking out means from coarse to fine."""
    parts = np.empty((*residuals.shape[:-1], len(design.names), design.size))
    left = residuals.copy()
    for index, term in sorted(enumerate(design.terms), key=lambda item: item[1].levels):
        parts[..., index, :] = (term.totals(left) / term.counts)[..., term.codes]
        left -= parts[..., index, :]
    parts[..., -1, :] = left
    return parts


def balanced_expectations(design: Design) -> tuple[Floats, Floats] | None:
    """Degrees of freedom and expectation matrix, if an ANOVA table carries the whole likelihood.

    It does when each swept part is free of the fixed effects and is an eigenvector of every
    term's covariance pattern.
    """
    if not all(term.uniform for term in design.terms):
        return None
    replication = np.array([*(term.counts[0] for term in design.terms), 1.0])
    expectation = design.nesting.T * replication
    parts = sweep(design, _probes(design, 1)[0])
    if np.abs(parts @ design.fixed.basis).max(initial=0) > _NEGLIGIBLE:
        return None
    for part, row in zip(parts, expectation, strict=True):
        for term, eigenvalue in zip(design.terms, row[:-1], strict=True):
            error = term.totals(part)[term.codes] - eigenvalue * part
            if np.abs(error).max() > _NEGLIGIBLE * term.counts[0]:
                return None
    traces = [
        design.size - sum((term.totals(column) ** 2).sum() for column in design.fixed.basis.T)
        for term in design.terms
    ]
    df = np.linalg.solve(expectation.T, [*traces, design.df]).round()
    return (df, expectation) if df.min() >= 1 else None


def swept_strata(design: Design, expected: tuple[Floats, Floats], residuals: Floats) -> Strata:
    """The ANOVA table of a balanced design, from its scores less the fixed effects."""
    df, expectation = expected  # From balanced_expectations.
    sums = without_rounding((sweep(design, residuals) ** 2).sum(axis=-1))
    return Strata(sums / df, df, expectation)


def balanced_strata(design: Design, residuals: Floats) -> Strata | None:
    layout = balanced_expectations(design)
    return None if layout is None else swept_strata(design, layout, residuals)
