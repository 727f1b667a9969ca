"""Where the library and an R package part, and why."""

import numpy as np

import icc_port

from ..cases import KnownDifference
from ..oracles import ICC, IRR, IRR_ICC, PSYCH
from ..tolerances import AFTER_REML, DEFAULT_LMER
from .calls import gwet, study

_IRR_AGREEMENT = 'irr::icc(x, "twoway", "agreement")'
_STACKED = "x[rep(seq_len(nrow(x)), 1800), ]"

_IRR = (
    KnownDifference(
        "The agreement test takes its degrees of freedom at the estimate",
        IRR,
        "McGraw and Wong match them at the null value, as psych and `icc` do. "
        "`r.irr_icc` follows irr.",
        "shrout_fleiss",
        "p-value of ICC(A,1) against 0",
        theirs=f"{_IRR_AGREEMENT}$p.value",
        from_cause="with_table(x, 1 - pf(S / E, v1, matched_df(x, agreement(x))))",
        right='agreement_test(x, 0)["pvalue"]',
        python=lambda data: study(data)["ICC2"].test().pvalue,
    ),
    KnownDifference(
        "The ICC(A,k) interval is not the transformed ICC(A,1) interval",
        IRR,
        "irr puts the average-rating estimate into the single-rating formula for the degrees of "
        "freedom. psych and `icc` transform the single-rating limits. `r.irr_icc` follows irr.",
        "shrout_fleiss",
        "lower limit of ICC(A,k)",
        theirs='irr::icc(x, "twoway", "agreement", "average")$lbound',
        from_cause="mean_of(agreement_limits(x, 0.05, "
        "matched_df(x, mean_of(agreement(x), 4))), 4)[1]",
        right="mean_of(moment_limits(x, 0.05, 2), 4)[1]",
        python=lambda data: study(data)["ICC2k"].confidence_interval().low,
    ),
    KnownDifference(
        "A subject with a missing rating is dropped",
        IRR,
        '`icc` keeps every rating. `icc(missing="drop_subjects")` and `r.irr_icc` follow irr.',
        "five_by_three_gap",
        'ICC(A,1), with `estimator="anova"`',
        theirs=f"{_IRR_AGREEMENT}$value",
        from_cause="agreement(na.omit(x))",
        right="proportions(henderson_variances(long))[1]",
        python=lambda data: study(data, estimator="anova")["ICC2"].estimate,
    ),
    KnownDifference(
        "A table with no error has no limits",
        IRR,
        "F is infinite, and irr's formula divides infinity by infinity. `icc` and `r.irr_icc` "
        "give the value that the limits approach as the error vanishes.",
        "errorless_identical",
        "lower limit of ICC(C,1)",
        theirs='irr::icc(x, "twoway", "consistency")$lbound',
        from_cause="with_table(x, icc_of_f(S / E, d))",
        right='irr::icc(x + 1e-6 * diag(4)[, 1:2], "twoway", "consistency")$lbound',
        python=lambda data: study(data)["ICC3"].confidence_interval().low,
    ),
    KnownDifference(
        "Past 400,000 degrees of freedom the interval is too narrow",
        IRR,
        "There R's `qf` returns a chi-square quantile, as if the larger degrees of freedom were "
        "infinite. `icc` and `r.irr_icc` use the F distribution at any size.",
        "plain_12x20",
        "lower limit of ICC(C,1) with the table stacked 1,800 times",
        theirs=f'irr::icc({_STACKED}, "twoway", "consistency")$lbound',
        from_cause=f"with_table({_STACKED}, icc_of_f(S / E * v1 / qchisq(0.975, v1), d))",
        right=f"with_table({_STACKED}, "
        "icc_of_f(S / E * v1 / v3 * (1 / qbeta(0.975, v1 / 2, v3 / 2) - 1), d))",
        python=lambda data: (
            icc_port.icc(np.tile(data.matrix, (1800, 1)))["ICC3"].confidence_interval().low
        ),
    ),
)

_PSYCH = (
    KnownDifference(
        "ICC2k can exceed 1, with its limits reversed",
        PSYCH,
        "The Spearman-Brown transform of an estimate below -1/(k-1) crosses a pole. `estimate` "
        "transforms the estimate held to [0, 1]. `raw_estimate` and `r.psych_icc` follow psych.",
        "opposed_raters",
        "ICC(A,k)",
        theirs="psych::ICC(x, lmer = FALSE)$results$ICC[5]",
        from_cause="mean_of(agreement(x), 2)",
        right="mean_of(clip(agreement(x)), 2)",
        python=lambda data: study(data)["ICC2k"].estimate,
    ),
    KnownDifference(
        "With `lmer`, missing ratings cost no degrees of freedom",
        PSYCH,
        "psych rebuilds mean squares from the REML components as if the table were complete. "
        "`icc` takes strata from the REML information. `r.psych_icc` follows psych.",
        "shrout_fleiss_gaps",
        "denominator degrees of freedom in the test of ICC(A,1)",
        theirs="psych::ICC(x)$results$df2[2]",
        from_cause="prod(dim(x) - 1)",
        right='strata_test(dense_strata(table_lmer(long)), 0, "subject")["df2"]',
        python=lambda data: study(data)["ICC2"].test().df2,
        tolerance=AFTER_REML,
    ),
    KnownDifference(
        "With `lmer`, ICC1 comes from the two-way fit",
        PSYCH,
        "psych reads the one-way form off the two-way REML components. `icc` fits the one-way "
        "model, which differs when ratings are missing. `r.psych_icc` follows psych.",
        "shrout_fleiss_gaps",
        "ICC(1,1)",
        theirs="psych::ICC(x)$results$ICC[1]",
        from_cause="with(as.list(table_lmer(long)$variances), "
        "icc_of_f((4 * subject + residual) / (rater + residual), 4))",
        right="proportions(table_lmer(long, two_way = FALSE)$variances)[1]",
        python=lambda data: study(data)["ICC1"].estimate,
        tolerance=DEFAULT_LMER,
    ),
    KnownDifference(
        "With `lmer`, the default, a complete table need not give the ANOVA result",
        PSYCH,
        "REML holds a negative component at zero and pools its mean square. `icc` uses ANOVA on a "
        'complete table, as `lmer = FALSE` does. `icc(estimator="reml")` uses REML.',
        "equal_rater_means",
        "ICC(A,1)",
        theirs="psych::ICC(x)$results$ICC[2]",
        from_cause="with_table(x, icc_of_f(S / ((v2 * R + v3 * E) / (v2 + v3)), d))",
        right="psych::ICC(x, lmer = FALSE)$results$ICC[2]",
        python=lambda data: study(data)["ICC2"].estimate,
        tolerance=DEFAULT_LMER,
    ),
)

