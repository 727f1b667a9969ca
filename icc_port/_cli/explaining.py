"""--rater-table and --limits-of-agreement: their flags, text and JSON."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._doubts import Doubt
from .._errors import IccError
from .._options import flag
from .._results.agreement import LimitsOfAgreement
from .._results.model import Model
from .._results.rater_text import rater_tables
from .._results.study import Study
from .._results.values import Measure


@dataclass(frozen=True)
class Explanation:
    """Each part is None unless its flag is given."""

    level: float = 0.95
    raters: pd.DataFrame | None = None
    limits: LimitsOfAgreement | None = None

    def merged_with(self, doubts: tuple[Doubt, ...]) -> tuple[Doubt, ...]:
        """The study's doubts, and those about the limits in place of any of the same kind."""
        own = () if self.limits is None else self.limits.doubts
        return *(doubt for doubt in doubts if all(doubt.kind != x.kind for x in own)), *own

    @property
    def notes(self) -> tuple[str, ...]:
        on_raters = () if self.raters is None else self.raters.attrs["notes"]
        return *on_raters, *(() if self.limits is None else self.limits.notes)


def add_explaining_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("explaining a result").add_argument
    add(
        "--rater-table",
        action="store_true",
        default=None,
        help="add each rater's offset and error, and the first --form, or ICC(A,1), without them",
    )
    add(
        "--limits-of-agreement",
        nargs="*",
        metavar="RATER",
        help="add Bland and Altman's limits for two raters; of more than two, name the pair",
    )
    add("--log", action="store_true", default=None, help="give those limits as ratios")
    add("--html", metavar="PAGE", help="also write a report, with plots, as one HTML page")


def check_explaining_flags(options: Namespace) -> None:
    pair = options.limits_of_agreement
    if pair is not None and len(pair) not in (0, 2):
        raise IccError(f"--limits-of-agreement takes two raters, not {len(pair)}. Name two.")
    if options.log and pair is None:
        raise IccError("--log needs --limits-of-agreement. Add that, or leave it out.")
    for name in ("rater_table", "limits_of_agreement"):
        if getattr(options, name) is None:
            continue
        if options.formula is not None:
            raise IccError(
                f"{flag(name)} is of subjects by raters, which --formula does not name. Use "
                "--subject, --rater and --score."
            )
        if options.format == "csv":
            raise IccError(
                f"The CSV has a row per ICC, and none for {flag(name)}. Use --format json."
            )


def explain(result: Study | Model, options: Namespace) -> Explanation:
    if not isinstance(result, Study):
        return Explanation()
    level, pair = options.level, options.limits_of_agreement
    raters = limits = None
    if options.rater_table:
        raters = result.raters(options.form[0] if options.form else None, level)
    if pair is not None:
        first, second = pair or (None, None)
        limits = result.limits_of_agreement(first, second, level, log=bool(options.log))
    return Explanation(level, raters, limits)


def explanation_text(explanation: Explanation) -> Iterator[str]:
    if explanation.raters is not None:
        yield from map(str, rater_tables(explanation.raters, explanation.level))
    if explanation.limits is not None:
        yield str(explanation.limits._table)


def measure_fields(value: Measure) -> dict[str, float]:
    return {"estimate": value.estimate, "low": value.low, "high": value.high}


def explanation_fields(explanation: Explanation) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if (raters := explanation.raters) is not None:
        rows = zip(raters.index, raters.to_dict("records"), strict=True)
        fields["rater_table"] = {
            "form": raters.attrs["form"],
            "raters": [{"rater": str(label), **row} for label, row in rows],
        }
    if (limits := explanation.limits) is not None:
        fields["limits_of_agreement"] = {
            "raters": list(map(str, limits.raters)),
            **{name: getattr(limits, name) for name in ("n_subjects", "proportion", "log")},
            **{
                name: measure_fields(getattr(limits, name))
                for name in ("bias", "lower", "upper", "sd")
            },
        }
    return fields
