"""The REML criterion, its derivatives and its minimum for a stack of tables with gaps.

F and W are as in reml/two_way.py, but the raters' columns Z of F are contrasts between them. With
σ² the raters' variance, and Vi the covariance pattern of each other component:

    kernel        K = (F'WF + I/σ² on Z)⁻¹    over all columns but the scores
                  P = W - W F K F' W          REML's projection, never formed
    combination   b = (-K F'Wy, 1)            so that Py = W F b
    e_transposed  E' = Z's rows of K/σ²       so that PZ = W F E

In einsum, t is the table, s the subject, d the rater, r the replicate and c a column of F.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from .._util.arrays import Flags, Floats, Ints, diagonal, dot, matvec, outer
from .fit import REPLICATED
from .reml.likelihood import NO_VARIANCE
from .reml.newton import NEAR_OPTIMUM, bounded_step, newton_curvature, other_starts, step_size
from .reml.two_way import absorb_raters, absorb_subjects

# Keeps the raters' equations solvable when some rater shares no subject with the rest.
_RIDGE = 1e-9

# A last Newton step of this size leaves about its square to go.
_LAST_NEWTON_STEP, _LAST_SCORING_STEP = 1e-5, 1e-9
_MOST_EVALUATIONS = 60
# In standard errors: components or minima that are closer than this count as tied.
_TIED = 1e-6
# Rounding in the strata grows as the square of a variance ratio. Past the first of these, two
# ways to compute them can differ in the seventh digit. A search may stray as far as the second.
_LARGEST_RATIO, _LARGEST_ON_THE_WAY = 2e3, 1e5


@dataclass(frozen=True, eq=False)
class Absorbed:
    """The sums in W and Vi that the likelihood needs, before the raters' variance is added."""

    log_determinant: Floats  # -log |W|
    gram: Floats  # F'WF
    first: Floats  # F'W Vi WF
    second: Floats  # F'W Vi W Vj WF
    traces: Floats  # tr(W Vi)
    trace_products: Floats  # tr(W Vi W Vj)


@cache
def rater_contrasts(raters: int) -> Floats:
    """Orthonormal contrasts as rows. The intercept takes the raters' mean, so REML is unchanged."""
    return np.asarray(np.linalg.svd(np.ones((1, raters)))[2][1:])


def cross_products(left: Floats, right: Floats) -> Floats:
    return np.asarray(left @ right.swapaxes(-1, -2))


@dataclass(frozen=True, eq=False)
class SubjectSums:
    """Cross-products by space: within subjects first, then subjects' means by their size."""

    products: Floats  # (tables, spaces, columns, columns)
    dimensions: Floats  # (tables, spaces)
    sizes: Floats  # (spaces,), with 0 for the space within subjects.
    levels: int  # Columns that are contrasts between raters.

    def take(self, tables: Ints | Flags) -> "SubjectSums":
        return replace(self, products=self.products[tables], dimensions=self.dimensions[tables])

    def absorbed(self, components: Floats) -> Absorbed:
        """The sums at these subject and error variances."""
        count, spaces, columns, _ = self.products.shape
        loadings = np.stack([self.sizes, np.ones(spaces)])
        pairs = (loadings[:, None] * loadings).reshape(-1, spaces)
        variances = components @ loadings
        precision = 1 / variances
        squared = precision[:, None] ** 2
        weights = np.hstack([squared * loadings, squared * precision[:, None] * pairs])
        sums = weights @ self.products.reshape(count, spaces, -1)
        counted = self.dimensions * precision
        return Absorbed(
            *absorb_subjects(self.products, self.dimensions, variances),
            sums[:, :2].reshape(count, 2, columns, columns),
            sums[:, 2:].reshape(count, 2, 2, columns, columns),
            counted @ loadings.T,
            ((counted * precision) @ pairs.T).reshape(count, 2, 2),
        )

    def moment_estimates(self, rater_df: Floats) -> Floats:
        """Subject, rater and error variance by fitting constants; rough for the first."""
        levels, within = self.levels, self.products[:, 0]
        normal, totals = within[:, :levels, :levels], within[:, :levels, -1]
        effects = np.linalg.solve(normal + _RIDGE * np.eye(levels), totals[..., None])[..., 0]
        explained = dot(effects, totals)
        error = (within[:, -1, -1] - explained) / np.maximum(self.dimensions[:, 0] - rater_df, 1)
        rater = (explained - rater_df * error) / (diagonal(normal).sum(axis=-1) + _RIDGE)

        between = np.einsum("tsij->tij", self.products[:, 1:])
        adjusted = between[..., -1] - matvec(between[..., :levels], effects)
        fixed, by_fixed = between[:, levels:-1, levels:-1], adjusted[:, levels:-1]
        left = adjusted[:, -1] - dot(adjusted[:, :levels], effects)
        left -= dot(by_fixed, np.linalg.solve(fixed, by_fixed[..., None])[..., 0])
        subjects = self.dimensions[:, 1:].sum(axis=-1)
        excess = left / (subjects - fixed.shape[-1]) - error
        subject = excess * subjects / (self.dimensions @ self.sizes)
        return np.maximum(np.stack([subject, rater, error], axis=-1), 0)


