"""Bland and Altman's limits of agreement, Lin's concordance, and the coefficient of variation.

Two raters are compared on the subjects that both scored. Replicates are averaged, and the spread
that averaging removes is put back (Bland & Altman 1999, section 5), so that every figure describes
one score from each rater.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks.model_checks import growing_error_doubt
from .._data.cells import cells_of, correlation, label_index, raters_of, subset_ratings
from .._data.design import Term
from .._data.ratings import Ratings
from .._fit.fit import Fit
from .._fit.ratios import form_ratio
from .._fit.strata import Ratio, Strata
from .._inference.distributions import correlation_cdf, normal_upper, t_upper
from .._inference.mls import mls_bounds
from .._util.arrays import Floats, Ints, clip_between, quotient
from .._util.errors import Doubt, IccError
from .._util.messages import count_of, listing, option, wording

# A difference of sums of squares under this share of them is rounding.
_ROUNDING = 1e-14

# An estimate, and its lower and upper confidence limits.
WithLimits = tuple[float, float, float]
_SIGNIFICANCE = 0.005  # Of the tests behind the doubts.
# A weaker correlation of difference with mean narrows the limits by under 5%.
_LEAST_TREND = 0.3


@dataclass(frozen=True, eq=False)
class PairMoments:
    """Each pair's means and variances, along the last axis. A first axis of 2 is for its raters."""

    n: Floats  # Subjects in common.
    bias: Floats  # First less second.
    between: Floats  # (2, pairs): the variance of each rater's means, over subjects.
    covariance: Floats  # Of the two raters' means.
    repeats: Floats  # (2, pairs): what a single score adds to that variance.
    repeats_df: Floats  # (2, pairs): the degrees of freedom within subjects.

    @property
    def variances(self) -> Floats:
        return self.between + self.repeats

    @property
    def variance_of_means(self) -> Floats:
        """The variance of the differences between the two raters' means for a subject."""
        both = self.between.sum(axis=0)
        variance = both - 2 * self.covariance
        return np.where(variance <= _ROUNDING * both, 0.0, variance)

    @property
    def sd(self) -> Floats:
        return np.asarray(np.sqrt(self.variance_of_means + self.repeats.sum(axis=0)))

    @property
    def correlation(self) -> Floats:
        return clip_between(quotient(self.covariance, np.sqrt(self.variances).prod(axis=0)), -1, 1)

    def icc(self, kind: str) -> Floats:
        """The "agreement" or "consistency" ICC, from the ANOVA of the pair's own table."""
        rater = (self.bias**2 - self.variance_of_means / self.n) / 2
        components = np.stack([self.covariance, rater, self.sd**2 / 2], axis=-1)
        icc = form_ratio(kind, 3).of(components)
        return clip_between(icc, 0, 1) + 0.0  # The sum turns -0 into 0.

    @property
    def concordance(self) -> Floats:
        """Lin's (1989) concordance correlation, whose variances have divisor n."""
        total = self.variances.sum(axis=0) + quotient(self.n * self.bias**2, self.n - 1)
        return clip_between(quotient(2 * self.covariance, total), -1, 1)


