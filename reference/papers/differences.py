"""The printed figures that icc_port does not give, and why.

data/differences.csv lists the cells of each cause, with our value at the paper's replicate count.
"""

from collections.abc import Callable
from dataclasses import dataclass

from . import rereadings
from .cells import Cell, Run
from .printed import printed_rows
from .tables import Outcome


@dataclass(frozen=True)
class Cause:
    title: str
    explanation: str
    rereading: Callable[[Run], list[Cell]] | None = None


@dataclass(frozen=True)
class Difference:
    cause: str
    table: str
    row: str
    column: str
    ours: str


CAUSES = {
    "gui-zero": Cause(
        "Rousson, Tables 1 and 2: lower limits of 0.00 for Gui's method",
        "Our `mls` limits are 0.02 to 0.04. The paper's section 3 shows that every "
        "asymptotically exact method tends to one limit, and ours is within 0.002 of it at 500 "
        "subjects, as is the paper's own Arteaga column to its digits. Coverage, misses and "
        "upper limits match. The limit is a root of a quadratic, whose leading coefficient is "
        "negative in about 90% of these studies. The limit is then the larger root, and the "
        "printed figures are what comes of always taking the smaller, held at 0. The authors have "
        "not confirmed this.",
        rereadings.guis_smaller_root,
    ),
    "four-moment-median": Cause(
        "Rousson, Table 1: one median of the four-moment method",
        "The row above it, for three moments, prints 0.00. By the Cauchy-Schwarz inequality four "
        "moments never give more degrees of freedom than three, and so never a higher lower "
        "limit: with the formulas used here, 0.00 and 0.18 cannot come from the same studies. "
        "Over half of our limits are zero. The formulas are inferred from Rousson's description "
        "and give the other 59 cells of the two methods. The printed figure is not explained.",
    ),
    "addition": Cause(
        "Demetrashvili, section 3: a slip in addition",
        "0.759 + 0.146 + 0.209 + 0.086 is 1.200, not 1.191, and df_E follows from it. The limits "
        "in Table 3 are the same to three decimals.",
    ),
    "design-b": Cause(
        "Demetrashvili, Table 7: design B",
        "Table 6 gives design B a time variance of 0.1. The printed coverages are those of "
        "scores drawn with design A's time variance, 1.0, and judged against the ICC that 0.1 "
        "gives. This reading is the best of about 100 tried on 24 of the cells, and the authors "
        "have not confirmed it. With Table 6's own values, the ANOVA method covers near 0.95.",
        rereadings.design_b_with_time_variance_of_a,
    ),
    "fisher-half": Cause(
        "Demetrashvili, Table 8: Fisher's z",
        "The variance of z is ½(1/df1 + 1/df2). The printed column is what comes of leaving out "
        "the ½, which makes it a 99.4% interval.",
        rereadings.fisher_without_half,
    ),
    "conditional": Cause(
        "Demetrashvili, Table 8: the first row of Searle, Fisher and Smith",
        "Searle's interval is exact here and must cover 0.95. The three printed figures are the "
        "coverage among studies with a positive estimate (for Fisher, without the ½ as well). "
        "The paper computed both kinds, and labels this one as marginal.",
        rereadings.first_row_given_positive_estimate,
    ),
}
DIFFERENCES = [Difference(**row) for row in printed_rows("differences")]


def known(outcome: Outcome) -> list[tuple[Difference, Cell]]:
    cells = {(cell.row, cell.column): cell for cell in outcome.cells}
    return [
        (difference, cells[place])
        for difference in DIFFERENCES
        if difference.table == outcome.name
        and (place := (difference.row, difference.column)) in cells
    ]


def unlisted(outcome: Outcome) -> list[Cell]:
    """The cells that should reproduce."""
    listed = {cell for _, cell in known(outcome)}
    return [cell for cell in outcome.cells if cell not in listed]


def unexpected(outcome: Outcome) -> list[Cell]:
    return [cell for cell in unlisted(outcome) if not cell.reproduced]
