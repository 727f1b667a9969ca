"""Against agRee::agree.sdd, whose smallest detectable difference is our one-way MDC."""

from collections.abc import Iterator
from functools import partial

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import Oracle
from ..tolerances import CLOSED_FORM_RELATIVE
from . import selections as on
from .calls import ALPHAS, study

AGREE = Oracle("agRee", ("agRee",), "`agRee::agree.sdd`")


def _change(level: float, data: Dataset) -> Values:
    found = study(data)["ICC1"].minimal_detectable_change(level, interval_level=level)
    return {"value": found.estimate, "lbound": found.low, "ubound": found.high}


def comparisons() -> Iterator[Comparison]:
    for alpha in ALPHAS:
        yield Comparison(
            "`minimal_detectable_change`: one-way",
            AGREE,
            f"agRee::agree.sdd(x, {1 - alpha})",
            partial(_change, 1 - alpha),
            on.complete,
            CLOSED_FORM_RELATIVE,
        )
