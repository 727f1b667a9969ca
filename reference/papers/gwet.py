"""Every figure in sections 7.2 and 7.3.2 of Gwet's Handbook of Inter-Rater Reliability."""

import icc_port

from .cells import Cell

TABLE_7_1 = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
_AVERAGES = {
    "subject": ("6.00", "3.00", "6.50", "4.00", "7.50", "4.75"),
    "rater": ("7.67", "2.50", "4.33", "6.67"),
}


def chapter_7() -> list[Cell]:
    study = icc_port.gwet(TABLE_7_1, model="1A")
    ratings = study.ratings
    figures = {
        f"average of {factor} {level}": pair
        for factor, printed in _AVERAGES.items()
        for level, pair in enumerate(
            zip(printed, ratings.groupby(factor, observed=True)["score"].mean(), strict=True), 1
        )
    }
    between, within = study.anova["mean_square"]
    # Equation 7.5, solved for the k0 that gave the library's subject variance.
    divisor = (study.n_subjects - 1) * (between - within) / study.components["subject"]
    figures |= {
        "overall average": ("5.29", ratings["score"].mean()),
        "M": ("24", study.n_ratings),
        "m_i.": ("4", study["ICC(1A,k)"].k),
        "m_.j": ("6", icc_port.gwet(TABLE_7_1, model="1B")["ICC(1B,k)"].k),
    }
    return [
        *(Cell(name, "value", *pair, weak=True) for name, pair in figures.items()),
        Cell("k0", "value", "4", study.n_ratings - divisor),
    ]
