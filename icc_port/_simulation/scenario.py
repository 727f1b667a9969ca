"""A design with true components, and batches of studies drawn from it and fitted."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from .._data.design import Design
from .._errors import IccError
from .._estimation.anova import Groups, equal_groups, summarise_groups
from .._estimation.diagnosis import balanced_layout
from .._estimation.evidence import BalancedEvidence, Information, StoredEvidence
from .._estimation.fit import Fit, fit_evidence, gather_evidence
from .._estimation.strata import Ratio, Strata, clipped, spearman_brown
from .._types import Floats

_ON_REML_COMPONENTS = {"reml_f", "beta"}
# On unbalanced data these apply to one-way designs alone, and read only the groups' means.
_ON_GROUPS = {"exact", "searle", "gwet", "fisher", "smith"}


@dataclass(frozen=True, eq=False)
class BalancedSampler:
    """Draws the mean squares themselves, and fits a whole batch at once."""

    names: tuple[str, ...]
    expected: Strata
    one_way: bool
    information: Information
    held_fixed: int | None = None
    batch_size = 5_000

    def template(self) -> Fit:
        """A fit of this design's kind, to ask which methods apply."""
        return self._fit(self.expected)

    def _fit(self, strata: Strata) -> Fit:
        evidence = BalancedEvidence(strata, self.information, quiet=True)
        groups = equal_groups(strata) if self.one_way else None
        return Fit(self.names, "anova", strata.components, evidence, groups)

    def draw(self, rng: np.random.Generator, count: int, methods: Collection[str]) -> Fit | None:
        expected, df = self.expected.mean_squares, self.expected.df
        mean_squares = expected * rng.chisquare(df, (count, len(df))) / df
        if (k := self.held_fixed) is not None:
            own = self.expected.expectation[k, k] * self.expected.components[k]
            rest = expected[k] - own
            draws = rng.noncentral_chisquare(df[k], df[k] * max(own, 0) / rest, count)
            mean_squares[:, k] = rest * draws / df[k]
        fit = self._fit(self.expected.with_mean_squares(mean_squares))
        if not _ON_REML_COMPONENTS.isdisjoint(methods) and isinstance(
            fit.evidence, BalancedEvidence
        ):
            converged = fit.evidence.converged
            if not converged.all():
                kept = self.expected.with_mean_squares(mean_squares[converged])
                return self._fit(kept) if converged.any() else None
        return fit


def _padded(rows: list[Floats]) -> Floats:
    table = np.zeros((len(rows), max(len(row) for row in rows)))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def _stacked_groups(each: list[Groups]) -> Groups:
    return Groups(
        _padded([g.sizes for g in each]),
        np.array([g.between for g in each]),
        np.array([g.within for g in each]),
        _padded([g.means for g in each]),
    )


@dataclass(frozen=True, eq=False)
class _Summary:
    """What is kept of a fit: its working arrays would fill memory over a batch."""

    components: Floats
    relative_covariance: Floats
    strata: Strata
    groups: Groups | None


def _stacked(names: tuple[str, ...], fits: list[_Summary]) -> Fit:
    strata = Strata(
        np.array([fit.strata.mean_squares for fit in fits]),
        np.array([fit.strata.df for fit in fits]),
        np.array([fit.strata.expectation for fit in fits]),
    )
    components = np.array([fit.components for fit in fits])
    covariances = np.array([fit.relative_covariance for fit in fits])
    each = [fit.groups for fit in fits if fit.groups is not None]
    groups = _stacked_groups(each) if each else None
    return Fit(names, "reml", components, StoredEvidence(components, covariances, strata), groups)


