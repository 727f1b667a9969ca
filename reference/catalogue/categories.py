"""Agreement on categories, against irr, psych, irrCAC and our own R code."""

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

import icc_port
from icc_port import r

from ..bridge import Values
from ..cases import Comparison, KnownDifference
from ..data.categories import category_tables
from ..data.dataset import Dataset
from ..oracles import Oracle
from ..tolerances import ABSOLUTE, Tolerance
from .calls import limits

_oracle = partial(Oracle, recipe=category_tables)
IRR = _oracle("irr_categories", ("irr",), "irr's kappas, alpha, W and percent agreement")
PSYCH = _oracle("psych_kappa", ("psych",), "`psych::cohen.kappa`")
IRR_CAC = _oracle("irrCAC", ("irrCAC",), "Gwet's own package for categories")
OWN = _oracle("own_r_categories", (), "our own base-R limits for kappas", third_party=False)
FIVE_DECIMALS = Tolerance(
    "five decimals", 5.0001e-6, ABSOLUTE, "irrCAC rounds estimates and standard errors to 5 places."
)


def _any(data: Dataset) -> bool:
    return data.name.startswith("categories_")


def _paired(data: Dataset) -> bool:
    """Every subject has two or more ratings."""
    return _any(data) and bool((np.isfinite(data.matrix).sum(axis=1) > 1).all())


def _one_digit(data: Dataset) -> bool:
    return _any(data) and float(np.nanmax(data.matrix)) < 10


def _right_alpha(data: Dataset) -> bool:
    return _any(data) and (data.has_gaps or data.matrix.shape[1] == 2)


def _two(data: Dataset) -> bool:
    return _any(data) and data.matrix.shape[1] == 2


def _numbers(function: Callable[..., r.RList], *options: Any, columns: int | None = None) -> Any:
    def numbers(data: Dataset) -> Values:
        found = function(data.matrix[:, :columns], *options)
        return {name: float(value) for name, value in found.items() if isinstance(value, Real)}

    return numbers


def _kripp_alpha(table: Any, level: str) -> r.RList:
    found = r.irr_kripp_alpha(table.T, level)
    return r.RList(found | {f"cm{at + 1}": cell for at, cell in enumerate(found.cm.ravel())})


def _fleiss_detail(data: Dataset) -> Values:
    cells = r.irr_kappam_fleiss(data.matrix, detail=True).detail.to_numpy().ravel("F")
    return {f"cell{at + 1}": cell for at, cell in enumerate(cells)}


def _irr() -> Iterator[Comparison]:
    def ported(name: str, call: str, python: Any, on: Any = _any) -> Comparison:
        return Comparison(f"`r.irr_{name}`", IRR, f"irr_numbers(irr::{call})", python, on)

    for weight in "unweighted", "equal", "squared":
        python = _numbers(r.irr_kappa2, weight, columns=2)
        yield ported("kappa2", f'kappa2(x[, 1:2], "{weight}")', python, _one_digit)
    yield ported(
        "kappa2",
        "kappa2(x, c(0, 1, 3, 4, 9))",
        _numbers(r.irr_kappa2, [0, 1, 3, 4, 9]),
        lambda data: data.name == "categories_grades_40x2",
    )
    for flag in False, True:
        word, fleiss = str(flag).upper(), _numbers(r.irr_kappam_fleiss, flag)
        yield ported("kappam_fleiss", f"kappam.fleiss(x, {word})", fleiss)
        yield ported("kendall", f"kendall(x, {word})", _numbers(r.irr_kendall, flag))
        yield ported("agree", f"agree(x, {flag:d})", _numbers(r.irr_agree, int(flag)))
    detail = "c(cell = c(irr::kappam.fleiss(x, detail = TRUE)$detail))"
    yield Comparison("`r.irr_kappam_fleiss`, by category", IRR, detail, _fleiss_detail, _one_digit)
    yield Comparison(
        "`r.irr_kappam_light`",
        IRR,
        "c(value = irr::kappam.light(x)$value)",
        lambda data: {"value": r.irr_kappam_light(data.matrix).value},
        _any,
    )
    for level in "nominal", "ordinal", "interval", "ratio":
        call = f'with(list(k = irr::kripp.alpha(t(x), "{level}")), c(irr_numbers(k), cm = c(k$cm)))'
        python = _numbers(_kripp_alpha, level)
        yield Comparison("`r.irr_kripp_alpha`", IRR, call, python, _right_alpha)


def _psych_fields(found: r.RList) -> Values:
    fields = {name: found[name] for name in ("kappa", "weighted.kappa", "n.obs", "var.kappa")}
    return fields | dict(found.confid.iloc[0][["lower", "upper"]])


