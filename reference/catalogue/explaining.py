"""The tables by rater, subject and pair, and the limits of agreement."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ..bridge import Values
from ..cases import Comparison, KnownDifference
from ..data.dataset import Dataset
from ..data.draws import Draws
from ..oracles import Oracle
from ..tolerances import AFTER_REML, DEFAULT_LMER, RELATIVE, TOTAL, Tolerance
from . import selections as on
from .calls import ALPHAS, measure, study


def _unequal_repeats() -> Iterator[Dataset]:
    draws, rows = Draws("replicated_gaps_2_or_3"), list[list[float | None]]()
    for level in draws.normal(14, 9):
        for trial in range(3):
            scores = [round(20 + level + error, 2) for error in draws.normal(2)]
            rows.append([None if trial == 2 and draws.uniform() < 0.4 else y for y in scores])
    yield Dataset.table("replicated_gaps_2_or_3", rows, 3)


RANEF = Oracle("lme4_raters", ("lme4",), "`lme4::ranef`, and `lmer` without each rater or subject")
NLME = Oracle("nlme", ("nlme",), "`nlme::lme` with `varIdent`")
PARTS = Oracle("psy_parts", ("psy", "psych"), "`psy::icc` and `psych::ICC` on parts of a table")
SIMPLY_AGREE = Oracle(
    "SimplyAgree",
    ("SimplyAgree",),
    "Limits of agreement, concordance and CV",
    recipe=_unequal_repeats,
)
OWN = Oracle("own_r_agreement", (), "our own base-R limits for agreement", third_party=False)

LME_SEARCH = Tolerance(
    "lme's search",
    1e-4,
    TOTAL,
    "`lme` searches with numerical derivatives, and stops where the criterion is flat to them. It "
    "works on logarithms, so it only approaches a variance of zero.",
)
_COMPLETE = ("shrout_fleiss", "one_reversed_rater", "plain_10x3", "plain_25x5", "ties_20x4")
_GAPS = ("shrout_fleiss_gaps", "gaps_15x6", "gaps_40x4")
_REPLICATED = ("replicated_10x3x2", "replicated_8x4x3", "replicated_30x2x4")
_REPLICATED_GAPS = ("replicated_gaps_12x4x3", "replicated_gaps_25x3x2")
_ONE_SCORE_EACH = on.named(*_COMPLETE, *_GAPS, "plain_30x2")
_REPEATS = on.named(*_REPLICATED, "replicated_gaps_2_or_3")
_ALL = on.named(*_COMPLETE, *_GAPS, *_REPLICATED, *_REPLICATED_GAPS)
# These are a known difference.
_NO_RATER_VARIANCE = ("one_reversed_rater", "plain_10x3", "replicated_30x2x4")
_LIMITS = ("lower", "upper")


def _by_level(table: pd.DataFrame, columns: Iterable[str]) -> Values:
    return {f"{i}.{name}": x for name in columns for i, x in enumerate(table[name], start=1)}


def _rater_columns(columns: Iterable[str], alpha: float, data: Dataset) -> Values:
    return _by_level(study(data).raters(confidence_level=1 - alpha), columns)


def _error_variances(data: Dataset) -> Values:
    return _by_level((study(data).raters()["error_sd"] ** 2).to_frame("error"), ["error"])


def _without(role: str, data: Dataset, form: str | None = None) -> "pd.Series[float]":
    found = study(data)
    return (found.raters if role == "rater" else found.subjects)(form)["icc_without"]


def _refitted(role: str, data: Dataset) -> Values:
    return _by_level(_without(role, data).to_frame(), ["icc_without"])


def _both_forms(role: str, data: Dataset) -> Values:
    forms = {form: _without(role, data, form) for form in ("ICC2", "ICC3")}
    return _by_level(pd.DataFrame(forms), forms)


def _pairs(data: Dataset) -> Values:
    table: Any = study(data).pairs().drop(columns="concordance")
    return {f"{a + 1}_{b + 1}.{name}": x for (a, b, name), x in table.stack().items()}


def _first_pair(data: Dataset) -> tuple[Any, Any]:
    return ("r1", "r2") if data.has_replicates else (0, 1)


def _agreement(data: Dataset, names: Iterable[str], **options: Any) -> Values:
    found = study(data).limits_of_agreement(*_first_pair(data), **options)
    return {
        f"{name}.{end}": x for name in names for end, x in measure(getattr(found, name)).items()
    }


def _with_replicates(data: Dataset, **options: Any) -> Values:
    """SimplyAgree's interval for the bias is a known difference."""
    bias = _agreement(data, ["bias"], **options)["bias.estimate"]
    return {"bias.estimate": bias, **_agreement(data, _LIMITS, **options)}


