"""Analysis of variance, and the moment estimators for unbalanced data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.design import Term, crossing
from .._util.arrays import Floats, Ints, sum_last
from .._util.errors import IccError
from .._util.messages import option, wording
from .strata import Strata

# Relative size of a sum of squares that rounding alone can produce.
_ROUNDING = (16 * np.finfo(float).eps) ** 2
# Scores to work on at a time, so that the working copy stays in the processor's cache.
_SCORES_PER_PASS = 60_000


def cache_sized_slices(tables: Floats) -> Iterator[slice]:
    """Slices of a stack of tables, each small enough to work on at a time."""
    step = max(_SCORES_PER_PASS // math.prod(tables.shape[1:]), 1)
    return (slice(start, start + step) for start in range(0, len(tables), step))


def without_rounding(sums_of_squares: Floats) -> Floats:
    """Zero the sums that are rounding error, so that a degenerate table is seen as one."""
    total = sum_last(sums_of_squares)[..., None]
    return np.where(sums_of_squares < _ROUNDING * total, 0.0, sums_of_squares)


def one_way_strata(mean_squares: Floats, groups: float, ratings: float) -> Strata:
    """The strata between and within groups, with the mean group size as the size of each."""
    df = np.array([groups - 1, ratings - groups], dtype=float)
    return Strata(mean_squares, df, np.array([[ratings / groups, 1.0], [0.0, 1.0]]))


def two_way_strata(mean_squares: Floats, n: int, d: int, replicates: int = 1) -> Strata:
    """The strata of n subjects by d raters: subject, rater, any interaction, and residual."""
    m = replicates
    df = [n - 1, d - 1, (n - 1) * (d - 1), n * d * (m - 1)]
    expectation = [[d * m, 0, m, 1], [0, n * m, m, 1], [0, 0, m, 1], [0, 0, 0, 1]]
    size = 3 if m == 1 else 4
    return Strata(
        mean_squares, np.array(df[:size], float), np.array(expectation, float)[:size, :size]
    )


def _squares(values: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", values, values))


def two_way_effects(tables: Floats) -> tuple[Floats, Floats, Floats]:
    """Subject (..., n), rater (d, ...) and residual (d, ..., n) effects of (..., n, d) tables."""
    n, d = tables.shape[-2:]
    # With raters first, every pass runs along contiguous subjects.
    deviations = np.empty((d, *tables.shape[:-1]))
    raters_first = tables.transpose(-1, *range(tables.ndim - 1))
    # Less the first score, so that a large mean costs no digits.
    np.subtract(raters_first, tables[..., :1, 0], out=deviations, dtype=float)
    subjects = deviations.sum(axis=0)
    subjects /= d
    deviations -= subjects
    raters = sum_last(deviations) / n
    deviations -= raters[..., None]
    subjects -= sum_last(subjects)[..., None] / n
    return subjects, raters, deviations


def _two_way_sums(tables: Floats) -> Floats:
    """Sums of squares of (..., subjects, raters) tables, from deviations at every step."""
    n, d = tables.shape[-2:]
    subjects, raters, deviations = two_way_effects(tables)
    sums = np.empty((*tables.shape[:-2], 3))
    sums[..., 0] = d * _squares(subjects)
    sums[..., 1] = n * (raters * raters).sum(axis=0)
    sums[..., 2] = _squares(deviations).sum(axis=0)
    return sums


def _from_sums(sums: Floats, n: int, d: int, replicates: int) -> Strata:
    table = two_way_strata(without_rounding(sums), n, d, replicates)
    return table.with_mean_squares(table.mean_squares / table.df)


def two_way_anova(tables: Floats) -> Strata:
    """The strata of (..., subjects, raters) tables."""
    n, d = tables.shape[-2:]
    return _from_sums(_two_way_sums(tables), n, d, 1)


def cell_means(table: Floats) -> tuple[Floats, Floats]:
    """The cell means, up to a constant, and each subject's sum of squares within its cells."""
    centred = np.subtract(table, table[..., :1, :1, :1], dtype=float)
    cells = centred.mean(axis=-1)
    return cells, _squares(centred - cells[..., None]).sum(axis=-1)


