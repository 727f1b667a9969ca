"""The designs and true components of the papers' simulations."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import pandas as pd

import icc_port

from .printed import Row, printed_rows

# Demetrashvili et al., section 4.3, by the ICC they round to. The residual variance is 1.
_GROUP_VARIANCES = {
    "0.1": 0.112, "0.2": 0.25, "0.3": 0.43, "0.4": 0.668, "0.5": 1.0,
    "0.6": 1.5, "0.7": 2.35, "0.8": 4.0, "0.9": 9.0,
}  # fmt: skip
_ROUSSON_ODDS = 0.8 / (1 - 0.8)


@dataclass(frozen=True)
class Setting:
    """The arguments of `simulate_coverage` that describe one simulated study."""

    label: str
    design: Mapping[str, int] | pd.DataFrame
    components: Mapping[str, float]
    numerator: tuple[str, ...] = ("subject",)
    fixed: str = "1"
    missing_rate: float = 0.0

    @property
    def levels(self) -> Mapping[str, int]:
        if isinstance(self.design, pd.DataFrame):
            raise TypeError(f"{self.label} is not a full crossing")
        return self.design

    def seed(self, run_seed: int) -> int:
        """Independent of other settings', and the same whichever of them are run."""
        return zlib.crc32(f"{run_seed} {self.label}".encode())

    def simulate(
        self, methods: Sequence[str] | None, *, seed: int = 0, **options: Any
    ) -> pd.DataFrame:
        return icc_port.simulate_coverage(
            self.design,
            self.components,
            numerator=self.numerator,
            fixed=self.fixed,
            missing_rate=self.missing_rate,
            methods=methods,
            seed=self.seed(seed),
            **options,
        )


def two_raters(row: Row) -> Setting:
    psi = float(Fraction(row["psi"]))
    return Setting(
        f"{row['n']}×2, ψ {row['psi']}",
        {"subject": int(row["n"]), "rater": 2},
        {"subject": _ROUSSON_ODDS * (1 + psi), "rater": psi, "residual": 1.0},
    )


def _three_way(
    row: Row, table: str, design: str, numerator: tuple[str, ...], fixed: str
) -> Setting:
    levels = {factor: int(row[factor]) for factor in ("time", "subject", "observer")}
    (variances,) = (
        {term: float(value) for term, value in given.items() if term not in ("design", "icc")}
        for given in printed_rows(table)
        if (given["design"], given["icc"]) == (design, row["icc"])
    )
    label = f"design {design}, {'×'.join(map(str, levels.values()))}, ICC {row['icc']}"
    return Setting(label, levels, variances, numerator, fixed)


def three_way_mixed(row: Row, design: str = "1") -> Setting:
    return _three_way(row, "demetrashvili_4", design, ("subject", "time:subject"), "time")


def three_way_random(row: Row) -> Setting:
    return _three_way(row, "demetrashvili_6", row["design"], ("subject",), "1")


def one_way(row: Row) -> Setting:
    missing = float(row["missing"])
    return Setting(
        f"{row['subject']}×{row['repeat']}, {missing:.0%} missing, ICC {row['icc']}",
        {"subject": int(row["subject"]), "repeat": int(row["repeat"])},
        {"subject": _GROUP_VARIANCES[row["icc"]], "residual": 1.0},
        missing_rate=missing,
    )


def grids() -> dict[str, list[Setting]]:
    """The settings of each simulated table, and of design 3, whose results are not printed."""
    blocks = {s.label: s for s in map(two_raters, printed_rows("rousson_1"))}
    mixed = printed_rows("demetrashvili_5")
    return {
        "two raters": list(blocks.values()),
        "three-way mixed": [three_way_mixed(row) for row in mixed],
        "three-way mixed, design 3": [three_way_mixed(row, "3") for row in mixed],
        "three-way random": [three_way_random(row) for row in printed_rows("demetrashvili_7")],
        "one-way": [one_way(row) for row in printed_rows("demetrashvili_8")],
    }
