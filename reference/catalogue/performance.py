"""Against performance::icc."""

from collections.abc import Iterator

from ..bridge import Values
from ..cases import Comparison
from ..data.dataset import Dataset
from ..oracles import Oracle
from ..tolerances import AFTER_REML
from . import selections as on
from .calls import model, term_label

PERFORMANCE = Oracle("performance", ("performance", "lme4"), "`performance::icc`, on `lmer`'s fit")
# performance gives no ICC where a component is at zero, and none is in these.
_DESIGNS = [
    f"{layout}_{i}"
    for layout in ("one_way", "two_way", "replicated", "nested", "sparse", "covariates")
    for i in range(2)
]


def _shares(data: Dataset) -> Values:
    fitted = model(data)
    terms = [str(term) for term in fitted.components.index[:-1]]
    by_group = {term_label(term): fitted.icc(term).estimate for term in terms}
    return {"adjusted": fitted.icc(terms).estimate, **by_group}


def comparisons() -> Iterator[Comparison]:
    yield Comparison(
        "`fit`: the adjusted ICC, in all and by term",
        PERFORMANCE,
        "performance_fields(formula, d)",
        _shares,
        on.named(*_DESIGNS),
        AFTER_REML,
    )
