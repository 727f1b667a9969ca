"""The ratios of components that users ask for: the named forms, and any sum over any sum."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.design import RESIDUAL, Design
from .._data.formula import term_factors
from .._errors import IccError
from .._options import as_list, check_number, listing
from .._types import Floats
from .strata import Ratio


@dataclass(frozen=True, eq=False)
class Form:
    name: str
    kind: str
    averaged: bool
    other_name: str = ""  # In the other notation: Shrout and Fleiss's, or McGraw and Wong's.

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        """Forms are compared by identity, so a pickle must give back the same object."""
        return find_form, (self.name,)


FORMS = {
    form.name: form
    for form in (
        Form("ICC(1,1)", "one-way", False, "ICC(1)"),
        Form("ICC(A,1)", "agreement", False, "ICC(2,1)"),
        Form("ICC(C,1)", "consistency", False, "ICC(3,1)"),
        Form("ICC(1,k)", "one-way", True, "ICC(k)"),
        Form("ICC(A,k)", "agreement", True, "ICC(2,k)"),
        Form("ICC(C,k)", "consistency", True, "ICC(3,k)"),
        Form("intra-rater", "intra-rater", False),
    )
}
# Found by name, and shown where they matter, but never among a study's keys.
DIFFERENT_RATERS = Form("ICC(Q,k)", "different raters", True)
FIXED_INTRA = Form("intra-rater, fixed", "raters fixed", False)
GWET_FORMS = {
    name: Form(name, kind, size == "k")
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
    """On `count` components: subject, then rater and interaction if any, then residual."""
    signal, noise = np.zeros(count), np.ones(count)
    signal[: count - 1 if kind in ("intra-rater", FIXED_INTRA.kind) else 1] = 1
    noise -= signal
    if kind in ("consistency", FIXED_INTRA.kind):
        signal[1] = noise[1] = 0
    return Ratio(signal, noise, 1 if kind == "agreement" else None)


def _chosen(names: Sequence[str], terms: str | Iterable[str], role: str) -> Floats:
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
    """A mean over k levels divides each term with that factor by k, and the residual by all."""
    known = sorted({factor for term in factors for factor in term})
    if not isinstance(average_over, Mapping):
        raise IccError(f"average_over must map factors to counts, as in {{{known[-1]!r}: 3}}.")
    divisors = np.ones(len(factors))
    for factor, count in average_over.items():
        if factor not in known:
            raise IccError(
                f"average_over names {factor!r}, which is in no term. Use {listing(known)}."
            )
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
    if subjects[0] in mains and sorted(depth) in ([1, 1], [1, 1, 3]):
        return int(sum(mains) - subjects[0])
    return None


def custom_ratio(
    names: Sequence[str],
    design: Design | None,
    numerator: str | Iterable[str],
    denominator: str | Iterable[str] | None = None,
    average_over: Mapping[str, float] | None = None,
) -> tuple[Ratio, float]:
    """The ratio, and k where it is the plain ratio for the mean of k ratings."""
    signal = _chosen(names, numerator, "numerator")
    total = (
        np.ones(len(names)) if denominator is None else _chosen(names, denominator, "denominator")
    )
    noise = total - signal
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