def subject_means(scores: Floats, seen: Floats, contrasts: Floats, basis: Floats) -> Floats:
    """Each subject's mean of F, as (tables, columns, subjects)."""
    shares = 1 / np.maximum(seen.sum(axis=1), 1)
    means = np.empty((len(scores), len(contrasts) + basis.shape[1] + 1, len(basis)))
    np.multiply(contrasts @ seen, shares[:, None], out=means[:, : len(contrasts)])
    means[:, len(contrasts) : -1] = basis.T
    np.multiply(scores.sum(axis=1), shares, out=means[:, -1])
    return means


def subject_sums(scores: Floats, seen: Floats, contrasts: Floats, basis: Floats) -> SubjectSums:
    """The sums of (tables, raters, subjects) scores, which are 0 where `seen` is."""
    levels, counts = len(contrasts), seen.sum(axis=1)
    means = subject_means(scores, seen, contrasts, basis)
    sizes = np.flatnonzero(np.bincount(counts.astype(np.intp).ravel())[1:]) + 1.0
    products = np.zeros((len(scores), len(sizes) + 1, means.shape[1], means.shape[1]))
    dimensions = np.empty(products.shape[:2])
    for space, size in enumerate(sizes, start=1):
        members = counts == size
        products[:, space] = size * cross_products(means * members[:, None], means)
        dimensions[:, space] = np.count_nonzero(members, axis=-1)
    dimensions[:, 0] = dimensions[:, 1:] @ (sizes - 1)

    deviations, within = (scores - means[:, -1:]) * seen, products[:, 0]
    within[:, -1, -1] = np.einsum("tds,tds->t", deviations, deviations)
    within[:, :levels, -1] = np.einsum("tds->td", deviations) @ contrasts.T
    within[:, -1, :levels] = within[:, :levels, -1]
    overall = np.tensordot(np.einsum("tds->td", seen), outer(contrasts.T), axes=1)
    within[:, :levels, :levels] = overall - products[:, 1:, :levels, :levels].sum(axis=1)
    return SubjectSums(products, dimensions, np.append(0.0, sizes), levels)


class CellWeights:
    """W on each subject's cell means: diag(weights) - shrunk weights'."""

    def __init__(self, sizes: Floats, components: Floats) -> None:
        subject, cell, error = components.T[..., None, None]
        self.filled = sizes > 0
        self.per_rating = self.filled / np.maximum(sizes, 1)
        self.variances = np.where(self.filled, cell + error * self.per_rating, 1)
        self.weights = self.filled / self.variances
        self.inflation = 1 + subject * self.weights.sum(axis=1, keepdims=True)
        self.shrunk = self.weights * (subject / self.inflation)

    @property
    def diagonal(self) -> Floats:
        return np.asarray(self.weights * (1 - self.shrunk))

    @property
    def row_sums(self) -> Floats:
        return np.asarray(self.weights / self.inflation)

    def times(self, columns: Floats) -> Floats:
        totals = np.einsum("tds,tcds->tcs", self.weights, columns)[:, :, None]
        return np.asarray(self.weights[:, None] * columns - self.shrunk[:, None] * totals)


