"""One `Fit` for a stack of tables with gaps, equal to what each would get alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import dot
from ..._types import Flags, Floats
from ..anova import Groups, without_rounding
from ..evidence import Information
from ..fit import ONE_WAY, Fit
from ..rater_jackknife import rater_variance_with_gaps
from ..reml.equivalent import equivalent_strata
from ..reml.fixed_raters import with_fixed_raters
from ..reml.search import FEW_DF_PER_COMPONENT, FEW_RESIDUAL_DF, small_and_sparse
from ..reml.steps import covariance_from, newton_curvature
from ..strata import Strata
from ..studies import REPLICATED, TWO_WAY
from ..units import LeftOut, Units, left_out_by_newton
from .cells import cell_sums
from .gradients import subject_gradients
from .likelihood import StackedPoint, Sums
from .search import minimise
from .sums import rater_contrasts, subject_sums

# Outside this range squares have lost digits, and a table is looked at on its own.
_USABLE_VARIANCE = (1e-270, 1e270)
# The least share of any fixed effect that the subjects present must hold.
_ALIASED = 1e-6
# The work grows as the cube of the raters. With more than these, single fits are as quick.
MOST_RATERS = 40
# Numbers that a stack's working arrays may hold.
_WORKING_SIZE = 3_000_000


def in_range(variances: Floats) -> Flags:
    return (_USABLE_VARIANCE[0] < variances) & (variances < _USABLE_VARIANCE[1])


def holds_covariates(basis: Floats, present: Flags) -> Flags:
    """Whether the subjects present in each table can tell all the fixed effects apart."""
    held = (basis.T * present[:, None]) @ basis
    return np.asarray(np.linalg.eigvalsh(held)[:, 0] > _ALIASED)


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
    seen: Floats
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
    tables: Tables
    basis: Floats
    sums: Sums
    shares: Floats  # The components, in the tables' units.
    information: Information
    balanced = False

    @cached_property
    def point(self) -> StackedPoint:
        return StackedPoint(self.sums, self.shares)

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

    def rater_variance(self, on_subject: Floats, on_error: Floats) -> Floats:
        tables, levels, effects = self.tables, self.sums.levels, -self.point.combination
        sizes = tables.seen.sum(axis=1)
        values = tables.scores.sum(axis=1) / np.maximum(sizes, 1)
        values -= (effects[:, :levels] @ rater_contrasts(levels + 1))[..., None]
        values -= (effects[:, levels:-1] @ self.basis.T)[:, None]
        filled = np.minimum(sizes, 1)
        values *= filled * np.sqrt(tables.unit)[:, None, None]
        by_rater = values.swapaxes(0, 1), filled.swapaxes(0, 1)
        return rater_variance_with_gaps(*by_rater, on_subject, on_error)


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
        """By the rules of the single fit."""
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
        estimable &= holds_covariates(basis, tables.sizes > 0)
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
            shares = minimise(sums, start[:, ::2] if one_way else start, small)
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
    units = Units(evidence.left_out, evidence.rater_variance)
    return settled, Fit(names, "reml", evidence.components, evidence, groups, None, scores, units)
