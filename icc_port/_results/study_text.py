"""The tables of a study's summary."""

from .._estimation.ratios import Form
from . import text
from .coefficient import Coefficient
from .values import FTest, Interval

Rows = dict[Form, tuple[Coefficient, Interval, FTest]]
# The table has 80 columns to share between two intervals.
_SHORTER = {"different raters": "own raters", "raters fixed": "no bias"}


def estimates_table(rows: Rows, confidence_level: float) -> str:
    """Each form with the interval asked for and, unless it is that one, the safest beside it."""
    header = ["Form", "Meaning", "k", "ICC", f"{text.percent(confidence_level)} interval"]
    lines = [
        [
            " = ".join(filter(None, (form.name, form.other_name))),
            _SHORTER.get(form.kind, form.kind),
            f"{c.k:.3g}",
            text.fixed(c.estimate),
            text.span(interval),
        ]
        for form, (c, interval, _) in rows.items()
    ]
    safest = [i for c, _, _ in rows.values() if (i := c._safest_interval(confidence_level))]
    if safest == [interval for _, interval, _ in rows.values()]:
        return text.table(header, lines, "<<>><")
    method = safest[0].method
    beside = [[*line, text.span(i)] for line, i in zip(lines, safest, strict=True)]
    table = text.table([*header, f"{method} interval"], beside, "<<>><<")
    return f"{table}\n{text.which_to_report(method)}"


def tests_table(rows: Rows, null: float) -> str:
    header = ("Form", "Interval method", "F", "df1", "df2", f"p (ICC > {null:g})")
    lines = (
        (form.name, interval.method, *text.f_test_cells(test))
        for form, (_, interval, test) in rows.items()
    )
    return text.table(header, lines, "<<>>>>")
