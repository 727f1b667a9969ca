"""Planning a study: how many subjects, what a given number buys, and what clustering costs."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
from scipy import special

from .._fit.ratios import classic_form
from .._fit.strata import spearman_brown
from .._inference.distributions import mean_square_lower
from .._inference.methods import DEFAULT_PSI, METHODS
from .._results.coefficient import Coefficient
from .._results.source import Psi
from .._results.values import Measure
from .._simulation import planned_studies
from .._simulation.planned_studies import MAX_SUBJECTS, Plan, SimulatedPlan
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from .._util.options import (
    alpha_of,
    as_list,
    check_count,
    check_null,
    check_number,
    check_psi_range,
)

Sizes = float | Iterable[float]
# How far the mean width may pass the one asked for. Bonett's own example passes it by 3%.
_BONETT_SLACK = 1.04


@with_shared_text
def demonstration_probability(
    icc: float, raters: int, psi: float, threshold: float = 0.75, confidence_level: float = 0.95
) -> float:
    """The chance of showing that agreement exceeds `threshold`, with unlimited subjects.

    With few raters it is small however good they are, for any interval that keeps its coverage
    without assuming something about them. See section 3 and Table 3 of the paper.

    Parameters
    ----------
    icc : float
        The true ICC(A,1).
    raters : int
    psi : float
        The true rater variance over the error variance.
    threshold : float
        The value that the lower limit is to exceed.
    $confidence_level

    Returns
    -------
    float

    References
    ----------
    $rousson_2003

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.demonstration_probability(icc=0.9, raters=3, psi=1, threshold=0.75), 2)
    0.12
    """
    icc, threshold = check_number("icc", icc, 0, 1), check_number("threshold", threshold, 0, 1)
    df, alpha = check_count("raters", raters, 2) - 1, alpha_of(confidence_level)
    if check_number("psi", psi, 0, ends="[]") == 0:
        return alpha / 2 if icc == threshold else float(icc > threshold)
    room = icc / (1 - icc) * (1 + 1 / psi) * (1 / threshold - 1 / icc) + 1
    return float(special.chdtr(df, max(room, 0) * df * mean_square_lower(alpha / 2, df)))


def _single_rating_icc(icc: float, name: str, k: int) -> float:
    return float(spearman_brown(check_null(icc, name), 1 / k))


def _normal_plan(
    icc: float, raters: int, form: str, level: float, psi: float | None, psi_range: Psi
) -> Plan:
    chosen, d = classic_form(form), check_count("raters", raters, 2)
    k = d if chosen.averaged else 1
    if (chosen.kind == "agreement") != (psi is not None) or (psi is None and psi_range is not None):
        raise IccError(
            "psi, the expected rater over error variance, is needed for the agreement forms and "
            f"for no others; the form is {chosen.name}. Change form= or psi=."
        )
    assumed = (0.0, 0.0) if psi is None else None
    if psi_range is not None:
        assumed = check_psi_range(psi_range, "psi_range")
    expected_psi = 0.0 if psi is None else check_number("psi", psi, 0, ends="[)")
    if assumed and not assumed[0] <= expected_psi <= assumed[1]:
        raise IccError(f"psi={psi!r} is outside psi_range={psi_range!r}. Widen the range.")
    single = _single_rating_icc(icc, "icc", k)
    return Plan(chosen.kind, single, d, k, alpha_of(level), expected_psi, assumed)


def _plan(
    icc: float,
    raters: int,
    form: str,
    level: float,
    psi: float | None,
    psi_range: Psi,
    method: str | None,
    shape: Any,
) -> Plan | SimulatedPlan:
    """The planned study: from normal theory, or simulated if a method or a shape is given."""
    if method is None and shape is None:
        return _normal_plan(icc, raters, form, level, psi, psi_range)
    kind = classic_form(form).kind
    if method is None:
        for_agreement = "mls" if psi_range is None else "trained_raters"
        method = for_agreement if kind == "agreement" else "exact"
    name = planned_studies.planned_method(method, kind, check_count("raters", raters, 2))
    # By default psi is the value that needs most subjects (docs/methods/sample-size.md).
    if METHODS[name].raters == "trained":
        psi_range = DEFAULT_PSI if psi_range is None else check_psi_range(psi_range, "psi_range")
        cautious_psi = psi_range[0]
    elif psi_range is None:
        cautious_psi = DEFAULT_PSI[0] if name == "robust_fixed" else DEFAULT_PSI[1]
    else:
        raise IccError(
            f"psi_range has no effect on {name!r}. Pass "
            'method="robust_trained" or "trained_raters" for an agreement form, or leave it out.'
        )
    if psi is None and kind == "agreement":
        psi = cautious_psi
    plan = _normal_plan(icc, raters, form, level, psi, psi_range)
    return SimulatedPlan(plan, name, "normal" if shape is None else shape)


def _out_of_reach(
    planned: Plan | SimulatedPlan, goal: str, meets: Callable[[Plan, int], bool]
) -> IccError:
    """The error for a goal that no number of subjects meets, with its cause and remedy."""
    plan = planned.plan if isinstance(planned, SimulatedPlan) else planned
    fixed = isinstance(planned, SimulatedPlan) and METHODS[planned.method].raters == "fixed"
    if fixed or (plan.psi_range is not None and plan.psi_range[0] == plan.psi_range[1]):
        return IccError(f"It takes over {MAX_SUBJECTS:,} subjects to reach {goal}. Ask for less.")
    cause = "the range assumed for psi is too wide. Narrow psi_range"
    if plan.psi_range is None:
        cause = "more subjects say nothing more about the rater variance. Add raters"
        known = replace(plan, psi_range=(plan.psi, plan.psi))
        if isinstance(planned, SimulatedPlan):
            cause += (
                ', or plan for method="robust_fixed" (these raters only) or "robust_trained" '
                f"(other raters, within a psi_range). This plan took psi={plan.psi:g}"
            )
        elif subjects := planned_studies.fewest_subjects(lambda n: meets(known, n)):
            cause += f", or assume a psi_range (with psi known, {subjects:,} subjects would do)"
    return IccError(
        f"No number of subjects is enough with {plan.raters} raters to reach {goal}: {cause}."
    )


@with_shared_text
def sample_size(
    icc: float,
    raters: int,
    *,
    width: float | None = None,
    threshold: float | None = None,
    power: float = 0.8,
    form: str = "ICC(1,1)",
    confidence_level: float = 0.95,
    psi: float | None = None,
    psi_range: Psi = None,
    method: str | None = None,
    shape: Any = None,
) -> int:
    """The number of subjects for an interval of this `width`, or for `power` against `threshold`.

    Plan for the interval that you will report. The defaults plan the exact interval of ICC(1,1) on
    normal scores. If the same raters, devices or occasions score every subject, pass
    ``form="ICC(A,1)", method="recommended"``.

    Parameters
    ----------
    $icc_and_raters
    width : float
        Upper less lower limit. For ICC(1,1) and ICC(C,1) the number is Bonett's, with his
        addition for two raters and an ICC of 0.7 or more; it is raised if the mean width would
        still be over 4% too large. For the other forms, and with `method` or `shape`, `width` is
        the median width.
    threshold, power : float
        The lower limit is to exceed `threshold` with probability ``power``. That is a one-sided
        test at ``(1 - confidence_level) / 2``, so pass 0.90 for a 5% test.
    $plan $shape $confidence_level

    Returns
    -------
    int

    Raises
    ------
    IccError
        If no number of subjects is enough with that many raters.

    See Also
    --------
    icc_port.expected_width, icc_port.power, icc_port.demonstration_probability

    Notes
    -----
    With `method` or `shape` the plan rests on 1,000 simulated studies, the same in every call.
    Only the robust methods keep their coverage on skewed scores. Another method's plan gives the
    width that it will have, but that interval is too narrow; see `simulate_coverage`.
    In R, without the additions: ``ICC::Nest("hypothetical", w, ICC, k)``.

    References
    ----------
    Bonett, D. G. (2002). Sample size requirements for estimating intraclass correlations with
    desired precision. *Statistics in Medicine* 21, 1331–1335.

    Examples
    --------
    >>> from icc_port import sample_size
    >>> sample_size(icc=0.7, raters=3, width=0.2), sample_size(0.8, 2, width=0.2)
    (68, 55)
    >>> sample_size(0.8, 2, width=0.2, form="ICC(A,1)", method="recommended")
    87
    >>> sample_size(icc=0.9, raters=2, threshold=0.75, form="ICC(C,1)")
    34

    For raters in general no number of subjects meets this goal, so assume a range for ψ:

    >>> sample_size(0.9, 3, threshold=0.75, form="ICC(A,1)", psi=1, psi_range=(0, 1))
    22
    """
    if (width is None) == (threshold is None):
        raise IccError("Give either width= for precision, or threshold= for power, and not both.")
    plan = _plan(icc, raters, form, confidence_level, psi, psi_range, method, shape)
    least = 2.0

    if threshold is None:
        wanted = check_number("width", width, 0, 1)
        goal = f"a width of {wanted:g}"
        by_bonett = False
        if isinstance(plan, Plan) and plan.k == 1 and plan.kind != "agreement":
            by_bonett, least = True, plan.bonett_subjects(wanted)

        def meets(plan: Plan | SimulatedPlan, n: int) -> bool:
            if by_bonett:
                return plan.width(n) <= _BONETT_SLACK * wanted
            return plan.width(n, 0.5) <= wanted

    else:
        null = _single_rating_icc(threshold, "threshold", plan.k)
        goal = f"a power of {check_number('power', power, 0, 1):g} against {threshold:g}"
        if threshold >= icc:
            raise IccError(
                f"No number of subjects is enough to show that an ICC of {icc:g} exceeds "
                f"{threshold:g}. Lower the threshold."
            )

        def meets(plan: Plan | SimulatedPlan, n: int) -> bool:
            return plan.power(n, null) >= power

    enough = partial(meets, plan)
    if isinstance(plan, Plan):
        subjects = planned_studies.fewest_subjects(enough, least)
    else:
        subjects = planned_studies.fewest_simulated(enough)
    if subjects is None:
        raise _out_of_reach(plan, goal, meets)
    return subjects


def _checked_subjects(subjects: int) -> int:
    count = check_count("subjects", subjects, 2)
    if count > MAX_SUBJECTS:
        raise IccError(
            f"A plan takes at most {MAX_SUBJECTS:,} subjects, not {count:,}. Give fewer."
        )
    return count


@with_shared_text
def expected_width(
    icc: float,
    raters: int,
    subjects: int,
    *,
    quantile: float | None = None,
    form: str = "ICC(1,1)",
    confidence_level: float = 0.95,
    psi: float | None = None,
    psi_range: Psi = None,
    method: str | None = None,
    shape: Any = None,
) -> float:
    """The mean width of the interval in studies of this size.

    Parameters
    ----------
    $icc_and_raters
    subjects : int
    quantile : float, optional
        Give instead the width that this share of studies stay within: 0.5 for the median.
    $plan $shape $confidence_level

    Returns
    -------
    float
        Upper less lower limit, both clipped to [0, 1].

    See Also
    --------
    icc_port.sample_size, icc_port.power

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.expected_width(icc=0.85, raters=2, subjects=15), 2)
    0.35
    >>> round(icc_port.expected_width(icc=0.85, raters=2, subjects=15, quantile=0.9), 2)
    0.53
    """
    plan = _plan(icc, raters, form, confidence_level, psi, psi_range, method, shape)
    share = None if quantile is None else check_number("quantile", quantile, 0, 1)
    return plan.width(_checked_subjects(subjects), share)


@with_shared_text
def power(
    icc: float,
    raters: int,
    subjects: int,
    threshold: float,
    *,
    form: str = "ICC(1,1)",
    confidence_level: float = 0.95,
    psi: float | None = None,
    psi_range: Psi = None,
    method: str | None = None,
    shape: Any = None,
) -> float:
    """The chance that the lower limit exceeds `threshold` in a study of this size.

    Parameters
    ----------
    $icc_and_raters
    subjects : int
    threshold : float
        The null value of a one-sided test at ``(1 - confidence_level) / 2``.
    $plan $shape $confidence_level

    Returns
    -------
    float
        That of `method`. By default that of the exact F test; for agreement without `psi_range`,
        that of ``"mls"``.

    See Also
    --------
    icc_port.sample_size, icc_port.expected_width

    Examples
    --------
    >>> import icc_port
    >>> [round(icc_port.power(0.9, 2, subjects, threshold=0.75), 2) for subjects in (20, 34)]
    [0.58, 0.81]
    """
    plan = _plan(icc, raters, form, confidence_level, psi, psi_range, method, shape)
    count = _checked_subjects(subjects)
    return plan.power(count, _single_rating_icc(threshold, "threshold", plan.k))


def _weighted_size(cluster_size: Sizes, cv: float) -> float:
    """The mean size of the cluster that a member is in."""
    given = as_list(cluster_size) or [None]
    sizes = np.array([check_number("cluster_size", size, 1, ends="[)") for size in given])
    if check_number("cv", cv, 0, ends="[)") and len(sizes) > 1:
        raise IccError("The sizes already say how much clusters vary. Give their mean, or no cv.")
    return float(sizes @ sizes / sizes.sum() * (1 + cv * cv))


def _check_one_way(icc: Coefficient) -> None:
    source = icc._source
    plain = source.ratio.signal.tolist() == [1, 0] and source.ratio.noise.tolist() == [0, 1]
    if not plain or icc.k != 1:
        raise IccError(
            "A design effect needs the correlation of two members of one cluster, from a model "
            f"with one random term; this ICC is {icc.description}. Pass study['ICC(1,1)'], or "
            "fit('y ~ arm + (1|cluster)', data).icc('cluster')."
        )


@overload
def design_effect(
    icc: Coefficient,
    cluster_size: Sizes,
    *,
    cv: float = ...,
    confidence_level: float = ...,
    method: str | None = ...,
) -> Measure: ...
@overload
def design_effect(icc: float, cluster_size: Sizes, *, cv: float = ...) -> float: ...
@with_shared_text
def design_effect(
    icc: Coefficient | float,
    cluster_size: Sizes,
    *,
    cv: float = 0.0,
    confidence_level: float = 0.95,
    method: str | None = None,
) -> float:
    """How many times more people a cluster trial needs than one that randomises individuals.

    It is 1 + (m - 1) ICC, the factor by which clustering inflates the variance of a mean over
    people. For unequal sizes m is Σ size² / Σ size, or (1 + cv²) times their mean; an analysis
    that weights the clusters well loses a little less.

    Parameters
    ----------
    icc : Coefficient or float
        A one-way ICC for a single member, which may be adjusted for fixed effects. To get limits,
        pass ``study["ICC(1,1)"]`` or ``fit("y ~ arm + (1|cluster)", pilot).icc("cluster")``.
    cluster_size : float or list of float
        The planned mean size, or the size of each cluster.
    cv : float
        With a mean size: the standard deviation of the sizes over their mean.
    $confidence_level $method

    Returns
    -------
    Measure or float
        For a `Coefficient`, with the design effects at its confidence limits. A pilot's are wide.

    Examples
    --------
    >>> import icc_port
    >>> [round(icc_port.design_effect(0.05, 21, cv=cv), 2) for cv in (0, 0.6)]
    [2.0, 2.38]
    >>> pilot = icc_port.icc([[2, 3, 6], [5, 5, 7], [8, 4, 9], [4, 6, 5], [1, 2, 4]])["ICC(1,1)"]
    >>> effect = icc_port.design_effect(pilot, 10)
    >>> round(effect, 1), round(effect.low, 1), round(effect.high, 1)
    (4.6, 1.0, 9.1)
    """
    others = _weighted_size(cluster_size, cv) - 1
    if not isinstance(icc, Coefficient):
        if method is not None:
            raise IccError("A plain number has no interval. Pass a Coefficient, or no method.")
        hint = " Or pass a Coefficient, such as study['ICC(1,1)']."
        return 1 + others * check_number("icc", icc, 0, 1, "[]", hint)
    _check_one_way(icc)
    interval = icc.confidence_interval(confidence_level, method)
    estimate, low, high = (1 + others * value for value in (icc.estimate, *interval))
    return Measure(estimate, low, high, confidence_level)
