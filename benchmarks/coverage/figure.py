"""Coverage and width of the general methods: a dot per setting."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .page import with_relative_width
from .settings import GENERAL_METHODS

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")


def draw(results: pd.DataFrame) -> Figure:
    results = with_relative_width(results)
    groups = list(results["group"].unique())
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    coverage, width = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    rng = np.random.default_rng(0)
    for index, (method, colour) in enumerate(zip(GENERAL_METHODS, _COLOURS, strict=True)):
        rows = results[results["method"] == method]
        jitter = rng.uniform(-0.05, 0.05, len(rows))
        height = rows["group"].map(groups.index) + 0.19 * (index - 1.5) + jitter
        coverage.scatter(rows["coverage"], height, 11, colour, alpha=0.7, lw=0, label=method)
        width.scatter(rows["relative_width"], height, 11, colour, alpha=0.7, lw=0)
    coverage.axvline(0.95, color="#333333", linewidth=1)
    coverage.set_yticks(range(len(groups)), groups)
    coverage.set(xlabel="Coverage of the 95% interval", ylim=(len(groups) - 0.5, -0.5))
    width.set_xlabel("Median width over that of mls")
    for ax in (coverage, width):
        ax.spines[["top", "right"]].set_visible(False)
        for boundary in range(1, len(groups)):
            ax.axhline(boundary - 0.5, color="#DDDDDD", linewidth=0.8)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, markerscale=2)
    return figure
