"""Gwet's models 2 and 3, against irrICC and our own R code; and ICC(Q,k)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import icc_port

from ..bridge import Values
from ..cases import Comparison, KnownDifference
from ..data.dataset import Dataset
from ..oracles import IRR_ICC, Oracle
from ..tolerances import AFTER_REML, MOMENT_VARIANCES
from . import selections as on
from .calls import limits, study
from .irr_icc import FIELDS, NULLS, rounded_down_pvalues

OWN = Oracle(
    "own_r_gwet",
    ("lme4",),
    "our own base-R intervals for Gwet's models 2 and 3, and ICC(Q,k)",
    third_party=False,
)
_REPLICATED = "replicated_10x3x2"


@dataclass(frozen=True)
class _Model:
    number: Any
    interaction: bool

    def function(self, prefix: str, intra: bool | None = None) -> str:
        which = {None: "", True: "a", False: "r"}[intra]
        return f"irrICC::{prefix}{self.number}{which}.{'inter' if self.interaction else 'nointer'}"

    def study(self, data: Dataset) -> icc_port.Study:
        return icc_port.gwet(
            data.frame, self.number, subject="subject", interaction=self.interaction
        )

    def coefficient(self, intra: bool, data: Dataset) -> icc_port.Coefficient:
        return self.study(data)["intra-rater" if intra else f"ICC{self.number}"]

    def variances(self, data: Dataset) -> Values:
        return {FIELDS[str(term)]: max(x, 0) for term, x in self.study(data).components.items()}

    def estimates(self, data: Dataset) -> Values:
        """Without replicates, irrICC's model 3 has no intra-rater ICC."""
        found = {"icc2r": self.coefficient(False, data).raw_estimate}
        if data.has_replicates or self.number == "2":
            found["icc2a"] = self.coefficient(True, data).raw_estimate
        return found

    def limits(self, intra: bool, data: Dataset) -> Values:
        return limits(self.coefficient(intra, data).confidence_interval())

    def own_limits(self, intra: bool, rounded: str = "identity") -> str:
        flags = (str(flag).upper() for flag in (self.interaction, intra))
        return f"two_factor_limits(long, 0.05, {self.number}, {', '.join(flags)}, {rounded})"


_MODELS = [_Model(number, interaction) for number in "23" for interaction in (True, False)]
_RANDOM, _RANDOM_ADDITIVE, _FIXED, _FIXED_ADDITIVE = _MODELS


def _pvalues(model: _Model, intra: bool, data: Dataset) -> Values:
    return rounded_down_pvalues(model.coefficient(intra, data))


def _different_raters(data: Dataset) -> Values:
    coefficient = study(data)["ICC(Q,k)"]
    return {
        "estimate": coefficient.estimate,
        **limits(coefficient.confidence_interval(method="mls")),
    }


def _counted_rightly(data: Dataset) -> bool:
    """With fewer ratings than cells irrICC counts the cells: see the known differences."""
    return on.balanced(data) or on.replicated(data)


def _model_comparisons(model: _Model) -> Iterator[Comparison]:
    title = f"`gwet`, model {model.number}{'' if model.interaction else ' without interaction'}"
    data = on.replicated if model.interaction else _counted_rightly
    r = f"unlist({model.function('icc')}.fn(d))"
    parts = f"(function(all) all[startsWith(names(all), 'sig2')])({r})"
    yield Comparison(
        f"{title}: components", IRR_ICC, parts, model.variances, data, MOMENT_VARIANCES
    )
    yield Comparison(f"{title}: estimates", IRR_ICC, r, model.estimates, data)
    for intra in False, True:
        r, python = model.own_limits(intra), partial(model.limits, intra)
        yield Comparison(
            f"{title}: limits", OWN, r, python, on.named(_REPLICATED, "replicated_8x4x3")
        )