def _one_score_each(level: float, data: Dataset) -> Values:
    """Here SimplyAgree's intervals for the limits are Bland and Altman's approximation."""
    found = _agreement(data, ["bias", *_LIMITS], confidence_level=level)
    shared = {name: x for name, x in found.items() if "bias" in name or "estimate" in name}
    concordance = measure(study(data).concordance(0, 1, level))
    return shared | {f"concordance.{end}": x for end, x in concordance.items()}


def _zou(alpha: float, data: Dataset) -> Values:
    found = _agreement(data, [*_LIMITS, "sd"], confidence_level=1 - alpha, proportion=0.9)
    return {name: x for name, x in found.items() if "sd" in name or "estimate" not in name}


def _cv(alpha: float, data: Dataset) -> Values:
    return measure(study(data)["ICC3"].cv(1 - alpha))


def _tables() -> Iterator[Comparison]:
    bias, own = (
        ("bias", "bias_low", "bias_high"),
        ("repeat_sd", "intra_icc", "intra_low", "intra_high"),
    )
    yield Comparison(
        "`raters`: bias with its interval",
        RANEF,
        "rater_ranef(long, 0.1)",
        partial(_rater_columns, bias, 0.1),
        lambda data: _ALL(data) and data.name not in _NO_RATER_VARIANCE,
        AFTER_REML,
    )
    for alpha in ALPHAS:
        yield Comparison(
            "`raters`: offset with its interval",
            OWN,
            f"rater_offsets(long, {alpha}, scale_step(long$y))",
            partial(_rater_columns, ("offset", "offset_low", "offset_high"), alpha),
            lambda data: _ALL(data) or _ONE_SCORE_EACH(data),
        )
    yield Comparison(
        "`raters`: error variance",
        NLME,
        "nlme_error_variances(long)",
        _error_variances,
        lambda data: _ALL(data) and data.name != "one_reversed_rater",
        LME_SEARCH,
    )
    yield Comparison(
        "`raters`: each rater's own ICC",
        PARTS,
        "psych_own_trials(d, 0.1)",
        partial(_rater_columns, own, 0.1),
        on.named(*_REPLICATED),
    )
    for role in ("rater", "subject"):
        title = f"`{role}s`: the ICC without each"
        yield Comparison(
            title,
            PARTS,
            f'psy_without_each(x, "{role}")',
            partial(_both_forms, role),
            on.named(*_COMPLETE),
        )
        yield Comparison(
            f"{title}, with gaps",
            RANEF,
            f'lmer_without_each(long, "{role}")',
            partial(_refitted, role),
            on.named("shrout_fleiss_gaps", *["replicated_gaps_12x4x3"] * (role == "rater")),
            AFTER_REML,
        )
    yield Comparison("`pairs`", PARTS, "psy_pairs(x)", _pairs, _ONE_SCORE_EACH)


