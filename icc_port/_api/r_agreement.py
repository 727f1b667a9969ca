"""irr's and psych's functions for agreement on categories, which `icc_port.r` exports."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._agreement.categories import disagreement, metric_of, nominal, pair_counts
from .._data.categorical import (
    CategoryRatings,
    Scale,
    category_ratings,
    check_no_totals,
    table_frame,
    word_doubts,
)
from .._data.ratings import wide_table
from .._inference.distributions import normal_upper
from .._results.kappa_study import CategoryAgreement
from .._results.r_list import RList, match_arg
from .._util.arrays import Floats, quotient
from .._util.docstrings import with_shared_text
from .._util.errors import IccError, warn_or_raise
from .._util.options import check_number
from .kappas import transposed_doubts

# A range that exceeds the tolerance by no more than this share is within it but for rounding.
_ROUNDING = 1e-9


def _checked(frame: pd.DataFrame, categories: Any = None) -> CategoryRatings:
    """The ratings of a wide table. As in R its rows are the subjects, however they are named."""
    unnamed = frame.set_axis(frame.index.to_flat_index().rename(None))
    ratings = category_ratings(unnamed, categories=categories)
    doubts = [*ratings.doubts, *transposed_doubts(ratings, nominal(len(ratings.totals)))]
    warn_or_raise(doubts, strict=False)
    return ratings


def _complete(ratings: Any, categories: Any = None) -> CategoryRatings:
    """The ratings of the subjects that lack none, which are those that R uses."""
    return _checked(table_frame(ratings).dropna(), categories)


def _codes(ratings: CategoryRatings) -> Any:
    """Complete wide ratings as a table of subjects by raters."""
    return ratings.category.reshape(ratings.subject.levels, -1)


def _irr_list(method: str, shape: tuple[int, ...], name: str, value: float) -> RList:
    fields = {"subjects": shape[0], "raters": shape[1], "irr.name": name, "value": float(value)}
    return RList({"method": method, **fields})


def _z_test(value: Any, null_variance: Any) -> dict[str, Any]:
    z = quotient(value, np.sqrt(null_variance))
    return {"stat.name": "z", "statistic": z, "p.value": 2 * special.ndtr(-abs(z))}


def _shares(ratings: CategoryRatings, first: int = 0, second: int = 1) -> Floats:
    """Two raters' cross-table, as shares of the subjects."""
    codes, size = _codes(ratings), len(ratings.totals)
    counts = np.bincount(codes[:, first] * size + codes[:, second], minlength=size**2)
    return counts.reshape(size, size) / len(codes)


def _credits(weights: Any, scale: Scale) -> Floats:
    """The matrix of weights. In these functions numbers count by their rank, as in R."""
    places = np.arange(len(scale.labels))
    metric = metric_of(weights, Scale(scale.labels, scale.ordered, None))
    return 1 - metric.between(places[:, None], places)


def _table_kappa(shares: Floats, credits: Floats) -> tuple[float, float]:
    """Cohen's kappa, and n times its variance (Fleiss, Cohen & Everitt 1969).

    This works from shares, which need not come to whole numbers of subjects.
    """
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    room = rows @ (1 - credits) @ columns
    ratio = quotient(np.sum(shares * (1 - credits)), room)
    terms = credits - ratio * np.add.outer(credits @ columns, rows @ credits)
    variance = np.sum(shares * (terms - np.sum(shares * terms)) ** 2)
    return float(1 - ratio), float(quotient(variance, room**2))


def _kappa_and_null_variance(shares: Floats, credits: Floats) -> tuple[float, float]:
    independent = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    return _table_kappa(shares, credits)[0], _table_kappa(independent, credits)[1]


