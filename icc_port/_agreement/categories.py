"""Chance-corrected agreement on categories: weights, the one formula, and its intervals.

Every coefficient is 1 - x, where x is the observed disagreement over the disagreement expected by
chance. They differ only in the model of chance (Gwet 2014). All sums run over the ratings, so no
table of subjects by raters or of categories by categories is built. docs/methods/categories.md
has the formulas.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.categorical import CategoryRatings, Scale
from .._data.design import Term
from .._inference.distributions import normal_upper, t_upper
from .._util.arrays import Floats, Ints, as_floats, quotient, square_matrix
from .._util.errors import IccError
from .._util.messages import listing, option
from .._util.options import check_choice

Weighting = Callable[[str, Floats], Floats]
COEFFICIENTS = ("percent", "cohen", "fleiss", "gwet", "brennan_prediger", "krippendorff")
KAPPAS = ("cohen", "fleiss", "krippendorff")  # Their chance follows the categories' shares.
WEIGHTS = ("nominal", "linear", "quadratic", "interval", "ordinal", "ratio")
# Pseudo-subjects are spread over at most this many categories, which stand for the others.
_MOST_PSEUDO_CATEGORIES = 64
# A limit's number of pseudo-subjects at 95%, and the root of the ratio that it is set on. They were
# chosen by simulation.
_DISPUTED_COUNT, _LOWER_ROOT = 0.5, 4
_UNANIMOUS_COUNT, _UPPER_ROOT = 1.0, 2


@dataclass(frozen=True, eq=False)
class Metric:
    """The distance between two categories: one less their weight, so from 0 to 1."""

    name: str
    values: Floats  # Each category's place on the scale; for "custom", the matrix of distances.

    @property
    def size(self) -> int:
        return len(self.values)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def between(self, a: Ints, b: Ints) -> Floats:
        """The distances between the categories at places `a` and `b` of the scale."""
        if self.name == "nominal":
            return np.not_equal(a, b).astype(float)
        if self.name == "custom":
            return self.values[a, b]
        x, y, (low, high) = self.values[a], self.values[b], self._ends
        if self.name == "ratio":
            contrast = np.nan_to_num(quotient(x - y, x + y))  # Two zeros do not differ.
            return as_floats(contrast * (high + low) / (high - low)) ** 2
        steps = as_floats(np.abs(x - y))
        share = steps / (high - low)
        if self.name == "ordinal":  # Gwet's: the number of pairs among the categories from a to b.
            return share * (steps + 1) / self.size
        return share if self.name == "linear" else share**2

    def sums(self, group: Ints, category: Ints, mass: Floats) -> Floats:
        """For each entry, the sum of mass times distance over the entries of its group."""
        total = np.bincount(group, mass)
        if self.name in ("quadratic", "midrank"):
            # Measured from a member of the group, a unanimous group's sum is exactly zero.
            origin, position, present = np.zeros(len(total)), self.values[category], mass > 0
            origin[group[present]] = position[present]
            z = (position - origin[group]) / np.ptp(self.values)
            first, second = (np.bincount(group, mass * power)[group] for power in (z, z * z))
            return np.asarray(total[group] * z * z - 2 * z * first + second)
        cells, cell = _distinct(group * self.size + category, len(total) * self.size)
        group, category = np.divmod(cells, self.size)
        mass = np.bincount(cell, mass).astype(float)
        if self.name == "nominal":
            return np.asarray((np.bincount(group, mass)[group] - mass)[cell])
        # Cells are sorted by group, so each pair within a group is some lag apart.
        sums, left = np.zeros(len(cells)), np.arange(len(cells))
        for lag in range(1, self.size):
            left = left[left + lag < len(cells)]
            left = left[group[left] == group[left + lag]]
            if not len(left):
                break
            distance = self.between(category[left], category[left + lag])
            sums[left] += distance * mass[left + lag]
            sums[left + lag] += distance * mass[left]
        return sums[cell]

    def mean_distance(self, shares: Floats) -> Floats:
        """The mean distance from each category to a rating drawn with these shares."""
        return self.sums(np.zeros(self.size, dtype=np.intp), np.arange(self.size), shares)


def _distinct(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """`np.unique` with its inverse; by counting, which is faster, if the keys are dense."""
    if bound > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    used = np.zeros(bound, dtype=bool)
    used[keys] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[keys]


def nominal(size: int) -> Metric:
    return Metric("nominal", np.arange(size, dtype=float))


def midrank_metric(ratings: CategoryRatings) -> Metric:
    """Krippendorff's ordinal metric: squared differences of the pairable ratings' mid-ranks."""
    totals = np.bincount(ratings.category, ratings.panel_size > 1, len(ratings.totals))
    return Metric("midrank", np.cumsum(totals) - totals / 2)


def _matrix_metric(weights: Any, scale: Scale) -> Metric:
    size, labels = len(scale.labels), scale.labels
    if isinstance(weights, pd.DataFrame):
        weights = weights.reindex(index=labels, columns=labels)
    if (matrix := square_matrix(weights, size)) is None:
        raise IccError(
            f"weights must be one of {listing(WEIGHTS)}, or a {size} by {size} matrix of numbers "
            f"with a row and a column for each of {listing(labels)}."
        )
    distances = 1 - matrix if matrix.diagonal().any() else matrix / (matrix.max() or 1)
    in_range = distances.min() >= 0 and 0 < distances.max() <= 1
    if distances.diagonal().any() or not in_range or not np.allclose(distances, distances.T):
        raise IccError(
            "A matrix of weights must be symmetric, and count some pair as a disagreement. Give "
            "credits from 0 to 1 with 1 on the diagonal, or penalties with 0 on the diagonal."
        )
    return Metric("custom", distances)


def metric_of(weights: Any, scale: Scale) -> Metric:
    """The metric of named weights or a matrix. Numbers count by value, and words by place."""
    size, named = len(scale.labels), isinstance(weights, str)
    if named:
        check_choice("weights", weights, WEIGHTS)
        if weights == "nominal":
            return nominal(size)
    if not (scale.ordered or size == 2 or isinstance(weights, pd.DataFrame)):
        raise IccError(
            f"These weights need an order, and {listing(scale.labels, 8)} have none. List them "
            f"with {option('categories')}, lowest first; or use {option('weights', 'nominal')}."
        )
    if not named:
        return _matrix_metric(weights, scale)
    if weights == "ratio" and (scale.values is None or scale.values.min() < 0):
        raise IccError(
            f"Ratio weights need numbers from 0 up. Use {option('weights', 'quadratic')}."
        )
    name = "quadratic" if weights == "interval" else weights
    if scale.values is None or weights == "ordinal":
        return Metric(name, np.arange(size, dtype=float))
    if not (scale.labels.is_monotonic_increasing or scale.labels.is_monotonic_decreasing):
        raise IccError(
            f"These weights go by the numbers' values, but their order is {listing(scale.labels)}. "
            f"List them by size; or, if they are codes, use {option('weights', 'ordinal')}."
        )
    return Metric(name, scale.values)


@dataclass(frozen=True, eq=False)
class Chance:
    """A model of chance disagreement, which is the weighted mean of `slope` over the ratings."""

    value: float
    slope: Floats  # Each rating's expected distance from a rating made by chance.
    influence: Floats  # Each subject's first-order effect on `value`.
    unanimous: Floats  # By category: `value` if a subject rated so by all had the whole weight.


def _pooled_chance(name: str, ratings: CategoryRatings, metric: Metric, mass: Floats) -> Chance:
    """Chance that is the same for every rater. The ratings' `mass` sums to 1."""
    size = metric.size
    shares = np.bincount(ratings.category, mass, size).astype(float)
    slope: Floats
    if name == "percent":
        slope = np.ones(size)
    elif name in ("gwet", "brennan_prediger"):
        uniform = metric.mean_distance(np.full(size, 1 / size)).mean()
        slope = np.full(size, uniform)
        if name == "gwet":
            slope = 1 - (1 - uniform) * size / (size - 1) * (1 - shares)
    else:
        slope = metric.mean_distance(shares)
    value, own = float(np.average(slope, weights=shares)), slope[ratings.category]
    return Chance(value, own, 2 * ratings.subject.totals(mass * (own - value)), 2 * slope - value)


