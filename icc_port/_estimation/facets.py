"""The ratios of a decision study, by the rules of generalizability theory.

A term's variance is divided by the counts of the facets that it involves, those that it is nested
in included. It is error if one of them is random; otherwise it is universe-score variance if it
involves the object of measurement, and is the same for every object if not.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.design import RESIDUAL
from .._data.formula import term_factors
from .._errors import IccError
from .._options import as_list, listing
from .strata import Ratio

Factors = frozenset[str]
Nesting = Mapping[str, Collection[str]]


def _with_outer(factors: Iterable[str], nesting: Nesting) -> Factors:
    """These factors, and all that they are nested in."""
    found = frozenset(factors)
    wider = found.union(*(nesting.get(factor, ()) for factor in found))
    return found if wider == found else _with_outer(wider, nesting)


@dataclass(frozen=True)
class Facets:
    terms: tuple[Factors, ...]  # The residual involves every factor, and `RESIDUAL` besides.
    objects: Factors
    groups: Factors  # Those that the objects are nested in.
    names: tuple[str, ...]  # Of the facets that have a count.
    fixed: Factors

    def _is_error(self, term: Factors) -> bool:
        """An object's group is part of its name. Only the group's own effects are a condition."""
        naming = self.objects | self.groups if term & self.objects else Factors()
        return bool(term - naming - self.fixed)

    def ratios(self, counts: Mapping[str, float]) -> tuple[Ratio, Ratio]:
        """Those of G, whose error is relative, and of Phi, whose error is absolute."""
        shares = np.array([1 / np.prod([counts.get(f, 1.0) for f in term]) for term in self.terms])
        of_object = np.array([bool(term & (self.objects | self.groups)) for term in self.terms])
        error = np.array([self._is_error(term) for term in self.terms])
        universe = shares * (of_object & ~error)
        return Ratio(universe, shares * (of_object & error)), Ratio(universe, shares * error)


def _objects(
    name: object, terms: Mapping[str, Factors], nesting: Nesting
) -> tuple[Factors, Factors]:
    """The objects' own factors, and those of the groups that hold them.

    `name` is a term, or a factor that is only within others, as person in school/person.
    """
    wanted = Factors()
    if isinstance(name, str):
        wanted = terms.get(name) or term_factors(name)
    holding = [term for term in terms.values() if wanted and wanted <= term]
    if not holding or Factors.intersection(*holding) not in holding:
        raise IccError(
            f"The object of measurement, {name!r}, is no random term. Use one of {listing(terms)}."
        )
    whole = Factors.intersection(*holding)
    own = whole.difference(*(term for term in terms.values() if term < whole)) or whole
    return own, _with_outer(whole, nesting) - own


def _check_among(role: str, names: Iterable[object], known: Sequence[str], hint: str = "") -> None:
    for name in names:
        if name not in known:
            use = f"Use {listing(known)}" if known else "This model has none"
            raise IccError(f"{role} names {name!r}, which is no facet. {use}.{hint}")


def _check_nested(nested: object, facets: Sequence[str], factors: Sequence[str]) -> Nesting:
    if not isinstance(nested, Mapping):
        raise IccError("nested must map a facet to what it is nested in, as in {'rater': 'task'}.")
    planned = {inner: as_list(outer) for inner, outer in nested.items()}
    _check_among("nested", planned, facets)
    for inner, outer in planned.items():
        _check_among(f"nested[{inner!r}]", outer, [name for name in factors if name != inner])
        if inner in _with_outer(outer, planned):
            raise IccError(f"nested puts {inner!r} inside itself. Nest the facets one way only.")
    return planned


def facets_of(
    terms: Mapping[str, Factors],
    observed: Nesting,
    fixed_columns: Sequence[str],
    objects: object,
    counted: Collection[str],
    fixed: Collection[str],
    nested: object,
) -> Facets:
    """`terms` are the random ones by name, and `observed` is the nesting that the data show."""
    own, groups = _objects(objects, terms, observed)
    random = list(dict.fromkeys(factor for term in terms.values() for factor in sorted(term)))
    named = [name for name in fixed_columns if name in (*counted, *fixed) and name not in random]
    facets = [factor for factor in (*random, *named) if factor not in own | groups]
    for name in (own | groups) & {*counted}:
        raise IccError(
            f"{name!r} is or holds the object of measurement, so its number does not change G or "
            "Phi. Give counts for the facets only."
        )
    hint = " Give a facet a random term; 'residual' counts repeats that have none."
    _check_among("counts", counted, [*facets, RESIDUAL], hint)
    _check_among("fixed", fixed, [*facets, *sorted(groups)])
    for name in facets:
        if name in fixed_columns and name not in fixed and {name} not in terms.values():
            raise IccError(
                f"{name!r} is a fixed effect in the formula, so the variance between its levels "
                f"is not estimated. Pass fixed=[{name!r}], or fit it as (1|{name})."
            )
    planned = _check_nested(nested, facets, [*sorted(own | groups), *facets])
    nesting = {f: {*observed.get(f, ()), *planned.get(f, ())} for f in (*random, *named)}
    for name in fixed:
        for outer in _with_outer([name], nesting).intersection(facets).difference(fixed):
            raise IccError(
                f"{name!r} is nested in {outer!r}, which is random, so its levels change with "
                f"each new {outer!r} and cannot be fixed. Fix both, or neither."
            )
    involved = [_with_outer(term, nesting) for term in terms.values()]
    residual = Factors({*own, *groups, *facets, RESIDUAL})
    return Facets((*involved, residual), own, groups, tuple(facets), Factors(fixed))
