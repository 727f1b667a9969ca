"""Against psy::icc."""

from collections.abc import Iterator

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import Oracle
from ..tolerances import MOMENT_VARIANCES
from . import selections as on
from .calls import study

PSY = Oracle("psy", ("psy",), "`psy::icc`")


def _estimates(data: Dataset) -> Values:
    found = study(data, missing="drop_subjects")
    return {
        "icc.agreement": found["ICC2"].raw_estimate,
        "icc.consistency": found["ICC3"].raw_estimate,
    }


def _variances(data: Dataset) -> Values:
    components = study(data, missing="drop_subjects").components
    return dict(zip(("subject.variance", "rater.variance", "residual"), components, strict=True))


def comparisons() -> Iterator[Comparison]:
    tables = on.with_complete_rows
    yield Comparison("`icc`: two-way estimates", PSY, "psy::icc(x)[6:7]", _estimates, tables)
    yield Comparison(
        "`icc`: two-way components", PSY, "psy::icc(x)[3:5]", _variances, tables, MOMENT_VARIANCES
    )
