"""A fit's strata as an analysis of variance table."""

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._intervals.contrasts import contrast_test
from .text import without_rounding


def anova_table(fit: Fit) -> pd.DataFrame:
    groups = fit.groups
    strata = fit.strata if groups is None else groups.textbook_strata
    # By convention the residual variance enters every expected mean square once.
    mean_squares = strata.mean_squares / strata.expectation[:, -1]
    tests = np.full((len(fit.names), 2), np.nan)
    for k, component in enumerate(np.eye(len(fit.names))[:-1]):
        test = contrast_test(strata, strata.weights(component))
        tests[k] = test.statistic, test.pvalue
    return pd.DataFrame(
        np.column_stack([strata.df, strata.df * mean_squares, mean_squares, tests]),
        index=pd.Index(fit.names, name="term"),
        columns=["df", "sum_of_squares", "mean_square", "statistic", "pvalue"],
    )


def components_series(fit: Fit) -> "pd.Series[float]":
    components = without_rounding(fit.components)
    return pd.Series(components, index=pd.Index(fit.names, name="term"), name="variance")
