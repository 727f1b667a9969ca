"""Send each feature to the quickest fit that gives what it would get alone."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._data.design import Design
from ..._data.layout import Layout
from ..._errors import IccError
from ..._types import Flags, Floats, Ints
from .. import studies
from ..fit import Estimator, Fit, fit_evidence, gather_evidence
from .complete import fit_complete
from .fit import MOST_RATERS, fit_stack, holds_covariates, tables_per_stack

# Scores beyond two to this power, either way, are rescaled before they are squared.
_LARGEST_EXPONENT = 300


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of some features. The fit has a leading axis, unless it is of one alone."""

    features: Ints
    status: str
    fit: Fit | None = None
    k: float | Floats = 1.0  # Raters, or for a one-way fit ratings, of each subject.
    exponent: int = 0  # The scores were divided by two to this power.


# Yields outcomes, and returns the features that it leaves to a slower route.
Route = Generator[Outcome, None, Ints]


def _alone(scores: Floats, layout: Layout, one_way: bool, feature: Ints) -> Outcome:
    complete = layout.full and not np.isnan(scores).any()
    try:
        ratings, fixed = layout.ratings_of(scores)
        terms = (ratings.subject,) if one_way else studies.two_way_design(ratings).terms
        design = Design(terms, fixed)
        evidence = gather_evidence(design, ratings.scores, quiet=True)
        if not evidence.record.converged:
            return Outcome(feature, "not_converged")
        fit = fit_evidence(design, ratings.scores, evidence)
        if evidence.balanced and not (layout.rated and ratings.complete_table() is None):
            fit = replace(fit, estimator="anova", components=fit.strata.components)
    except (IccError, np.linalg.LinAlgError):
        return Outcome(feature, "not_estimable")
    per_subject = studies.harmonic_mean(ratings.subject.counts)
    k = per_subject if one_way else studies.raters_per_subject(ratings)
    return Outcome(feature, "ok" if complete else "incomplete", fit, k)


def _packed(
    tables: Floats, shape: tuple[int, ...], layout: Layout, one_way: bool, estimator: Estimator
) -> tuple[Flags, Fit | None]:
    """Fit tables whose ratings fill a smaller `shape`, as when some subjects have none."""
    seen, basis = ~np.isnan(tables), layout.basis
    packed, usable = tables[seen].reshape(-1, *shape), np.ones(len(tables), dtype=bool)
    if basis is not None:
        present = np.asarray(seen.any(axis=(2, 3)))
        usable = holds_covariates(basis, present) & (shape[0] > basis.shape[1])
        basis = np.linalg.qr(basis[present[usable].nonzero()[1].reshape(-1, shape[0])])[0]
    if not usable.any():
        return usable, None
    fitted, fit = fit_complete(packed[usable], one_way=one_way, basis=basis, estimator=estimator)
    usable[np.flatnonzero(usable)] = fitted
    return usable, fit


def _with_gaps(tables: Floats, features: Ints, layout: Layout, one_way: bool) -> Route:
    cells = np.einsum("tsdr->dts", ~np.isnan(tables), dtype=np.int32, order="C")
    sizes, filled = cells.sum(axis=0), cells > 0
    k = studies.harmonic_means(1.0 * (sizes if one_way else filled.sum(axis=0)))
    subjects, ratings = np.count_nonzero(sizes, axis=-1), sizes.sum(axis=-1)
    shapes = np.stack([subjects, filled.any(axis=-1).sum(axis=0), cells.max(axis=(0, 2))], axis=-1)
    crossed = shapes.prod(axis=-1) == ratings
    if one_way:  # Equal groups are balanced whoever rated them, but only a table gets ANOVA.
        shapes[~crossed, 1], shapes[~crossed, 2] = sizes[~crossed].max(axis=-1), 1
    balanced = (shapes.prod(axis=-1) == ratings) & (shapes[:, :2] > 1).all(axis=-1)
    kinds = np.column_stack([shapes, crossed | (not layout.rated)])
    left = np.ones(len(tables), dtype=bool)
    for *shape, by_anova in np.unique(kinds[balanced], axis=0).tolist():
        alike = np.flatnonzero(balanced & (kinds == [*shape, by_anova]).all(axis=-1))
        estimator: Estimator = "anova" if by_anova else "reml"
        usable, fit = _packed(tables[alike], tuple(shape), layout, one_way, estimator)
        left[done := alike[usable]] = False
        yield Outcome(features[done], "incomplete", fit, k[done])
    if len(rest := np.flatnonzero(~balanced)) and (one_way or layout.shape[1] <= MOST_RATERS):
        settled, fit = fit_stack(tables[rest], one_way=one_way, basis=layout.basis)
        left[done := rest[settled]] = False
        yield Outcome(features[done], "incomplete", fit, k[done])
    return features[left]


def _varying(block: Floats, features: Ints) -> Generator[Outcome, None, tuple[Ints, Ints]]:
    """The features with finite scores that vary, and the binary exponent of each one's largest."""
    scores = block[features].reshape(len(features), -1)
    low, high = (end.reduce(scores, axis=-1).astype(float) for end in (np.fmin, np.fmax))
    empty, infinite = np.isnan(low), np.isinf(low) | np.isinf(high)
    yield Outcome(features[empty], "empty")
    yield Outcome(features[infinite], "infinite")
    yield Outcome(features[(low == high) & ~infinite], "constant")
    varying = (low < high) & ~infinite
    return features[varying], np.frexp(np.maximum(high, -low)[varying])[1]


def outcomes(block: Floats, layout: Layout, one_way: bool) -> Iterator[Outcome]:
    """For each feature of the block, exactly one outcome that lists it."""
    features, (_, d, m) = np.arange(len(block)), layout.shape
    if layout.full:
        usable, fit = fit_complete(layout.tables_of(block), one_way=one_way, basis=layout.basis)
        yield Outcome(features[usable], "ok", fit, d * m if one_way else d)
        features = features[~usable]
    step = tables_per_stack(layout.shape, layout.fixed_effects, one_way)
    for start in range(0, len(features), step):
        varying, exponents = yield from _varying(block, features[start : start + step])
        extreme = np.abs(exponents) > _LARGEST_EXPONENT
        for at, exponent in zip(varying[extreme], exponents[extreme].tolist(), strict=True):
            # A power of two changes no digit, and brings any scale into range.
            outcome = _alone(np.ldexp(block[at], -exponent), layout, one_way, at[None])
            yield replace(outcome, exponent=exponent)
        left = varying[~extreme]
        if len(left) and not layout.sparse:
            left = yield from _with_gaps(layout.tables_of(block[left]), left, layout, one_way)
        for at in left:
            yield _alone(block[at], layout, one_way, at[None])
