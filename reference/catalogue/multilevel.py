"""Against multilevel, Bliese's package for team research."""

from collections.abc import Iterator

from ..bridge import Values
from ..cases import Comparison, KnownDifference
from ..data.dataset import Dataset
from ..oracles import Oracle
from ..tolerances import MIXED, Tolerance
from . import selections as on
from .calls import study
from .icc_package import one_way

MULTILEVEL = Oracle(
    "multilevel", ("multilevel", "nlme"), "Bliese's `ICC1`, `ICC2` and, on nlme's fit, `gmeanrel`"
)
DEFAULT_LME = Tolerance(
    "default lme",
    1e-4,
    MIXED,
    "`lme` stops when the criterion changes by 1e-10 of its size, and the criterion is flat at its "
    "minimum. The same tables meet the tighter tolerance against a converged lme4.",
)


def _estimates(data: Dataset) -> Values:
    return {form: study(data)[form].raw_estimate for form in ("ICC1", "ICC1k")}


def _group_means(data: Dataset) -> Values:
    found = study(data)
    single, sizes = found["ICC1"], set(found.ratings["subject"].value_counts())
    return {"ICC": single.estimate, **{str(k): single.averaged(k).estimate for k in sizes}}


def comparisons() -> Iterator[Comparison]:
    yield Comparison(
        "`icc`: one-way estimates", MULTILEVEL, "bliese_fields(long)", _estimates, on.balanced
    )
    yield Comparison(
        "`averaged`: the mean of a group of each size",
        MULTILEVEL,
        "group_mean_fields(long)",
        _group_means,
        on.unbalanced,
        DEFAULT_LME,
    )


def known_differences() -> Iterator[KnownDifference]:
    by_groups = "with_groups(long$y, long$subject, {})".format
    yield KnownDifference(
        "`ICC1` takes the mean size of unequal groups",
        MULTILEVEL,
        'The unbiased moment estimator takes the smaller n₀, as `icc(estimator="anova")` does.',
        "shrout_fleiss_gaps",
        'ICC(1,1), with `estimator="anova"`',
        theirs='bliese_fields(long)["ICC1"]',
        from_cause=by_groups("icc_of_f(between / within, N / k)"),
        right=by_groups("icc_of_f(between / within, n0)"),
        python=lambda data: one_way(data)["ICC1"].estimate,
    )
    yield KnownDifference(
        "`ICC2` is 1 − 1/F for unequal groups too",
        MULTILEVEL,
        "That is the reliability of a mean of n₀ ratings. ICC(1,k) takes the harmonic mean of the "
        "sizes, which gives the mean error variance of the groups' means.",
        "shrout_fleiss_gaps",
        'ICC(1,k), with `estimator="anova"`',
        theirs='bliese_fields(long)["ICC1k"]',
        from_cause=by_groups("mean_of(icc_of_f(between / within, n0), n0)"),
        right=by_groups("mean_of(icc_of_f(between / within, n0), 1 / mean(1 / sizes))"),
        python=lambda data: one_way(data)["ICC1k"].estimate,
    )