def comparisons() -> Iterator[Comparison]:
    for model in _MODELS:
        yield from _model_comparisons(model)
    nulls = f"(d, c{NULLS[1:]})"
    for model, intra, call, data in (
        (_RANDOM, False, f"{_RANDOM.function('pval.ICC', False)}(d)", on.named(_REPLICATED)),
        (_RANDOM_ADDITIVE, True, _RANDOM_ADDITIVE.function("pvals.ICC", True) + nulls, on.balanced),
        (_FIXED, True, _FIXED.function("pvals.ICC", True) + nulls, on.named(_REPLICATED)),
        (_FIXED_ADDITIVE, False, _FIXED_ADDITIVE.function("pvals.ICC", False) + nulls, on.complete),
    ):
        title = "`gwet`, models 2 and 3: p-values, with degrees of freedom rounded down"
        yield Comparison(title, IRR_ICC, f"by_null({call})", partial(_pvalues, model, intra), data)
    yield Comparison(
        "`gwet`, model 3 without interaction: limits",
        IRR_ICC,
        "clip(limits(irrICC::ci.ICC3r.nointer(d)))",
        partial(_FIXED_ADDITIVE.limits, False),
        lambda data: on.balanced(data) and data.name != "opposed_raters",
    )
    r = "different_raters(long, 0.05)"
    yield Comparison("ICC(Q,k)", OWN, r, _different_raters, on.unbalanced, AFTER_REML)


def _low(model: _Model, intra: bool, data: Dataset) -> float:
    return model.limits(intra, data)["low"]


def known_differences() -> Iterator[KnownDifference]:
    for model, intra in (_RANDOM, False), (_RANDOM, True), (_RANDOM_ADDITIVE, True), (_FIXED, True):
        function = model.function("ci.ICC", intra)
        yield KnownDifference(
            f"`{function.removeprefix('irrICC::')}` rounds its degrees of freedom down",
            IRR_ICC,
            "`gwet` keeps the fractions.",
            _REPLICATED,
            "lower limit",
            theirs=f"{function}(d)$lcb",
            from_cause=f"{model.own_limits(intra, 'floor')}[1]",
            right=f"{model.own_limits(intra)}[1]",
            python=partial(_low, model, intra),
        )
    yield KnownDifference(
        "`ci.ICC3r.inter` is not the interval of irrICC's own estimate",
        IRR_ICC,
        "It is that of ICC(C,1) in `icc`, as is `pvals.ICC3r.inter`. Gwet's model 3 takes part of "
        "the interaction out of the signal, and `gwet` gives the interval of that.",
        _REPLICATED,
        "lower limit",
        theirs="irrICC::ci.ICC3r.inter(d)$lcb",
        from_cause="weighted_limits(with(anova_strata(long), list(ms = ms[-2], df = df[-2], "
        "A = A[-2, -2])), 0.05, c(1, 0, 0), floor, irrICC::icc3.inter.fn(d)$icc2r)[1]",
        right=f"{_FIXED.own_limits(False)}[1]",
        python=partial(_low, _FIXED, False),
    )
    yield KnownDifference(
        "`ci.ICC3r.nointer` turns a negative upper limit into 1",
        IRR_ICC,
        "`gwet` holds it at 0, and raises a doubt that the data contradict the model.",
        "opposed_raters",
        "upper limit",
        theirs="irrICC::ci.ICC3r.nointer(d)$ucb",
        from_cause="with_table(x, 1 * (icc_of_f(S / E / qf(0.025, v1, v3), d) < 0))",
        right=f"{_FIXED_ADDITIVE.own_limits(False)}[2]",
        python=lambda data: _FIXED_ADDITIVE.limits(False, data)["high"],
    )
    pvalue = "pf(ms[1] / ms[2] / (1 + {}), df[1], df[2], lower.tail = FALSE)"
    pooled = f"with(gwet_strata(long, 3, FALSE), {pvalue})"
    yield KnownDifference(
        "`pvals.ICC3r.nointer` overlooks replicates",
        IRR_ICC,
        "It takes the raters as the number of ratings of a subject. `ci.ICC3r.nointer` does not.",
        _REPLICATED,
        "p-value against 0.5",
        theirs="irrICC::pvals.ICC3r.nointer(d, 0.5)$pval",
        from_cause=pooled.format("nlevels(long$rater)"),
        right=pooled.format("A[1, 1]"),
        python=lambda data: _FIXED_ADDITIVE.coefficient(False, data).test(0.5).pvalue,
    )
    yield KnownDifference(
        "With gaps, two-way intervals use the formulas for a complete table",
        IRR_ICC,
        "Their sums of squares are then not chi-square, and rater bias leaks into the subjects'. "
        "`gwet` gives `mls` on the strata of the REML fit.",
        "shrout_fleiss_gaps",
        "lower limit in model 3",
        theirs="irrICC::ci.ICC3r.nointer(d)$lcb",
        from_cause="as_if_complete(long, 0.05)[1]",
        right="mls_limits(dense_strata(converged_lmer(y ~ rater + (1 | subject), long)), "
        '0.05, "subject")[1]',
        python=partial(_low, _FIXED_ADDITIVE, False),
        tolerance=AFTER_REML,
    )