@with_shared_text
def irr_kappa2(ratings: Any, weight: Any = "unweighted", sort_levels: bool = False) -> RList:
    """R's ``irr::kappa2``: Cohen's kappa for two raters.

    Parameters
    ----------
    $irr_ratings
    weight : {"unweighted", "equal", "squared"} or list of float
        A list gives the weight for a difference of 0, 1, 2, ... categories.
    sort_levels : bool
        Take words in alphabetical order. Otherwise weights need numbers or ordered categoricals.

    Returns
    -------
    RList
        method, subjects, raters, irr.name, value, stat.name, statistic and p.value.

    Notes
    -----
    Numbers are put in order of size. irr sorts them as text, with 10 before 8.

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.r.irr_kappa2([[1, 1], [2, 2], [3, 2], [3, 3], [1, 2]], "squared").value, 3)
    0.667
    """
    found = _complete(ratings)
    shape, scale = _codes(found).shape, found.scale
    if shape[1] != 2:
        raise IccError(f"kappa2 takes two raters, not {shape[1]}. Use irr_kappam_fleiss().")
    if isinstance(weight, str):
        named = {"unweighted": "nominal", "equal": "linear", "squared": "quadratic"}
        weights = named[title := match_arg("weight", weight, tuple(named))]
    else:
        steps, places = np.ravel(weight), np.arange(len(scale.labels))
        if len(steps) != len(places) or steps.dtype.kind not in "iuf":
            raise IccError(f"weight must have a number for each of the {len(places)} categories.")
        weights = np.abs(steps - steps[0])[np.abs(places[:, None] - places)]
        title = ",".join(f"{step:g}" for step in steps)
    credits = _credits(weights, Scale(scale.labels, scale.ordered or sort_levels, None))
    value, variance = _kappa_and_null_variance(_shares(found), credits)
    result = _irr_list(f"Cohen's Kappa for 2 Raters (Weights: {title})", shape, "Kappa", value)
    return RList(result | _z_test(value, variance / shape[0]))


@with_shared_text
def irr_kappam_fleiss(ratings: Any, exact: bool = False, detail: bool = False) -> RList:
    """R's ``irr::kappam.fleiss``: Fleiss's kappa, or Conger's.

    Parameters
    ----------
    $irr_ratings
    exact : bool
        Give Conger's kappa, with no test.
    detail : bool
        Add each category's kappa and test, rounded to three decimals.

    Returns
    -------
    RList
        method, subjects, raters, irr.name, value, stat.name, statistic, p.value and detail.

    Notes
    -----
    The test's standard error is valid only if kappa is 0. For an interval use `agreement`.

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.r.irr_kappam_fleiss([[1, 1, 1], [2, 2, 1], [2, 2, 2], [1, 1, 1]]).value, 3)
    0.657
    """
    found = _complete(ratings)
    n, d = shape = _codes(found).shape
    study = CategoryAgreement(found, nominal(len(found.totals)))
    method, value = "Fleiss' Kappa for m Raters", study["cohen" if exact else "fleiss"].estimate
    if exact:
        return _irr_list(f"{method} (exact value)", shape, "Kappa", value)
    result, per_category = _irr_list(method, shape, "Kappa", value), 2 / (n * d * (d - 1))
    if detail:
        kappas = study.by_category()["kappa"]
        tests = _z_test(kappas, per_category)
        columns = {"Kappa": kappas, "z": tests["statistic"], "p.value": tests["p.value"]}
        result["detail"] = pd.DataFrame(columns).round(3)
    # Fleiss, Nee & Landis (1979).
    shares = found.totals / (n * d)
    spread = shares * (1 - shares)
    variance = per_category * (1 - quotient(spread @ (1 - 2 * shares), spread.sum() ** 2))
    return RList(result | _z_test(value, variance))


@with_shared_text
def irr_kappam_light(ratings: Any) -> RList:
    """R's ``irr::kappam.light``: the mean of Cohen's kappa over all pairs of raters.

    Parameters
    ----------
    $irr_ratings

    Returns
    -------
    RList
        method, subjects, raters, irr.name, value, stat.name, statistic and p.value.

    Notes
    -----
    The test is not irr's, whose variance can be negative. If the raters are independent, the
    pairs' kappas are uncorrelated, and each has the variance that `irr_kappa2` uses.

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.r.irr_kappam_light([[1, 1, 1], [2, 2, 1], [2, 2, 2], [1, 1, 1]]).value, 3)
    0.667
    """
    found = _complete(ratings)
    shape, credits = _codes(found).shape, np.eye(len(found.totals))
    pairs = list(combinations(range(shape[1]), 2))
    each = [_kappa_and_null_variance(_shares(found, *pair), credits) for pair in pairs]
    value, variance = np.mean(each, axis=0)
    result = _irr_list("Light's Kappa for m Raters", shape, "Kappa", value)
    return RList(result | _z_test(value, variance / len(pairs) / shape[0]))


