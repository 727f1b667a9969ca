"""Fit a stack of subject by rater tables at once, each as it would be fitted alone.

`fit_complete` is ANOVA for complete tables, and `fit_stack` is REML for tables with gaps.
`fit_features` and `fit_studies` send each table to the one that suits it.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._data.design import Design
from .._data.features import SPARSE, FeatureLayout
from .._data.ratings import Ratings
from .._screening.factors import turns_within
from .._util.arrays import Flags, Floats, Ints, dot, matvec, sum_last
from .._util.errors import IccError
from . import rater_models
from .anova import Groups, cache_sized_slices, replicated_anova, without_rounding
from .batch_likelihood import (
    StackedLikelihoodAt,
    Sums,
    cell_sums,
    minimise_stack,
    rater_contrasts,
    subject_gradients,
    subject_sums,
)
from .evidence import Information
from .fit import ONE_WAY, REPLICATED, TWO_WAY, Estimator, Fit, evidence_of, fit_evidence, fit_strata
from .leave_one_out import (
    LeftOut,
    Units,
    left_out_by_newton,
    left_out_of_rows,
    left_out_of_table,
    rater_jackknife_of_table,
    rater_jackknife_with_gaps,
)
from .rater_models import fit_table
from .reml.equivalent_strata import equivalent_strata, with_fixed_raters
from .reml.newton import (
    FEW_DF_PER_COMPONENT,
    FEW_RESIDUAL_DF,
    covariance_from,
    newton_curvature,
    small_and_sparse,
)
from .strata import Strata

# Outside this range squares have lost digits, and a table is looked at on its own.
_USABLE_VARIANCE = (1e-270, 1e270)
# The least share of any fixed effect that must lie with the subjects present.
_ALIASED = 1e-6
# The work grows as the cube of the raters. With more than these, single fits are as quick.
MOST_RATERS = 40
# The most numbers in a stack's working arrays.
_WORKING_SIZE = 3_000_000

# Covariates that leave less of the variance than this have left only rounding error.
_EXPLAINED = 1e-20

# Scores beyond two to this power, either way, are rescaled before they are squared.
_LARGEST_EXPONENT = 300


def in_range(variances: Floats) -> Flags:
    return (_USABLE_VARIANCE[0] < variances) & (variances < _USABLE_VARIANCE[1])


def has_full_rank(basis: Floats, present: Flags) -> Flags:
    """Whether the subjects present in each table can tell all the fixed effects apart."""
    gram = (basis.T * present[:, None]) @ basis
    return np.asarray(np.linalg.eigvalsh(gram)[:, 0] > _ALIASED)


def tables_per_stack(shape: tuple[int, int, int], fixed: int = 1, one_way: bool = False) -> int:
    """How many (subjects, raters, replicates) tables to fit at a time."""
    n, d, m = shape
    columns = fixed + (1 if one_way else d)
    by_cell = n * d * columns * (12 if m > 1 and not one_way else 1)
    return max(_WORKING_SIZE // (4 * n * d * m + by_cell + (2 * d * m + 16) * columns**2), 1)


@dataclass(frozen=True, eq=False)
class Tables:
    """Scores of mean 0 and variance 1, as (tables, replicates, raters, subjects); 0 in a gap."""

    scores: Floats
    seen: Floats  # 1 for a score and 0 for a gap.
    unit: Floats  # The variance that was divided out.

    def take(self, tables: Flags) -> "Tables":
        if tables.all():
            return self
        return Tables(self.scores[tables], self.seen[tables], self.unit[tables])

    @cached_property
    def sizes(self) -> Floats:
        """Ratings of each subject."""
        return np.asarray(np.einsum("trds->ts", self.seen))


def _standardised(tables: Floats) -> Tables:
    shape = len(tables), *tables.shape[:0:-1]
    scores = np.array(tables.transpose(0, 3, 2, 1), dtype=float, order="C")
    scores = scores.reshape(len(tables), -1)
    gaps = np.isnan(scores)
    seen = 1.0 - gaps
    count = seen.sum(axis=-1)
    scores -= scores[np.arange(len(scores)), gaps.argmin(axis=-1), None]  # Exact beside an offset.
    scores[gaps] = 0
    scores -= seen * (scores.sum(axis=-1) / count)[:, None]
    unit = dot(scores, scores) / count
    scores /= np.sqrt(unit)[:, None]
    return Tables(scores.reshape(shape), seen.reshape(shape), unit)


@dataclass(frozen=True, eq=False)
class StackedEvidence:
    """The `Evidence` of a stack of REML fits. Its arrays have a leading axis of tables."""

    tables: Tables
    basis: Floats
    sums: Sums
    shares: Floats  # The components, in the tables' units.
    information: Information
    balanced, has_strata, record = False, True, None

    @cached_property
    def point(self) -> StackedLikelihoodAt:
        return StackedLikelihoodAt(self.sums, self.shares)

    @property
    def components(self) -> Floats:
        return np.asarray(self.shares * self.tables.unit[:, None])

    @cached_property
    def strata(self) -> Strata:
        point, count = self.point, self.shares.shape[-1]
        nesting = np.tri(count, dtype=bool)
        nesting[1, 0] = count == len(ONE_WAY)  # Raters are crossed with subjects.
        strata = equivalent_strata(
            point.quadratic_forms, point.expected_information, self.shares, nesting
        )
        return strata.with_mean_squares(strata.mean_squares * self.tables.unit[:, None])

    @cached_property
    def relative_covariance(self) -> Floats:
        information = self.point.expected_information
        if self.information == "observed":
            observed = self.point.observed_information
            information = newton_curvature(observed, information, self.shares == 0)
        total = self.shares.sum(axis=-1)[:, None, None]
        return covariance_from(information * total**2, self.shares)

    def fixed_rater_strata(self, subject: int, rater: int) -> Strata:
        gram, levels = self.point.gram, self.sums.levels
        return with_fixed_raters(self.strata, rater, self.shares, gram, levels, self.tables.unit)

    def left_out(self) -> LeftOut:
        tables, crossed = self.tables, self.sums.levels > 0
        raters = tables.scores.shape[2]
        contrasts = rater_contrasts(raters)[: self.sums.levels]
        cells = cell_sums(tables.scores, tables.seen, contrasts, self.basis)
        gradients, effects = subject_gradients(cells, self.point)
        gradients *= tables.unit[:, None, None]
        free = (np.arange(self.shares.shape[-1]) != 1) | (not crossed)
        information = self.point.expected_information[:, free][..., free]
        return left_out_by_newton(
            self.strata, free, gradients, information, tables.sizes > 0, effects
        )

    def rater_jackknife(self, on_subject: Floats, on_error: Floats) -> Floats:
        tables, levels, effects = self.tables, self.sums.levels, -self.point.combination
        sizes = tables.seen.sum(axis=1)
        values = tables.scores.sum(axis=1) / np.maximum(sizes, 1)
        values -= (effects[:, :levels] @ rater_contrasts(levels + 1))[..., None]
        values -= (effects[:, levels:-1] @ self.basis.T)[:, None]
        filled = np.minimum(sizes, 1)
        values *= filled * np.sqrt(tables.unit)[:, None, None]
        by_rater = values.swapaxes(0, 1), filled.swapaxes(0, 1)
        return rater_jackknife_with_gaps(*by_rater, on_subject, on_error)


def _groups(tables: Tables) -> Groups:
    sizes, scores = tables.sizes, tables.scores
    means = np.einsum("trds->ts", scores) / np.maximum(sizes, 1)
    deviations = ((scores - means[:, None, None]) * tables.seen).reshape(len(sizes), -1)
    sums = without_rounding(np.stack([dot(sizes, means**2), dot(deviations, deviations)], axis=-1))
    count = np.count_nonzero(sizes, axis=-1)
    between, within = tables.unit * sums.T / [count - 1, sizes.sum(axis=-1) - count]
    return Groups(sizes, between, within, means * np.sqrt(tables.unit)[:, None])


@dataclass(frozen=True, eq=False)
class _Freedom:
    """Degrees of freedom of each table, were its raters all linked by shared subjects."""

    subject: Floats
    rater: Floats
    interaction: Floats
    within_cells: Floats
    fixed: int

    @classmethod
    def of(cls, tables: Tables, fixed: int, one_way: bool) -> "_Freedom":
        subjects, ratings = np.count_nonzero(tables.sizes, axis=-1), tables.sizes.sum(axis=-1)
        if one_way:
            return cls(subjects - fixed, 0 * ratings, ratings - subjects, 0 * ratings, fixed)
        filled = tables.seen.any(axis=1)
        raters, cells = filled.any(axis=-1).sum(axis=-1), np.count_nonzero(filled, axis=(1, 2))
        interaction = cells - subjects - raters + 1.0
        return cls(subjects - fixed, raters - 1.0, interaction, ratings - cells, fixed)

    def may_have_several_minima(self, names: tuple[str, ...]) -> Flags:
        """Which tables are so small that REML needs several starts, as in a single fit."""
        df = self.subject + self.rater + self.interaction + self.within_cells
        residual_df = self.within_cells if names == REPLICATED else self.interaction
        small: Flags = (df <= FEW_DF_PER_COMPONENT * len(names)) | (residual_df <= FEW_RESIDUAL_DF)
        if names == TWO_WAY:
            small |= small_and_sparse(df + self.fixed, self.subject + self.fixed, self.rater + 1)
        return small


def _estimable(tables: Tables, free: _Freedom, names: tuple[str, ...], basis: Floats) -> Flags:
    """Whether every component plainly has degrees of freedom of its own."""
    needed = [free.subject, free.interaction, free.rater, free.within_cells][: len(names)]
    estimable: Flags = (np.min(needed, axis=0) >= 1) & in_range(tables.unit)
    if basis.shape[1] > 1:
        estimable &= has_full_rank(basis, tables.sizes > 0)
    return estimable


def _sums(tables: Tables, names: tuple[str, ...], basis: Floats) -> Sums:
    count, replicates, raters, subjects = tables.scores.shape
    if names == REPLICATED:
        return cell_sums(tables.scores, tables.seen, rater_contrasts(raters), basis)
    contrasts = rater_contrasts(raters) if names == TWO_WAY else np.empty((0, replicates * raters))
    scores, seen = (part.reshape(count, -1, subjects) for part in (tables.scores, tables.seen))
    return subject_sums(scores, seen, contrasts, basis)


def fit_stack(
    tables: Floats,
    *,
    one_way: bool,
    basis: Floats | None = None,
    information: Information = "observed",
) -> tuple[Flags, Fit | None]:
    """Fit (tables, subjects, raters[, replicates]) scores by REML, with NaN for a gap.

    `basis` is orthonormal and spans the intercept and any covariates, with a row per subject.
    Returns which tables were settled, and their fit. The others are few, and each needs a fit of
    its own, which may well succeed.
    """
    tables = tables if tables.ndim == 4 else tables[..., None]
    count, subjects, _, replicates = tables.shape
    basis = np.full((subjects, 1), subjects**-0.5) if basis is None else basis
    names = ONE_WAY if one_way else TWO_WAY if replicates == 1 else REPLICATED
    with np.errstate(all="ignore"):  # A bad table gives NaN or infinity, and is set aside.
        stack = _standardised(tables)
        free = _Freedom.of(stack, basis.shape[1], one_way)
        settled = _estimable(stack, free, names, basis)
        if not settled.any():
            return settled, None
        stack = stack.take(settled)
        sums = _sums(stack, names, basis)
        start = sums.moment_estimates(free.rater[settled])
        small = free.may_have_several_minima(names)[settled]
        try:
            shares = minimise_stack(sums, start[:, ::2] if one_way else start, small)
        except np.linalg.LinAlgError:
            return np.zeros(count, dtype=bool), None
    found = ~np.isnan(shares[:, 0])
    settled[np.flatnonzero(settled)] = found
    if not found.any():
        return settled, None
    stack = stack.take(found)
    evidence = StackedEvidence(stack, basis, sums.take(found), shares[found], information)
    groups = _groups(stack) if one_way and basis.shape[1] == 1 else None
    scores = tables if settled.all() else tables[settled]
    units = Units(evidence.left_out, evidence.rater_jackknife)
    return settled, Fit(names, "reml", evidence.components, evidence, groups, None, scores, units)


def _adjusted(tables: Floats, basis: Floats | None) -> Floats:
    """The scores less what the covariates predict, or NaN if they predict them all."""
    if basis is None:
        return tables
    scores = np.subtract(tables, tables[:, :1, :1, :1], dtype=float, order="C")
    flat = scores.reshape(len(scores), -1)
    before = dot(flat, flat)
    means = np.einsum("tsdr->ts", scores) / scores[0, 0].size
    scores -= matvec(basis, matvec(basis.swapaxes(-1, -2), means))[..., None, None]
    scores[dot(flat, flat) < _EXPLAINED * before] = np.nan
    return np.asarray(scores)


def _basis_of(basis: Floats | None, tables: slice | Flags) -> Floats | None:
    return basis if basis is None or basis.ndim == 2 else basis[tables]


def _less_covariate_df(strata: Strata, covariates: int) -> Strata:
    """The strata with one df fewer between subjects for each covariate of the subjects."""
    df = strata.df.copy()
    df[0] -= covariates
    return Strata(strata.mean_squares * (strata.df / df), df, strata.expectation)


def _left_out(fit: Fit, tables: Floats, basis: Floats | None) -> LeftOut:
    leave_out = left_out_of_table if fit.kind.raters else left_out_of_rows
    return leave_out(fit.strata, _adjusted(tables, basis))


def _rater_jackknife(tables: Floats, basis: Floats | None, *weights: Floats) -> Floats:
    return rater_jackknife_of_table(_adjusted(tables, basis), *weights)


def fit_complete(
    tables: Floats, *, one_way: bool, basis: Floats | None = None, estimator: Estimator = "anova"
) -> tuple[Flags, Fit | None]:
    """Which (tables, subjects, raters, replicates) are complete and vary, and their fit.

    `basis` is as for `fit_stack`, or one for each table.
    """
    with np.errstate(all="ignore"):  # A bad table gives NaN or infinity, and is set aside.
        parts = [
            replicated_anova(_adjusted(tables[at], _basis_of(basis, at)))
            for at in cache_sized_slices(tables)
        ]
        mean_squares = np.concatenate([part.mean_squares for part in parts])
        usable = in_range(sum_last(mean_squares))
    if not usable.any():
        return usable, None
    strata = parts[0].with_mean_squares(mean_squares if usable.all() else mean_squares[usable])
    if basis is None:
        fit = fit_table(strata, estimator).model(one_way)
    else:
        plain = fit_table(strata, "anova").model(one_way)
        fit = fit_strata(
            plain.names, _less_covariate_df(plain.strata, basis.shape[-1] - 1), estimator
        )
    tables, basis = tables if usable.all() else tables[usable], _basis_of(basis, usable)
    units = Units(partial(_left_out, fit, tables, basis), partial(_rater_jackknife, tables, basis))
    return usable, replace(fit, scores=tables, units=units)


@dataclass(frozen=True, eq=False)
class FeatureFit:
    """The status and fit of some features. The fit has a leading axis, but for a lone feature."""

    features: Ints  # Positions in the block.
    status: str  # As `icc_many` reports it.
    fit: Fit | None = None
    k: float | Floats = 1.0  # Raters, or for a one-way fit ratings, of each subject.
    exponent: int = 0  # The scores were divided by two to this power.


# Yields outcomes, and returns the features that it leaves to a slower route.
Route = Generator[FeatureFit, None, Ints]


def _alone(scores: Floats, layout: FeatureLayout, one_way: bool, feature: Ints) -> FeatureFit:
    complete = layout.full and not np.isnan(scores).any()
    try:
        ratings, fixed = layout.ratings_of(scores)
        terms = (ratings.subject,) if one_way else rater_models.two_way_design(ratings).terms
        design = Design(terms, fixed)
        evidence = evidence_of(design, ratings.scores, quiet=True)
        if not evidence.record.converged:
            return FeatureFit(feature, "not_converged")
        fit = fit_evidence(design, ratings.scores, evidence)
        if evidence.balanced and not (layout.rated and ratings.complete_table() is None):
            fit = replace(fit, estimator="anova", components=fit.strata.components)
    except (IccError, np.linalg.LinAlgError):
        return FeatureFit(feature, "not_estimable")
    per_subject = rater_models.harmonic_mean(ratings.subject.counts)
    k = per_subject if one_way else rater_models.raters_per_subject(ratings)
    return FeatureFit(feature, "ok" if complete else "incomplete", fit, k)


def _packed(
    tables: Floats,
    shape: tuple[int, ...],
    layout: FeatureLayout,
    one_way: bool,
    estimator: Estimator,
) -> tuple[Flags, Fit | None]:
    """Fit tables whose ratings fill a smaller `shape`, as when some subjects have none."""
    seen, basis = ~np.isnan(tables), layout.basis
    packed, usable = tables[seen].reshape(-1, *shape), np.ones(len(tables), dtype=bool)
    if basis is not None:
        present = np.asarray(seen.any(axis=(2, 3)))
        usable = has_full_rank(basis, present) & (shape[0] > basis.shape[1])
        basis = np.linalg.qr(basis[present[usable].nonzero()[1].reshape(-1, shape[0])])[0]
    if not usable.any():
        return usable, None
    fitted, fit = fit_complete(packed[usable], one_way=one_way, basis=basis, estimator=estimator)
    usable[np.flatnonzero(usable)] = fitted
    return usable, fit


def _with_gaps(tables: Floats, features: Ints, layout: FeatureLayout, one_way: bool) -> Route:
    """Fit incomplete tables: by ANOVA where the ratings present are balanced, else by REML."""
    cells = np.einsum("tsdr->dts", ~np.isnan(tables), dtype=np.int32, order="C")
    sizes, filled = cells.sum(axis=0), cells > 0
    k = rater_models.harmonic_means(1.0 * (sizes if one_way else filled.sum(axis=0)))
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
        yield FeatureFit(features[done], "incomplete", fit, k[done])
    if len(rest := np.flatnonzero(~balanced)) and (one_way or layout.shape[1] <= MOST_RATERS):
        settled, fit = fit_stack(tables[rest], one_way=one_way, basis=layout.basis)
        left[done := rest[settled]] = False
        yield FeatureFit(features[done], "incomplete", fit, k[done])
    return features[left]


def _varying(block: Floats, features: Ints) -> Generator[FeatureFit, None, tuple[Ints, Ints]]:
    """The features with finite scores that vary, and the binary exponent of each one's largest."""
    scores = block[features].reshape(len(features), -1)
    low, high = (end.reduce(scores, axis=-1).astype(float) for end in (np.fmin, np.fmax))
    empty, infinite = np.isnan(low), np.isinf(low) | np.isinf(high)
    yield FeatureFit(features[empty], "empty")
    yield FeatureFit(features[infinite], "infinite")
    yield FeatureFit(features[(low == high) & ~infinite], "constant")
    varying = (low < high) & ~infinite
    return features[varying], np.frexp(np.maximum(high, -low)[varying])[1]


