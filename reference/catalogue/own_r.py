"""Against our own base-R code in r/, for what no R package has."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import OWN
from ..tolerances import MOMENT_VARIANCES, NONCENTRAL_F, WHOLE_NUMBER
from . import selections as on
from .calls import ALPHAS, by_plan, f_test, gwet, limits, measure, study, variances

# The numerator and denominator of each form with replicates, in R.
_REPLICATED = {
    "ICC2": '"subject"',
    "ICC3": '"subject", c("subject", "rater:subject", "residual")',
    "intra-rater": 'c("subject", "rater", "rater:subject")',
}


def _limits(form: str, method: str, alpha: float, data: Dataset, **options: Any) -> Values:
    return limits(study(data)[form].confidence_interval(1 - alpha, method, **options))


def _interval(
    method: str, subject: str, form: str, r: str, selection: on.Selection, **options: Any
) -> Iterator[Comparison]:
    """At each level. The R expression calls it `alpha`."""
    for alpha in ALPHAS:
        python = partial(_limits, form, method, alpha, **options)
        yield Comparison(
            subject, OWN, r.replace("alpha", str(alpha)), python, selection, method=method
        )


def _test(form: str, null: float, data: Dataset) -> Values:
    return f_test(study(data)[form].test(null))


def _two_way() -> Iterator[Comparison]:
    for method, r, options in (
        ("zou_mcdermott_3", "moment_limits(x, alpha, 3)", {}),
        ("zou_mcdermott_4", "moment_limits(x, alpha, 4)", {}),
        ("arteaga", "arteaga_limits(x, alpha)", {}),
        ("mls", 'mls_limits(anova_strata(long), alpha, "subject")', {}),
        ("asymptotic", "asymptotic_limits(x, alpha)", {}),
        ("trained_raters", "trained_limits(x, alpha, c(0, 1))", {}),
        ("trained_raters", "trained_limits(x, alpha, c(0.5, 3))", {"psi": (0.5, 3)}),
        ("fixed_raters", "fixed_limits(x, alpha)", {}),
    ):
        yield from _interval(method, "agreement", "ICC2", r, on.complete, **options)
        averaged = f"mean_of({r}, ncol(x))"
        yield from _interval(
            method,
            "agreement",
            "ICC2k",
            averaged,
            on.named("shrout_fleiss", "opposed_raters", "plain_30x2"),
            **options,
        )

    def psi(data: Dataset) -> Values:
        return limits(study(data)["ICC2"].psi())

    yield Comparison(
        "`psi` interval, by R's `pf`",
        OWN,
        "psi_limits(x, 0.05, pf)",
        psi,
        on.complete,
        NONCENTRAL_F,
    )
    yield Comparison(
        "`psi` interval, by the whole series", OWN, "psi_limits(x, 0.05)", psi, on.complete
    )
    for null in 0.2, 0.75:
        r, python = f"agreement_test(x, {null})", partial(_test, "ICC2", null)
        yield Comparison("`test`: agreement against any null", OWN, r, python, on.complete)
    yield Comparison(
        '`icc(estimator="anova")`: components with missing ratings',
        OWN,
        "henderson_variances(long)",
        lambda data: variances(study(data, estimator="anova").components),
        on.incomplete,
        MOMENT_VARIANCES,
    )
    yield Comparison(
        "`sem`",
        OWN,
        "consistency_sem(x, 0.05)",
        lambda data: measure(study(data)["ICC3"].sem()),
        on.complete,
    )
    yield Comparison(
        "`sem`",
        OWN,
        "agreement_sem(anova_strata(long), 0.05)",
        lambda data: measure(study(data)["ICC2"].sem()),
        on.balanced,
    )


def _with_replicates() -> Iterator[Comparison]:
    for form, terms in _REPLICATED.items():
        for method in ("mls",) if form == "intra-rater" else ("mls", "satterthwaite"):
            r = f"{method}_limits(anova_strata(long), alpha, {terms})"
            yield from _interval(method, "with replicates", form, r, on.balanced_replicated)
        r, python = f"strata_test(anova_strata(long), 0.4, {terms})", partial(_test, form, 0.4)
        yield Comparison("`test`: with replicates", OWN, r, python, on.balanced_replicated)


def _one_way() -> Iterator[Comparison]:
    yield from _interval(
        "exact", "unequal groups (Wald)", "ICC1", "wald_limits(long, alpha)", on.unbalanced
    )
    yield from _interval("fisher", "one-way", "ICC1", "fisher_limits(long, alpha)", on.table)
    yield Comparison(
        "`test`: unequal groups (Wald)",
        OWN,
        "wald_test(long, 0.3)",
        partial(_test, "ICC1", 0.3),
        on.unbalanced,
    )
    yield Comparison(
        "model 1B",
        OWN,
        "gwet_limits(long$y, long$rater, 0.05)",
        lambda data: limits(gwet(data, "1B")["ICC(1B,1)"].confidence_interval(method="gwet")),
        on.table,
        method="gwet",
    )


def _from_components(method: str, alpha: float, data: Dataset) -> Values:
    frame = data.frame
    names = frame.columns[2:]
    found = icc_port.from_components(frame["variance"].set_axis(names), frame[names].to_numpy())
    return limits(
        found.icc(list(names[frame["signal"] == 1])).confidence_interval(1 - alpha, method)
    )


def _demonstration(plan: Any) -> float:
    return icc_port.demonstration_probability(
        plan.icc, int(plan.raters), plan.psi, plan.threshold, 1 - plan.alpha
    )


def _subjects(plan: Any) -> float:
    return icc_port.sample_size(
        plan.icc,
        int(plan.raters),
        threshold=plan.threshold,
        power=0.9,
        form="ICC3",
        confidence_level=1 - plan.alpha,
    )


def comparisons() -> Iterator[Comparison]:
    yield from _two_way()
    yield from _with_replicates()
    yield from _one_way()
    for method, function in ("reml_f", "reml_f_limits"), ("beta", "held_beta_limits"):
        for alpha in ALPHAS:
            r, python = (
                f"on_estimates({function}, d, {alpha})",
                partial(_from_components, method, alpha),
            )
            yield Comparison("`from_components`", OWN, r, python, on.estimates, method=method)
    yield Comparison(
        "`demonstration_probability`",
        OWN,
        "demonstration_by_plan(d)",
        partial(by_plan, number=_demonstration),
        on.plans,
    )
    yield Comparison(
        "`sample_size(threshold=)`",
        OWN,
        "subjects_by_plan(d, 0.9)",
        partial(by_plan, number=_subjects),
        on.plans,
        WHOLE_NUMBER,
    )
