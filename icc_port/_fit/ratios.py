"""The ratios of variance components: named forms, custom sums and decision studies."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.design import RESIDUAL, Design
from .._data.ratings import Ratings
from .._formula.syntax import term_factors
from .._util.arrays import Floats
from .._util.errors import IccError
from .._util.messages import listing, wording
from .._util.options import as_list, check_number
from .strata import Ratio

Factors = frozenset[str]
Nesting = Mapping[str, Collection[str]]  # For each factor, those that it is nested in.


@dataclass(frozen=True, eq=False)
class Form:
    """A named ICC, such as ICC(A,1)."""

    name: str
    kind: str  # Which ratio it is, such as "agreement"; see `form_ratio`.
    averaged: bool  # Whether it is for the mean of k ratings.
    other_name: str = ""  # In the other notation: Shrout and Fleiss's, or McGraw and Wong's.
    model: str = ""  # The "A" of ICC(A,1). The intra-rater forms have none.

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        """Forms are compared by identity, so a pickle must give back the same object."""
        return find_form, (self.name,)


FORMS = {
    form.name: form
    for form in (
        Form("ICC(1,1)", "one-way", False, "ICC(1)", "1"),
        Form("ICC(A,1)", "agreement", False, "ICC(2,1)", "A"),
        Form("ICC(C,1)", "consistency", False, "ICC(3,1)", "C"),
        Form("ICC(1,k)", "one-way", True, "ICC(k)", "1"),
        Form("ICC(A,k)", "agreement", True, "ICC(2,k)", "A"),
        Form("ICC(C,k)", "consistency", True, "ICC(3,k)", "C"),
        Form("intra-rater", "intra-rater", False),
    )
}
# Found by name, and shown where they matter, but never among a study's keys.
DIFFERENT_RATERS = Form("ICC(Q,k)", "different raters", True, model="Q")
FIXED_INTRA = Form("intra-rater, fixed", "raters fixed", False)
GWET_FORMS = {
    name: Form(name, kind, size == "k", model=model)
    for model, kind in (("1A", "one-way"), ("1B", "intra-rater"))
    for size in "1k"
    for name in [f"ICC({model},{size})"]
}


def _bare(name: str) -> str:
    return re.sub(r"[\s(),_-]", "", name).lower()


_SPELLINGS = {
    _bare(spelling): form
    for form in (*FORMS.values(), *GWET_FORMS.values(), DIFFERENT_RATERS, FIXED_INTRA)
    for spelling in (form.name, form.other_name, form.other_name.replace(",1", ""))
    if spelling
}


def find_form(name: Any) -> Form | None:
    """A form under any of its names, in any letter case."""
    return _SPELLINGS.get(_bare(name)) if isinstance(name, str) else None


def classic_form(name: Any) -> Form:
    """One of the six forms of a table without replicates."""
    six = list(FORMS.values())[:6]
    form = find_form(name)
    if form is None or form not in six:
        raise IccError(f"Form {name!r} is not one of the six. Use {listing(f.name for f in six)}.")
    return form


def form_ratio(kind: str, count: int) -> Ratio:
    """A form's ratio on `count` components: subject, any rater and interaction, and residual."""
    signal, noise = np.zeros(count), np.ones(count)
    signal[: count - 1 if kind in ("intra-rater", FIXED_INTRA.kind) else 1] = 1
    noise -= signal
    if kind in ("consistency", FIXED_INTRA.kind):
        signal[1] = noise[1] = 0
    return Ratio(signal, noise, 1 if kind == "agreement" else None)


def _chosen(names: Sequence[str], terms: str | Iterable[str], role: str) -> Floats:
    """A weight for each component: 1 if it is among `terms`, and else 0."""
    wanted = as_list(terms)
    if not wanted:
        raise IccError(f"The {role} is empty. Name some of {listing(names)}.")
    factors = [term_factors(name) for name in names]
    chosen = np.zeros(len(names))
    for term in wanted:
        if term in names:
            chosen[names.index(term)] = 1
        elif isinstance(term, str) and term_factors(term) in factors:
            chosen[factors.index(term_factors(term))] = 1
        else:
            raise IccError(f"The {role} names {term!r}, which is no term. Use {listing(names)}.")
    return chosen


def _divisors(factors: Sequence[frozenset[str]], average_over: Mapping[str, float]) -> Floats:
    """What averaging divides each term by: its factors' counts, and all for the residual."""
    known = sorted({factor for term in factors for factor in term})
    if not isinstance(average_over, Mapping):
        raise IccError(f"average_over must map factors to counts, as in {{{known[-1]!r}: 3}}.")
    divisors = np.ones(len(factors))
    for factor, count in average_over.items():
        if factor not in known:
            name = wording(python="average_over", command="--average-over")
            raise IccError(f"{name} names {factor!r}, which is in no term. Use {listing(known)}.")
        affected = [factor in term or [*map(str.lower, term)] == [RESIDUAL] for term in factors]
        divisors[affected] *= check_number(f"average_over[{factor!r}]", count, 1, ends="[)")
    return divisors