def _rater_chance(ratings: CategoryRatings, metric: Metric, rater: Term, weight: Floats) -> Chance:
    """Cohen's and Conger's chance: each rater's own shares meet those of the other raters."""
    count = rater.levels
    mass = weight / rater.totals(weight)[rater.codes] / count
    pooled = _pooled_chance("fleiss", ratings, metric, mass)
    slope = (pooled.slope - metric.sums(rater.codes, ratings.category, mass)) * count / (count - 1)
    by_rater = rater.totals(mass * slope) * count
    influence = 2 * ratings.subject.totals(mass * (slope - by_rater[rater.codes]))
    return Chance(float(by_rater.mean()), slope, influence, pooled.unanimous)


@dataclass(frozen=True, eq=False)
class Disagreement:
    """One coefficient's observed and chance disagreement, with what its intervals need."""

    name: str
    ratings: CategoryRatings
    metric: Metric
    distance: Floats  # Each rating's summed distance from the others of its subject.
    by_subject: Floats  # Each subject's mean distance over its pairs of ratings.
    weight: Floats  # Each subject's weight in the observed disagreement.
    chance: Chance

    @cached_property
    def observed(self) -> float:
        return float(self.weight @ self.by_subject / self.weight.sum())

    @property
    def ratio(self) -> float:
        """Observed over chance disagreement. It is NaN if one category alone is used."""
        return self.observed / self.chance.value if self.chance.value > 0 else math.nan

    @property
    def correction(self) -> float:
        """The factor on `ratio` for alpha, which draws its chance pair without replacement."""
        return 1 - 1 / float(self.weight.sum()) if self.name == "krippendorff" else 1.0

    @property
    def estimate(self) -> float:
        return 1 - self.correction * self.ratio

    @cached_property
    def paired(self) -> int:
        """The number of subjects with two or more ratings."""
        return int(np.count_nonzero(self.weight))

    @property
    def subjects(self) -> int:
        """The number of subjects that the coefficient uses."""
        return self.paired if self.name == "krippendorff" else len(self.weight)

    @cached_property
    def _influences(self) -> Floats:
        """Each subject's first-order effect on the observed and on the chance disagreement."""
        observed = self.weight * (self.by_subject - self.observed) / self.weight.sum()
        return np.array([observed, self.chance.influence])

    @cached_property
    def influence(self) -> Floats:
        """Each subject's first-order effect on `ratio`."""
        return quotient(np.array([1, -self.ratio]) @ self._influences, self.chance.value)

    @cached_property
    def standard_error(self) -> float:
        """The standard error by the delta method over subjects."""
        return math.sqrt(np.sum(self.influence**2) * self.subjects / (self.subjects - 1))

    def wald_limits(self, alpha: float) -> tuple[float, float]:
        """The estimate plus or minus t standard errors, clipped at 1."""
        margin = float(t_upper(alpha / 2, self.subjects - 1)) * self.standard_error
        return self.estimate - margin, float(np.minimum(self.estimate + margin, 1))

    @cached_property
    def _pseudo_subjects(self) -> tuple[Floats, Floats]:
        """The disputed pseudo-subjects, for the lower limit, and the unanimous, for the upper.

        Each is three rows: observed disagreement, chance disagreement, and shares that sum to 1.
        Far misses are the rare ones, so they get the larger shares.
        """
        chance = self.chance.unanimous
        picks = np.linspace(0, len(chance) - 1, min(len(chance), _MOST_PSEUDO_CATEGORIES))
        kept = np.argsort(chance, kind="stable")[picks.round().astype(np.intp)]
        a, b = (kept[side] for side in np.nonzero(~np.eye(len(kept), dtype=bool)))
        distance = self.metric.between(a, b)
        disputed = [distance, (chance[a] + chance[b]) / 2, distance / (distance.sum() or 1)]
        unanimous = [np.zeros(len(kept)), chance[kept], np.full(len(kept), 1 / len(kept))]
        return np.array(disputed), np.array(unanimous)

    def _with_pseudo_subjects(self, pseudo: Floats, mass: float) -> tuple[float, float]:
        """The ratio and its variance, with `mass` subjects added that are spread over `pseudo`."""
        n, means = self.paired, np.array([self.observed, self.chance.value])
        points, masses = pseudo[:2], mass * pseudo[2]
        observed, chance = (n * means + points @ masses) / (n + mass)
        contrast = np.array([1, -observed / chance])
        squares = n**2 * np.sum((contrast @ self._influences) ** 2) + n * (contrast @ means) ** 2
        squares += masses @ (contrast @ points) ** 2
        return observed / chance, squares / ((n + mass) * (n + mass - 1)) / chance**2

    def robust_limits(self, alpha: float, *, other_raters: bool = False) -> tuple[float, float]:
        """Limits that stay valid when disagreements, or some categories, are rare.

        A sample can lack the kind of subject that would move the estimate most, and then its
        standard error is too small. So each limit adds pseudo-subjects of that kind, as Agresti
        and Coull (1998) do for a proportion, and is set on a root of the ratio, which is skewed.
        """
        if math.isnan(self.ratio):
            return -1.0, 1.0
        t, of_raters = float(t_upper(alpha / 2, self.paired - 1)), 0.0
        if other_raters:
            jackknife, noise, df = self.rater_variance
            if math.isnan(jackknife):
                return self._least, 1.0
            of_raters = max(float(t_upper(alpha / 2, df)) ** 2 * jackknife - t**2 * noise, 0)
        level = (normal_upper(alpha / 2) / normal_upper(0.025)) ** 2

        def limit(pseudo: Floats, count: float, root: int, side: int) -> float:
            ratio, variance = self._with_pseudo_subjects(pseudo, count * level)
            margin = math.sqrt(t**2 * variance + of_raters) / ratio if ratio else 0
            return 1 - self.correction * ratio * max(1 - side * margin / root, 0) ** root

        disputed, unanimous = self._pseudo_subjects
        low = limit(disputed, _DISPUTED_COUNT, _LOWER_ROOT, side=-1)
        high = limit(unanimous, _UNANIMOUS_COUNT, _UPPER_ROOT, side=1)
        return min(max(low, self._least), self.estimate), max(high, self.estimate)

    @property
    def _unseen_variance(self) -> float:
        """What the disputed pseudo-subjects would add to the variance of `ratio`."""
        distance, _, share = self._pseudo_subjects[0]
        return _DISPUTED_COUNT * float(share @ distance**2) / (self.paired * self.chance.value) ** 2

    @property
    def _least(self) -> float:
        """The lowest value worth reporting. No distance exceeds 1, and a kappa stops at -1."""
        if self.name in KAPPAS and self.estimate >= -1:
            return -1.0
        return 1 - 1 / self.chance.value

    @cached_property
    def rater_variance(self) -> tuple[float, float, float]:
        """The jackknife variance of `ratio` over raters, its part due to subjects, and its df.

        The chance disagreement is taken to first order, so that one pass serves all raters.
        The variance is NaN if some rater is in every pair, and so cannot be left out.
        """
        subject, rater, size = self.ratings.subject, self.ratings.rater, self.ratings.panel_size
        assert rater is not None

        def change(before: Floats, after: Floats, mean: float, weight_of: Weighting) -> Floats:
            """The effect on a mean of leaving out each rating, among all those of its rater."""
            old, new = weight_of(self.name, size), weight_of(self.name, size - 1)
            left = weight_of(self.name, subject.counts).sum() + rater.totals(new - old)
            moved = new * (after - mean) - old * (before[subject.codes] - mean)
            return quotient(moved, np.where(left > 0, left, np.nan)[rater.codes])

        distances, slopes = subject.totals(self.distance), subject.totals(self.chance.slope)
        others = _over_pairs(distances[subject.codes] - 2 * self.distance, size - 1)
        other_slopes = (slopes[subject.codes] - self.chance.slope) / np.maximum(size - 1, 1)
        mean_slopes = slopes / subject.counts
        observed = change(self.by_subject, others, self.observed, _observed_weight)
        chance = 2 * change(mean_slopes, other_slopes, self.chance.value, _chance_weight)
        changes = (observed - self.ratio * chance) / self.chance.value
        by_rater, count = rater.totals(changes), rater.levels
        centred = changes - (by_rater / rater.counts)[rater.codes]
        noise = centred @ centred - np.sum(subject.totals(centred) ** 2) / count
        effective_raters = rater.counts.sum() ** 2 / (rater.counts @ rater.counts)
        return (
            float(by_rater.var() * (count - 1)),
            float(noise * (count - 1) / count),
            float(max(effective_raters - 1, 1)),
        )