def _psych_matrix(data: Dataset) -> Values:
    found = r.psych_cohen_kappa(data.matrix)
    cells = enumerate(found.cohen_kappa.to_numpy().ravel("F"), start=1)
    return {"av.kappa": found.av_kappa, "av.wt": found.av_wt} | {f"k{at}": x for at, x in cells}


def _psych() -> Iterator[Comparison]:
    compare = partial(Comparison, "`r.psych_cohen_kappa`", PSYCH)
    yield compare(
        "psych_kappa_fields(psych::cohen.kappa(x[, 1:2], alpha = 0.1))",
        lambda data: _psych_fields(r.psych_cohen_kappa(data.matrix[:, :2], alpha=0.1)),
        _any,
    )
    yield compare(
        "psych_kappa_fields(psych::cohen.kappa(x[, 1:2], levels = 1:12))",
        lambda data: _psych_fields(r.psych_cohen_kappa(data.matrix[:, :2], levels=range(1, 13))),
        _any,
    )
    yield compare(
        "psych_kappa_fields(psych::cohen.kappa(two_rater_shares(x), n.obs = 500))",
        lambda data: _psych_fields(
            r.psych_cohen_kappa(_cross_table(data) / len(data.matrix), n_obs=500)
        ),
        _two,
    )
    yield compare(
        "with(psych::cohen.kappa(x), c(av.kappa = av.kappa, av.wt = av.wt, k = c(cohen.kappa)))",
        _psych_matrix,
        lambda data: _paired(data) and not _two(data),
    )


def _cross_table(data: Dataset) -> Any:
    return icc_port.agreement(data.matrix).confusion().to_numpy()


def _counts(data: Dataset) -> Any:
    values = np.unique(data.matrix[np.isfinite(data.matrix)])
    return (data.matrix[..., None] == values).sum(axis=1)


def _cac(weights: str, fields: dict[str, str], data: Dataset) -> Values:
    """irrCAC's ordinal alpha is a known difference."""
    return {
        f"{c.name}.{theirs}": getattr(c, ours)
        for c in icc_port.agreement(data.matrix, weights=weights).values()
        for theirs, ours in fields.items()
        if (c.name, weights) != ("krippendorff", "ordinal")
    }


def _from_counts(data: Dataset) -> Values:
    found = icc_port.agreement(_counts(data), layout="counts")["fleiss"]
    return {"coeff": found.estimate, "stderr": found.standard_error}


def _irr_cac() -> Iterator[Comparison]:
    for weights in "nominal", "linear", "quadratic", "ordinal", "ratio":
        call = f'irr_cac_fields(x, "{weights.replace("nominal", "unweighted")}")'
        parts = partial(_cac, weights, {"pa": "observed", "pe": "chance"})
        yield Comparison("`agreement`: observed and chance agreement", IRR_CAC, call, parts, _any)
        for subject, fields, on in (
            ("six estimates", {"coeff.val": "estimate"}, _any),
            ("standard errors", {"coeff.se": "standard_error"}, _paired),
        ):
            python = partial(_cac, weights, fields)
            yield Comparison(f"`agreement`: {subject}", IRR_CAC, call, python, on, FIVE_DECIMALS)
    call = 'irrCAC::fleiss.kappa.dist(category_counts(x))[c("coeff", "stderr")]'
    yield Comparison("`agreement`: from counts", IRR_CAC, call, _from_counts, _paired)


def _robust_limits(name: str, level: float, data: Dataset) -> Values:
    ranks = np.unique(data.matrix, return_inverse=True)[1].reshape(data.matrix.shape)
    found = icc_port.agreement(np.where(np.isnan(data.matrix), np.nan, ranks), weights="quadratic")
    return limits(found[name].confidence_interval(level))


def _own() -> Iterator[Comparison]:
    for name, alpha in ("fleiss", 0.05), ("gwet", 0.2):
        credits, gwet = "quadratic_credits(ncol(category_counts(x)))", str(name == "gwet").upper()
        call = f"pseudo_subject_limits(x, {credits}, {gwet}, {alpha})"
        python = partial(_robust_limits, name, 1 - alpha)
        yield Comparison("`agreement`: robust limits for these raters", OWN, call, python, _paired)
    # psych 2.2.9 has this variance wrong and 2.6.1 has it right, so psych cannot be its oracle.
    yield Comparison(
        "`r.psych_cohen_kappa`: variance of the weighted kappa",
        OWN,
        "with(list(p = two_rater_shares(x)), "
        "c(variance = table_kappa_variance(p, quadratic_credits(nrow(p)), nrow(x))))",
        lambda data: {"variance": r.psych_cohen_kappa(data.matrix).var_weighted},
        _two,
    )


def comparisons() -> Iterator[Comparison]:
    for group in _irr, _psych, _irr_cac, _own:
        yield from group()


