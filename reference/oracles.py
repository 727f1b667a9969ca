"""The sources of expected values. Each has one fixture file.

An oracle that serves one module of the catalogue is defined there; these serve several.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from .data.dataset import Dataset

# Debian has these as r-cran-NAME, and ICC_PORT_REQUIRE_R=1 requires them.
DEBIAN_PACKAGES = (
    *("boot", "glmmTMB", "lme4", "multilevel", "nlme"),
    *("ordinal", "performance", "psy", "psych"),
)


@dataclass(frozen=True)
class Oracle:
    name: str
    packages: tuple[str, ...]  # Their versions are recorded.
    description: str
    third_party: bool = True
    undeclared: tuple[str, ...] = ()  # Packages that it needs, and that R does not install with it.
    recipe: Callable[[], Iterable[Dataset]] = tuple  # Data sets that no other oracle sees.

    @property
    def needs(self) -> tuple[str, ...]:
        return *self.packages, *self.undeclared

    @property
    def on_debian(self) -> bool:
        return set(self.needs) <= set(DEBIAN_PACKAGES)

    @cached_property
    def own_data(self) -> tuple[Dataset, ...]:
        return tuple(self.recipe())


PSYCH = Oracle("psych", ("psych", "lme4"), "`psych::ICC`, with and without `lmer`")
IRR = Oracle("irr", ("irr",), "`irr::icc`")
IRR_ICC = Oracle("irrICC", ("irrICC",), "Gwet's own package", undeclared=("plyr",))
ICC = Oracle("ICC", ("ICC",), "`ICC::ICCest` and `ICC::Nest`")
LME4 = Oracle("lme4", ("lme4",), "`lme4::lmer` and its REML criterion")
OWN = Oracle("own_r", (), "our own base-R versions of the formulas", third_party=False)
OWN_ON_LME4 = Oracle(
    "own_r_on_lme4", ("lme4",), "our own base-R intervals on lme4's fits", third_party=False
)