def _over_pairs(total: Floats, count: Floats) -> Floats:
    """A sum over the ordered pairs of `count` ratings as a mean; 0 if there is no pair."""
    return total / np.maximum(count * (count - 1), 1)


def _observed_weight(name: str, count: Floats) -> Floats:
    """The weight in the observed disagreement of a subject with `count` ratings."""
    return np.where(count > 1, count if name == "krippendorff" else 1.0, 0.0)


def _chance_weight(name: str, count: Floats) -> Floats:
    """The weight in the categories' shares of a subject with `count` ratings."""
    return _observed_weight(name, count) if name == "krippendorff" else (count > 0).astype(float)


def _distances(ratings: CategoryRatings, metric: Metric) -> Floats:
    return metric.sums(ratings.subject.codes, ratings.category, np.ones(len(ratings.category)))


def disagreement(name: str, ratings: CategoryRatings, metric: Metric) -> Disagreement:
    """The disagreement behind one of COEFFICIENTS. Cohen's needs to know the raters."""
    if name == "krippendorff" and metric.name == "ordinal":
        metric = midrank_metric(ratings)
    subject, distance = ratings.subject, _distances(ratings, metric)
    weight, in_chance = _observed_weight(name, subject.counts), _chance_weight(name, subject.counts)
    if name == "cohen":
        assert ratings.rater is not None
        chance = _rater_chance(ratings, metric, ratings.rater, np.ones(len(distance)))
    else:
        mass = (in_chance / in_chance.sum() / subject.counts)[subject.codes]
        chance = _pooled_chance(name, ratings, metric, mass)
    by_subject = _over_pairs(subject.totals(distance), subject.counts)
    return Disagreement(name, ratings, metric, distance, by_subject, weight, chance)