@dataclass(frozen=True, eq=False)
class CellSums:
    """Tables with replicates and gaps, as their cells' means and sizes.

    Unequal cells leave no fixed eigenvectors to sum over, so each evaluation visits every subject.
    """

    means: Floats  # (tables, raters, subjects), and 0 in an empty cell.
    sizes: Floats  # The ratings in each cell, in the same shape.
    within: Floats  # The sum of squares within cells, as (tables, subjects).
    contrasts: Floats  # From `rater_contrasts`.
    basis: Floats  # (subjects, fixed effects)

    @property
    def levels(self) -> int:
        return len(self.contrasts)

    def take(self, tables: Ints | Flags) -> "CellSums":
        return replace(
            self, means=self.means[tables], sizes=self.sizes[tables], within=self.within[tables]
        )

    @property
    def _within_df(self) -> Floats:
        return np.asarray(np.maximum(self.sizes - 1, 0).sum(axis=(1, 2)))

    def columns(self) -> Floats:
        """F on the cell means, as (tables, columns, raters, subjects)."""
        count, raters, subjects = self.means.shape
        columns = np.empty((count, self.levels + self.basis.shape[1] + 1, raters, subjects))
        columns[:, : self.levels] = self.contrasts[..., None]
        columns[:, self.levels : -1] = self.basis.T[:, None]
        columns[:, -1] = self.means
        return columns

    def absorbed(self, components: Floats) -> Absorbed:
        """The sums at these subject, cell and error variances."""
        count, w = len(components), CellWeights(self.sizes, components)

        def products(left: Floats, right: Floats) -> Floats:
            cells = self.means[0].size
            return cross_products(left.reshape(count, -1, cells), right.reshape(count, -1, cells))

        columns = self.columns()
        width, weighted = columns.shape[1], w.times(columns)
        by_subject = np.broadcast_to(weighted.sum(axis=2, keepdims=True), weighted.shape)
        patterned = np.concatenate([by_subject, weighted, weighted * w.per_rating[:, None]], axis=1)
        gram = products(columns, weighted)
        first = products(patterned, weighted).reshape(count, 3, width, width)
        second = products(patterned, w.times(patterned)).reshape(count, 3, width, 3, width)

        diagonals = np.stack([w.filled, w.per_rating], axis=1)  # V of cells and error.
        shared = np.einsum("tkds,tds->tks", diagonals, w.weights * w.shrunk)
        of_subjects = w.row_sums.sum(axis=1)
        traces, trace_products = np.empty((count, 3)), np.empty((count, 3, 3))
        traces[:, 0], trace_products[:, 0, 0] = of_subjects.sum(-1), dot(of_subjects, of_subjects)
        traces[:, 1:] = products(diagonals, w.diagonal)[..., 0]
        trace_products[:, 0, 1:] = products(diagonals, w.row_sums**2)[..., 0]
        trace_products[:, 1:, 0] = trace_products[:, 0, 1:]
        alone = diagonals * (w.weights**2 * (1 - 2 * w.shrunk))[:, None]
        trace_products[:, 1:, 1:] = products(alone, diagonals) + cross_products(shared, shared)

        # Within cells there is error alone.
        residual, df, within = components[:, -1], self._within_df, self.within.sum(axis=-1)
        gram[:, -1, -1] += within / residual
        first[:, -1, -1, -1] += within / residual**2
        second[:, -1, -1, -1, -1] += within / residual**3
        traces[:, -1] += df / residual
        trace_products[:, -1, -1] += df / residual**2
        logs = np.log(w.variances).sum(axis=1) + np.log(w.inflation[:, 0])
        log_determinant = logs.sum(axis=-1) + df * np.log(residual)
        return Absorbed(log_determinant, gram, first, second.swapaxes(2, 3), traces, trace_products)

    def moment_estimates(self, rater_df: Floats) -> Floats:
        """Moment estimates from the cell means, whose error is split by the spread within cells."""
        filled = (self.sizes > 0).astype(float)
        sums = subject_sums(self.means, filled, self.contrasts, self.basis)
        subject, rater, rest = sums.moment_estimates(rater_df).T
        error = self.within.sum(axis=-1) / self._within_df
        share = (filled / np.maximum(self.sizes, 1)).sum(axis=(1, 2)) / filled.sum(axis=(1, 2))
        return np.stack([subject, rater, np.maximum(rest - share * error, 0), error], axis=-1)


def cell_sums(scores: Floats, seen: Floats, contrasts: Floats, basis: Floats) -> CellSums:
    """The cells of (tables, replicates, raters, subjects) scores, which are 0 where `seen` is."""
    sizes = seen.sum(axis=1)
    means = scores.sum(axis=1) / np.maximum(sizes, 1)
    deviations = (scores - means[:, None]) * seen
    within = np.einsum("trds,trds->ts", deviations, deviations)
    return CellSums(means, sizes, within, contrasts, basis)


Sums = SubjectSums | CellSums


def _inner(matrices: Floats, other: Floats) -> Floats:
    """The trace of each table's `matrices` times its one symmetric `other`."""
    return np.asarray(np.einsum("t...ij,tij->t...", matrices, other))


