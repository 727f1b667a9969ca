"""The one-way and two-way fits of subject by rater data, Gwet's among them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.design import INTERCEPT, Design, Term, crossing, fixed_part, random_design
from .._data.ratings import Ratings
from .._util.arrays import Floats, Ints
from .._util.errors import IccError
from .._util.messages import fit_call, option, wording
from . import anova
from . import fit as fitting
from .estimability import check_identified
from .fit import ONE_WAY, REPLICATED, TWO_WAY, Estimator, Fit, FitKind, evidence_of, with_units
from .latent_scale import LatentOptions, latent_evidence
from .leave_one_out import Units, left_out_of_rows, left_out_of_table, rater_jackknife_of_table
from .ratios import form_ratio
from .strata import Ratio, Strata


class TableFits(NamedTuple):
    """The two models of a complete table."""

    one_way: Fit
    two_way: Fit

    def model(self, one_way: bool) -> Fit:
        return self.one_way if one_way else self.two_way


def table_kind(raters: int, replicates: int, *, one_way: bool, covariates: bool = False) -> FitKind:
    """The kind of an ANOVA fit to a complete table, on which the subjects' number has no effect."""
    names: tuple[str, ...] = TWO_WAY if replicates == 1 else REPLICATED
    layout = anova.two_way_strata(np.zeros(len(names)), 3, raters, replicates)
    if one_way:
        names, layout, raters = ONE_WAY, anova.pool_to_one_way(layout), 0
    if covariates:
        layout.df[0] -= 1
    return FitKind(names, "anova", one_way and not covariates, raters, layout, True, 0)


def fit_table(
    two_way: Strata, estimator: Estimator, table: Floats | None = None, labels: Any = None
) -> TableFits:
    """The one-way and two-way fits of complete (..., subjects, raters, replicates) tables."""
    names = TWO_WAY if len(two_way.df) == len(TWO_WAY) else REPLICATED
    one_way = fitting.fit_strata(ONE_WAY, anova.pool_to_one_way(two_way), estimator, one_way=True)
    crossed = fitting.fit_strata(names, two_way, estimator)
    if table is None:  # Only the mean squares are known, so no subject can be left out.
        return TableFits(one_way, crossed)
    over_raters = partial(rater_jackknife_of_table, table)
    by_row = Units(partial(left_out_of_rows, one_way.strata, table), over_raters, labels=labels)
    by_cell = Units(partial(left_out_of_table, two_way, table), over_raters, labels=labels)
    one_way = replace(one_way, scores=table, units=by_row)
    return TableFits(one_way, replace(crossed, scores=table, units=by_cell))


def has_rater_effect(ratings: Ratings) -> bool:
    """Whether raters can be told from error, which takes one who gave several ratings."""
    return ratings.rater is not None and ratings.rater.levels < len(ratings.scores)


def two_way_design(ratings: Ratings) -> Design:
    """Random subjects and raters, and with replicates their interaction."""
    terms = [term for term in (ratings.subject, ratings.rater) if term is not None]
    if not ratings.replicated:
        return random_design(*terms)
    for term, other in (terms, terms[::-1]):
        if ratings.cell.levels == term.levels:
            omit = wording(python="Omit rater=", command="Use --ignore on the rater column")
            raise IccError(
                f"Each {term.name} goes with one {other.name} only, so term 'subject:rater' is "
                f"confounded with term {term.name!r}. {omit} for the one-way forms, or use "
                f"{fit_call(f'score ~ (1|{other.name}/{term.name})')}."
            )
    return random_design(*terms, ratings.cell)


def full_design(names: tuple[str, ...], shape: tuple[int, ...]) -> Design:
    """The design of a flattened table with no gaps, for a model with these components."""
    rows, columns, _ = np.indices(shape).reshape(3, -1)
    subject, rater = Term(("subject",), rows), Term(("rater",), columns)
    codes = (rows, columns, crossing(subject, rater).codes)
    return random_design(*(Term((name,), codes[k]) for k, name in enumerate(names[:-1])))


