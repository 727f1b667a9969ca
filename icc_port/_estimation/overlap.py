"""The mean of raters who differ by subject (Putka et al. 2008; ten Hove et al. 2024)."""

import numpy as np

from .._data.ratings import Ratings
from .ratios import form_ratio
from .strata import Ratio


def is_crossed(ratings: Ratings) -> bool:
    """Whether every rater, if any is named, scored every subject."""
    rater = ratings.rater
    return rater is None or ratings.cell.levels == ratings.subject.levels * rater.levels


def non_overlap(ratings: Ratings) -> float:
    """q, the share of the rater variance that stays in the differences of subjects' means.

    It is 0 for a complete table, and 1/k when no two subjects share a rater.
    """
    if ratings.rater is None or is_crossed(ratings):
        return 0.0
    subjects, raters = (ratings.cell.level_of(term) for term in (ratings.subject, ratings.rater))
    weights = 1 / np.bincount(subjects)
    loads, n = np.bincount(raters, weights[subjects]), len(weights)
    return float((weights.sum() - loads @ loads / n) / (n - 1))


def different_raters_ratio(count: int, q: float, k: float) -> Ratio:
    """The ratio that Spearman-Brown at k turns into subject / (subject + q rater + error / k)."""
    consistency = form_ratio("consistency", count)
    return Ratio(consistency.signal, consistency.noise + q * k * np.eye(count)[1])