def replicated_anova(table: Floats) -> Strata:
    """The strata of (..., subjects, raters, replicates) tables."""
    n, d, m = table.shape[-3:]
    if m == 1:
        return two_way_anova(table[..., 0])
    cells, within = cell_means(table)
    sums = m * _two_way_sums(cells), within.sum(axis=-1, keepdims=True)
    return _from_sums(np.concatenate(sums, axis=-1), n, d, m)


def sequential_anova(table: Floats) -> tuple[Floats, Floats]:
    """Mean squares and df of an incomplete table: subjects, raters after subjects, residual."""
    table = table[~np.isnan(table).all(axis=1)] - np.nanmean(table)
    seen = ~np.isnan(table)
    sizes, means = seen.sum(axis=1), np.nanmean(table, axis=1)
    within = np.where(seen, table - means[:, None], 0)
    normal_matrix = np.diag(seen.sum(axis=0)) - (seen.T / sizes) @ seen
    effects, _, rank, _ = np.linalg.lstsq(normal_matrix, within.sum(axis=0), rcond=1e-10)
    fitted = seen * (effects - (seen @ effects / sizes)[:, None])
    sums = np.array([sizes @ means**2, (fitted**2).sum(), ((within - fitted) ** 2).sum()])
    df = np.array([len(table) - 1, rank, sizes.sum() - len(table) - rank], dtype=float)
    if not df.all():
        raise IccError("Too many ratings are missing to leave an error term. Pass lmer=True.")
    return sums / df, df


def pool_to_one_way(two_way: Strata) -> Strata:
    """The one-way strata of a two-way table: all but the subject stratum are pooled."""
    df = two_way.df
    mean_squares = two_way.mean_squares[..., :2].copy()
    mean_squares[..., 1] = two_way.mean_squares[..., 1:] @ df[1:] / df[1:].sum()
    return one_way_strata(mean_squares, df[0] + 1, df.sum() + 1)


@dataclass(frozen=True, eq=False)
class Groups:
    """The sufficient statistics of a one-way design. Groups of size 0 only pad a batch."""

    sizes: Floats  # (..., groups): the ratings in each.
    between: Floats  # The mean square between groups.
    within: Floats  # The mean square within them.
    means: Floats  # Centred. Empty for equal groups, whose mean squares are sufficient.

    @property
    def count(self) -> Floats:
        return np.asarray((self.sizes > 0).sum(axis=-1), dtype=float)

    @property
    def ratings(self) -> Floats:
        return np.asarray(self.sizes.sum(axis=-1))

    @property
    def textbook_size(self) -> Floats:
        """n0, the coefficient of the group variance in the between mean square."""
        return np.asarray((self.ratings - _squares(self.sizes) / self.ratings) / (self.count - 1))

    @property
    def textbook_strata(self) -> Strata:
        return self.strata(self.textbook_size)

    def strata(self, size: Floats) -> Strata:
        """The ANOVA table, read as if every group had this size."""
        expectation = np.ones((*np.shape(size), 2, 2))
        expectation[..., 0, 0], expectation[..., 1, 0] = size, 0
        df = np.stack([self.count - 1, self.ratings - self.count], axis=-1)
        return Strata(np.stack([self.between, self.within], axis=-1), df, expectation)


def equal_groups(one_way: Strata) -> Groups:
    """The groups of a balanced one-way ANOVA table."""
    sizes = np.full(int(one_way.df[0]) + 1, one_way.expectation[0, 0])
    return Groups(sizes, one_way.mean_squares[..., 0], one_way.mean_squares[..., 1], np.empty(0))


def summarise_groups(codes: Ints, scores: Floats) -> Groups:
    """The one-way ANOVA of scores whose groups are numbered by `codes`."""
    centred = scores - scores.mean()
    sizes = np.bincount(codes).astype(float)
    means = np.bincount(codes, centred) / sizes
    between = sizes @ (means - centred.mean()) ** 2
    sums = without_rounding(np.array([between, _squares(centred - means[codes])]))
    return Groups(sizes, sums[0] / (len(sizes) - 1), sums[1] / (len(codes) - len(sizes)), means)


