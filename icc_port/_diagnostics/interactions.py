"""Interactions that a formula leaves out, and that the data show."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

from scipy import special

from .._data.design import Design, Term, crossing
from .._errors import IccError
from .._estimation.evidence import BalancedEvidence, UnbalancedEvidence
from .._estimation.fit import Fit, gather_evidence
from .._estimation.reml.partition import choose_partition
from .._intervals.boundary import MATERIAL, RARE

# Each interaction costs a fit, so none is tried that would take over about a second.
_MOST_RATINGS, _MOST_OPERATIONS = 500_000, 1e9


def _left_out(design: Design) -> Iterator[Term]:
    """The crossings of two terms that hold repeats, and are no term yet."""
    known = list(design.terms)
    for first, second in combinations(design.terms, 2):
        cell = crossing(first, second)
        same = (term.levels == cell.levels and cell.nested_in(term) for term in known)
        if cell.levels < design.size and not any(same):
            known.append(Term(tuple(dict.fromkeys(cell.factors)), cell.codes))
            yield known[-1]


def omitted_interactions(fit: Fit) -> list[tuple[Term, float]]:
    """Each with its share of the variance, by the likelihood ratio test of adding it alone."""
    design, scores, evidence = fit.design, fit.scores, fit.evidence
    if design is None or scores is None or design.size > _MOST_RATINGS:
        return []
    if not isinstance(evidence, BalancedEvidence | UnbalancedEvidence):
        return []
    found = []
    for term in _left_out(design):
        wider = Design((*design.terms, term), design.fixed)
        with suppress(IccError):  # It may be too large, or among the fixed effects already.
            if choose_partition(wider).operations > _MOST_OPERATIONS:
                continue
            added = gather_evidence(wider, scores, quiet=True)
            share = float(added.components[-2] / added.components.sum())
            # A variance of zero is on the boundary, which halves the chance.
            chance = special.chdtrc(1, evidence.criterion - added.criterion) / 2
            if share > MATERIAL and chance < RARE:
                found.append((term, share))
    return found
