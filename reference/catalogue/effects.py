"""A model's effects, its unadjusted ICC and the limits of its components."""

from collections.abc import Iterator

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import Oracle
from ..tolerances import AFTER_REML
from . import selections as on
from .calls import cells, model, term_label

EFFECTS = Oracle("lme4_effects", ("lme4",), "`lme4::ranef` and the fixed effects' `vcov`")
UNADJUSTED = Oracle("performance_unadjusted", ("performance", "lme4"), "`performance::icc`")
OWN = Oracle("own_r_components", ("lme4",), "our own limits on lme4's fits", third_party=False)

_MODEL = "lmer_at(fit, formula, d)"
_DESIGNS = on.named(
    *("one_way_0", "two_way_0", "two_way_2", "replicated_1", "nested_0", "nested_1", "sparse_0"),
    *("disconnected_1", "covariates_2", "covariates_3", "three_way_mixed_0", "three_way_mixed_1"),
    *("boundary_two_way_2", "ratio_subject_1e4"),
)


def _random_effects(data: Dataset) -> Values:
    found: Values = {}
    for term, table in model(data).random_effects.items():
        levels = table.index.to_frame()[sorted(term.split(":"))].astype(str)
        labels = [f"{term_label(term)} {':'.join(level)}" for level in levels.to_numpy()]
        found |= cells(table[["effect", "conditional_sd"]].set_axis(labels))
    return found


def _prediction_sd(data: Dataset) -> Values:
    return {
        f"{term_label(term)} {end}": value
        for term, table in model(data).random_effects.items()
        for end, value in zip(
            ("least", "most"), table["prediction_sd"].agg(["min", "max"]), strict=True
        )
    }


def _standard_errors(data: Dataset) -> Values:
    return {str(i): error for i, error in enumerate(model(data).fixed_standard_errors, start=1)}


def _both_iccs(data: Dataset) -> Values:
    fit = model(data)
    adjusted = fit.icc(list(fit.n_levels.index)).estimate
    return {"ICC_adjusted": adjusted, "ICC_unadjusted": fit.unadjusted_icc()}


def _limits(data: Dataset) -> Values:
    return cells(model(data).component_intervals(0.9)[["low", "high"]].rename(index=term_label))


def comparisons() -> Iterator[Comparison]:
    errors = f"numbered(sqrt(diag(as.matrix(vcov({_MODEL})))))"
    for subject, oracle, r, python in (
        ("random effects", EFFECTS, f"ranef_fields({_MODEL})", _random_effects),
        ("standard errors of the fixed effects", EFFECTS, errors, _standard_errors),
        (
            "prediction errors of the random effects",
            OWN,
            "dense_prediction_sd(fit)",
            _prediction_sd,
        ),
        ("limits of the components", OWN, "component_limits(fit)", _limits),
    ):
        yield Comparison(f"`fit`: {subject}", oracle, r, python, _DESIGNS, AFTER_REML)
    yield Comparison(
        "`fit`: adjusted and unadjusted ICC",
        UNADJUSTED,
        f'performance::icc({_MODEL})[c("ICC_adjusted", "ICC_unadjusted")]',
        _both_iccs,
        on.named(*(f"covariates_{i}" for i in range(5)), "nested_1", "one_way_1"),
        AFTER_REML,
    )
