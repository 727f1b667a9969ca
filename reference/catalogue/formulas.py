"""Fixed parts of every kind, against lme4."""

from collections.abc import Iterator

from ..bridge import Values
from ..cases import Comparison, KnownDifference
from ..data.dataset import Dataset
from ..data.formulas import CODED_OTHERWISE, MINUS_ONE, formulas
from ..oracles import Oracle
from ..tolerances import AFTER_REML
from .calls import model

FORMULAS = Oracle("lme4_formulas", ("lme4",), "`lme4::lmer` on many formulas", recipe=formulas)
_R = "formula_fields(formula, d)"


def _name(fixed: str) -> str:
    return f"y ~ {fixed} + (1|s)"


def _same_model(data: Dataset) -> bool:
    return bool(data.types) and data.name != MINUS_ONE


def _same_columns(data: Dataset) -> bool:
    return _same_model(data) and data.name not in map(_name, CODED_OTHERWISE)


def _whatever_the_coding(data: Dataset) -> Values:
    fit = model(data)
    return {
        "group": fit.components["s"],
        "residual": fit.components["residual"],
        "rows": fit.n_ratings,
        "columns": len(fit.fixed_effects),
        "fixed_variance": fit.fixed_variance,
    }


def _coefficients(data: Dataset) -> Values:
    fit = model(data)
    return {
        "criterion": fit.reml_criterion,
        **{f"effect.{i}": value for i, value in enumerate(fit.fixed_effects, start=1)},
        **{f"error.{i}": value for i, value in enumerate(fit.fixed_standard_errors, start=1)},
    }


def comparisons() -> Iterator[Comparison]:
    for subject, python, on in (
        ("components and rank", _whatever_the_coding, _same_model),
        ("criterion, effects and standard errors", _coefficients, _same_columns),
    ):
        yield Comparison(f"`fit`, by fixed part: {subject}", FORMULAS, _R, python, on, AFTER_REML)


def _effect(formula: str, name: str, more: str = "") -> str:
    return f'lme4::fixef(formula_lmer("{formula}", d{more}))["{name}"]'


def _recoded(
    title: str, cause: str, fixed: str, ours: str, theirs: str, from_cause: str, right: str
) -> KnownDifference:
    return KnownDifference(
        title,
        FORMULAS,
        f"{cause} The model, its components and every ICC are the same.",
        _name(fixed),
        f"`{ours}` in `{fixed}`, against `{theirs}`",
        theirs=_effect(_name(fixed), theirs),
        from_cause=from_cause,
        right=right,
        python=lambda data: model(data).fixed_effects[ours],
        tolerance=AFTER_REML,
    )


def known_differences() -> Iterator[KnownDifference]:
    by_level, cells = _name("0 + o"), _name("0 + g:h")
    yield _recoded(
        "An ordered factor has polynomial contrasts",
        "`fit` gives every factor treatment contrasts.",
        "o",
        ours="o[T.c]",
        theirs="o.L",
        from_cause=f"({_effect(by_level, 'oc')} - {_effect(by_level, 'oa')}) / sqrt(2)",
        right=_effect(_name("o"), "oc", ', contrasts = list(o = "contr.treatment")'),
    )
    yield _recoded(
        "`g:h` alone is measured from its last cell",
        "R builds a column for every cell, and lme4 drops the last. `fit` starts from the first "
        "cell, and builds no column that it must drop.",
        "g:h",
        ours="Intercept",
        theirs="(Intercept)",
        from_cause=_effect(cells, "gc:hb"),
        right=_effect(cells, "ga:ha"),
    )
    yield _recoded(
        "In `0 + b + g` a logical `b` takes the constant",
        "`fit` keeps a logical as one column wherever that gives the same model.",
        "0 + b + g",
        ours="b",
        theirs="bTRUE",
        from_cause=f"{_effect(_name('b + g'), '(Intercept)')} + {_effect(_name('b + g'), 'bTRUE')}",
        right=_effect(_name("b + g"), "bTRUE"),
    )
    variance = 'formula_fields("y ~ {} + (1|s)", d)["group"]'
    yield KnownDifference(
        "`y ~ (1|s) - 1` keeps its intercept",
        FORMULAS,
        "When lme4 takes the random term out, it loses the minus sign. `fit` removes the intercept "
        "as written, as both do for `y ~ 0 + (1|s)`, and gives a doubt.",
        MINUS_ONE,
        "the variance of `s`",
        theirs=f'{_R}["group"]',
        from_cause=variance.format(1),
        right='c(lme4::VarCorr(formula_lmer("y ~ 0 + (1|s)", d))$s)',
        python=lambda data: model(data).components["s"],
        tolerance=AFTER_REML,
    )