class StackedLikelihoodAt:
    """Each table's likelihood at its own components. Derivatives are of its logarithm."""

    def __init__(self, sums: Sums, components: Floats) -> None:
        self.components, self._levels = components, sums.levels
        others = np.delete(np.arange(components.shape[-1]), [1] if sums.levels else [])
        self._absorbed = absorbed = sums.absorbed(components[:, others])
        rater = np.maximum(components[:, 1], NO_VARIANCE)  # Unused without raters.
        log_determinant, squares, system = absorb_raters(
            absorbed.log_determinant, absorbed.gram, rater, sums.levels
        )
        self.criterion = log_determinant + squares
        self.kernel = np.zeros_like(absorbed.gram)
        self.kernel[:, :-1, :-1] = np.linalg.inv(system)
        by_scores = absorbed.gram[:, -1]
        self.combination = -matvec(self.kernel, by_scores)
        self.combination[:, -1] = 1
        self._e_transposed = self.kernel[:, : sums.levels] / rater[:, None, None]
        self._zpy = matvec(self._e_transposed, by_scores)
        self._fw_vpy = matvec(absorbed.first, self.combination[:, None])  # F'W Vi Py

    def _vector(self, others: Floats, rater: Floats) -> Floats:
        """The raters' entry put second, if there are raters."""
        if not self._levels:
            return others
        return np.concatenate([others[..., :1], rater[..., None], others[..., 1:]], axis=-1)

    def _matrix(self, others: Floats, across: Floats, rater: Floats) -> Floats:
        rows = self._vector(others, across)
        return self._vector(rows.swapaxes(1, 2), self._vector(across, rater))

    @property
    def gram(self) -> Floats:
        """F'WF."""
        return self._absorbed.gram

    @cached_property
    def rater_block(self) -> Floats:
        """Z'PZ."""
        return np.asarray(self._e_transposed @ self._absorbed.gram[..., : self._levels])

    @cached_property
    def quadratic_forms(self) -> Floats:
        others = dot(self._fw_vpy, self.combination[:, None])
        return self._vector(others, dot(self._zpy, self._zpy)) / 2

    @cached_property
    def expected_forms(self) -> Floats:
        others = self._absorbed.traces - _inner(self._absorbed.first, self.kernel)
        return self._vector(others, np.einsum("tii->t", self.rater_block)) / 2

    @property
    def score(self) -> Floats:
        return np.asarray(self.quadratic_forms - self.expected_forms)

    @cached_property
    def expected_information(self) -> Floats:
        """Half of tr(P Vi P Vj)."""
        absorbed, e_transposed = self._absorbed, self._e_transposed
        taken = absorbed.first @ self.kernel[:, None]
        others = absorbed.trace_products - 2 * _inner(absorbed.second, self.kernel)
        others += np.einsum("taij,tbji->tab", taken, taken)
        across = _inner(absorbed.first, e_transposed.swapaxes(1, 2) @ e_transposed)
        return self._matrix(others, across, _inner(self.rater_block, self.rater_block)) / 2

    @cached_property
    def observed_information(self) -> Floats:
        """y'P Vi P Vj Py, less the expected information."""
        fw_vpy, zpy, combination = self._fw_vpy, self._zpy, self.combination
        others = _inner(self._absorbed.second, combination[:, :, None] * combination[:, None])
        others -= cross_products(fw_vpy @ self.kernel, fw_vpy)
        across = matvec(fw_vpy, matvec(self._e_transposed.swapaxes(1, 2), zpy))
        products = self._matrix(others, across, dot(zpy, matvec(self.rater_block, zpy)))
        return np.asarray(products - self.expected_information)


def _squared_lengths(columns: Floats, metric: Floats) -> Floats:
    """c' metric c for each vector c along the second axis."""
    flat = columns.reshape(*columns.shape[:2], -1)
    lengths = np.einsum("tcs,tcs->ts", metric @ flat, flat)
    return np.asarray(lengths.reshape(len(columns), *columns.shape[2:]))


def _unexplained(cells: CellSums, point: StackedLikelihoodAt) -> Floats:
    """Each subject's ratings, less their leverage and their share of the raters' effects."""
    sizes = cells.sizes.sum(axis=1)
    fixed = np.broadcast_to(cells.basis.T, (len(sizes), *cells.basis.T.shape))
    leverage = _squared_lengths(fixed, np.linalg.inv((fixed * sizes[:, None]) @ cells.basis))
    by_rater = np.einsum("tad,ad->td", point.rater_block @ cells.contrasts, cells.contrasts)
    by_rating = point.components[:, 1:2] * by_rater / np.maximum(cells.sizes.sum(axis=-1), 1)
    return np.asarray(sizes * (1 - leverage) - np.einsum("td,tds->ts", by_rating, cells.sizes))


