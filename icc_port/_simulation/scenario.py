"""A design with true components, and batches of studies drawn from it and fitted."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from .._data.design import Design
from .._errors import IccError
from .._estimation.anova import equal_groups
from .._estimation.diagnosis import balanced_layout
from .._estimation.evidence import Information, StoredEvidence
from .._estimation.fit import Fit, with_units
from .._estimation.stacked.fit import tables_per_stack
from .._estimation.strata import Ratio, Strata, clipped, spearman_brown
from .._estimation.studies import design_of, units_index
from .._intervals.table import METHODS
from .._types import Floats
from .fitting import ON_GROUPS, Fitter
from .populations import ModelScores, Population, own_units
from .shapes import Draw, draws_of, normal
from .tables import Layout, table_layout

# A generator, and the number of studies to draw from it.
Batches = Sequence[tuple[np.random.Generator, int]]
OBSERVED = "observed"
_SCORES_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class ScoreSampler:
    """Draws scores, and fits them by the quickest way that the design allows."""

    population: Population
    fitter: Fitter
    held_fixed: int | None = None
    batch_size = 100

    @cached_property
    def _balanced(self) -> tuple[Floats, Floats] | None:
        return balanced_layout(self.population.design) if self.population.balanced else None

    @cached_property
    def _table(self) -> Layout | None:
        stacks = self.population.same_design and self.fitter.units == 0
        return table_layout(self.population.design) if stacks else None

    @property
    def batches_per_job(self) -> int:
        return 1 if self._balanced is None and self._table is None else 10

    def for_method(self, method: str) -> "ScoreSampler":
        return self

    def template(self) -> Fit:
        """A fit of this design's kind, to ask which methods apply."""
        components = self.population.components
        if self._balanced is not None:
            df, expectation = self._balanced
            fit = self.fitter.of_strata(Strata(expectation @ components, df, expectation))
        else:
            size = len(components)
            strata = Strata(components, np.ones(size), np.eye(size))
            evidence = StoredEvidence(components, np.eye(size), strata)
            groups = equal_groups(strata) if self.fitter.one_way else None
            fit = Fit(self.fitter.names, "reml", components, evidence, groups)
        design = self.population.design
        fit = replace(fit, design=design, scores=np.zeros(design.size))
        return with_units(fit, design.terms[self.fitter.units])

    def draw(self, batches: Batches, methods: Collection[str]) -> Iterator[Fit]:
        """The studies that could be fitted. The caller counts the rest as failed."""
        design, fitter = self.population.design, replace(self.fitter, methods=methods)
        studies = chain.from_iterable(
            self.population.studies(*batch, self.held_fixed) for batch in batches
        )

        def stacks(size: int) -> Iterator[Floats]:
            while rows := [scores for _, scores in islice(studies, size)]:
                yield np.array(rows)

        if self._balanced is not None:
            for scores in stacks(_SCORES_AT_ONCE // design.size + 1):
                yield fitter.balanced(design, self._balanced, scores)
        elif ON_GROUPS.issuperset(methods):
            yield from fitter.by_groups(studies)
        elif (table := self._table) is not None:
            for scores in stacks(tables_per_stack(table.shape, one_way=fitter.one_way)):
                yield from fitter.tables(design, table, scores)
        else:
            yield from fitter.in_turn(studies)


@dataclass(frozen=True, eq=False)
class MeanSquareSampler:
    """Draws the mean squares of a balanced normal design. Robust methods need `by_scores`."""

    expected: Strata
    fitter: Fitter
    by_scores: ScoreSampler | None
    held_fixed: int | None = None
    batch_size = 5_000
    batches_per_job = 1

    def for_method(self, method: str) -> "Sampler":
        return self.by_scores if METHODS[method].robust and self.by_scores is not None else self

    def template(self) -> Fit:
        """A fit of this design's kind, to ask which methods apply."""
        if self.by_scores is None:
            return self.fitter.of_strata(self.expected)
        return self.by_scores.template()

    def draw(self, batches: Batches, methods: Collection[str]) -> Iterator[Fit]:
        expected, df = self.expected.mean_squares, self.expected.df
        fitter = replace(self.fitter, methods=methods)
        for rng, count in batches:
            mean_squares = expected * rng.chisquare(df, (count, len(df))) / df
            if (k := self.held_fixed) is not None:
                own = self.expected.expectation[k, k] * self.expected.components[k]
                rest = expected[k] - own
                draws = rng.noncentral_chisquare(df[k], df[k] * max(own, 0) / rest, count)
                mean_squares[:, k] = rest * draws / df[k]
            yield fitter.converged(self.expected.with_mean_squares(mean_squares))[1]


Sampler = MeanSquareSampler | ScoreSampler


@dataclass(frozen=True, eq=False)
class Scenario:
    sampler: Sampler
    components: Floats
    ratio: Ratio
    k: float

    @property
    def true_icc(self) -> float:
        return float(spearman_brown(clipped(self.ratio.of(self.components)), self.k))

    @property
    def normal(self) -> bool:
        if isinstance(self.sampler, MeanSquareSampler):
            return True
        population = self.sampler.population
        return isinstance(population, ModelScores) and set(population.draws) == {normal}


def design_sampler(
    design: Design,
    components: Floats,
    missing_rate: float,
    information: Information,
    units: int = 0,
    draws: tuple[Draw, ...] | None = None,
) -> Sampler:
    draws = draws or draws_of(design.names, "normal")
    fitter = Fitter(design.names, design.one_way, information, units)
    by_scores = ScoreSampler(ModelScores(design, components, draws, missing_rate), fitter)
    layout = None if missing_rate or set(draws) != {normal} else balanced_layout(design)
    if layout is None:
        return by_scores
    df, expectation = layout
    return MeanSquareSampler(Strata(expectation @ components, df, expectation), fitter, by_scores)


def scenario_of(fit: Fit, ratio: Ratio, k: float, shape: Any = "normal") -> Scenario:
    """A fit's own design and gaps: at its components, or with its own units as the population."""
    variances = np.maximum(fit.components, 0)
    if not variances[-1]:
        raise IccError(
            "No error was observed, so every simulated study would be error-free too. "
            "Use simulate_coverage() with a residual variance you think plausible."
        )
    components = variances / variances.sum()
    information: Information = getattr(fit.evidence, "information", "observed")
    fitter = Fitter(fit.names, fit.groups is not None, information)
    named = shape if isinstance(shape, str) else None
    if fit.scores is None or fit.units is None:
        if named != "normal":
            raise IccError(
                "Mean squares do not show the shape of the scores. Use icc() on the ratings, or "
                "simulate_coverage() with the design and a shape."
            )
        expected = fit.strata.with_mean_squares(fit.strata.expectation @ components)
        return Scenario(MeanSquareSampler(expected, fitter, None), components, ratio, k)
    (design, scores), units = design_of(fit), units_index(fit)
    if named == OBSERVED:
        population = own_units(design, scores, units, variances)
        own = ScoreSampler(population, replace(fitter, units=units))
        return Scenario(own, population.components, ratio, k)
    sampler = design_sampler(
        design, components, 0.0, information, units, draws_of(fit.names, shape)
    )
    return Scenario(sampler, components, ratio, k)
