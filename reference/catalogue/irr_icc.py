"""Against irrICC, the package of Gwet's handbook."""

from collections.abc import Iterator
from functools import partial

from scipy import special

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import IRR_ICC
from ..tolerances import CLOSED_FORM, MOMENT_VARIANCES
from . import selections as on
from .calls import ALPHAS, gwet, study

NULLS = (0, 0.1, 0.3, 0.5, 0.7, 0.9)  # Those that irrICC's pval functions use.
FIELDS = {"subject": "sig2s", "rater": "sig2r", "subject:rater": "sig2sr", "residual": "sig2e"}


def _variances(model: str, data: Dataset) -> Values:
    """irrICC reports a negative component as zero."""
    return {FIELDS[str(term)]: max(x, 0) for term, x in gwet(data, model).components.items()}


def _estimate(model: str, data: Dataset) -> Values:
    return {f"icc{model.lower()}": gwet(data, model)[f"ICC({model},1)"].estimate}


def _pvalues(model: str, data: Dataset) -> Values:
    coefficient = gwet(data, model)[f"ICC({model},1)"]
    return {str(null): coefficient.test(null).pvalue for null in NULLS}


def _limits(level: float, data: Dataset) -> Values:
    low, high = gwet(data, "1A")["ICC(1A,1)"].confidence_interval(level, "gwet")
    return {"lcb": low, "ucb": high}


def _two_way_variances(data: Dataset) -> Values:
    components = study(data, estimator="anova").components
    return {FIELDS[str(term)]: max(x, 0) for term, x in components.items()}


def _two_way_estimates(data: Dataset) -> Values:
    found = study(data, estimator="anova")
    return {"icc2r": found["ICC2"].estimate, "icc2a": found["intra-rater"].estimate}


def _two_way_pvalues(form: str, data: Dataset) -> Values:
    return rounded_down_pvalues(study(data)[form])


def rounded_down_pvalues(coefficient: icc_port.Coefficient) -> Values:
    """From our F and degrees of freedom, the latter rounded down as irrICC has them."""
    tests = {str(null): coefficient.test(null) for null in NULLS[1:]}
    # With a mean square of zero df2 is a whole number, which rounding can leave just short.
    return {
        null: float(special.fdtrc(int(round(test.df1, 9)), int(round(test.df2, 9)), test.statistic))
        for null, test in tests.items()
    }


def _one_factor(model: str) -> Iterator[Comparison]:
    components, pvalues = f"irrICC::icc{model.lower()}.fn(d)", f"irrICC::pval.ICC{model.lower()}(d)"
    for subject, r, python, tolerance in (
        ("components", f"{components}[1:2]", _variances, MOMENT_VARIANCES),
        ("estimate", f"{components}[3]", _estimate, CLOSED_FORM),
        ("p-values", f"by_null({pvalues})", _pvalues, CLOSED_FORM),
    ):
        title = f"`gwet`, model {model}: {subject}"
        yield Comparison(title, IRR_ICC, r, partial(python, model), on.table, tolerance)


def comparisons() -> Iterator[Comparison]:
    yield from _one_factor("1A")
    yield from _one_factor("1B")
    r, python = f"by_null(irrICC::pvals.ICC1a(d, c{NULLS}))", partial(_pvalues, "1A")
    yield Comparison("`gwet`, model 1A: p-values", IRR_ICC, r, python, on.balanced_replicated)
    for alpha in ALPHAS:
        r, python = f"clip(unlist(irrICC::ci.ICC1a(d, {1 - alpha})))", partial(_limits, 1 - alpha)
        yield Comparison("model 1A", IRR_ICC, r, python, on.table, method="gwet")
    for r, selection in (
        ("irrICC::icc2.inter.fn(d)[1:4]", on.replicated),
        ("irrICC::icc2.nointer.fn(d)[1:3]", on.complete),
    ):
        title = '`icc(estimator="anova")`: two-way components'
        yield Comparison(title, IRR_ICC, r, _two_way_variances, selection, MOMENT_VARIANCES)
    title, r = '`icc(estimator="anova")`: replicates', "unlist(irrICC::icc2.inter.fn(d))"
    yield Comparison(title, IRR_ICC, r, _two_way_estimates, on.replicated)
    for form, function, selection in (
        ("ICC2", "ICC2r.nointer", on.complete),
        ("ICC2", "ICC2r.inter", on.balanced_replicated),
        ("ICC3", "ICC3r.inter", on.balanced_replicated),
        ("intra-rater", "ICC2a.inter", on.balanced_replicated),
    ):
        title = "`test`: two-way, with degrees of freedom rounded down"
        r = f"by_null(irrICC::pvals.{function}(d, c{NULLS[1:]}))"
        yield Comparison(title, IRR_ICC, r, partial(_two_way_pvalues, form), selection)
