"""Against biostatUZH::confIntICC, another reading of Rousson, Gasser & Seifert (2003)."""

from collections.abc import Iterator
from functools import partial

from ..bridge import Values
from ..cases import Comparison, KnownDifference
from ..data.dataset import Dataset
from ..oracles import Oracle
from . import selections as on
from .calls import limits, study

BIOSTAT_UZH = Oracle(
    "biostatUZH", ("biostatUZH",), "`confIntICC`, with the intervals of Rousson et al."
)


def _trained(level: float, psi: tuple[float, float], data: Dataset) -> Values:
    return limits(study(data)["ICC2"].confidence_interval(level, "trained_raters", psi=psi))


def _asymptotic(level: float, data: Dataset) -> Values:
    return {"asymptotic": study(data)["ICC2"].confidence_interval(level, "asymptotic").low}


def comparisons() -> Iterator[Comparison]:
    for level, psi in (0.95, (0, 1)), (0.8, (0.5, 3)):
        r = f"clip(rousson_fields(x, {level}, c{psi}))"
        compare = partial(Comparison, oracle=BIOSTAT_UZH, r=r, on=on.complete)
        yield compare("agreement", python=partial(_trained, level, psi), method="trained_raters")
        yield compare("lower limit", python=partial(_asymptotic, level), method="asymptotic")


def known_differences() -> Iterator[KnownDifference]:
    yield KnownDifference(
        "The limit for fixed raters leaves out their variance",
        BIOSTAT_UZH,
        "It takes 0 as the upper limit of ψ however the raters differ, and so gives a limit for "
        "consistency. Here that is just under the estimate of agreement.",
        "shrout_fleiss",
        "lower `fixed_raters` limit of ICC(A,1)",
        theirs='rousson_fields(x)["fixed"]',
        from_cause="trained_limits(x, 0.025, c(0, 0))[1]",
        right="fixed_limits(x, 0.05)[1]",
        python=lambda data: study(data)["ICC2"].confidence_interval(method="fixed_raters").low,
    )