def rater_of(design: Design | None, ratio: Ratio) -> int | None:
    """The raters' term, if this is agreement between two crossed terms, with or without cells."""
    subjects = np.flatnonzero(ratio.signal).tolist()
    if design is None or len(subjects) != 1 or not (ratio.signal + ratio.noise == 1).all():
        return None
    depth = design.nesting.sum(axis=1)[:-1]
    mains = np.flatnonzero(depth == 1).tolist()
    two_crossed = sorted(depth) in ([1, 1], [1, 1, 3])  # Cells lie in both terms and themselves.
    return int(sum(mains) - subjects[0]) if two_crossed and subjects[0] in mains else None


def custom_ratio(
    names: Sequence[str],
    design: Design | None,
    numerator: str | Iterable[str],
    denominator: str | Iterable[str] | None = None,
    average_over: Mapping[str, float] | None = None,
) -> tuple[Ratio, float]:
    """The ratio of two sums of named terms, and k if it is the plain one for a mean of k."""
    signal = _chosen(names, numerator, "numerator")
    noise = (1 if denominator is None else _chosen(names, denominator, "denominator")) - signal
    if (noise < 0).any():
        outside = listing(name for name, weight in zip(names, noise, strict=True) if weight < 0)
        raise IccError(f"The denominator lacks {outside}, which is in the numerator. Add it.")
    if not noise.any():
        raise IccError(
            "The numerator is the whole denominator, so the ratio is 1. Leave terms out."
        )
    factors = [term_factors(name) for name in names]
    if design is not None:  # A column's own name may hold a colon.
        factors[:-1] = [frozenset(term.factors) for term in design.terms]
    divisors = _divisors(factors, {} if average_over is None else average_over)
    k = float(divisors[noise > 0].max())
    if not ((divisors[noise > 0] == k).all() and (divisors[signal > 0] == 1).all()):
        return Ratio(signal / divisors, noise / divisors), 1.0
    return Ratio(signal, noise, rater_of(design, Ratio(signal, noise))), k


def is_crossed(ratings: Ratings) -> bool:
    """Whether every rater, if any is named, scored every subject."""
    rater = ratings.rater
    return rater is None or ratings.cell.levels == ratings.subject.levels * rater.levels


def non_overlap(ratings: Ratings) -> float:
    """q, the share of the rater variance that stays in the differences of subjects' means.

    It is 0 for a complete table, and 1/k when no two subjects share a rater (Putka et al. 2008;
    ten Hove et al. 2024).
    """
    if ratings.rater is None or is_crossed(ratings):
        return 0.0
    subjects, raters = (ratings.cell.level_of(term) for term in (ratings.subject, ratings.rater))
    weights = 1 / np.bincount(subjects)
    loads, n = np.bincount(raters, weights[subjects]), len(weights)
    return float((weights.sum() - loads @ loads / n) / (n - 1))


def different_raters_ratio(count: int, q: float, k: float) -> Ratio:
    """The ratio that Spearman-Brown at k turns into subject / (subject + q rater + error / k)."""
    consistency = form_ratio("consistency", count)
    return Ratio(consistency.signal, consistency.noise + q * k * np.eye(count)[1])


def _with_outer(factors: Iterable[str], nesting: Nesting) -> Factors:
    """These factors, and all that they are nested in."""
    found = frozenset(factors)
    wider = found.union(*(nesting.get(factor, ()) for factor in found))
    return found if wider == found else _with_outer(wider, nesting)


@dataclass(frozen=True)
class Facets:
    """The design of a decision study, in the terms of generalizability theory.

    A term's variance is divided by the counts of its facets, those that it is nested in included.
    It is error if one is random; else it is universe-score variance if it involves the object.
    """

    terms: tuple[Factors, ...]  # The residual involves every factor, and `RESIDUAL` besides.
    objects: Factors  # Those of the object of measurement.
    groups: Factors  # Those that the objects are nested in.
    names: tuple[str, ...]  # Of the facets that have a count.
    fixed: Factors  # The facets whose levels are not a sample.

    def _is_error(self, term: Factors) -> bool:
        """Whether the term has a random facet. Beside an object, its group only names it."""
        naming = self.objects | self.groups if term & self.objects else Factors()
        return bool(term - naming - self.fixed)

    def ratios(self, counts: Mapping[str, float]) -> tuple[Ratio, Ratio]:
        """The ratios of G, whose error is relative, and of Phi, whose error is absolute."""
        shares = np.array([1 / np.prod([counts.get(f, 1.0) for f in term]) for term in self.terms])
        of_object = np.array([bool(term & (self.objects | self.groups)) for term in self.terms])
        error = np.array([self._is_error(term) for term in self.terms])
        universe = shares * (of_object & ~error)
        return Ratio(universe, shares * (of_object & error)), Ratio(universe, shares * error)


def _objects(name: object, terms: Mapping[str, Factors], nesting: Nesting) -> tuple[Factors, ...]:
    """The objects' own factors, and those of the groups that contain them.

    `name` is a term, or a factor that is only within others, as person in school/person.
    """
    wanted = Factors()
    if isinstance(name, str):
        wanted = terms.get(name) or term_factors(name)
    containing = [term for term in terms.values() if wanted and wanted <= term]
    if not containing or Factors.intersection(*containing) not in containing:
        raise IccError(
            f"The object of measurement, {name!r}, is no random term. Use one of {listing(terms)}."
        )
    whole = Factors.intersection(*containing)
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
    """A decision study's checked facets, from the random terms and the `observed` nesting."""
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