_IRR_ICC = (
    KnownDifference(
        "`ci.ICC1b` always holds all of [0, 1]",
        IRR_ICC,
        "It widens the F limits to 0 and 1 where it should hold them inside.",
        "shrout_fleiss",
        "width of the ICC(1B,1) interval",
        theirs="diff(unlist(irrICC::ci.ICC1b(d)))",
        from_cause="diff(range(0, 1, gwet_limits(long$y, long$rater, 0.05)))",
        right="diff(gwet_limits(long$y, long$rater, 0.05))",
        python=lambda data: gwet(data, "1B")["ICC(1B,1)"].intervals()["width"]["gwet"],
    ),
    KnownDifference(
        "`pvals.ICC1b` takes the wrong group size",
        IRR_ICC,
        "It divides the ratings among the subjects, not the raters. The package's own "
        "`pval.ICC1b` agrees with `gwet`.",
        "shrout_fleiss",
        "p-value of ICC(1B,1) against 0.3",
        theirs="irrICC::pvals.ICC1b(d, 0.3)$pval",
        from_cause="gwet_pvalue(long$y, long$rater, 0.3, size = nrow(long) / nrow(x))",
        right='by_null(irrICC::pval.ICC1b(d))["0.3"]',
        python=lambda data: gwet(data, "1B")["ICC(1B,1)"].test(0.3).pvalue,
    ),
    KnownDifference(
        "`ci.ICC1a` can put the upper limit below the lower",
        IRR_ICC,
        "It raises a negative lower limit to 0 but leaves a negative upper limit. `gwet` holds "
        "both to [0, 1].",
        "opposed_raters",
        "upper limit of ICC(1A,1)",
        theirs="irrICC::ci.ICC1a(d)$ucb",
        from_cause="with_groups(long$y, long$subject, "
        "icc_of_f(between / within / qf(0.025, k - 1, N - k), n0))",
        right="gwet_limits(long$y, long$subject, 0.05)[2]",
        python=lambda data: gwet(data, "1A")["ICC(1A,1)"].confidence_interval().high,
    ),
    KnownDifference(
        "Two-way degrees of freedom are rounded down",
        IRR_ICC,
        "psych, irr and `icc` keep Satterthwaite's fractional degrees of freedom.",
        "shrout_fleiss",
        "lower limit of ICC(A,1)",
        theirs="irrICC::ci.ICC2r.nointer(d)$lcb",
        from_cause="agreement_limits(x, 0.05, floor(matched_df(x, agreement(x))))[1]",
        right="moment_limits(x, 0.05, 2)[1]",
        python=lambda data: study(data)["ICC2"].confidence_interval().low,
    ),
    KnownDifference(
        "`icc2.nointer.fn` counts empty cells as ratings",
        IRR_ICC,
        "It takes subjects times raters as the number of ratings, so its components change when "
        "a constant is added to every score. `icc` counts the ratings given.",
        "shrout_fleiss_gaps",
        'subject variance, with `estimator="anova"`',
        theirs="irrICC::icc2.nointer.fn(d)$sig2s",
        from_cause="henderson_variances(long, M = length(x))[1]",
        right="henderson_variances(long)[1]",
        python=lambda data: study(data, estimator="anova").components["subject"],
    ),
)

_OTHERS = (
    KnownDifference(
        "Unequal groups have two moment estimators",
        ICC,
        'ICC takes the textbook group size, as `icc(estimator="anova")` does. `gwet` takes '
        "Gwet's, as irrICC does.",
        "shrout_fleiss_gaps",
        "ICC(1A,1)",
        theirs="ICC::ICCest(subject, y, long)$ICC",
        from_cause="with_groups(long$y, long$subject, icc_of_f(between / within, n0))",
        right="with_groups(long$y, long$subject, "
        "icc_of_f(between / within, (N - ncol(x)) / (k - 1)))",
        python=lambda data: gwet(data, "1A")["ICC(1A,1)"].estimate,
    ),
)


def known_differences() -> tuple[KnownDifference, ...]:
    return *_IRR, *_PSYCH, *_IRR_ICC, *_OTHERS
