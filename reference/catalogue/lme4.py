"""Against lme4."""

import re
from collections.abc import Iterator

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import LME4
from ..tolerances import AFTER_REML, HESSIAN, NO_WORSE, REML_CRITERION, REML_VARIANCES
from . import selections as on
from .calls import cells, model, study, term_label, variances


def _criterion(data: Dataset) -> Values:
    return {"criterion": model(data).reml_criterion}


def _fixed_effects(data: Dataset) -> Values:
    effects = model(data).fixed_effects.rename({"Intercept": "(Intercept)"})
    return {
        re.sub(r"\[(?:T\.)?(.*?)\]", r"\1", str(name)): value for name, value in effects.items()
    }


def _covariance(data: Dataset) -> Values:
    found = cells(model(data).covariance.rename(index=term_label, columns=term_label))
    return {pair: x for pair, x in found.items() if pair.split(".") == sorted(pair.split("."))}


def _one_way_estimate(data: Dataset) -> Values:
    return {"subject": study(data, estimator="reml")["ICC1"].estimate}


def comparisons() -> Iterator[Comparison]:
    for subject, r, python, tolerance in (
        ("components", "fit$variances", lambda d: variances(model(d).components), REML_VARIANCES),
        ("criterion", 'fit["criterion"]', _criterion, REML_CRITERION),
        (
            "criterion, against `lmer` at its defaults",
            "c(criterion = lme4::REMLcrit(plain_lmer(formula, d)))",
            _criterion,
            NO_WORSE,
        ),
        ("fixed effects", "fit$fixed", _fixed_effects, AFTER_REML),
        ("covariance", "upper_cells(hessian_covariance(fit))", _covariance, HESSIAN),
    ):
        yield Comparison(f"`fit`: {subject}", LME4, r, python, on.design, tolerance)
    yield Comparison(
        '`icc(estimator="reml")`: components',
        LME4,
        "table_lmer(long)$variances",
        lambda data: variances(study(data, estimator="reml").components),
        on.table,
        REML_VARIANCES,
    )
    yield Comparison(
        '`icc(estimator="reml")`: one-way estimate',
        LME4,
        "proportions(table_lmer(long, two_way = FALSE)$variances)",
        _one_way_estimate,
        on.table,
        REML_VARIANCES,
    )