def known_differences() -> Iterator[KnownDifference]:
    yield KnownDifference(
        "`kappa2` sorts numbers as text",
        IRR,
        "With 10 before 8, the weights join the wrong categories. It sorts an ordered factor "
        "alphabetically too. `r.irr_kappa2` and `agreement` use the true order.",
        "categories_past_nine_40x2",
        "quadratic kappa of ratings from 8 to 12",
        theirs='irr::kappa2(x, "squared")$value',
        from_cause="table_kappa(two_rater_shares(x, c(10:12, 8:9)), quadratic_credits(5))",
        right='irr::kappa2(x - 7, "squared")$value',
        python=lambda data: r.irr_kappa2(data.matrix, "squared").value,
    )
    yield KnownDifference(
        "`kappa2` spaces numbers by their rank",
        IRR,
        "So does psych, and both ports follow them. `agreement` spaces numbers by their values, as "
        "irrCAC does, so that a grade that no one used does not move the others.",
        "categories_uneven_35x3",
        "quadratic kappa of ratings 1, 2, 4 and 7",
        theirs='irr::kappa2(x[, 1:2], "squared")$value',
        from_cause="table_kappa(two_rater_shares(x), quadratic_credits(4))",
        right="table_kappa(two_rater_shares(x, 1:7), quadratic_credits(7))",
        python=lambda data: _estimate(data.matrix[:, :2], "cohen", "quadratic"),
    )
    yield KnownDifference(
        "`kripp.alpha` overcounts pairs on complete tables",
        IRR,
        "It divides a subject's pairs by its number of ratings less one only if some rating is "
        "missing. `r.irr_kripp_alpha` and `agreement` always do.",
        "categories_grades_30x4",
        "nominal alpha",
        theirs="irr::kripp.alpha(t(x))$value",
        from_cause="coincidence_alpha(x, 1)",
        right="irr::kripp.alpha(t(rbind(x, NA)))$value",
        python=lambda data: r.irr_kripp_alpha(data.matrix.T).value,
    )
    yield KnownDifference(
        "`kappam.light` tests with a wrong variance",
        IRR,
        "Its chance disagreement is the number of pairs times the product of their chance "
        "disagreements, which can exceed 1. `r.irr_kappam_light` sums the pairs' null variances.",
        "categories_grades_30x4",
        "z",
        theirs="irr::kappam.light(x)$statistic",
        from_cause="light_z_from_product(x)",
        right="light_z(x)",
        python=lambda data: r.irr_kappam_light(data.matrix).statistic,
    )
    yield KnownDifference(
        "`agree` applies its tolerance with rounding error",
        IRR,
        "In floating point 0.4 less 0.3 exceeds 0.1, so some subjects at the tolerance do not "
        "count. `r.irr_agree` counts them.",
        "categories_grades_40x2",
        "percentage of tenths that are within 0.1",
        theirs="irr::agree(x / 10, 0.1)$value",
        from_cause="100 * mean(abs(x[, 1] / 10 - x[, 2] / 10) <= 0.1)",
        right="irr::agree(x, 1)$value",
        python=lambda data: r.irr_agree(data.matrix / 10, 0.1).value,
    )
    yield KnownDifference(
        "Subjects with one rating inflate the standard error",
        IRR_CAC,
        "irrCAC takes such a subject's agreement as 0 in the variance, though not in the "
        "estimate. `agreement` uses the delta method of the estimate itself.",
        "categories_krippendorff",
        "standard error of percent agreement",
        theirs="irrCAC::pa.coeff.raw(x)$est$coeff.se",
        from_cause="sd(c(pair_agreement(x[-12, ]) * 12 / 11, 0)) / sqrt(12)",
        right="sd(c(scale(pair_agreement(x[-12, ]), scale = FALSE) * 12 / 11, 0)) / sqrt(12)",
        python=lambda data: icc_port.agreement(data.matrix)["percent"].standard_error,
        tolerance=FIVE_DECIMALS,
    )
    yield KnownDifference(
        "Its ordinal alpha is not Krippendorff's",
        IRR_CAC,
        "irrCAC uses Gwet's ordinal weights for alpha too. `agreement` uses Krippendorff's "
        "metric, which is the interval metric on mid-ranks.",
        "categories_krippendorff",
        "ordinal alpha",
        theirs='irrCAC::krippen.alpha.raw(x, "ordinal")$est$coeff.val',
        from_cause="irrCAC::krippen.alpha.raw(x, 1 - choose(abs(outer(1:5, 1:5, '-')) + 1, 2) / 10)"
        "$est$coeff.val",
        right="irrCAC::krippen.alpha.raw(matrix(rank(x[-12, ], na.last = 'keep'), 11), 'quadratic')"
        "$est$coeff.val",
        python=lambda data: _estimate(data.matrix, "krippendorff", "ordinal"),
        tolerance=FIVE_DECIMALS,
    )


def _estimate(table: Any, name: str, weights: str) -> float:
    return icc_port.agreement(table, weights=weights)[name].estimate
