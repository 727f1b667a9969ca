"""Whether two ICCs, or two coefficients for categories, differ."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._agreement.categories import correlations
from .._inference import advice, methods
from .._inference.difference import ComparedIcc, correlation_of, difference_limits, pvalue_of
from .._results.coefficient import Coefficient
from .._results.comparison import Comparison
from .._results.kappa import METHOD_TITLES, AgreementCoefficient
from .._results.row import Row
from .._util.arrays import Floats, Ints, Limits
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from .._util.messages import count_of, listing
from .._util.options import alpha_of

# A difference's limits at each α, and the fields of `Comparison` that say how they were made.
Difference = tuple[Callable[[float], Limits], dict[str, Any]]


def _labels(coefficient: Coefficient | AgreementCoefficient) -> list[Any]:
    """The labels of a coefficient's subjects."""
    if isinstance(coefficient, AgreementCoefficient):
        if (labels := coefficient._parts.ratings.subject_labels) is None:
            raise IccError(
                "A paired comparison needs each subject's ratings, which a cross-table does not "
                "give. Pass the ratings; or pass paired=False, which ignores the pairing."
            )
        return list(labels.tolist())
    fit = coefficient._source.fit
    if fit.units is None or fit.units.labels is None:
        raise IccError(
            "A paired comparison needs the ratings, which mean squares and components do not "
            "give. Use icc() or fit() on the data; or pass paired=False, which ignores the pairing."
        )
    return fit.units.plain_labels


def _places(labels: list[Any]) -> dict[Any, int]:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise IccError(
            f"Subjects cannot be matched, as some share a label: {listing(repeated, 5)}. Give each "
            "row a label of its own; or, if the rows are in the same order, pass arrays."
        )
    return {label: at for at, label in enumerate(labels)}


def _matching_order(first: list[Any], second: list[Any]) -> Ints:
    """For each of the first's subjects, its place among the second's."""
    in_first, in_second = _places(first), _places(second)
    alone = {
        "first": [label for label in in_first if label not in in_second],
        "second": [label for label in in_second if label not in in_first],
    }
    if any(alone.values()):
        found = "; ".join(
            f"only the {which} has {count_of(len(labels), 'subject')} ({listing(labels, 5)})"
            for which, labels in alone.items()
            if labels
        )
        raise IccError(
            f"The two are not of the same subjects: {found}. Label the subjects alike and "
            "keep those in both, or pass paired=False if they are separate samples."
        )
    return np.array([in_second[label] for label in in_first])


def _method_for_both(c1: Coefficient, c2: Coefficient, method: str | None) -> str:
    """The first recommended method that applies to both; by default, one for raters in general."""
    if method is not None and methods.canonical_name(method) != methods.RECOMMENDED:
        return method
    advised = sorted((*c1._source.recommended, *c2._source.recommended), key=_for_raters_in_general)
    usable = [name for name in advised if name in c1.methods and name in c2.methods]
    return next(name for name in usable if method is not None or _for_raters_in_general(name))


def _for_raters_in_general(method: str) -> bool:
    return methods.METHODS[method].raters == "random"


def _scope(c1: Coefficient, c2: Coefficient, method: str) -> str:
    """A sentence on whom limits for agreement speak for, and on any better choice of method."""
    scopes = dict.fromkeys(
        filter(None, (Row(c.name, c.k, c._source, 0.95, method).scope for c in (c1, c2)))
    )
    if not scopes:
        return ""
    advised = _method_for_both(c1, c2, methods.RECOMMENDED)
    advice = f' With so few raters, use method="{advised}" to compare these ones.'
    few = _for_raters_in_general(method) and not _for_raters_in_general(advised)
    return f"It is for {' and '.join(scopes)}.{advice if few else ''}"


def _compared(coefficient: Coefficient, method: str) -> ComparedIcc:
    fit, ratio = coefficient._source.fit, coefficient._source.ratio
    return ComparedIcc(fit, ratio, coefficient.k, advice.resolve_method(method, fit.kind, ratio))


def _icc_difference(
    c1: Coefficient, c2: Coefficient, method: str | None, *, paired: bool
) -> Difference:
    method = _method_for_both(c1, c2, method)
    first, second = _compared(c1, method), _compared(c2, method)
    correlation = None
    if paired:
        correlation = correlation_of(first, second, _matching_order(_labels(c1), _labels(c2)))
    return partial(difference_limits, first, second, correlation=correlation), {
        "correlation": 0.0 if correlation is None else float(correlation),
        "method": first.method,
        "scope": _scope(c1, c2, first.method),
    }