@dataclass(frozen=True, eq=False)
class UnbalancedSampler:
    """Draws scores, deletes some completely at random, and fits each study in turn."""

    design: Design
    components: Floats
    missing_rate: float
    information: Information
    batch_size = 100

    def template(self) -> Fit:
        """A fit of this design's kind, to ask which methods apply."""
        size = len(self.components)
        strata = Strata(self.components, np.ones(size), np.eye(size))
        evidence = StoredEvidence(self.components, np.eye(size), strata)
        groups = equal_groups(strata) if self.design.one_way else None
        return Fit(self.design.names, "reml", self.components, evidence, groups)

    def _studies(self, rng: np.random.Generator, count: int) -> Iterator[tuple[Design, Floats]]:
        """Designs and their scores, less those left with too few ratings for any model."""
        design, deviations = self.design, np.sqrt(self.components)
        for _ in range(count):
            scores = deviations[-1] * rng.standard_normal(design.size)
            for term, deviation in zip(design.terms, deviations, strict=False):
                scores += deviation * rng.standard_normal(term.levels)[term.codes]
            if not self.missing_rate:
                yield design, scores
            elif (keep := rng.random(design.size) >= self.missing_rate).sum() >= 3:
                yield design.rows(keep), scores[keep]

    def _by_anova(self, studies: Iterator[tuple[Design, Floats]]) -> Fit | None:
        each = [
            summarise_groups(design.terms[0].codes, scores)
            for design, scores in studies
            if 1 < design.terms[0].levels < design.size
        ]
        if not each:
            return None
        groups = _stacked_groups(each)
        components = groups.textbook_strata.components
        evidence = StoredEvidence(components, np.full((len(each), 2, 2), np.nan))
        return Fit(self.design.names, "anova", components, evidence, groups)

    def _by_reml(self, design: Design, scores: Floats) -> _Summary | None:
        try:
            evidence = gather_evidence(design, scores, self.information, quiet=True)
            if not evidence.record.converged:
                return None
            fit = fit_evidence(design, scores, evidence)
            return _Summary(fit.components, evidence.relative_covariance, fit.strata, fit.groups)
        except (IccError, np.linalg.LinAlgError):
            return None

    def draw(self, rng: np.random.Generator, count: int, methods: Collection[str]) -> Fit | None:
        """The studies that could be fitted. The caller counts the rest as failed."""
        studies = self._studies(rng, count)
        if _ON_GROUPS.issuperset(methods):
            return self._by_anova(studies)
        fits = [fit for study in studies if (fit := self._by_reml(*study)) is not None]
        return _stacked(self.design.names, fits) if fits else None


Sampler = BalancedSampler | UnbalancedSampler


@dataclass(frozen=True, eq=False)
class Scenario:
    sampler: Sampler
    components: Floats
    ratio: Ratio
    k: float

    @property
    def true_icc(self) -> float:
        return float(spearman_brown(clipped(self.ratio.of(self.components)), self.k))


def design_sampler(
    design: Design, components: Floats, missing_rate: float, information: Information
) -> Sampler:
    layout = None if missing_rate else balanced_layout(design)
    if layout is None:
        return UnbalancedSampler(design, components, missing_rate, information)
    df, expectation = layout
    expected = Strata(expectation @ components, df, expectation)
    return BalancedSampler(design.names, expected, design.one_way, information)


def scenario_of(fit: Fit, ratio: Ratio, k: float) -> Scenario:
    """A fit's own design, with its pattern of missing ratings, at its components."""
    components = np.maximum(fit.components, 0)
    if not components[-1]:
        raise IccError(
            "No error was observed, so every simulated study would be error-free too. "
            "Use simulate_coverage() with a residual variance you think plausible."
        )
    components /= components.sum()
    information: Information = getattr(fit.evidence, "information", "observed")
    sampler: Sampler
    if fit.design is None or fit.evidence.balanced:
        expected = fit.strata.with_mean_squares(fit.strata.expectation @ components)
        sampler = BalancedSampler(fit.names, expected, fit.groups is not None, information)
    else:
        sampler = UnbalancedSampler(fit.design, components, 0.0, information)
    return Scenario(sampler, components, ratio, k)
