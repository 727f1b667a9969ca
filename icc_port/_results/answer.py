"""What a summary, the command's text and the page say: one result first, then every form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from .._estimation.ratios import find_form
from .._intervals.table import METHODS
from .._options import listing
from . import text
from .row import TWO_RATERS, Row

# The table has 80 columns to share between two intervals.
_SHORTER = {"different raters": "own raters", "raters fixed": "no bias", "Gwet's model 3": "Gwet's"}


@dataclass(frozen=True, eq=False)
class Answer:
    """The rows that were asked for, and which of them is the result to open with."""

    asked: Sequence[Row]
    method: str | None  # As it was given. Without one, the recommended method leads.
    first: int = 0

    @cached_property
    def rows(self) -> list[Row]:
        return [row.recommended if self.method is None else row.reported for row in self.asked]

    @property
    def result(self) -> Row:
        return self.rows[self.first]

    @cached_property
    def is_recommended(self) -> bool:
        return all(row.is_recommended for row in self.rows)

    @cached_property
    def compared(self) -> list[Row]:
        """Beside recommended rows, the conventional ones; beside others, the recommended ones."""
        if self.is_recommended:
            return [row.by(None).reported for row in self.rows]
        return [row.recommended for row in self.rows]

    @property
    def compared_title(self) -> str | None:
        """None if there is nothing to compare, as the two sets of intervals are the same."""
        if [row.interval for row in self.rows] == [row.interval for row in self.compared]:
            return None
        return "Conventional" if self.is_recommended else "Recommended"

    @property
    def notes(self) -> list[str]:
        rows = (*self.rows, *self.compared)
        return list(dict.fromkeys(note for row in rows for note in row.notes))

    @property
    def form_and_scope(self) -> str:
        description, scope = self.result.coefficient.description, self.result.scope
        return description if scope is None else f"{description}, for {scope}"

    @property
    def beside(self) -> list[str]:
        """The sentences that follow the result: any recommended interval that it is not."""
        result, general = self.result, self.result.general
        lines = []
        if (best := result.recommended).interval != result.interval:
            scope = "" if best.scope is None else f", for {best.scope}"
            lines.append(f"Recommended{scope}: {_limits(best)}.")
        if general is not None and general.interval != result.interval:
            lead = "For" if result.is_recommended else "Recommended, for"
            lines.append(f"{lead} {general.scope}: {_limits(general)}.")
        if general is not None and result.rater_count == 2:
            lines.append(TWO_RATERS)
        if not METHODS[best.method].robust:
            lines.append("Without the ratings, every interval assumes normal scores.")
        return lines

    @property
    def legend(self) -> str:
        """What the table of all forms leaves unsaid."""
        sentences = [
            f"The agreement intervals are for {scope}."
            for scope in dict.fromkeys(row.scope for row in self.rows)
            if scope not in (None, self.result.scope)
        ]
        if self.compared_title is not None:
            methods = listing(dict.fromkeys(r.interval.method for r in self.compared), show=str)
            sentences.append(
                f"The conventional column ({methods}) is for comparison with other software. "
                "It can be too narrow with skewed scores or few raters."
                if self.is_recommended
                else f"The recommended column is by {methods}."
            )
        return " ".join(sentences)


def _limits(row: Row) -> str:
    return f"{text.span(row.interval)} ({row.interval.method})"


def form_names(row: Row) -> str:
    """In both notations, as in ICC(A,1) = ICC(2,1)."""
    name = row.coefficient.name
    form = find_form(name)
    return f"{name} = {form.other_name}" if form is not None and form.other_name else name


def opening(answer: Answer, *, with_conventional: bool = False) -> str:
    """`with_conventional` is for an output that has no table of forms."""
    result, compared = answer.result, answer.compared[answer.first]
    lines = [
        f"{result.coefficient.name} = {text.fixed(result.estimate)}, "
        f"{text.percent(result.confidence_level)} interval {_limits(result)}",
        f"Form: {answer.form_and_scope}",
        *answer.beside,
    ]
    shown = result.interval, (result.general or result).interval
    if with_conventional and answer.is_recommended and compared.interval not in shown:
        lines.append(f"Conventional, for comparison only: {_limits(compared)}.")
    return "\n".join(map(text.wrapped, lines))


def estimates_table(answer: Answer) -> str:
    level = text.percent(answer.result.confidence_level)
    header = ["Form", "Meaning", "k", "ICC", f"{level} interval"]
    lines = []
    for row in answer.rows:
        kind, k = row.coefficient._source.kind, row.coefficient.k
        numbers = f"{k:.3g}", text.fixed(row.estimate), text.span(row.interval)
        lines.append([form_names(row), _SHORTER.get(kind, kind), *numbers])
    if answer.compared_title is not None:
        header.append(answer.compared_title)
        for line, row in zip(lines, answer.compared, strict=True):
            line.append(text.span(row.interval))
    table = text.table(header, lines, "<<>><<"[: len(header)])
    return f"{table}\n{text.wrapped(answer.legend)}".rstrip()


def tests_table(answer: Answer) -> str:
    """A robust p-value comes from its interval and not from F, so it has no F beside it."""
    with_f = not all(row.interval_method.robust for row in answer.rows)
    statistics = ["F", "df1", "df2"] if with_f else []
    lines = []
    for row in answer.rows:
        test = row.test
        cells = [text.figure(value) for value in (test.statistic, test.df1, test.df2)]
        if row.interval_method.robust:
            cells = [""] * len(statistics)
        lines.append([row.coefficient.name, row.interval.method, *cells, text.pvalue(test.pvalue)])
    header = ["Form", "Interval method", *statistics, f"p (ICC > {answer.result.null:g})"]
    return text.table(header, lines, "<<" + ">" * (len(header) - 2))