def design_of(fit: Fit) -> tuple[Design, Floats]:
    """The design of a fit, built if it is of tables, and its (..., ratings) scores."""
    if fit.scores is None:
        raise LookupError("the design of a fit without ratings was asked for")
    design = fit.design or full_design(fit.names, fit.scores.shape[-3:])
    return design, fit.scores.reshape(*fit.components.shape[:-1], -1)


def rater_count(fit: Fit, agreement: Ratio) -> Ints:
    """By study, the number of raters who gave a score."""
    if agreement.rater is None:
        raise LookupError("the raters of a ratio that has none were asked for")
    if fit.design is not None:
        return np.asarray(fit.design.terms[agreement.rater].levels)
    if fit.scores is None or fit.kind.balanced:
        return np.asarray(fit.strata.df[..., agreement.rater] + 1, dtype=int)
    return np.asarray((~np.isnan(fit.scores)).any(axis=-3).any(axis=-1).sum(axis=-1))


def units_index(fit: Fit) -> int:
    """The term whose levels are the independent units: the first, unless another was named."""
    return fit.kind.units or 0


def fit_ratings(ratings: Ratings, estimator: Estimator | None) -> tuple[Fit, Fit | None]:
    """The one-way fit, and the two-way fit where there is one. None picks the estimator."""
    table = ratings.complete_table()
    if table is not None:
        strata = anova.replicated_anova(table)
        return fit_table(strata, estimator or "anova", table, ratings.subject_labels)
    two_way = has_rater_effect(ratings)
    chosen = estimator or ("reml" if two_way or not ratings.subject.uniform else "anova")

    def fitted(design: Design) -> Fit:
        fit = fitting.fit_design(design, ratings.scores, chosen)
        return with_units(fit, ratings.subject, ratings.subject_labels)

    one_way = fitted(random_design(ratings.subject))
    return one_way, fitted(two_way_design(ratings)) if two_way else None


def fit_latent_ratings(ratings: Ratings, options: LatentOptions) -> tuple[Fit, Fit | None]:
    """The one-way fit on the latent scale, and the two-way fit where there is one."""

    def place(at: int) -> str:
        row = ratings.to_frame().drop(columns="score").iloc[[at]].to_dict("records")[0]
        return "of " + " by ".join(f"{role} {label!r}" for role, label in row.items())

    def fitted(design: Design) -> Fit:
        return fitting.fit_on_latent_scale(latent_evidence(design, options, place, ratings.scores))

    one_way = random_design(ratings.subject)
    check_identified(one_way)
    return fitted(one_way), fitted(two_way_design(ratings)) if has_rater_effect(ratings) else None


def fit_gwet(ratings: Ratings, *, by_rater: bool) -> Fit:
    """Gwet's one-factor model 1A, or `by_rater` his model 1B, which groups by rater."""
    factor = ratings.rater if by_rater else ratings.subject
    other = ratings.subject if by_rater else ratings.rater
    if factor is None:
        raise IccError(
            f"Model 1B groups the ratings by rater. Name that column with {option('rater')}."
        )
    design = random_design(factor)
    evidence = evidence_of(design, ratings.scores)
    groups = anova.summarise_groups(factor.codes, ratings.scores)
    components = anova.gwet_components(groups, factor, other)
    fit = Fit(design.names, "gwet", components, evidence, groups, design, ratings.scores)
    return with_units(fit, factor, ratings.rater_labels if by_rater else ratings.subject_labels)


def harmonic_means(counts: Floats) -> Floats:
    """Harmonic means of the non-zero counts on the last axis; exact for equal counts."""
    present, largest = counts > 0, counts.max(axis=-1, keepdims=True)
    relative = np.divide(largest, counts, out=np.zeros(counts.shape), where=present)
    return np.asarray(largest[..., 0] * (present.sum(axis=-1) / relative.sum(axis=-1)))


