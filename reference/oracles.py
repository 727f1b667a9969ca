"""The sources of expected values. Each has one fixture file."""

from dataclasses import dataclass

from .errors import ParityError


@dataclass(frozen=True)
class Oracle:
    name: str
    packages: tuple[str, ...]
    description: str
    third_party: bool = True

    @property
    def on_debian(self) -> bool:
        return set(self.packages) <= {"psych", "lme4"}


PSYCH = Oracle("psych", ("psych", "lme4"), "`psych::ICC`, with and without `lmer`")
IRR = Oracle("irr", ("irr",), "`irr::icc`")
IRR_ICC = Oracle("irrICC", ("irrICC",), "Gwet's own package")
ICC = Oracle("ICC", ("ICC",), "`ICC::ICCest` and `ICC::Nest`")
LME4 = Oracle("lme4", ("lme4",), "`lme4::lmer` and its REML criterion")
OWN = Oracle("own_r", (), "our own base-R versions of the formulas", third_party=False)
OWN_ON_LME4 = Oracle(
    "own_r_on_lme4", ("lme4",), "our own base-R intervals on lme4's fits", third_party=False
)

ORACLES = {oracle.name: oracle for oracle in (PSYCH, IRR, IRR_ICC, ICC, LME4, OWN, OWN_ON_LME4)}


def named(names: list[str]) -> list[Oracle]:
    """These oracles, or all of them if none is named."""
    for name in names:
        if name not in ORACLES:
            raise ParityError(f"There is no oracle {name!r}. Use any of {', '.join(ORACLES)}.")
    return [ORACLES[name] for name in dict.fromkeys(names or ORACLES)]
