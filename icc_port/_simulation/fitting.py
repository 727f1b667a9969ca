"""Fit many simulated studies, as few fits with a leading axis. Failed studies are left out."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.design import Design
from .._errors import IccError
from .._estimation.anova import Groups, equal_groups, summarise_groups
from .._estimation.diagnosis import swept_strata
from .._estimation.evidence import BalancedEvidence, Information, StoredEvidence
from .._estimation.fit import Fit, fit_evidence, gather_evidence
from .._estimation.stacked.fit import fit_stack
from .._estimation.strata import Strata
from .._estimation.units import LeftOut, Units, left_out_of_design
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


def _stacked_left_out(strata: Strata, each: list[LeftOut]) -> LeftOut:
    changes, effects = _padded([e.changes for e in each]), _padded([e.effects for e in each])
    present = _padded([np.ones(len(e.effects)) for e in each]) > 0
    return LeftOut(strata, each[0].free, changes, effects, present)


@dataclass(frozen=True, eq=False)
class _Summary:
    """What is kept of a fit: its working arrays would fill memory over a batch."""

    components: Floats
    relative_covariance: Floats
    strata: Strata
    groups: Groups | None
    left_out: LeftOut | None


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
        term, scores = design.terms[self.units], scores[varied][kept]
        leave_out = partial(left_out_of_design, design, scores, fit.evidence, term)
        return replace(fit, units=Units(leave_out))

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

    def _summary(self, design: Design, scores: Floats) -> _Summary | None:
        try:
            evidence = gather_evidence(design, scores, self.information, quiet=True)
            if not evidence.record.converged:
                return None
            fit, left_out = fit_evidence(design, scores, evidence), None
            if "robust" in self.methods:
                left_out = left_out_of_design(design, scores, evidence, design.terms[self.units])
            covariance = evidence.relative_covariance
            return _Summary(fit.components, covariance, fit.strata, fit.groups, left_out)
        except (IccError, np.linalg.LinAlgError):
            return None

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
        left_out = [fit.left_out for fit in fits if fit.left_out is not None]
        units = Units(partial(_stacked_left_out, strata, left_out)) if left_out else None
        groups = _stacked_groups(each) if each else None
        return Fit(self.names, "reml", components, evidence, groups, units=units)

    def in_turn(self, studies: Iterable[tuple[Design, Floats]]) -> Iterator[Fit]:
        # Gaps can nest one term in another, and so change which strata are free.
        alike: dict[bytes, list[_Summary]] = {}
        for design, scores in _present(studies):
            if (summary := self._summary(design, scores)) is not None:
                alike.setdefault(design.nesting.tobytes(), []).append(summary)
        return map(self._stacked, alike.values())
