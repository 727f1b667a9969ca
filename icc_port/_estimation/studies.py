"""The one-way and two-way fits of subject by rater data."""

import numpy as np

from .._data.design import RESIDUAL, Design, random_design
from .._data.ratings import Ratings
from .._errors import IccError
from .._types import Floats
from .anova import ignoring_raters, replicated_anova, summarise_groups
from .fit import ONE_WAY, Estimator, Fit, fit_design, fit_strata, gather_evidence
from .moments import gwet_components
from .strata import Strata

TWO_WAY = ("subject", "rater", RESIDUAL)
REPLICATED = ("subject", "rater", "subject:rater", RESIDUAL)


def fit_table(two_way: Strata, estimator: Estimator) -> tuple[Fit, Fit]:
    """The one-way and two-way fits of a complete table."""
    names = TWO_WAY if len(two_way.df) == len(TWO_WAY) else REPLICATED
    one_way = fit_strata(ONE_WAY, ignoring_raters(two_way), estimator, one_way=True)
    return one_way, fit_strata(names, two_way, estimator)


def has_rater_effect(ratings: Ratings) -> bool:
    """Raters who each gave one rating have no effect apart from the error."""
    return ratings.rater is not None and ratings.rater.levels < len(ratings.scores)


def two_way_design(ratings: Ratings) -> Design:
    terms = [term for term in (ratings.subject, ratings.rater) if term is not None]
    if not ratings.replicated:
        return random_design(*terms)
    for term, other in (terms, terms[::-1]):
        if ratings.cell.levels == term.levels:
            raise IccError(
                f"Each {term.name} goes with one {other.name} only, so term 'subject:rater' is "
                f"confounded with term {term.name!r}. Omit rater= for the one-way forms, or use "
                f'fit("score ~ (1|{other.name}/{term.name})", data).'
            )
    return random_design(*terms, ratings.cell)


def fit_ratings(ratings: Ratings, estimator: Estimator | None) -> tuple[Fit, Fit | None]:
    """The one-way fit, and the two-way fit where there is one. None picks the estimator."""
    table = ratings.complete_table()
    if table is not None:
        return fit_table(replicated_anova(table), estimator or "anova")
    two_way = has_rater_effect(ratings)
    chosen = estimator or ("reml" if two_way or not ratings.subject.uniform else "anova")
    one_way = fit_design(random_design(ratings.subject), ratings.scores, chosen)
    return one_way, fit_design(two_way_design(ratings), ratings.scores, chosen) if two_way else None


def fit_gwet(ratings: Ratings, *, by_rater: bool) -> Fit:
    """Model 1A, or with `by_rater` model 1B, in which subjects and raters swap places."""
    factor, other = (
        (ratings.rater, ratings.subject) if by_rater else (ratings.subject, ratings.rater)
    )
    if factor is None:
        raise IccError("Model 1B groups the ratings by rater. Name that column with rater=.")
    design = random_design(factor)
    evidence = gather_evidence(design, ratings.scores)
    groups = summarise_groups(factor.codes, ratings.scores)
    return Fit(
        design.names, "gwet", gwet_components(groups, factor, other), evidence, groups, design
    )


def harmonic_mean(counts: Floats) -> float:
    uniform = not np.count_nonzero(counts != counts[0])
    return float(counts[0] if uniform else len(counts) / (1 / counts).sum())


def raters_per_subject(ratings: Ratings) -> float:
    return harmonic_mean(np.bincount(ratings.cell.level_of(ratings.subject)).astype(float))
