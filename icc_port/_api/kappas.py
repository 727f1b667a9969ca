"""Agreement on categories."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._agreement.categories import Metric, disagreement, metric_of
from .._data.categorical import CategoryRatings, category_ratings, from_counts, from_cross_table
from .._data.roles import file_facts
from .._results.kappa_study import CategoryAgreement
from .._util.docstrings import with_shared_text
from .._util.errors import Doubt, IccError, input_doubt, warn_or_raise
from .._util.messages import option
from .._util.options import check_choice

# Numbers that take more distinct values than this, and a share of the ratings, are measurements.
_MANY_VALUES, _MANY_VALUES_SHARE = 10, 1 / 3
# A table is doubted if swapping its subjects and raters raises Fleiss's kappa by this much.
_TRANSPOSED_LEAD = 0.1


@with_shared_text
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
    $strict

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
    doubts = [*ratings.doubts, *transposed_doubts(ratings, metric)]
    many = metric.size > max(_MANY_VALUES, _MANY_VALUES_SHARE * len(ratings.category))
    measured = ratings.scale.values is not None and categories is None
    if many and measured and metric.name == "nominal":
        cause = f"The ratings take {metric.size:,} values, and a near miss gets no credit."
        remedy = (
            f"For measurements use icc() or {option('weights', 'quadratic')}; for codes, list "
            f"the {option('categories')}."
        )
        doubts.append(input_doubt("many_categories", cause, remedy))
    warned = () if strict else file_facts(data).get("doubts", ())  # By the file reader.
    warn_or_raise([doubt for doubt in doubts if doubt not in warned], strict=strict)
    return CategoryAgreement(replace(ratings, doubts=tuple(doubts)), metric)


def transposed_doubts(ratings: CategoryRatings, metric: Metric) -> Iterator[Doubt]:
    """Doubt raters who outnumber the subjects, and agree with themselves more than with others."""
    subject, rater = ratings.subject, ratings.rater
    if rater is None or rater.levels < 2 * subject.levels or np.median(rater.counts) < 2:
        return
    swapped = replace(ratings, subject=rater, rater=subject)
    given, other = (disagreement("fleiss", each, metric).estimate for each in (ratings, swapped))
    if other > max(given, 0) + _TRANSPOSED_LEAD:
        yield input_doubt(
            "transposed",
            f"The table was taken as {subject.levels:,} subjects and {rater.levels:,} raters, but "
            "there is more agreement the other way round.",
            "If the raters are the subjects, transpose the table or swap the two roles.",
        )