def correlations(first: Disagreement, second: Disagreement, order: Ints) -> tuple[float, float]:
    """The correlation of two estimates, plain and shrunk. `order` matches the second's subjects.

    The two may never have parted in the sample, so to shrink it each gets a dispute of its own.
    """
    one, other = first.influence, second.influence[order]
    covariance, variances = float(one @ other), np.array([one @ one, other @ other])
    padded = variances + np.array([first._unseen_variance, second._unseen_variance])
    return covariance / (math.sqrt(variances.prod()) or 1), covariance / math.sqrt(padded.prod())


def pair_counts(ratings: CategoryRatings, rows: Floats, columns: Floats) -> Floats:
    """A table of categories by categories, of the ordered pairs of ratings of one subject.

    A pair counts for its first rating's weight in `rows` times its second's in `columns`.
    """
    from scipy.sparse import coo_array

    cells, size = (ratings.subject.codes, ratings.category), len(ratings.totals)
    first, second = (coo_array((w, cells), (ratings.subject.levels, size)) for w in (rows, columns))
    with_itself = np.bincount(ratings.category, rows * columns, size)
    return np.asarray((first.T @ second).toarray() - np.diag(with_itself))


def against_the_rest(ratings: CategoryRatings, metric: Metric, rater: int) -> Disagreement | None:
    """Cohen's kappa between one rater and another drawn from the rest on each shared subject.

    It is None if they share fewer than two subjects.
    """
    assert ratings.rater is not None
    own = (ratings.rater.codes == rater) & (ratings.panel_size > 1)
    if own.sum() < 2:
        return None
    shared = (ratings.subject.totals(own) > 0)[ratings.subject.codes]
    ratings, own = ratings.rows(shared), own[shared]
    distance, share = _distances(ratings, metric), 1 / (ratings.panel_size - 1)
    sides = Term(("side",), own.astype(np.intp))
    chance = _rater_chance(ratings, metric, sides, np.where(own, 1, share))
    by_subject = ratings.subject.totals(own * distance * share)
    weight = np.ones(len(by_subject))
    return Disagreement("cohen", ratings, metric, distance, by_subject, weight, chance)