def irr_kripp_alpha(x: Any, method: str = "nominal") -> RList:
    """R's ``irr::kripp.alpha``: Krippendorff's alpha. As there, the raters are the rows.

    Parameters
    ----------
    x : table or array
        A row per rater and a column per subject.
    method : {"nominal", "ordinal", "interval", "ratio"}

    Returns
    -------
    RList
        method, subjects, raters, irr.name, value, stat.name, statistic, cm (the coincidences),
        data.values, nmatchval and data.level.

    Notes
    -----
    Each subject's pairs are divided by its number of ratings less one. irr omits that on complete
    tables, and so is wrong for three or more raters.

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.r.irr_kripp_alpha([[1, 2, 2, 1], [1, 2, 2, 1], [1, 1, 2, 1]]).value, 3)
    0.686
    """
    level = match_arg("method", method, ("nominal", "ordinal", "interval", "ratio"))
    frame = table_frame(x).T
    found = _checked(frame)
    value = disagreement("krippendorff", found, metric_of(level, found.scale)).estimate
    share = 1 / np.maximum(found.panel_size - 1, 1)
    coincidences = pair_counts(found, share, np.ones(len(share)))
    fields = {
        "stat.name": "nil",
        "statistic": None,
        "cm": coincidences,
        "data.values": found.scale.labels.tolist(),
        "nmatchval": int((found.panel_size > 1).sum()),
        "data.level": level,
    }
    return RList(_irr_list("Krippendorff's alpha", frame.shape, "alpha", value) | fields)


def _complete_numbers(ratings: Any) -> Floats:
    table = wide_table(ratings)
    table = table[~np.isnan(table).any(axis=1)]
    if min(table.shape) < 2:
        raise IccError("This needs two or more raters, and two subjects with no missing rating.")
    return table


@with_shared_text
def irr_kendall(ratings: Any, correct: bool = False) -> RList:
    """R's ``irr::kendall``: Kendall's coefficient of concordance, W.

    Parameters
    ----------
    $irr_ratings
    correct : bool
        Correct for ties within raters.

    Returns
    -------
    RList
        method, subjects, raters, irr.name, value, stat.name, statistic and p.value; and error, if
        there are ties and no correction.

    Examples
    --------
    >>> import icc_port
    >>> round(icc_port.r.irr_kendall([[1, 2], [2, 1], [3, 3], [4, 5], [5, 4]]).value, 3)
    0.9
    """
    ranks = pd.DataFrame(_complete_numbers(ratings)).rank().to_numpy()
    (n, d), name = ranks.shape, "Wt" if correct else "W"
    spread = ranks.var(axis=0).mean() if correct else (n**2 - 1) / 12
    value = float(quotient(ranks.mean(axis=1).var(), spread))
    result = _irr_list(f"Kendall's coefficient of concordance {name}", (n, d), name, value)
    statistic = d * (n - 1) * value
    pvalue = float(special.chdtrc(n - 1, statistic))
    result |= {"stat.name": f"Chisq({n - 1})", "statistic": statistic, "p.value": pvalue}
    if not correct and any(len(set(column)) < n for column in ranks.T):
        result["error"] = "There are ties, which lower W. Pass correct=True."
    return result


@with_shared_text
def irr_agree(ratings: Any, tolerance: float = 0) -> RList:
    """R's ``irr::agree``: the percentage of subjects on whom all raters agree.

    Parameters
    ----------
    $irr_ratings
    tolerance : float
        For numbers, the widest range of a subject's ratings that counts as agreement. Unlike in
        irr, rounding error does not put a range beyond it.

    Returns
    -------
    RList
        method, subjects, raters, irr.name and value.

    See Also
    --------
    icc_port.agreement : Its ``"percent"`` counts pairs of raters, so is higher for three or more.

    Examples
    --------
    >>> import icc_port
    >>> icc_port.r.irr_agree([[1, 1, 1], [2, 2, 1], [2, 2, 2], [1, 1, 1]]).value
    75.0
    """
    frame = table_frame(ratings).dropna()
    if check_number("tolerance", tolerance, 0, ends="[)") == 0:
        codes, labels = pd.factorize(frame.to_numpy().ravel())
        warn_or_raise(word_doubts(pd.Index(labels)), strict=False)
        frame = pd.DataFrame(codes.reshape(frame.shape))
    table = _complete_numbers(frame.to_numpy())
    value = 100 * np.mean(np.ptp(table, axis=1) <= tolerance * (1 + _ROUNDING))
    method = f"Percentage agreement (Tolerance={tolerance:g})"
    return _irr_list(method, table.shape, "%-agree", value)