def _squared_counts(term: Term, other: Term) -> float:
    """The sum over cells of count² / size of the cell's level of `term`."""
    cells = crossing(term, other)
    return float((cells.counts[cells.codes] / term.counts[term.codes]).sum())


def henderson_components(terms: Sequence[Term], scores: Floats) -> Floats:
    """Henderson's method I: equate sums of squares to their expectations (Searle 1971, ch. 10)."""
    centred = scores - scores.mean()
    size = len(scores)
    sums = [term.totals(centred) ** 2 @ (1 / term.counts) for term in terms]
    expectation = [[*(_squared_counts(row, t) for t in terms), row.levels] for row in terms]
    of_the_mean = np.array([*(t.counts @ t.counts / size for t in terms), 1])
    coefficients = np.array([*expectation, [size] * (len(terms) + 1)]) - of_the_mean
    return np.linalg.solve(coefficients, np.array([*sums, centred @ centred]))


def gwet_components(groups: Groups, factor: Term, other: Term | None) -> Floats:
    """Components by Gwet's equations 7.4 and 7.5. Without `other`, all ratings share one column."""
    ratings, count = groups.ratings, groups.count
    counts = factor.counts
    k0 = counts @ counts / ratings if other is None else _squared_counts(other, factor)
    if other is not None and ratings - k0 < 1e-9 * ratings:
        use_icc = wording(python="Use icc()", command="Drop --gwet, and run")
        raise IccError(
            f"Gwet's estimator divides by zero when each {other.name} goes with one "
            f"{factor.name} only. {use_icc} with that factor as {option('subject')} and no "
            f"{option('rater')}."
        )
    return groups.strata((ratings - k0) / (count - 1)).components


def fitting_constants(subject: Term, rater: Term, scores: Floats, *, interaction: bool) -> Floats:
    """Henderson's method III with raters fixed: subject, interaction if asked for, residual.

    Each comes from the fall in the residual sum of squares when its term joins the model
    (Searle 1971, chapter 10).
    """
    cell, size = crossing(subject, rater), len(scores)
    counts = np.zeros((subject.levels, rater.levels))
    np.add.at(counts, (subject.codes, rater.codes), 1)
    shares = counts / subject.counts[:, None]
    normal_matrix = np.diag(rater.counts) - counts.T @ shares
    inverse = np.linalg.pinv(normal_matrix, 1e-10, hermitian=True)
    constants = subject.levels + round(float((inverse * normal_matrix).sum()))

    def within(term: Term, values: Floats) -> Floats:
        return values - (term.totals(values) / term.counts)[term.codes]

    centred = scores - scores.mean()
    effects = inverse @ rater.totals(within(subject, centred))
    adjusted = centred - effects[rater.codes]
    residuals = within(rater, centred), within(subject, adjusted), within(cell, centred)
    after_raters, after_both, after_cells = (float(left @ left) for left in residuals)
    left, rank = (after_cells, cell.levels) if interaction else (after_both, constants)
    if size == rank or (interaction and rank == constants):
        remedy = wording(python="Use icc() instead", command="Drop --gwet")
        raise IccError(f"Too few raters share subjects to estimate Gwet's model 3. {remedy}.")
    error = left / (size - rank)
    coefficient = size - _squared_counts(rater, subject)
    beyond_raters = (after_raters - left - (rank - rater.levels) * error) / coefficient
    if not interaction:
        return np.array([beyond_raters, error])
    mixed = shares @ inverse
    own = 1 / subject.counts + (mixed * shares).sum(axis=1)
    leverage = own[:, None] - 2 * mixed + inverse.diagonal()
    cells = (after_both - left - (rank - constants) * error) / (size - (counts**2 * leverage).sum())
    return np.array([beyond_raters - cells, cells, error])
