"""`icc_many` against lme4, with gaps, replicates and covariates of the subjects."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..data.draws import Draws
from ..oracles import Oracle
from ..tolerances import AFTER_REML
from . import selections as on
from .calls import term_label

_SUBJECTS, _RATERS = 24, 3
# A complete feature gets the ANOVA estimates, which are lme4's only when none is negative.
# By column: the variance of subjects, raters and cells; the share of scores, and of subjects, lost.
_FEATURES = {
    "whole": (4, 2, 2, 0, 0),
    "lost_subjects": (4, 2, 2, 0, 0.2),
    "few_gaps": (2, 1, 1, 0.1, 0),
    "many_gaps": (1, 3, 0.5, 0.4, 0.1),
    "like_raters": (2, 0, 0, 0.2, 0),
    "noise": (0, 0, 0, 0.2, 0),
}


def _study(name: str, replicates: int) -> Dataset:
    draws = Draws(name)
    rows = list(product(range(_SUBJECTS), range(_RATERS), range(replicates)))
    subject, rater, _ = np.array(rows).T
    age, site = np.round(40 + np.array(draws.normal(_SUBJECTS, 100)))[subject], subject % 3
    columns = {"subject": subject, "rater": rater, "age": age, "site": site}
    for feature, (*variances, gaps, absent) in _FEATURES.items():
        scores = 0.1 * age + site + draws.normal(len(rows))
        for codes, variance in zip(
            (subject, rater, subject * _RATERS + rater), variances, strict=True
        ):
            scores += np.array(draws.normal(codes.max() + 1, variance))[codes]
        scores[draws.sample(len(rows), round(gaps * len(rows)))] = np.nan
        scores[np.isin(subject, draws.sample(_SUBJECTS, round(absent * _SUBJECTS)))] = np.nan
        columns[feature] = np.round(scores, 3)
    terms = "(1|subject) + (1|rater)" + (" + (1|subject:rater)" if replicates > 1 else "")
    return Dataset.of(name, "design", columns, terms)


def _studies() -> Iterator[Dataset]:
    yield _study("features", 1)
    yield _study("features_replicated", 2)


LME4_FEATURES = Oracle(
    "lme4_features", ("lme4",), "`lme4::lmer`, fitted to each of many features", recipe=_studies
)


def _shares(form: str, covariates: list[str], data: Dataset) -> Values:
    found = icc_port.icc_many(
        data.frame.astype({"site": "category"}),
        form,
        subject="subject",
        rater="rater",
        scores=list(_FEATURES),
        covariates=covariates,
        components=True,
    )
    components = found.loc[:, "subject":"residual"]
    return {
        f"{feature}.{term_label(term)}": variance / row.sum()
        for feature, row in components.iterrows()
        for term, variance in row.items()
    }


def comparisons() -> Iterator[Comparison]:
    features = ", ".join(f'"{name}"' for name in _FEATURES)
    models = {"two-way": ("ICC2", "formula"), "one-way": ("ICC1", '"(1|subject)"')}
    fixed = {"": ("1", []), ", with covariates": ("age + factor(site)", ["age", "site"])}
    for (model, (form, terms)), (title, (effects, names)) in product(models.items(), fixed.items()):
        fit = f'converged_lmer(paste(y, "~ {effects} +", {terms}), d)'
        yield Comparison(
            f"`icc_many`: {model} components{title}",
            LME4_FEATURES,
            f"sapply(c({features}), function(y) proportions({fit}$variances), simplify = FALSE)",
            partial(_shares, form, names),
            on.named("features", "features_replicated"),
            AFTER_REML,
        )