def _agreement_measures() -> Iterator[Comparison]:
    for alpha in ALPHAS:
        level = 1 - alpha
        yield Comparison(
            "Bias, limits of agreement and concordance",
            SIMPLY_AGREE,
            f"simply_agree_test(first_pair(d), conf.level = {level})",
            partial(_one_score_each, level),
            _ONE_SCORE_EACH,
        )
        yield Comparison(
            "Limits of agreement with replicates",
            SIMPLY_AGREE,
            f"simply_agree_reps(first_pair(d), conf.level = {level}, agree.level = 0.9)",
            partial(_with_replicates, confidence_level=level, proportion=0.9),
            _REPEATS,
        )
        yield Comparison(
            "Intervals for the limits of agreement",
            OWN,
            f"zou_limits(first_pair(d), {alpha}, 0.9)",
            partial(_zou, alpha),
            _ONE_SCORE_EACH,
        )
        yield Comparison(
            "`cv` with its interval",
            OWN,
            f"consistency_cv(x, {alpha})",
            partial(_cv, alpha),
            on.named(*_COMPLETE),
        )
    yield Comparison(
        "Limits of agreement on a log scale",
        SIMPLY_AGREE,
        "exp(simply_agree_reps(transform(first_pair(d), x = log(x), y = log(y))))",
        partial(_with_replicates, log=True),
        _REPEATS,
    )
    yield Comparison(
        "`cv`",
        SIMPLY_AGREE,
        "c(cv = SimplyAgree::reli_stats(data = d, wide = TRUE, col.names = colnames(x))$cv[[1]])",
        lambda data: {"cv": study(data)["ICC3"].cv()},
        on.named("shrout_fleiss", "plain_10x3", "plain_25x5"),
        DEFAULT_LMER,
    )


def comparisons() -> Iterator[Comparison]:
    yield from _tables()
    yield from _agreement_measures()


def known_differences() -> Iterator[KnownDifference]:
    means = "with(first_pair(d), tapply(x - y, id, mean))"
    yield KnownDifference(
        "With replicates, the bias has a normal interval",
        SIMPLY_AGREE,
        "`agree_reps` takes a normal quantile, which is too small for few subjects. The library "
        "takes Student's t, which is exact with equal replicates.",
        "replicated_10x3x2",
        "lower limit of the bias",
        theirs='simply_agree_reps(first_pair(d))["bias.low"]',
        from_cause=f"mean({means}) - qnorm(0.975) * sd({means}) / sqrt(10)",
        right=f"t.test({means})$conf.int[1]",
        python=lambda data: _agreement(data, ["bias"])["bias.low"],
    )
    yield KnownDifference(
        "Limits of agreement when some subjects have no repeat",
        SIMPLY_AGREE,
        "`agree_reps` 0.1.2 leaves such subjects out of the within-subject sums of squares, but "
        "counts their scores as degrees of freedom. Its limits are then too narrow.",
        "replicated_gaps_25x3x2",
        "lower limit of agreement",
        theirs='simply_agree_reps(first_pair(d))["lower.estimate"]',
        from_cause="lower_with_replicates(first_pair(d), only_repeated = TRUE)",
        right="lower_with_replicates(first_pair(d))",
        python=lambda data: _agreement(data, _LIMITS)["lower.estimate"],
    )
    yield KnownDifference(
        "With a reversed rater, `lme` stops at a lesser maximum",
        NLME,
        "It ends with no subject variance, so that each rater's error is their whole variance. The "
        "likelihood is higher with rater 2 as the true score: the three variances then multiply "
        "to 107, not 304.",
        "one_reversed_rater",
        "error variance of rater 3",
        theirs='nlme_error_variances(long)["3.error"]',
        from_cause="var(x[, 3])",
        right="var(x[, 3] - x[, 2])",
        python=lambda data: _error_variances(data)["3.error"],
        tolerance=replace(LME_SEARCH, unit=RELATIVE),
    )
    yield KnownDifference(
        "With no rater variance, a rater's effect has an interval of no width",
        RANEF,
        "`ranef` takes the estimated variances as known. At zero, `raters()` gives the limits for "
        "fixed raters instead.",
        "one_reversed_rater",
        "upper limit of rater 3's bias",
        theirs='rater_ranef(long, 0.05)["3.bias_high"]',
        from_cause='table_lmer(long)$variances["rater"]',
        right="mean(x[, 3]) - mean(x) + qnorm(0.975) * "
        'sqrt(table_lmer(long)$variances["residual"] / 9)',
        python=lambda data: study(data).raters()["bias_high"].iloc[2],
        tolerance=AFTER_REML,
    )