def _kappa_difference(
    c1: AgreementCoefficient, c2: AgreementCoefficient, method: str | None, *, paired: bool
) -> Difference:
    """The limits of the difference, from each coefficient's own (Zou & Donner 2008)."""
    if math.isnan(difference := c1.estimate - c2.estimate):
        raise IccError('A kappa is undefined, as only one category was used. Compare "gwet".')
    rows = [c._row(0.95, method) for c in (c1, c2)]
    chosen, correlation, shrunk = rows[0].method, 0.0, 0.0
    if paired:
        order = _matching_order(_labels(c1), _labels(c2))
        correlation, shrunk = correlations(c1._parts, c2._parts, order)

    def margins(alpha: float, name: str) -> Floats:
        """From each estimate to the limit that lowers the difference, and to the other."""
        (low1, high1), (low2, high2) = c1._limits(alpha, name), c2._limits(alpha, name)
        first, second = c1.estimate, c2.estimate
        return np.abs([[low1 - first, high1 - first], [high2 - second, low2 - second]])

    def limits(alpha: float) -> Limits:
        a, b = whole = margins(alpha, chosen)
        # Only the part of each margin that is due to subjects is shared.
        of_subjects = margins(alpha, "robust_fixed") if chosen == "robust" else whole
        shared = (correlation if chosen == "wald" else shrunk) * of_subjects.prod(axis=0)
        below, above = np.sqrt(np.maximum(a**2 + b**2 - 2 * shared, 0))
        return difference - below, difference + above

    scope = f"It is for {' and '.join(dict.fromkeys(row.scope for row in rows))}."
    if len({(c.name, c._parts.metric.name, c._parts.metric.size) for c in (c1, c2)}) > 1:
        one, other = (f"{c._title} on {c._parts.metric.size:,} categories" for c in (c1, c2))
        scope += f" The two are not on one scale, as they are {one} and {other}."
    return limits, {
        "correlation": correlation,
        "method": chosen,
        "scope": scope,
        "_limits_from": f"each coefficient's {METHOD_TITLES[chosen]}",
    }


@with_shared_text
def compare(
    c1: Coefficient | AgreementCoefficient,
    c2: Coefficient | AgreementCoefficient,
    *,
    paired: bool,
    confidence_level: float = 0.95,
    method: str | None = None,
) -> Comparison:
    """The difference of two ICCs or two kappas, with a confidence interval and a p-value.

    Parameters
    ----------
    c1, c2 : Coefficient or AgreementCoefficient
        Such as ``icc(before)["ICC(A,1)"]`` and ``icc(after)["ICC(A,1)"]``, or two coefficients
        from `agreement`.
    paired : bool
        Whether both are of the same subjects, who are then matched by label. Rows of a table
        without labels are matched by position. The raters may be the same or not.
    $confidence_level
    method : str, optional
        The method of each ICC's own limits. By default ``"robust"``; where one has no ratings,
        ``"mls"``, or ``"beta"`` after `from_components`. Those assume normal scores. For
        agreement the default speaks for raters in general. With few raters pass ``"robust_fixed"``,
        which compares these raters; ``"recommended"`` is that if both are of agreement and either
        has fewer than five. For coefficients from `agreement` the default is ``"robust_fixed"``.

    Returns
    -------
    Comparison
        `c1` less `c2`: `estimate`, `low`, `high` and `pvalue`.

    Raises
    ------
    IccError
        If `paired`, and a subject is in only one study, a label is repeated, or there are no
        ratings.

    Notes
    -----
    The limits combine each ICC's own, with this library's own correlation for the same subjects;
    see docs/methods/robust.md. For raters in general each ICC of few raters has a wide interval,
    so the two can seldom be told apart. In R, for separate subjects: ``compicc::indep_ci``.

    References
    ----------
    Ramasundarahettige, C. F., Donner, A. and Zou, G. Y. (2009). Confidence interval construction
    for a difference between two dependent intraclass correlation coefficients. *Statistics in
    Medicine* 28, 1041–1053.

    Examples
    --------
    >>> import icc_port, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(60, 1))
    >>> old, new = (truth + error * rng.normal(size=(60, 3)) for error in (1.0, 0.4))
    >>> found = icc_port.compare(icc_port.icc(new)["ICC3"], icc_port.icc(old)["ICC3"], paired=True)
    >>> found.low > 0 and found.pvalue < 0.01
    True
    """
    for each in (c1, c2):
        if not isinstance(each, Coefficient | AgreementCoefficient):
            raise IccError(
                f"compare takes two coefficients, not a {type(each).__name__}. Choose one from "
                'each result, as in icc(data)["ICC(A,1)"] or model.icc("subject").'
            )
    if not isinstance(paired, bool | np.bool_):
        raise IccError(f"paired is True for the same subjects and False if not, not {paired!r}.")
    alpha = alpha_of(confidence_level)
    if isinstance(c1, Coefficient) and isinstance(c2, Coefficient):
        for each in (c1, c2):
            each._source.fit.require_quantities("compare()", "Report each ICC with its interval.")
        limits, fields = _icc_difference(c1, c2, method, paired=paired)
    elif isinstance(c1, AgreementCoefficient) and isinstance(c2, AgreementCoefficient):
        limits, fields = _kappa_difference(c1, c2, method, paired=paired)
    else:
        raise IccError("compare takes two ICCs or two results of agreement(), not one of each.")
    low, high = limits(alpha)
    return Comparison(
        estimate=c1.estimate - c2.estimate,
        low=float(low),
        high=float(high),
        pvalue=pvalue_of(limits, alpha),
        first=c1.estimate,
        second=c2.estimate,
        paired=bool(paired),
        confidence_level=confidence_level,
        **fields,
    )
