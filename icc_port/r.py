"""R's functions for ICCs and kappas, with R's arguments and field names, for porting scripts.

The ICCs keep R's quirks, and the kappas correct R where it is wrong; docs/validation/parity.md
lists both. For new work use `icc_port.icc` and `icc_port.agreement`.
"""

from typing import Any

import numpy as np
import pandas as pd

from ._api.r_agreement import (
    irr_agree,
    irr_kappa2,
    irr_kappam_fleiss,
    irr_kappam_light,
    irr_kendall,
    irr_kripp_alpha,
    psych_cohen_kappa,
)
from ._data.ratings import Ratings, as_ratings, wide_table
from ._fit.anova import pool_to_one_way, sequential_anova, two_way_anova, two_way_strata
from ._fit.fit import fit_design
from ._fit.rater_models import two_way_design
from ._fit.ratios import form_ratio
from ._fit.strata import Strata, spearman_brown
from ._inference.classical import Pivot, f_limits
from ._inference.distributions import f_survival
from ._inference.methods import strata_test
from ._results.r_list import RList, match_arg
from ._util.arrays import Floats
from ._util.docstrings import with_shared_text
from ._util.errors import IccError, warn
from ._util.messages import count_of
from ._util.options import alpha_of, check_null, check_number

__all__ = [
    "RList",
    "irr_agree",
    "irr_icc",
    "irr_kappa2",
    "irr_kappam_fleiss",
    "irr_kappam_light",
    "irr_kendall",
    "irr_kripp_alpha",
    "psych_cohen_kappa",
    "psych_icc",
]

# By psych's row name: its name for the form, the kind of ratio, and whether it is of a mean.
_PSYCH_ROWS = {
    "Single_raters_absolute": ("ICC1", "one-way", False),
    "Single_random_raters": ("ICC2", "agreement", False),
    "Single_fixed_raters": ("ICC3", "consistency", False),
    "Average_raters_absolute": ("ICC1k", "one-way", True),
    "Average_random_raters": ("ICC2k", "agreement", True),
    "Average_fixed_raters": ("ICC3k", "consistency", True),
}


@with_shared_text
def irr_icc(
    ratings: Any,
    model: str = "oneway",
    type: str = "consistency",
    unit: str = "single",
    r0: float = 0,
    conf_level: float = 0.95,
) -> RList:
    """R's ``irr::icc``. As there, a subject with a missing rating is dropped.

    Parameters
    ----------
    ratings : table or array
        A row per subject and a column per rater.
    model : {"oneway", "twoway"}
    type : {"consistency", "agreement"}
    unit : {"single", "average"}
    r0 : float
        The ICC that the test is against.
    conf_level : float

    Returns
    -------
    RList
        subjects, raters, model, type, unit, icc.name, value, r0, Fvalue, df1, df2, p.value,
        conf.level, lbound and ubound.

    See Also
    --------
    icc_port.icc : Every form, from all the ratings, with the recommended interval.

    References
    ----------
    $mcgraw_wong_1996

    Examples
    --------
    >>> import icc_port
    >>> ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8],
    ...            [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    >>> round(icc_port.r.irr_icc(ratings, "twoway", "agreement").p_value, 4)
    0.0113
    """
    model = match_arg("model", model, ("oneway", "twoway"))
    type = match_arg("type", type, ("consistency", "agreement"))
    unit = match_arg("unit", unit, ("single", "average"))
    alpha = alpha_of(conf_level, "conf_level")
    table = wide_table(ratings)
    as_ratings(table, missing="drop_subjects", checked=True)  # Refuses what gives no ICC.
    table = table[~np.isnan(table).any(axis=1)]
    n, d = table.shape
    k = d if unit == "average" else 1
    strata = two_way_anova(table)
    kind, label = type, f"{type[0].upper()},{k}"
    if model == "oneway":
        strata, kind, label = pool_to_one_way(strata), "one-way", str(k)
    ratio = form_ratio(kind, len(strata.df))
    value = spearman_brown(ratio.of(strata.components), k)
    statistic = strata_test(
        strata, ratio, float(spearman_brown(check_null(r0, "r0"), 1 / k))
    ).statistic
    # irr matches degrees of freedom at the value it reports, for the test as well.
    pivot = Pivot(strata, ratio)
    df = pivot.degrees_of_freedom(pivot.contrast(value, 1 - value))
    low, high = (spearman_brown(limit, k) for limit in pivot.limits(pivot.quantiles(alpha, df)))
    return RList(
        {
            "subjects": n,
            "raters": d,
            "model": model,
            "type": type,
            "unit": unit,
            "icc.name": f"ICC({label})",
            "value": float(value),
            "r0": r0,
            "Fvalue": float(statistic),
            "df1": float(df[0]),
            "df2": float(df[1]),
            "p.value": float(f_survival(statistic, *df)),
            "conf.level": conf_level,
            "lbound": float(low),
            "ubound": float(high),
        }
    )


