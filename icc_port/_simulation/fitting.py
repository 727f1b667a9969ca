"""Fit many simulated studies, as few fits with a leading axis. Failed studies are left out."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._data.design import Design
from .._errors import IccError
from .._estimation.anova import Groups, equal_groups, summarise_groups
from .._estimation.diagnosis import swept_strata
from .._estimation.evidence import BalancedEvidence, Information, StoredEvidence
from .._estimation.fit import Fit, fit_evidence, gather_evidence, with_units
from .._estimation.stacked.fit import fit_stack
from .._estimation.strata import Strata
from .._intervals.table import METHODS
from .._types import Flags, Floats
from .populations import Studies
from .tables import Layout

_ON_REML_COMPONENTS = {"reml_f", "beta"}
# On unbalanced data these apply to one-way designs alone, and read only the groups' means.
ON_GROUPS = {"exact", "searle", "gwet", "fisher", "smith"}


def _padded(arrays: list[Floats]) -> Floats:
    """Stacked, with zeros to make the last axes equally long."""
    longest = max(array.shape[-1] for array in arrays)
    stack = np.zeros((len(arrays), *arrays[0].shape[:-1], longest))
    for target, array in zip(stack, arrays, strict=True):
        target[..., : array.shape[-1]] = array
    return stack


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


def _present(studies: Iterable[tuple[Design, Floats]]) -> Studies:
    """Without their missing ratings, and without those left too small for any model."""
    for design, scores in studies:
        if (keep := ~np.isnan(scores)).all():
            yield design, scores
        elif keep.sum() >= 3:
            yield design.rows(keep), scores[keep]


@dataclass(frozen=True)
class Fitter:
    """Fits studies as far as `methods` need. `units` is the term of the independent units."""

    names: tuple[str, ...]
    one_way: bool
    information: Information
    units: int = 0
    methods: Collection[str] = ()

    def of_strata(self, strata: Strata) -> Fit:
        evidence = BalancedEvidence(strata, self.information, quiet=True)
        groups = equal_groups(strata) if self.one_way else None
        return Fit(self.names, "anova", strata.components, evidence, groups)

    def converged(self, strata: Strata) -> tuple[Flags, Fit]:
        """The balanced studies on which no method's REML fails, and their fit."""
        fit, kept = self.of_strata(strata), np.ones(len(strata.mean_squares), dtype=bool)
        if not _ON_REML_COMPONENTS.isdisjoint(self.methods):
            kept = fit.evidence.converged if isinstance(fit.evidence, BalancedEvidence) else kept
        if not kept.all():
            fit = self.of_strata(strata.with_mean_squares(strata.mean_squares[kept]))
        return kept, fit

    def balanced(self, design: Design, layout: tuple[Floats, Floats], scores: Floats) -> Fit:
        strata = swept_strata(design, layout, design.fixed.remove_from(scores.T).T)
        varied = np.ptp(scores, axis=-1) > 0
        kept, fit = self.converged(strata.with_mean_squares(strata.mean_squares[varied]))
        fit = replace(fit, design=design, scores=scores[varied][kept])
        return with_units(fit, design.terms[self.units])

    def tables(self, design: Design, layout: Layout, scores: Floats) -> Iterator[Fit]:
        tables = layout.tables(scores)
        settled, fit = fit_stack(tables, one_way=self.one_way, information=self.information)
        if fit is not None:
            yield fit
        yield from self.in_turn((design, own) for own in scores[~settled])

    def by_groups(self, studies: Iterable[tuple[Design, Floats]]) -> Iterator[Fit]:
        each = [
            summarise_groups(design.terms[0].codes, scores)
            for design, scores in _present(studies)
            if 1 < design.terms[0].levels < design.size and np.ptp(scores)
        ]
        if each:
            groups = _stacked_groups(each)
            components = groups.textbook_strata.components
            evidence = StoredEvidence(components, np.full((len(each), 2, 2), np.nan))
            yield Fit(self.names, "anova", components, evidence, groups)

    def _alone(self, design: Design, scores: Floats) -> Fit | _Summary | None:
        """The whole fit if the methods need its ratings, and None if it fails."""
        try:
            evidence = gather_evidence(design, scores, self.information, quiet=True)
            if not evidence.record.converged:
                return None
            fit = fit_evidence(design, scores, evidence)
            summary = _Summary(fit.components, evidence.relative_covariance, fit.strata, fit.groups)
        except (IccError, np.linalg.LinAlgError):
            return None
        whole = any(METHODS[m].robust or METHODS[m].raters == "fixed" for m in self.methods)
        return with_units(fit, design.terms[self.units]) if whole else summary

    def _stacked(self, fits: list[_Summary]) -> Fit:
        strata = Strata(
            np.array([fit.strata.mean_squares for fit in fits]),
            np.array([fit.strata.df for fit in fits]),
            np.array([fit.strata.expectation for fit in fits]),
        )
        components = np.array([fit.components for fit in fits])
        covariances = np.array([fit.relative_covariance for fit in fits])
        evidence = StoredEvidence(components, covariances, strata)
        each = [fit.groups for fit in fits if fit.groups is not None]
        return Fit(
            self.names, "reml", components, evidence, _stacked_groups(each) if each else None
        )

    def in_turn(self, studies: Iterable[tuple[Design, Floats]]) -> Iterator[Fit]:
        summaries = []
        for design, scores in _present(studies):
            found = self._alone(design, scores)
            if isinstance(found, Fit):
                yield found
            elif found is not None:
                summaries.append(found)
        if summaries:
            yield self._stacked(summaries)
