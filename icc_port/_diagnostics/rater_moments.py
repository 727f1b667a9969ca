"""How the variance components move without each rater, by moments and with no refit.

The other raters' biases are held. What is left is a one-way layout, from whose sums each rater's
scores come out in closed form.
"""

import numpy as np

from .._arrays import quotient
from .._data.ratings import Ratings
from .._estimation.effects import TermEffects, random_effects
from .._estimation.fit import Fit
from .._estimation.studies import two_way_design
from .._types import Floats
from .cells import Cells, cells_of, sums


def _variance_change(squares: float, df: float, lost: Floats, lost_df: Floats) -> Floats:
    """The change in a pooled variance; none if no degrees of freedom are left."""
    return np.where(df > lost_df, quotient(squares - lost, df - lost_df) - squares / max(df, 1), 0)


def _one_way_changes(cells: Cells, subject_variance: float) -> tuple[Floats, Floats]:
    """The changes in the variances between and within subjects."""
    subject, rater, counts = cells.subject, cells.rater, cells.counts
    sizes = sums(subject, counts)
    means = sums(subject, counts * cells.means) / sizes
    deviations = cells.means - means[subject]
    means -= means.mean()
    left = sizes[subject] - counts
    stays, divisor = left > 0, np.maximum(left, 1)

    squares, df = counts @ deviations**2 + cells.squares.sum(), sizes.sum() - len(sizes)
    lost = cells.squares + counts * sizes[subject] / divisor * deviations**2
    within = _variance_change(squares, df, sums(rater, lost), sums(rater, counts - ~stays))
    error = squares / df

    def parts(mean: Floats, size: Floats) -> Floats:
        """A subject's terms of the weighted sums behind the variance between subjects."""
        weight = (max(subject_variance, 0) + error / size) ** -2.0
        return np.array([weight, weight * mean**2, weight / size])

    before = parts(means, sizes)
    after = stays * parts(means[subject] - counts * deviations / divisor, divisor)
    whole = before.sum(axis=1)
    rest = whole[:, None] + [sums(rater, row) for row in after - before[:, subject]]
    between = (rest[1] - (error + within) * rest[2]) / rest[0]
    return between - (whole[1] - error * whole[2]) / whole[0], within


def _rater_change(effects: TermEffects, variance: float) -> Floats:
    """Shrunken biases understate the raters' spread by their own uncertainty."""
    d, biases, unsure = len(effects.effects), effects.effects, effects.conditional_sd**2
    parts = d / (d - 1) * (biases - biases.mean()) ** 2 + unsure
    if not parts.any():
        return np.zeros(d)
    return np.asarray(variance * (parts.mean() - parts) / ((d - 2) * parts.mean()))


def changes_without_each_rater(ratings: Ratings, fit: Fit, effects: TermEffects | None) -> Floats:
    """(raters, components). A one-way fit has no `effects`, and takes replicates as ratings."""
    unit = float(np.abs(fit.components).sum())
    scores = ratings.scores - ratings.scores.mean()
    cells = cells_of(ratings, scores / unit**0.5)
    shares = fit.components / unit
    if effects is None:
        return unit * np.column_stack(_one_way_changes(cells, shares[0]))
    ones, unbiased = (
        np.ones(len(cells.means)),
        cells.means - effects.effects[cells.rater] / unit**0.5,
    )
    averaged = Cells(cells.subject, cells.rater, ones, unbiased, 0 * ones)
    between, within = _one_way_changes(averaged, shares[0])
    changes = [between, _rater_change(effects, shares[1]), within]
    if ratings.replicated:
        lost = sums(cells.rater, cells.squares), sums(cells.rater, cells.counts - 1)
        residual = _variance_change(lost[0].sum(), lost[1].sum(), *lost)
        changes[2:] = within - residual * (1 / cells.counts).mean(), residual
    return unit * np.column_stack(changes)


def rater_change_without_each_subject(ratings: Ratings, fit: Fit) -> Floats:
    """To first order: a subject's scores pull at its raters' biases, and so at their variance."""
    components, cells = fit.evidence.components, cells_of(ratings)
    subjects, raters, *_ = random_effects(two_way_design(ratings), ratings.scores, components)
    noise = components[2:-1].sum() + components[-1] / cells.counts
    if not (raters.effects.any() and noise.all()):
        return np.zeros(ratings.subject.levels)
    residuals = cells.means - subjects.effects[cells.subject] - raters.effects[cells.rater]
    residuals -= np.average(residuals, weights=noise.min() / noise)
    # What a score says of its rater's bias, once the subject has taken its share.
    share = 1 / (noise * sums(cells.subject, 1 / noise)[cells.subject])
    share *= components[0] / (components[0] + share * noise)
    d = len(raters.effects)
    precision = 1 / components[1] + sums(cells.rater, (1 - share) / noise) * d / (d - 1)
    pulls = residuals / (noise * precision[cells.rater])
    moved = sums(cells.subject, raters.effects[cells.rater] * pulls)
    return np.asarray(-2 * moved * (components[1] / (raters.effects @ raters.effects)))
