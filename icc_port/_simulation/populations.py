"""Where the scores of simulated studies come from: a model, or a study's own subjects.

Each yields a design and its scores, with NaN for a missing rating.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._data.design import Design, Term, crossing
from .._estimation.diagnosis import balanced_layout
from .._estimation.effects import random_effects
from .._estimation.fit import gather_evidence
from .._estimation.studies import full_design
from .._types import Floats, Ints
from .shapes import Draw, normal
from .tables import table_layout

Studies = Iterator[tuple[Design, Floats]]
# Copies of a study are fitted as one of this size, to learn what it is a population of.
_POPULATION_UNITS, _POPULATION_RATINGS = 20_000, 200_000


def _effects(term: Term, draw: Draw, rng: np.random.Generator, *, fixed: bool) -> Floats:
    """A term's effects on each rating, of variance 1. Fixed ones are the same in every study."""
    if not fixed:
        return draw(rng, term.levels)[term.codes]
    steps = np.arange(term.levels)
    return np.asarray((term.codes - steps.mean()) / steps.std(ddof=1))


@dataclass(frozen=True, eq=False)
class ModelScores:
    """A sum of independent effects, with ratings missing completely at random."""

    design: Design
    components: Floats
    draws: tuple[Draw, ...]
    missing_rate: float = 0.0
    same_design = True

    @property
    def balanced(self) -> bool:
        return not self.missing_rate and balanced_layout(self.design) is not None

    def studies(self, rng: np.random.Generator, count: int, held_fixed: int | None) -> Studies:
        design, deviations = self.design, np.sqrt(self.components)
        for _ in range(count):
            scores = deviations[-1] * self.draws[-1](rng, design.size)
            for k, term in enumerate(design.terms):
                scores += deviations[k] * _effects(term, self.draws[k], rng, fixed=k == held_fixed)
            if self.missing_rate:
                scores[rng.random(design.size) < self.missing_rate] = np.nan
            yield design, scores


@dataclass(frozen=True, eq=False)
class OwnUnits:
    """A study's units, drawn with replacement, each with its own ratings and gaps.

    `scores` are free of the terms that units share, such as the raters'. Those get new normal
    effects in each study. With `same_design`, every unit has the same rows, in the same order.
    """

    design: Design
    scores: Floats
    units: int
    components: Floats
    same_design: bool

    @property
    def balanced(self) -> bool:
        return self.same_design and not np.isnan(self.scores).any()

    def studies(self, rng: np.random.Generator, count: int, held_fixed: int | None) -> Studies:
        design, levels = self.design, self.design.terms[self.units].levels
        shared = np.flatnonzero(~design.nesting[:, self.units])
        for _ in range(count):
            drawn = rng.integers(levels, size=levels)
            if self.same_design:
                study, scores = design, self.scores.reshape(levels, -1)[drawn].ravel()
            else:
                study, rows = _of_units(design, self.units, drawn)
                scores = self.scores[rows]
            for k in shared:
                effects = _effects(study.terms[k], normal, rng, fixed=k == held_fixed)
                scores += math.sqrt(self.components[k]) * effects
            yield study, scores


def _of_units(design: Design, units: int, drawn: Ints) -> tuple[Design, Ints]:
    """The design of these units, each a new one even if drawn twice, and the rows it takes."""
    term = design.terms[units]
    counts = term.counts.astype(np.intp)
    sizes, starts = counts[drawn], (np.cumsum(counts) - counts)[drawn]
    places = np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    rows = np.argsort(term.codes, kind="stable")[places]
    taken, new = design.rows(rows), Term((), np.repeat(np.arange(len(drawn)), sizes))
    inside = zip(taken.terms, design.nesting[:-1, units], strict=True)
    terms = tuple(crossing(new, own) if within else own for own, within in inside)
    return Design(terms, taken.fixed), rows


def own_units(design: Design, scores: Floats, units: int, fitted: Floats) -> OwnUnits:
    """The study as a population. Shared terms keep their `fitted` variances."""
    levels, free = design.terms[units].levels, design.nesting[:, units]
    copies = math.ceil(min(_POPULATION_UNITS / levels, _POPULATION_RATINGS / design.size))
    scores = design.fixed.remove_from(scores) / math.sqrt(fitted.sum())
    many, rows = _of_units(design, units, np.tile(np.arange(levels), copies))
    components = gather_evidence(many, scores[rows], quiet=True).components
    if not free.all():
        predicted = random_effects(many, scores[rows], components)
        for k in np.flatnonzero(~free):
            scores = scores - predicted[k].effects[design.terms[k].codes]
    components = np.where(free, components, fitted / fitted.sum())
    if units == 0 and (layout := table_layout(design)) is not None:
        whole = full_design(design.names, layout.shape)
        return OwnUnits(whole, layout.tables(scores[None]).ravel(), 0, components, True)
    return OwnUnits(design, scores, units, components, False)


Population = ModelScores | OwnUnits
