"""The doubts about a fit, each found once for a whole study."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.design import RESIDUAL
from .._data.ratings import Ratings
from .._diagnostics.backwards import backwards_rater
from .._diagnostics.growth import growing_error
from .._diagnostics.shape import shape_doubts
from .._doubts import Doubt
from .._estimation.evidence import not_converged
from .._estimation.fit import Fit
from .._estimation.ratios import form_ratio
from .._intervals.boundary import chance_of_so_little, contradicted

# Below this chance the whole 95% interval is negative, and would be printed as 0 to 0.
_ALL_NEGATIVE = 0.025
_CONTRADICTED = "model_contradicted"


def fit_doubts(fit: Fit) -> list[Doubt]:
    """Where the fit itself went wrong. These are among the notes too."""
    doubts = []
    if fit.components[-1] == 0:
        cause = "No error was observed: the residual variance is zero, or below 1e-10 of the total."
        doubts.append(Doubt("no_error", cause, "Check for copied or coarsely rounded scores."))
    record = getattr(fit.evidence, "record", None) if fit.estimator == "reml" else None
    if record is not None and not record.converged:
        cause, _, remedy = not_converged(record).rpartition(". ")
        doubts.append(Doubt("not_converged", f"{cause}.", remedy))
    return doubts


def missing_factor_doubts(fit: Fit, formula: str, first: int = 0) -> list[Doubt]:
    """A clearly negative variance, from term `first` on: repeats share what the model lacks."""
    if not fit.has_strata:
        return []
    negative = first + np.flatnonzero(contradicted(fit.strata)[first:])
    if not len(negative):
        return []
    term, value = fit.names[negative[-1]], fit.strata.components[negative[-1]]
    outer = term.partition(":")[0]
    added = " + (1|occasion)" + (f" + (1|{outer}:occasion)" if outer != term else "")
    cause = (
        f"The data contradict the model: they call for a negative {term} variance ({value:.3g}). "
        "The repeated scores share something that the model lacks, such as a day or a session. "
        "The estimates hold that variance at zero, and the intervals allow for both readings."
    )
    remedy = f'Add a column, say occasion, that names it, and use fit("{formula}{added}", data).'
    return [Doubt(_CONTRADICTED, cause, remedy)]


def _opposed_doubts(fit: Fit) -> list[Doubt]:
    strata = fit.strata
    if strata.components[0] >= 0 or chance_of_so_little(strata, 0) >= _ALL_NEGATIVE:
        return []
    count, factor = len(fit.names), fit.names[0]
    if "rater" in fit.names[1:]:
        name, ratio = "ICC(C,1)", form_ratio("consistency", count)
        remedy = "Check whether a rater's scale is reversed, and recode it."
    else:
        name, ratio = "the ICC", form_ratio("one-way", count)
        remedy = (
            "If they come from raters or occasions that differ in level, name those in a column "
            f'and use fit("score ~ (1|{factor}) + (1|occasion)", data).'
        )
    cause = (
        f"The data contradict the model: scores of the same {factor} run against each other, and "
        f"{name} is {float(ratio.of(strata.components)):.3f}. The model allows nothing below 0, so "
        "estimates and limits of 0 do not describe these data."
    )
    return [Doubt(_CONTRADICTED, cause, remedy)]


@dataclass(frozen=True, eq=False)
class Scrutiny:
    """Looks for doubts when they are first asked for, since that costs more than the estimate."""

    fit: Fit
    given: tuple[Doubt, ...] = ()
    is_study: bool = False
    ratings: Ratings | None = None

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        fit, ratings = self.fit, self.ratings
        found = [*(() if ratings is None else ratings.doubts), *self.given, *fit_doubts(fit)]
        if self.is_study:
            terms = " + ".join(f"(1|{name})" for name in fit.names if name != RESIDUAL)
            backwards = None if ratings is None else backwards_rater(ratings)
            found += [backwards] if backwards else _opposed_doubts(fit)
            if "subject:rater" in fit.names:
                found += missing_factor_doubts(fit, f"score ~ {terms}", len(fit.names) - 2)
        found += shape_doubts(fit)
        if ratings is not None and (growth := growing_error(ratings)):
            found.append(growth)
        return tuple(dict.fromkeys(found))
