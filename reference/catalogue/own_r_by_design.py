"""Each form of each kind of table, by the methods that take more than one kind."""

from collections.abc import Iterator
from functools import partial

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import Oracle
from ..tolerances import AFTER_REML, CLOSED_FORM, CLOSED_FORM_RELATIVE
from . import selections as on
from .calls import limits, measure, study, variances

NA = None


def _datasets() -> Iterator[Dataset]:
    # So few cells are filled that the interaction's form has under one degree of freedom.
    rows: list[list[float | None]]
    rows = [[NA, 7], [NA, 8], [10, 7], [8, NA], [NA, NA], [4, NA], [8, NA], [NA, NA]]
    yield Dataset.table("one_shared_subject", rows, replicates=2)


OWN_BY_DESIGN = Oracle(
    "own_r_by_design",
    ("lme4",),
    "our own base-R intervals for each form, with gaps and with replicates",
    third_party=False,
    recipe=_datasets,
)
_compare = partial(Comparison, oracle=OWN_BY_DESIGN, tolerance=AFTER_REML)

_TWO_WAY = "ICC2", "ICC3"
_COMPLETE = on.named("shrout_fleiss", "plain_25x5", "ties_10x2")
_GAPS = on.named("shrout_fleiss_gaps", "no_complete_row", "gaps_20x2", "gaps_15x6")
_REPLICATES = on.named("replicated_10x3x2", "replicated_8x4x3")
_BOTH = on.named("replicated_gaps_12x4x3", "replicated_gaps_25x3x2")
_KINDS = (
    ("complete", _COMPLETE, _TWO_WAY),
    ("missing ratings", _GAPS, _TWO_WAY),
    ("with replicates", _REPLICATES, (*_TWO_WAY, "intra-rater")),
    ("with replicates and gaps", _BOTH, (*_TWO_WAY, "intra-rater")),
)


def _limits(form: str, method: str, data: Dataset) -> Values:
    return limits(study(data)[form].confidence_interval(0.9, method))


def _trained(psi: tuple[float, float], data: Dataset) -> Values:
    return limits(study(data)["ICC2"].confidence_interval(0.9, "trained_raters", psi=psi))


def _one_kind(kind: str, tables: on.Selection, forms: tuple[str, ...]) -> Iterator[Comparison]:
    compare = partial(_compare, kind, on=tables)
    on_strata = CLOSED_FORM if tables in (_COMPLETE, _REPLICATES) else AFTER_REML
    for form in "ICC1", *forms:
        fit = "one_way_fit" if form == "ICC1" else "two_way_fit"
        for method in "reml_f", "beta":
            r = f'reml_form({method}_limits, {fit}, "{form}", 0.1)'
            yield compare(r=r, python=partial(_limits, form, method), method=method)
    for form in forms:
        for method in "mls", "satterthwaite":
            r = f'strata_form({method}_limits, table_strata(long, x, two_way_fit), "{form}", 0.1)'
            python = partial(_limits, form, method)
            yield compare(r=r, python=python, tolerance=on_strata, method=method)
    for psi in (0, 1), (0.5, 3):
        r = f"trained_strata_limits(table_strata(long, x, two_way_fit), 0.1, c{psi})"
        python = partial(_trained, psi)
        yield compare(r=r, python=python, tolerance=on_strata, method="trained_raters")
    r = "fixed_strata_limits(fixed_table_strata(long, x, two_way_fit), 0.1)"
    python = partial(_limits, "ICC2", "fixed_raters")
    yield compare(r=r, python=python, tolerance=on_strata, method="fixed_raters")


def comparisons() -> Iterator[Comparison]:
    for kind in _KINDS:
        yield from _one_kind(*kind)
    yield _compare(
        "`anova`: degrees of freedom with gaps",
        r="with(dense_strata(two_way_fit), setNames(df, colnames(A)))",
        python=lambda data: variances(study(data).anova["df"]),
        on=lambda data: _GAPS(data) or _BOTH(data) or data.name == "one_shared_subject",
    )
    yield _compare(
        "`sem`: one-way, with groups of any size",
        r="one_way_sem(long, 0.05)",
        python=lambda data: measure(study(data, estimator="anova")["ICC1"].sem()),
        on=on.table,
        tolerance=CLOSED_FORM_RELATIVE,
    )
    yield _compare(
        "`sem`: one-way, after REML",
        r="one_way_sem(long, 0.05)",
        python=lambda data: limits(study(data)["ICC1"].sem()),
        on=_GAPS,
        tolerance=CLOSED_FORM_RELATIVE,
    )
