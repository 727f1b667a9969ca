"""Agreement on categories, and whether two such coefficients differ."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._agreement.categories import metric_of
from .._data.categorical import category_ratings, from_counts, from_cross_table
from .._data.roles import file_facts
from .._inference.difference import pvalue_of
from .._results.comparison import Comparison
from .._results.kappa import METHOD_TITLES, AgreementCoefficient
from .._results.kappa_study import CategoryAgreement
from .._util.arrays import Floats, Ints, Limits
from .._util.errors import IccError, input_doubt, warn_or_raise
from .._util.messages import option
from .._util.options import alpha_of, check_choice

# Numbers that take more distinct values than this, and a share of the ratings, are measurements.
_MANY_VALUES, _MANY_VALUES_SHARE = 10, 1 / 3


def agreement(
    data: Any,
    *,
    subject: Hashable | Sequence[Hashable] | None = None,
    rater: Hashable | None = None,
    score: Hashable | None = None,
    categories: Sequence[Hashable] | None = None,
    weights: Any = "nominal",
    layout: Literal["ratings", "counts", "cross_table"] = "ratings",
    strict: bool = False,
) -> CategoryAgreement:
    """Agreement of raters on categories: the kappas, Krippendorff's alpha and Gwet's AC1.

    Parameters
    ----------
    data : table or array
        A row per subject and a column per rater, or long data with a row per rating. Ratings may
        be words, numbers, booleans or categoricals, with NaN or None for a missing one.
    subject, rater, score : column name, optional
        Long data need `subject` and `score`, and Cohen's kappa needs `rater` too. For wide data
        or counts, `subject` names the column of labels.
    categories : list, optional
        All the categories that raters could choose, lowest first if they have an order. By
        default, those that occur, and those that a categorical column lists.
    weights : {"nominal", "linear", "quadratic", "interval", "ordinal", "ratio"} or matrix
        The credit for a near miss; ``"nominal"`` gives none. ``"linear"`` and ``"quadratic"``
        (also called ``"interval"``) go by the values of numbers, and by the places of ordered
        words. ``"ordinal"`` uses the order alone: Krippendorff's metric for alpha, and Gwet's
        ordinal weights for the others. A symmetric matrix holds credits with 1 on its diagonal,
        or penalties with 0; a DataFrame is matched to the categories by label.
    layout : {"ratings", "counts", "cross_table"}
        ``"counts"`` has a row per subject and a column per category, with the number of raters
        who chose it. ``"cross_table"`` counts subjects by two raters' categories.
    strict : bool
        Raise an error, in place of a warning, if the data may have been misread.

    Returns
    -------
    CategoryAgreement
        Index it by ``"percent"``, ``"cohen"`` (Conger's kappa for more than two raters),
        ``"fleiss"`` (Scott's pi for two), ``"gwet"``, ``"brennan_prediger"`` or ``"krippendorff"``.

    Raises
    ------
    IccError
        If a rating is not among `categories`; if only one category is known; if a rater rated a
        subject twice; if fewer than two subjects have two ratings; or if the weights need an
        order that the categories lack. An order is never inferred from the ratings.

    See Also
    --------
    icc : Reliability of scores that are quantities.
    compare : The difference of two coefficients.
    icc_port.plot.confusion : Which categories are confused.

    Notes
    -----
    Each coefficient is ``(pa - pe) / (1 - pe)``. The observed agreement ``pa`` is the mean weight
    of a pair of ratings of one subject. The chance agreement ``pe`` comes from each rater's own
    shares of the categories (Cohen), from the pooled shares (Fleiss, Krippendorff), from equal
    shares (Brennan-Prediger), or from how far the shares are spread (Gwet). It is 0 for percent
    agreement. A subject with gaps is kept.

    The default interval is the delta method on a root of one less the coefficient, with
    pseudo-subjects added. It stays valid with rare categories and near-perfect agreement.

    References
    ----------
    Cohen, J. (1960). A coefficient of agreement for nominal scales. Educational and Psychological
    Measurement, 20, 37-46.

    Fleiss, J. L. (1971). Measuring nominal scale agreement among many raters. Psychological
    Bulletin, 76, 378-382.

    Gwet, K. L. (2014). Handbook of Inter-Rater Reliability, 4th edition. Advanced Analytics.

    Krippendorff, K. (2004). Content Analysis: An Introduction to Its Methodology, 2nd edition.
    Sage.

    Examples
    --------
    >>> import icc_port
    >>> labels = {
    ...     "Ann": ["cat", "cat", "dog", "dog", "bird", "cat", "dog", "bird"],
    ...     "Bob": ["cat", "cat", "dog", "cat", "bird", "cat", "dog", "bird"],
    ...     "Cy": ["cat", None, "dog", "dog", "bird", "dog", "dog", "bird"],
    ... }
    >>> alpha = icc_port.agreement(labels)["krippendorff"]
    >>> low, high = alpha.confidence_interval()
    >>> print(f"{alpha.estimate:.2f} ({low:.2f} to {high:.2f})")
    0.75 (-0.06 to 0.99)
    """
    check_choice("layout", layout, ("ratings", "counts", "cross_table"))
    unusable = (rater, score, subject if layout == "cross_table" else None)
    if layout == "ratings":
        ratings = category_ratings(data, subject, rater, score, categories)
    elif any(role is not None for role in unusable):
        raise IccError(f'With layout="{layout}" the columns are categories. Leave the roles out.')
    elif layout == "counts":
        ratings = from_counts(data, subject, categories)
    else:
        ratings = from_cross_table(data, categories)
    metric = metric_of(weights, ratings.scale)
    many = metric.size > max(_MANY_VALUES, _MANY_VALUES_SHARE * len(ratings.category))
    measured = ratings.scale.values is not None and categories is None
    if many and measured and metric.name == "nominal":
        doubt = input_doubt(
            "many_categories",
            f"The ratings take {metric.size:,} values, and a near miss gets no credit.",
            f"For measurements use icc() or {option('weights', 'quadratic')}; for codes, list "
            f"the {option('categories')}.",
        )
        ratings = replace(ratings, doubts=(*ratings.doubts, doubt))
    warned = () if strict else file_facts(data).get("doubts", ())  # By the file reader.
    warn_or_raise([doubt for doubt in ratings.doubts if doubt not in warned], strict=strict)
    return CategoryAgreement(ratings, metric)


def subject_labels(coefficient: AgreementCoefficient) -> list[Any]:
    labels = coefficient._parts.ratings.subject_labels
    if labels is None:
        raise IccError(
            "A paired comparison needs each subject's ratings, which a cross-table does not give. "
            "Pass the ratings; or pass paired=False, which ignores the pairing."
        )
    return list(labels.tolist())


def compare_kappas(
    c1: AgreementCoefficient,
    c2: AgreementCoefficient,
    order: Ints | None,
    confidence_level: float,
    method: str | None,
) -> Comparison:
    """Limits for the difference, from each coefficient's own (Zou & Donner 2008).

    If the subjects are the same, `order` gives each of the first's place among the second's.
    """
    if math.isnan(c1.estimate - c2.estimate):
        raise IccError('A kappa is undefined, as only one category was used. Compare "gwet".')
    rows = [c._row(confidence_level, method) for c in (c1, c2)]
    method, difference = rows[0].method, c1.estimate - c2.estimate
    correlation = credited = 0.0
    if order is not None:
        one, other = c1._parts.influence, c2._parts.influence[order]
        correlation = float(one @ other / (math.sqrt((one @ one) * (other @ other)) or 1))
        # The two may never have parted in the sample, so each gets a dispute of its own.
        squares = [np.sum(c._parts.influence**2) + c._parts.unseen_variance for c in (c1, c2)]
        credited = float(one @ other) / math.sqrt(math.prod(squares))
        if method == "wald":
            credited = correlation

    def margins(alpha: float, name: str) -> Floats:
        """From each estimate to the limit that lowers the difference, and to the other."""
        (low1, high1), (low2, high2) = (c._limits(alpha, name) for c in (c1, c2))
        return np.abs(
            [np.array([low1, high1]) - c1.estimate, np.array([high2, low2]) - c2.estimate]
        )

    def limits(alpha: float) -> Limits:
        a, b = whole = margins(alpha, method)
        # Only the part of each margin that is due to subjects is shared.
        of_subjects = margins(alpha, "robust_fixed") if method == "robust" else whole
        below, above = np.sqrt(np.maximum(a**2 + b**2 - 2 * credited * of_subjects.prod(0), 0))
        return difference - below, difference + above

    alpha = alpha_of(confidence_level)
    low, high = limits(alpha)
    return Comparison(
        estimate=difference,
        low=float(low),
        high=float(high),
        pvalue=pvalue_of(limits, alpha),
        first=c1.estimate,
        second=c2.estimate,
        correlation=correlation,
        paired=order is not None,
        method=method,
        confidence_level=confidence_level,
        scope=f"It is for {' and '.join(dict.fromkeys(row.scope for row in rows))}.",
        _limits_from=f"each coefficient's {METHOD_TITLES[method]}",
    )