def harmonic_mean(counts: Floats) -> float:
    return float(harmonic_means(counts))


def raters_per_subject(ratings: Ratings) -> float:
    return harmonic_mean(np.bincount(ratings.cell.level_of(ratings.subject)).astype(float))


@dataclass(frozen=True, eq=False)
class TwoFactorFit:
    """A fit of Gwet's model 2 (raters random) or 3 (raters fixed), and its ratios."""

    printed: Fit  # The components as Gwet defines them; some may be negative.
    counted: Fit  # The same with negative ones set to zero, and in the terms of the strata.
    inter: Ratio  # Inter-rater reliability.
    intra: Ratio  # Intra-rater reliability.
    consistency: Ratio | None = None  # As icc() defines it, where `inter` is defined otherwise.


def _rater_term(ratings: Ratings, model: str) -> Term:
    if ratings.rater is None or not has_rater_effect(ratings):
        raise IccError(
            f"Model {model} needs raters who each score several subjects. Name their column with "
            f"{option('rater')}, or use model 1A."
        )
    return ratings.rater


def _blank_fit(design: Design, ratings: Ratings) -> Fit:
    """A fit with the REML evidence for its intervals, and components yet to be filled in."""
    evidence, blank = evidence_of(design, ratings.scores), np.zeros(len(design.names))
    fit = Fit(design.names, "gwet", blank, evidence, design=design, scores=ratings.scores)
    return with_units(fit, ratings.subject, ratings.subject_labels)


def _zero_cancelled(components: Floats) -> Floats:
    """The components, with those that cancel but for rounding set to zero."""
    return np.where(np.abs(components) > 1e-10 * np.abs(components).sum(), components, 0.0)


def fit_gwet_model_2(ratings: Ratings, *, interaction: bool) -> TwoFactorFit:
    """Gwet's model 2, by Henderson's method I."""
    raters = _rater_term(ratings, "2")
    design = two_way_design(ratings) if interaction else random_design(ratings.subject, raters)
    fit = _blank_fit(design, ratings)
    components = anova.henderson_components(design.terms, ratings.scores)
    fit = replace(fit, components=_zero_cancelled(components))
    inter, intra = (form_ratio(kind, len(fit.names)) for kind in ("agreement", "intra-rater"))
    return TwoFactorFit(fit, replace(fit, components=np.maximum(fit.components, 0)), inter, intra)


def fit_gwet_model_3(ratings: Ratings, *, interaction: bool) -> TwoFactorFit:
    """Model 3, by Henderson's method III.

    Gwet's subject variance takes in 1/d of the interaction, and his inter-rater signal gives up
    1/(d - 1) of it. What is left as noise counts the interaction more than once, so it is not
    the error variance of a score.
    """
    subjects, raters = ratings.subject, _rater_term(ratings, "3")
    d = raters.levels
    indicators = (raters.codes[:, None] == np.arange(d)).astype(float)
    indicators[:, 0] = 1
    fixed = fixed_part(indicators, (INTERCEPT, *map(str, ratings.rater_labels[1:])))
    design = Design(two_way_design(ratings).terms[::2] if interaction else (subjects,), fixed)
    fit = _blank_fit(design, ratings)
    components = anova.fitting_constants(subjects, raters, ratings.scores, interaction=interaction)
    to_gwet, inter, error = np.eye(len(components)), *np.eye(len(components))[[0, -1]]
    if interaction:
        to_gwet[0, 1], inter[1] = 1 / d, -1 / (d - 1)
    printed, total = _zero_cancelled(to_gwet @ components), np.ones(len(components))
    return TwoFactorFit(
        replace(fit, components=printed),
        replace(fit, components=np.linalg.solve(to_gwet, np.maximum(printed, 0))),
        Ratio(inter @ to_gwet, (total - inter) @ to_gwet),
        Ratio((total - error) @ to_gwet, error),
        form_ratio("one-way", len(components)) if interaction else None,
    )
