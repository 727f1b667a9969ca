"""What clustering costs a trial."""

from collections.abc import Iterable
from typing import overload

import numpy as np

from .._errors import IccError
from .._options import as_list, check_number
from .._results.coefficient import Coefficient
from .._results.values import Measure

Sizes = float | Iterable[float]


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
        A one-way ICC for a single member, which may be adjusted for fixed effects.
    cluster_size : float or list of float
        The planned mean size, or the size of each cluster.
    cv : float
        With a mean size: the standard deviation of the sizes over their mean.
    confidence_level, method
        For a `Coefficient`, as in its `confidence_interval`.

    Returns
    -------
    Measure or float
        For a `Coefficient`, with the design effects at its confidence limits.

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.design_effect(0.05, 21), 2)
    2.0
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
