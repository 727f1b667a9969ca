"""Every comparison with R. The recorded tests, the live tests and the report all read this."""

from ..cases import Comparison, KnownDifference
from ..oracles import Oracle
from . import icc_package, irr, irr_icc, known_differences, lme4, own_r, own_r_on_lme4, psych

COMPARISONS: tuple[Comparison, ...] = tuple(
    comparison
    for module in (psych, irr, irr_icc, icc_package, lme4, own_r, own_r_on_lme4)
    for comparison in module.comparisons()
)
KNOWN_DIFFERENCES: tuple[KnownDifference, ...] = known_differences.ALL


def entries(oracle: Oracle) -> list[Comparison | KnownDifference]:
    """All that needs an answer from this oracle."""
    both: list[Comparison | KnownDifference] = [*COMPARISONS, *KNOWN_DIFFERENCES]
    return [entry for entry in both if entry.oracle == oracle]


def compared_methods() -> set[str]:
    """The interval methods that have a comparison with R."""
    return {comparison.method for comparison in COMPARISONS if comparison.method}