def all_pairs(ratings: Ratings) -> tuple[Ints, Ints, PairMoments]:
    """The first and second rater's codes, and the moments, of each pair that shares a subject."""
    rater, scores = raters_of(ratings), ratings.scores - ratings.scores[0]
    levels, _ = rater.means_and_squares(scores)
    cells = cells_of(ratings, scores - levels[rater.codes])
    seen = cells.matrix(np.ones(len(cells.means)))
    shared: Any = seen.T @ seen
    first, second = shared.nonzero()
    order = np.lexsort((second, first))
    order = order[first[order] < second[order]]
    first, second = first[order], second[order]

    def at(sums: Any, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(sums[rows, columns] if len(rows) else [], dtype=float).ravel()

    def totals(values: Floats) -> Floats:
        """Each rater's total over the subjects that the other scored too."""
        if not values.any():
            return np.zeros((2, len(first)))
        sums = cells.matrix(values).T @ seen
        return np.array([at(sums, first, second), at(sums, second, first)])

    n, table = at(shared, first, second), cells.matrix(cells.means)
    means, df = totals(cells.means) / n, np.where(n > 1, n - 1, np.nan)
    squares = totals(cells.means**2)
    between = squares - n * means**2
    between[between <= _ROUNDING * squares] = 0
    products = at(table.T @ table, first, second) - n * means.prod(axis=0)
    repeats_df = totals(cells.counts - 1)
    repeats = totals(cells.squares) / np.maximum(repeats_df, 1) * totals(1 - 1 / cells.counts) / n
    bias = levels[first] - levels[second] + means[0] - means[1]
    covariance = products * between.all(axis=0) / df
    return first, second, PairMoments(n, bias, between / df, covariance, repeats, repeats_df)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two raters' scores, the first rater's as code 0, on the subjects that both scored."""

    ratings: Ratings
    n_unpaired: int  # Subjects left out, because only one of the two scored them.
    log: bool  # Whether the scores are logarithms.

    @cached_property
    def moments(self) -> PairMoments:
        return all_pairs(self.ratings)[2]

    @cached_property
    def means(self) -> Floats:
        """(2, subjects): each rater's mean score."""
        cells = cells_of(self.ratings)
        return np.asarray(cells.matrix(cells.means).T)


def _code_of(label: Hashable, labels: list[Hashable]) -> int:
    """The code of the rater with this label, which may be given as printed: "1" finds 1."""
    label = label.item() if isinstance(label, np.number) else label
    for matches in ([x == label for x in labels], [str(x) == str(label) for x in labels]):
        found = [code for code, same in enumerate(matches) if same is True]
        if len(found) == 1:
            return found[0]
        if found:
            raise IccError(f"{len(found)} raters are called {label!r}. Give each their own name.")
    raise IccError(f"There is no rater {label!r}. Use two of {listing(labels)}.")


def _pair_codes(labels: list[Hashable], a: Hashable | None, b: Hashable | None) -> list[int]:
    if a is None and b is None and len(labels) == 2:
        return [0, 1]
    if a is None or b is None:
        raise IccError(f"This compares two raters. Name two of {listing(labels)}.")
    codes = [_code_of(a, labels), _code_of(b, labels)]
    if codes[0] == codes[1]:
        raise IccError(
            f"Rater {a!r} is named twice. Name two raters; to compare one rater's occasions, "
            "make the occasions the raters."
        )
    return codes


def pair_of(ratings: Ratings, a: Hashable | None, b: Hashable | None, *, log: bool = False) -> Pair:
    """The scores of raters `a` and `b`, who need not be named if there are only two."""
    rater, subject = raters_of(ratings), ratings.subject
    labels = label_index(ratings.rater_labels, "rater")
    codes = _pair_codes(labels.tolist(), a, b)
    names = " and ".join(map(repr, labels[codes].tolist()))
    first, second = (subject.totals(1.0 * (rater.codes == code)) > 0 for code in codes)
    shared = int((first & second).sum())
    if shared < 3:
        raise IccError(
            f"Raters {names} have {count_of(shared, 'subject')} in common, and a comparison needs "
            "three. Choose a pair who scored the same subjects."
        )
    keep = np.isin(rater.codes, codes) & (first & second)[subject.codes]
    order = Term(rater.factors, (rater.codes[keep] == codes[1]).astype(np.intp))
    part = replace(subset_ratings(ratings, keep), rater=order, rater_labels=labels[codes])
    if log and part.scores.min() <= 0:
        raise IccError(
            f"A log scale needs scores above zero, but raters {names} gave "
            f"{count_of(int((part.scores <= 0).sum()), 'score')} of zero or less. Use the scores' "
            "own scale."
        )
    part = replace(part, scores=np.log(part.scores)) if log else part
    return Pair(part, int((first ^ second).sum()), log)


def differences(pair: Pair) -> pd.DataFrame:
    """The points of the Bland-Altman plot: on a log scale, geometric means and ratios."""
    points = np.column_stack([pair.means.mean(axis=0), pair.means[0] - pair.means[1]])
    index = label_index(pair.ratings.subject_labels, "subject")
    if pair.log:
        return pd.DataFrame(np.exp(points), index, ["mean", "ratio"])
    return pd.DataFrame(points, index, ["mean", "difference"])


def _standard_error(moments: PairMoments) -> float:
    return float(np.sqrt(moments.variance_of_means / moments.n)[0])


def bias_limits(moments: PairMoments, alpha: float) -> WithLimits:
    """The mean difference, with the paired t interval."""
    estimate = float(moments.bias[0])
    margin = float(t_upper(alpha / 2, moments.n[0] - 1)) * _standard_error(moments)
    return estimate, estimate - margin, estimate + margin


def sd_limits(moments: PairMoments, alpha: float) -> WithLimits:
    """The SD of a difference, with chi-square limits; with replicates, MLS ones for a sum."""
    parts = np.append(moments.variance_of_means, moments.repeats)
    df = np.maximum(np.append(moments.n - 1, moments.repeats_df), 1)
    variances = mls_bounds(Strata(parts, df, np.eye(3)), np.ones(3), alpha)
    low, high = (max(float(variance), 0) ** 0.5 for variance in variances)
    return float(moments.sd[0]), low, high


def agreement_limit(moments: PairMoments, multiple: float, alpha: float) -> WithLimits:
    """bias + multiple × SD, with limits recovered from those of its two parts (Zou 2013)."""
    spread, *ends = (multiple * value for value in sd_limits(moments, alpha))
    estimate = float(moments.bias[0]) + spread
    margin = normal_upper(alpha / 2) * _standard_error(moments)
    below, above = (float(np.hypot(margin, end - spread)) for end in sorted(ends))
    return estimate, estimate - below, estimate + above


def concordance_limits(moments: PairMoments, alpha: float) -> WithLimits:
    """Lin's (1989) concordance, with limits on Fisher's z scale as corrected in Lin (2000)."""
    n, estimate = float(moments.n[0]), float(moments.concordance[0])
    variances = moments.variances[:, 0] * (n - 1) / n
    if not variances.all():
        raise IccError(
            "One of these raters gave every shared subject the same score, so there is no "
            "correlation. Use limits_of_agreement()."
        )
    if abs(estimate) == 1:
        return estimate, estimate, estimate
    product, squared_bias = float(np.sqrt(variances).prod()), float(moments.bias[0]) ** 2
    accuracy, shift = 2 * product / (variances.sum() + squared_bias), squared_bias / product
    rest, scaled = 1 - estimate**2, accuracy * shift
    variance = (1 - float(moments.correlation[0]) ** 2) * accuracy**2 / rest
    variance += estimate**2 * scaled * (2 * (1 - estimate) - scaled / 2) / rest**2
    margin = normal_upper(alpha / 2) * np.sqrt(max(variance, 0) / (n - 2))
    low, high = np.tanh(np.arctanh(estimate) + np.array([-margin, margin]))
    return estimate, float(low), float(high)


def _trend_doubt(pair: Pair) -> Doubt | None:
    if not pair.moments.variance_of_means[0]:
        return None
    r = correlation(pair.means.sum(axis=0), pair.means[0] - pair.means[1])
    if abs(r) < _LEAST_TREND or 2 * correlation_cdf(-abs(r), pair.moments.n[0]) > _SIGNIFICANCE:
        return None
    could_log = not pair.log and pair.ratings.scores.min() > 0
    or_logs = f", and try {option('log', True)}" if could_log else ""
    return Doubt(
        "difference_changes",
        f"The {'ratio' if pair.log else 'difference'} {'rises' if r > 0 else 'falls'} with the "
        f"score (correlation {r:.2f}), so one bias does not hold across the range. A difference in "
        "scale does this, and so does one rater's being much the noisier.",
        f"Look at the Bland-Altman plot{or_logs}.",
    )


def pair_doubts(pair: Pair) -> tuple[Doubt, ...]:
    """Doubts about constant limits: an error that grows with the score, or a bias that changes."""
    use_logs = wording(python="Pass log=True", command="Add --log")
    growth = growing_error_doubt(pair.ratings, _SIGNIFICANCE, use_logs)
    if growth is not None and pair.log:
        remedy = "That is so even on the log scale. Report limits for low and high scores apart."
        growth = Doubt(growth.kind, growth.cause, remedy)
    return tuple(doubt for doubt in (growth, _trend_doubt(pair)) if doubt is not None)


def pair_notes(pair: Pair) -> tuple[str, ...]:
    notes = []
    if pair.n_unpaired:
        notes.append(
            f"The limits of agreement leave out {count_of(pair.n_unpaired, 'subject')} whom only "
            "one of the two raters scored."
        )
    if pair.ratings.replicated:
        notes.append(
            "The limits of agreement are for one score from each rater. Repeated scores are taken "
            "as replicates of a value that does not change."
        )
    return tuple(notes)


def _positive_scores(fit: Fit) -> Floats:
    if fit.scores is None:
        raise IccError(
            "A coefficient of variation needs the mean score, which mean squares and components "
            "do not give. Divide sem() by the mean."
        )
    if fit.scores.min() < 0:
        raise IccError(
            "A coefficient of variation needs a scale that starts at a true zero, but some scores "
            "are negative. Use sem(), which is in the scores' own units."
        )
    return fit.scores


def _margin_of_mean(fit: Fit, ratio: Ratio, size: int, alpha: float) -> float:
    """Satterthwaite's t margin for the mean score. A term that the ICC leaves out is fixed."""
    if fit.design is None:
        levels = size / fit.strata.expectation.diagonal()
        shares = 1 / levels
    else:
        terms = fit.design.terms
        levels = np.array([*(term.levels for term in terms), size])
        shares = np.array([*(term.counts @ term.counts / size**2 for term in terms), 1 / size])
    parts = np.maximum(fit.components, 0) * shares * (ratio.signal + ratio.noise > 0)
    if not parts.any():
        return 0.0
    # The residual reaches the mean through the means of the largest term's levels.
    df = np.minimum(levels, levels[:-1].max()) - 1
    pooled = min(1 / ((parts / parts.sum()) ** 2 @ (1 / df)), df.max())
    return float(t_upper(alpha / 2, pooled)) * math.sqrt(parts.sum())


def coefficient_of_variation(fit: Fit, ratio: Ratio, sem: WithLimits, alpha: float) -> WithLimits:
    """The SEM over the mean score, with limits recovered from theirs (Donner & Zou 2012)."""
    scores = _positive_scores(fit)
    mean = float(scores.mean())
    estimate, low, high = (value / mean for value in sem)
    # With the mean as the unit, each limit R solves (estimate - R)² = (its gap)² + R² margin².
    leading = 1 - (_margin_of_mean(fit, ratio, scores.size, alpha) / mean) ** 2
    if not estimate:
        return estimate, low, high
    below, above = (end * (2 * estimate - end) for end in (low, high))
    lower = below / (estimate + math.sqrt(max(estimate**2 - leading * below, 0)))
    upper = estimate + math.sqrt(max(estimate**2 - leading * above, 0))
    return estimate, lower, upper / leading if leading > 0 else math.inf