def subject_gradients(cells: CellSums, point: StackedLikelihoodAt) -> tuple[Floats, Floats]:
    """Each subject's part of the REML score, and its total of Py.

    The parts are halves of y'PVPy less its expectation: (tables, all but the raters', subjects).
    """
    subject, error = point.components[:, :1], point.components[:, -1:]
    replicated = point.components.shape[-1] == len(REPLICATED)
    cell = point.components[:, 2:3] if replicated else np.zeros_like(error)
    weights = CellWeights(cells.sizes, np.hstack([subject, cell, error]))
    weighted = weights.times(cells.columns())
    py = np.einsum("tc,tcds->tds", point.combination, weighted)  # Py, summed over each cell.

    expected = weights.row_sums.sum(axis=1) - _squared_lengths(weighted.sum(axis=2), point.kernel)
    effects = py.sum(axis=1)
    parts = [effects**2 - expected]
    left = _unexplained(cells, point) - subject * expected
    if replicated:
        expected = (weights.diagonal - _squared_lengths(weighted, point.kernel)).sum(axis=1)
        parts.append((py**2).sum(axis=1) - expected)
        left -= cell * expected
    squares = (py**2 * weights.per_rating).sum(axis=1) + cells.within / error**2
    return np.stack([*parts, squares - left / error], axis=1) / 2, effects


def _well_scaled(components: Floats, ratio: float = _LARGEST_ON_THE_WAY) -> Flags:
    """Whether no variance, nor the scores' own of 1, is past `ratio` times the error's."""
    return np.asarray(components.max(axis=-1, initial=1.0) < ratio * components[:, -1])


def _step(point: StackedLikelihoodAt, usable: Flags, near: Flags) -> tuple[Floats, Floats, Flags]:
    """For the usable tables: the step, its size, and whether it is the last."""
    components, score = point.components[usable], point.score[usable]
    expected = curvature = point.expected_information[usable]
    if near.any():  # Scoring is the safer start; Newton the faster finish.
        observed = np.where(near[:, None, None], point.observed_information[usable], expected)
        curvature = newton_curvature(observed, expected, (components == 0) & (score <= 0))
    lowest = -components
    lowest[:, -1] *= 0.9
    step = bounded_step(curvature, score, lowest)
    size = step_size(step, components, curvature)
    newton = near & (curvature[:, -1, -1] != expected[:, -1, -1])
    last = size < np.where(newton, _LAST_NEWTON_STEP, _LAST_SCORING_STEP)
    errors, ends = diagonal(curvature[last]) ** -0.5, (components + step)[last]
    tied = np.where(ends > 0, ends / errors, np.abs(score[last]) * errors) < _TIED
    tied |= (point.quadratic_forms < _TIED**2 * point.expected_forms)[usable][last]
    step[np.flatnonzero(last)[tied.any(axis=-1)]] = np.nan
    return step, size, last


def _descend(sums: Sums, start: Floats) -> Floats:
    """Bounded Newton steps for all tables together, each until it has converged."""
    found = np.full_like(start, np.nan)
    components, step = start.copy(), np.zeros_like(start)
    allowed, size = np.full((2, len(start)), np.inf)
    active = np.arange(len(start))
    for _ in range(_MOST_EVALUATIONS):
        active = active[_well_scaled(components[active] + step[active])]
        if not len(active):
            break
        point = StackedLikelihoodAt(sums.take(active), components[active] + step[active])
        better = point.criterion <= allowed[active]
        better &= (diagonal(point.expected_information) > 0).all(axis=-1)
        step[active[~better]] /= 2
        moved, criterion = active[better], point.criterion[better]
        components[moved] = point.components[better]
        # The criterion's rounding error grows as the error variance shrinks.
        allowed[moved] = criterion + 1e-12 * (np.abs(criterion) + 100 / components[moved, -1])
        step[moved], size[moved], last = _step(point, better, near=size[moved] < NEAR_OPTIMUM)
        found[moved[last]] = (components + step)[moved[last]]
        active = np.delete(active, np.flatnonzero(better)[last])
    found[~_well_scaled(found, _LARGEST_RATIO)] = np.nan
    return found


def minimise_stack(sums: Sums, start: Floats, small: Flags) -> Floats:
    """Each table's REML components. A `small` one must reach the same from every start.

    NaN marks a table that needs the care of a single fit: one with almost no error, with several
    minima, or with a component or mean square that may be zero but for rounding.
    """
    found = _descend(sums, start)
    for other in other_starts(start.shape[-1] - 1):
        if not len(tables := np.flatnonzero(small & ~np.isnan(found[:, 0]))):
            break
        restarted = _descend(sums.take(tables), other * np.ones((len(tables), 1)))
        found[tables[~(np.abs(restarted - found[tables]).max(axis=-1) < _TIED)]] = np.nan
    return found
