"""Where simulated scores come from: a model with effects of some shape, or a study's subjects."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._data.design import INTERCEPT, Design, Term, crossing
from .._data.features import FeatureLayout
from .._fit.batch import MOST_RATERS
from .._fit.effects import random_effects
from .._fit.estimability import balanced_expectations
from .._fit.fit import evidence_of
from .._fit.rater_models import full_design
from .._formula.syntax import term_factors
from .._screening.factors import turns_within
from .._util.arrays import Floats, Ints
from .._util.errors import IccError
from .._util.messages import listing

# Draws this many effects, from a distribution of mean 0 and variance 1.
Draw = Callable[[np.random.Generator, int], Floats]
_T_DF, _LOG_SD = 5, 0.75

# The stacked fit pays for every cell, empty or not.
_CELLS_PER_RATING, _SMALL_TABLE = 4, 5_000

Studies = Iterator[tuple[Design, Floats]]  # Each one's design and scores, with NaN for a gap.
# Copies of a study are fitted as one of this size, to learn what it is a population of.
_POPULATION_UNITS, _POPULATION_RATINGS = 20_000, 200_000


def normal(rng: np.random.Generator, size: int) -> Floats:
    return rng.standard_normal(size)


def _t(rng: np.random.Generator, size: int) -> Floats:
    return rng.standard_t(_T_DF, size) * math.sqrt(1 - 2 / _T_DF)


def _exponential(rng: np.random.Generator, size: int) -> Floats:
    return rng.standard_exponential(size) - 1


def _lognormal(rng: np.random.Generator, size: int) -> Floats:
    around_one = rng.lognormal(-(_LOG_SD**2) / 2, _LOG_SD, size)
    return (around_one - 1) / math.sqrt(math.expm1(_LOG_SD**2))


SHAPES: dict[str, Draw] = {
    "normal": normal,
    "t": _t,
    "exponential": _exponential,
    "lognormal": _lognormal,
}


def _standardised(
    distribution: Any, mean: float, deviation: float, rng: np.random.Generator, size: int
) -> Floats:
    return np.asarray((distribution.rvs(size=size, random_state=rng) - mean) / deviation)


def _draw_of(shape: Any) -> Draw:
    if isinstance(shape, str) and shape in SHAPES:
        return SHAPES[shape]
    try:
        mean, deviation, _ = float(shape.mean()), float(shape.std()), shape.rvs
    except (AttributeError, TypeError):
        raise IccError(
            f"Unknown shape {shape!r}. Use one of {listing(SHAPES)}, or a frozen distribution "
            "such as scipy.stats.gamma(2). A coefficient's coverage() also takes 'observed'."
        ) from None
    if not 0 < deviation < math.inf:
        raise IccError(
            f"The shape has a standard deviation of {deviation}, so it gives no ICC. "
            "Use a distribution with a finite variance above zero."
        )
    return partial(_standardised, shape, mean, deviation)


def samplers_of(names: Sequence[str], shape: Any) -> tuple[Draw, ...]:
    """A sampler of mean 0 and variance 1 for each of the variance components in `names`.

    `shape` is one shape for all, or a mapping from terms to shapes, with the others normal.
    """
    if not isinstance(shape, Mapping):
        return (_draw_of(shape),) * len(names)
    factors, draws = [term_factors(name) for name in names], [SHAPES["normal"]] * len(names)
    for term, own in shape.items():
        if not isinstance(term, str) or term_factors(term) not in factors:
            raise IccError(f"shape names {term!r}, which is no term. Use {listing(names)}.")
        draws[factors.index(term_factors(term))] = _draw_of(own)
    return tuple(draws)


def table_cells(design: Design) -> FeatureLayout | None:
    """The design as a table, if `icc` fits its model and the table is not too large or empty."""
    subject, *others = design.terms
    if design.fixed.names != (INTERCEPT,) or len(others) > 2:
        return None
    if others:
        rater, cell = others[0], crossing(subject, others[0])
        crossed = not (design.nesting[0, 1] or design.nesting[1, 0])
        levels = others[1].levels if len(others) == 2 else design.size
        on_cells = levels == cell.levels and design.nesting[2, :2].all()
        if not (crossed and on_cells and rater.levels <= MOST_RATERS):
            return None
        columns, layers = rater.codes, turns_within(cell.codes)
    else:
        columns, layers = turns_within(subject.codes), np.zeros_like(subject.codes)
    shape = subject.levels, int(columns.max()) + 1, int(layers.max()) + 1
    if math.prod(shape) > max(_CELLS_PER_RATING * design.size, _SMALL_TABLE):
        return None
    return FeatureLayout(shape, np.ravel_multi_index((subject.codes, columns, layers), shape))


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
        return not self.missing_rate and balanced_expectations(self.design) is not None

    def studies(self, rng: np.random.Generator, count: int, fixed_term: int | None) -> Studies:
        design, deviations = self.design, np.sqrt(self.components)
        for _ in range(count):
            scores = deviations[-1] * self.draws[-1](rng, design.size)
            for k, term in enumerate(design.terms):
                scores += deviations[k] * _effects(term, self.draws[k], rng, fixed=k == fixed_term)
            if self.missing_rate:
                scores[rng.random(design.size) < self.missing_rate] = np.nan
            yield design, scores


@dataclass(frozen=True, eq=False)
class ResampledUnits:
    """A study's units, drawn with replacement, each with its own ratings and gaps.

    `scores` are free of the terms that units share, such as the raters'. Those get new normal
    effects in each study. With `same_design`, every unit has the same rows, in the same order.
    """

    design: Design
    scores: Floats
    units: int  # The index of their term.
    components: Floats  # The population's own, which give the true ICC.
    same_design: bool

    @property
    def balanced(self) -> bool:
        return self.same_design and not np.isnan(self.scores).any()

    def studies(self, rng: np.random.Generator, count: int, fixed_term: int | None) -> Studies:
        design, levels = self.design, self.design.terms[self.units].levels
        shared = np.flatnonzero(~design.nesting[:, self.units])
        for _ in range(count):
            drawn = rng.integers(levels, size=levels)
            if self.same_design:
                study, scores = design, self.scores.reshape(levels, -1)[drawn].ravel()
            else:
                study, rows = _design_of_units(design, self.units, drawn)
                scores = self.scores[rows]
            for k in shared:
                effects = _effects(study.terms[k], normal, rng, fixed=k == fixed_term)
                scores += math.sqrt(self.components[k]) * effects
            yield study, scores


def _design_of_units(design: Design, units: int, drawn: Ints) -> tuple[Design, Ints]:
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


def resampled_units(design: Design, scores: Floats, units: int, fitted: Floats) -> ResampledUnits:
    """The study as a population. Shared terms keep their `fitted` variances."""
    levels, free = design.terms[units].levels, design.nesting[:, units]
    copies = math.ceil(min(_POPULATION_UNITS / levels, _POPULATION_RATINGS / design.size))
    scores = design.fixed.remove_from(scores) / math.sqrt(fitted.sum())
    many, rows = _design_of_units(design, units, np.tile(np.arange(levels), copies))
    components = evidence_of(many, scores[rows], quiet=True).components
    if not free.all():
        predicted = random_effects(many, scores[rows], components)
        for k in np.flatnonzero(~free):
            scores = scores - predicted[k].effects[design.terms[k].codes]
    components = np.where(free, components, fitted / fitted.sum())
    if units == 0 and (layout := table_cells(design)) is not None:
        whole = full_design(design.names, layout.shape)
        return ResampledUnits(whole, layout.tables_of(scores[None]).ravel(), 0, components, True)
    return ResampledUnits(design, scores, units, components, False)


Population = ModelScores | ResampledUnits
