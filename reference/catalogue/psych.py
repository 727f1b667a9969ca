"""Against psych::ICC."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import icc_port

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import PSYCH
from ..tolerances import CLOSED_FORM_RELATIVE, DEFAULT_LMER
from . import selections as on
from .calls import ALPHAS, EXACT_FORMS, FORMS, by_form, cells, study

_STRATA = {"subjects": "subject", "Judges": "rater", "Residual": "residual"}


def _ported(data: Dataset, **options: Any) -> Values:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "check_keys reversed")
        found = icc_port.r.psych_icc(data.matrix, **options)
    return {
        **cells(found.results.set_index("type")),
        **cells(found.stats),
        **({} if found.lme is None else cells(found.lme)),
        **{field: found[field] for field in ("MSW", "n.obs", "n.judge")},
    }


def _estimate_and_test(c: icc_port.Coefficient) -> Values:
    test = c.test()
    return {"ICC": c.raw_estimate, "F": test.statistic, "df1": test.df1, "df2": test.df2}


def _estimates(data: Dataset) -> Values:
    return by_form(study(data), FORMS, _estimate_and_test)


def _pvalues(data: Dataset) -> Values:
    return by_form(study(data), FORMS, lambda c: {"p": c.test().pvalue})


def _anova(data: Dataset) -> Values:
    table = study(data).anova
    return {
        f"{field}.{stratum}": table[column][term]
        for field, column in (("df", "df"), ("SumSq", "sum_of_squares"), ("MS", "mean_square"))
        for stratum, term in _STRATA.items()
    }


def _from_mean_squares(data: Dataset) -> Values:
    n, d = data.matrix.shape
    subject, rater, residual = study(data).anova["mean_square"]
    found = icc_port.from_mean_squares(
        subject=subject, rater=rater, residual=residual, n_subjects=n, n_raters=d
    )
    return by_form(found, FORMS, _estimate_and_test)


def _limits(method: str, forms: tuple[str, ...], alpha: float, data: Dataset) -> Values:
    def bounds(c: icc_port.Coefficient) -> Values:
        low, high = c.confidence_interval(1 - alpha, method, clip=False)
        return {"lower bound": low, "upper bound": high}

    return by_form(study(data), forms, bounds)


_CLIPPED = {"ICC": "estimate", "lower bound": "low", "upper bound": "high"}


def _frame(data: Dataset) -> Values:
    frame = study(data).to_frame(forms=FORMS[:3]).set_axis(FORMS[:3])
    return cells(frame[list(_CLIPPED.values())].set_axis(list(_CLIPPED), axis=1))


def _many(data: Dataset) -> Values:
    rows = {form: icc_port.icc_many(data.matrix[None], form=form).iloc[0] for form in FORMS[:3]}
    return {f"{form}.{r}": row[ours] for form, row in rows.items() for r, ours in _CLIPPED.items()}


def comparisons() -> Iterator[Comparison]:
    for alpha in ALPHAS:
        r = f"psych_fields(x, alpha = {alpha}, lmer = FALSE)"
        ported = partial(_ported, alpha=alpha, lmer=False)
        yield Comparison("`r.psych_icc(lmer=False)`", PSYCH, r, ported, on.complete)
        for method, forms, subject in (
            ("exact", EXACT_FORMS, "one-way and consistency"),
            ("satterthwaite", ("ICC2", "ICC2k"), "agreement"),
        ):
            python = partial(_limits, method, forms, alpha)
            yield Comparison(subject, PSYCH, r, python, on.complete, method=method)

    r = "psych_fields(x, alpha = 0.05, lmer = FALSE)"
    yield Comparison("`icc`: six estimates and F tests", PSYCH, r, _estimates, on.complete)
    yield Comparison("`icc`: p-values", PSYCH, r, _pvalues, on.complete, CLOSED_FORM_RELATIVE)
    yield Comparison("`icc`: ANOVA table", PSYCH, r, _anova, on.complete)
    yield Comparison("`from_mean_squares`", PSYCH, r, _from_mean_squares, on.complete)

    r = "clip(psych_single_forms(x))"
    yield Comparison("`Study.to_frame`, against R held to [0, 1]", PSYCH, r, _frame, on.complete)
    yield Comparison("`icc_many`, against R held to [0, 1]", PSYCH, r, _many, on.complete)

    yield Comparison(
        "`r.psych_icc(lmer=False, missing=False)`",
        PSYCH,
        "psych_fields(x, missing = FALSE, lmer = FALSE)",
        partial(_ported, missing=False, lmer=False),
        on.incomplete,
    )
    yield Comparison(
        "`r.psych_icc(check_keys=True)`",
        PSYCH,
        "psych_fields(x, lmer = FALSE, check.keys = TRUE)",
        partial(_ported, lmer=False, check_keys=True),
        on.named(
            "one_reversed_rater",
            "shrout_fleiss",
            "no_subject_effect_15x3",
            "no_subject_effect_40x4",
        ),
    )
    yield Comparison(
        "`r.psych_icc(lmer=True)`", PSYCH, "psych_fields(x)", _ported, on.unreplicated, DEFAULT_LMER
    )