def fit_features(block: Floats, layout: FeatureLayout, one_way: bool) -> Iterator[FeatureFit]:
    """For each feature of the block, exactly one outcome that lists it."""
    features, (_, d, m) = np.arange(len(block)), layout.shape
    if layout.full:
        usable, fit = fit_complete(layout.tables_of(block), one_way=one_way, basis=layout.basis)
        yield FeatureFit(features[usable], "ok", fit, d * m if one_way else d)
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


def _replicate_groups(ratings: Ratings) -> Ints:
    """Each rating's row of a table: its subject and rater, or without raters its subject."""
    subject, rater = ratings.subject.codes, ratings.rater
    return subject if rater is None else subject * rater.levels + rater.codes


def stack_shape(ratings: Ratings) -> tuple[tuple[int, int, int], bool] | None:
    """The shape of the study's table and whether it is complete; None if it cannot be stacked."""
    n, size, rater = ratings.subject.levels, len(ratings.scores), ratings.rater
    repeats = int(np.bincount(_replicate_groups(ratings)).max())
    shape = (n, repeats, 1) if rater is None else (n, rater.levels, repeats)
    complete = math.prod(shape) == size
    fits = complete or (shape[1] <= MOST_RATERS and math.prod(shape) <= SPARSE * size)
    return (shape, complete) if fits and size > max(shape[:2]) else None


def fit_studies(
    studies: Sequence[Ratings], one_way: bool, estimator: Estimator | None
) -> list[FeatureFit]:
    """The stacked fits of studies with one `stack_shape`. Those fitted only alone are left out."""
    if (found := stack_shape(studies[0])) is None:
        return []
    (n, d, m), complete = found
    rated = studies[0].rater is not None
    rows, depth = (n * d, m) if rated else (n, d)
    cells = np.concatenate([at * rows + _replicate_groups(s) for at, s in enumerate(studies)])
    tables = np.full((len(studies), n, d, m), np.nan)
    repeat = turns_within(cells)
    tables.reshape(-1, depth)[cells, repeat] = np.concatenate([s.scores for s in studies])
    if complete:
        usable, fit = fit_complete(tables, one_way=one_way, estimator=estimator or "anova")
        return [FeatureFit(np.flatnonzero(usable), "ok", fit, d * m if one_way else d)]
    if estimator == "anova":  # Henderson's method has no stacked form.
        return []
    layout = FeatureLayout((n, d, m), rated=rated)
    return list(_with_gaps(tables, np.arange(len(tables)), layout, one_way))