def _with_keys_checked(table: Floats) -> Floats:
    """Reflect the raters who load negatively on the first principal component."""
    correlations = pd.DataFrame(table).corr().to_numpy()
    if np.isnan(correlations).any():
        raise IccError("check_keys needs scores that vary for every pair of raters. Pass False.")
    loadings = np.linalg.eigh(correlations)[1][:, -1]
    reverse = loadings * (1 if loadings.sum() >= 0 else -1) < 0
    if reverse.any():
        warn(
            f"check_keys reversed the scores in columns {np.flatnonzero(reverse).tolist()}, from 0."
        )
    return np.where(reverse, np.nanmax(table) + np.nanmin(table) - table, table)


def _lmer_components(ratings: Ratings) -> tuple[Floats, pd.DataFrame]:
    components = fit_design(two_way_design(ratings), ratings.scores, "reml").components
    variance = np.append(components, components.sum())
    columns = {"variance": variance, "Percent": variance / variance[-1]}
    return components, pd.DataFrame(columns, index=["ID", "Items", "Residual", "Total"])


def _psych_stats(strata: Strata) -> pd.DataFrame:
    df, mean_squares = strata.df, strata.mean_squares
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.append(mean_squares[:2] / mean_squares[2], np.nan)
    return pd.DataFrame(
        [df, df * mean_squares, mean_squares, statistic, f_survival(statistic, df, df[2])],
        index=["df", "SumSq", "MS", "F", "p"],
        columns=["subjects", "Judges", "Residual"],
    )


def _psych_results(one_way: Strata, two_way: Strata, d: int, alpha: float) -> pd.DataFrame:
    rows = []
    for name, kind, averaged in _PSYCH_ROWS.values():
        strata, k = one_way if kind == "one-way" else two_way, d if averaged else 1
        ratio = form_ratio(kind, len(strata.df))
        singles = ratio.of(strata.components), *f_limits(strata, ratio, alpha)
        value, low, high = (float(spearman_brown(single, k)) for single in singles)
        rows.append((name, value, *map(float, strata_test(strata, ratio, 0)), low, high))
    columns = ["type", "ICC", "F", "df1", "df2", "p", "lower bound", "upper bound"]
    return pd.DataFrame(rows, index=list(_PSYCH_ROWS), columns=columns)


@with_shared_text
def psych_icc(
    x: Any, missing: bool = True, alpha: float = 0.05, lmer: bool = True, check_keys: bool = False
) -> RList:
    """R's ``psych::ICC``.

    With `lmer`, mean squares are rebuilt from REML components. As in R, the degrees of freedom
    are those of a complete table even when ratings are missing.

    Parameters
    ----------
    x : table or array
        A row per subject and a column per rater.
    missing : bool
        Without `lmer`: True refuses a table with gaps, and False analyses the ratings given.
    alpha : float
        One less the confidence level.
    lmer : bool
        Estimate the components by REML.
    check_keys : bool
        Reverse the raters who run against the first principal component, as R does.

    Returns
    -------
    RList
        results, summary, stats, MSW, lme, n.obs and n.judge. `summary` is the ANOVA table, also
        with `lmer`, where R has the lme4 object.

    References
    ----------
    $shrout_fleiss_1979

    Examples
    --------
    >>> import icc_port
    >>> ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8],
    ...            [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    >>> icc_port.r.psych_icc(ratings).results["ICC"].round(2).tolist()
    [0.17, 0.29, 0.71, 0.44, 0.62, 0.91]
    """
    check_number("alpha", alpha, 0, 1)
    if not isinstance(missing, bool | np.bool_):
        raise IccError(f"missing must be True or False, not {missing!r}. Pass alpha= by name.")
    table = wide_table(x)
    if check_keys:
        table = _with_keys_checked(table)
    ratings = as_ratings(table, checked=True)
    n, d = table.shape
    layout, lme = two_way_strata(np.empty(3), n, d), None
    if lmer:
        components, lme = _lmer_components(ratings)
        observed = layout.with_mean_squares(layout.expectation @ components)
    elif not ratings.n_missing:
        observed = two_way_anova(table)
    elif missing:
        raise IccError(
            f"{count_of(ratings.n_missing, 'rating')} missing, which lmer=False refuses, as in R. "
            "Pass lmer=True, or drop those subjects first."
        )
    else:
        observed = Strata(*sequential_anova(table), layout.expectation)
    # psych pools on the observed degrees of freedom, but tests on those of a complete table.
    two_way = layout.with_mean_squares(observed.mean_squares)
    one_way = pool_to_one_way(two_way).with_mean_squares(pool_to_one_way(observed).mean_squares)
    stats = _psych_stats(observed)
    summary = stats.T.set_axis(["subs", "ind", "Residuals"])
    return RList(
        {
            "results": _psych_results(one_way, two_way, d, alpha),
            "summary": summary.set_axis(["Df", "Sum Sq", "Mean Sq", "F value", "Pr(>F)"], axis=1),
            "stats": stats,
            "MSW": float(one_way.mean_squares[1]),
            "lme": lme,
            "n.obs": n,
            "n.judge": d,
        }
    )