def _psych_pair(shares: Floats, scale: Scale, n: float, w: Any, alpha: float) -> RList:
    size = len(shares)
    credits = np.full((size, size), np.nan)
    if w is not None or scale.ordered or size == 2:
        credits = _credits("quadratic" if w is None else w, scale)
    kappas, variances = np.transpose([_table_kappa(shares, c) for c in (np.eye(size), credits)])
    margin = normal_upper(alpha / 2) * np.sqrt(variances / n)
    limits = {"lower": kappas - margin, "estimate": kappas, "upper": kappas + margin}
    return RList(
        {
            "kappa": kappas[0],
            "weighted.kappa": kappas[1],
            "n.obs": n,
            "agree": pd.DataFrame(shares, scale.labels, scale.labels),
            "weight": pd.DataFrame(credits if w is None else w, scale.labels, scale.labels),
            "var.kappa": variances[0] / n,
            "var.weighted": variances[1] / n,
            "confid": pd.DataFrame(limits, ["unweighted kappa", "weighted kappa"]).clip(-1, 1),
            "plevel": alpha,
        }
    )


def psych_cohen_kappa(
    x: Any, w: Any = None, n_obs: float | None = None, alpha: float = 0.05, levels: Any = None
) -> RList:
    """R's ``psych::cohen.kappa``: Cohen's kappa and weighted kappa, with Wald limits.

    Parameters
    ----------
    x : table or array
        A row per subject and a column per rater. As in R, a square `x` is a cross-table. If its
        rows have the labels of its columns, they are matched by label.
    w : matrix, optional
        Credits with 1 on the diagonal, or penalties with 0. By default they are quadratic.
    n_obs : float, optional
        The number of subjects, for a cross-table of proportions.
    alpha : float
        One less the confidence level.
    levels : list, optional
        All the categories, in order. Words with no order have a weighted kappa of NaN.

    Returns
    -------
    RList
        kappa, weighted.kappa, n.obs, agree, weight, var.kappa, var.weighted, confid and plevel.
        For three or more raters: such a list for each pair, as ``"R1 R2"``; cohen.kappa, with
        kappas below its diagonal and weighted ones above; and their means, av.kappa and av.wt.

    Notes
    -----
    The weighted kappa's variance is that of Fleiss, Cohen and Everitt (1969), as in psych 2.6.1.
    psych 2.2.9 gets it wrong.

    Examples
    --------
    >>> import icc_port
    >>> print(f"{icc_port.r.psych_cohen_kappa([[88, 10, 2], [14, 40, 6], [18, 10, 12]]).kappa:.3f}")
    0.492
    """
    frame, alpha = table_frame(x), check_number("alpha", alpha, 0, 1)
    if len(frame) == (d := frame.shape[1]):
        order = list(frame.columns if levels is None else levels)
        if len(order) == d and set(frame.index) == set(frame.columns) == set(order):
            frame = frame.loc[order, order]
        table = _complete_numbers(frame.to_numpy())
        if len(table) < d or table.min() < 0 or not table.any():
            raise IccError("A square x is a cross-table. Give counts or proportions, with no gaps.")
        if levels is None:
            check_no_totals(table, frame.index, " If it is a category, list them all in levels=.")
        n = float(table.sum())
        if n < 2:
            n = check_number("For a table of proportions, n_obs", n_obs, 1)
        return _psych_pair(table / table.sum(), Scale(frame.columns, True, None), n, w, alpha)
    if d < 2:
        raise IccError("cohen.kappa needs two or more raters. Give each a column.")
    unnamed = frame.columns.equals(pd.RangeIndex(d))
    names = [f"R{j + 1}" for j in range(d)] if unnamed else frame.columns
    pairs, matrix = {}, np.eye(d)
    for i, j in combinations(range(d), 2):
        found = _complete(frame.iloc[:, [i, j]], levels)
        pair = _psych_pair(_shares(found), found.scale, found.subject.levels, w, alpha)
        pairs[f"{names[i]} {names[j]}"] = pair
        matrix[j, i], matrix[i, j] = pair.kappa, pair.weighted_kappa
    if d == 2:
        return pair
    above = np.triu_indices(d, 1)
    means = {"av.kappa": matrix.T[above].mean(), "av.wt": matrix[above].mean()}
    return RList({"cohen.kappa": pd.DataFrame(matrix, names, names), **pairs, **means})
