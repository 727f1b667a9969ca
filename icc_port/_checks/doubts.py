"""The doubts about a fit, each found once for a whole study."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from .._data.design import Term
from .._data.ratings import Ratings
from .._fit.evidence import not_converged
from .._fit.fit import Fit, fit_design
from .._fit.rater_models import design_of
from .._fit.ratios import form_ratio, rater_of
from .._fit.strata import Ratio, Strata, clipped
from .._formula.syntax import columns_in, parse_formula, quoted
from .._inference.boundary import MATERIAL, is_clearly_negative, lower_tail_pvalue
from .._inference.mls import mls_limits
from .._util.arrays import Flags
from .._util.errors import Doubt
from .._util.messages import fit_call
from .latent_checks import latent_doubts
from .model_checks import (
    growing_error_doubt,
    may_have_growing_error,
    may_have_shape_doubts,
    omitted_interactions,
    shape_doubts,
)
from .rater_checks import (
    copied_rater_doubt,
    may_have_rater_doubts,
    other_units_doubt,
    reversed_rater_doubt,
)

# Below this chance the whole 95% interval is negative, and would be printed as 0 to 0.
_ALL_NEGATIVE = 0.025
_CONTRADICTED = "model_contradicted"


def fit_doubts(fit: Fit) -> list[Doubt]:
    """The doubts about the fit itself: no error variance, or no convergence."""
    doubts = []
    if fit.components[-1] == 0:
        cause = "No error was observed: the residual variance is zero, or below 1e-10 of the total."
        doubts.append(Doubt("no_error", cause, "Check for copied or coarsely rounded scores."))
    record = fit.evidence.record if fit.estimator == "reml" else None
    if record is not None and not record.converged:
        doubts.append(not_converged(record))
    return doubts


def _random_terms(terms: Iterable[Sequence[str]]) -> str:
    return " + ".join(f"(1|{':'.join(map(quoted, factors))})" for factors in terms)


def _with_occasion(formula: str, sharing: Iterable[Sequence[str]]) -> str:
    """The advice to add a factor, and its interactions with the terms that may be `sharing` it."""
    names = (f"occasion{number or ''}" for number in count())
    new = next(name for name in names if name not in formula)
    added = _random_terms([(new,), *((*factors, new) for factors in sharing)])
    call = fit_call(f"{formula} + {added}")
    return f"give long data a column, say {new}, that names it, and use {call}."


def _negative_doubt(fit: Fit, term: int, formula: str, outer: Sequence[Sequence[str]]) -> Doubt:
    """The doubt about a negative variance, whose term is nested in the `outer` ones."""
    name, value = fit.names[term], fit.strata.components[term]
    if outer:
        why = "The repeated scores share something that the model lacks, such as a day or session."
        remedy = f"To allow for it, {_with_occasion(formula, outer)}"
    else:
        why = "The means of its levels are more alike than chance allows."
        remedy = (
            f"Check whether the scores were centred within each {name}, or some were reversed. If "
            "they differ by something that the model lacks, such as a day, then "
            f"{_with_occasion(formula, ())}"
        )
    cause = (
        f"The data contradict the model: they call for a negative {name} variance ({value:.3g}). "
        f"{why} The estimates hold that variance at zero; the intervals allow for both readings."
    )
    return Doubt(_CONTRADICTED, cause, remedy)


def _formula_doubts(fit: Fit, formula: str) -> list[Doubt]:
    """A variance that is clearly negative, and interactions that are clearly there."""
    doubts, design = [], fit.design
    if design is not None and len(negative := np.flatnonzero(is_clearly_negative(fit.strata))):
        last = int(negative[-1])
        containing = [k for k in np.flatnonzero(design.nesting[last, :-1]) if k != last]
        outer = [design.terms[k].factors for k in containing]
        fixed = columns_in(parse_formula(formula).fixed)
        outer += [(factor,) for factor in design.terms[last].factors if factor in fixed]
        doubts.append(_negative_doubt(fit, last, formula, list(dict.fromkeys(outer))))
    if omitted := omitted_interactions(fit):
        shares = ", ".join(f"{term.name} ({share:.0%} of the variance)" for term, share in omitted)
        cause = (
            f"The data show interaction that the formula leaves out: {shares}. It is taken to be "
            "zero, so intervals are too narrow, and a mean score can look far too reliable."
        )
        added = _random_terms(term.factors for term, _ in omitted)
        remedy = f"Use {fit_call(f'{formula} + {added}')}."
        doubts.append(Doubt("omitted_interaction", cause, remedy))
    return doubts


def _repeats_doubts(fit: Fit) -> list[Doubt]:
    """A clearly negative subject by rater variance."""
    cells = len(fit.names) - 2
    if not fit.kind.replicates or not is_clearly_negative(fit.strata)[cells]:
        return []
    mains = ("subject",), ("rater",)
    formula = f"score ~ {_random_terms([*mains, ('subject', 'rater')])}"
    return [_negative_doubt(fit, cells, formula, mains)]


def _moment_doubts(fit: Fit) -> list[Doubt]:
    """Gwet's model 2 with gaps, where rater and subject effects leak into each other's sums."""
    if fit.estimator != "gwet" or not fit.kind.limits_from_reml or not fit.kind.raters:
        return []
    for kind in "agreement", "consistency":
        ratio = form_ratio(kind, len(fit.names))
        by_moments = float(clipped(ratio.of(np.maximum(fit.components, 0))))
        by_reml = float(clipped(ratio.of(fit.evidence.components)))
        low, high = mls_limits(fit.strata, ratio, 0.05)
        if not low <= by_moments <= high and abs(by_moments - by_reml) > MATERIAL:
            cause = (
                f"With these gaps Gwet's moment estimates are far from REML's: they put {kind} at "
                f"{by_moments:.3f}, outside the 95% interval of REML's {by_reml:.3f}."
            )
            return [Doubt("noisy_moments", cause, "Use icc(), which is the more precise.")]
    return []


def _is_opposed(strata: Strata) -> Flags:
    """By study: whether a subject's scores clearly run against each other."""
    return (strata.components[..., 0] < 0) & (lower_tail_pvalue(strata, 0) < _ALL_NEGATIVE)


def _opposed_doubts(fit: Fit) -> list[Doubt]:
    scale = " for the scores as quantities" if fit.latent else ""
    if fit.latent:  # Its variances cannot be negative, so the scores themselves are judged.
        if fit.components[0] > 0:
            return []
        fit = fit_design(*design_of(fit), "reml")
    if not _is_opposed(strata := fit.strata):
        return []
    size, factor = len(fit.names), fit.names[0]
    ratio = form_ratio("consistency" if fit.kind.raters else "one-way", size)
    if not fit.kind.one_way:
        name = "ICC(C,1)"
        remedy = "If the scores come from raters, check whether one's scale is reversed."
    else:
        name = "the ICC"
        remedy = (
            "If the scores come from raters or occasions that differ in level, name those in a "
            f"column and use {fit_call(f'score ~ (1|{factor}) + (1|occasion)')}."
        )
    cause = (
        f"The data contradict the model: scores of the same {factor} run against each other, and "
        f"{name} is {float(ratio.of(strata.components)):.3f}{scale}. Any figure that is clipped "
        "at 0 hides this."
    )
    real = "A negative ICC can be real, as when the members of a pair compete or share a task."
    return [Doubt(_CONTRADICTED, cause, f"{real} {remedy}")]


def _scale_doubts(ratings: Ratings, fit: Fit) -> list[Doubt]:
    """A rater who is a copy, or who uses other units; else an error that grows with the score."""
    # With no error at all, the fit's own doubt already speaks of copies.
    copied = copied_rater_doubt(ratings) if fit.components[-1] else None
    # Other units look like a growing error, for which logarithms would be the wrong remedy.
    scale = other_units_doubt(ratings) or growing_error_doubt(ratings)
    return [doubt for doubt in (copied, scale) if doubt is not None]


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """A fit's doubts, found when first asked for, since that costs more than the estimate."""

    fit: Fit
    given: tuple[Doubt, ...] = ()  # Those that the caller has found already.
    is_study: bool = False  # Of subjects by raters, and not of a formula.
    ratings: Ratings | None = None
    formula: str | None = None

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        fit, ratings = self.fit, self.ratings
        found = [*(() if ratings is None else ratings.doubts), *self.given, *fit_doubts(fit)]
        if self.is_study:
            backwards = None if ratings is None else reversed_rater_doubt(ratings)
            found += [backwards] if backwards else _opposed_doubts(fit)
        if fit.latent:
            subjects = np.eye(len(fit.names))[fit.kind.units]
            rater = rater_of(fit.design, Ratio(subjects, 1 - subjects))
            found += latent_doubts(fit.latent, rater, ratings and ratings.rater_labels)
            return tuple(dict.fromkeys(found))
        if self.is_study:
            found += _repeats_doubts(fit) or _moment_doubts(fit)
        if self.formula is not None:
            found += _formula_doubts(fit, self.formula)
        found += shape_doubts(fit)
        if ratings is not None:
            found += _scale_doubts(ratings, fit)
        return tuple(dict.fromkeys(found))


def _side_by_side(studies: Sequence[Ratings]) -> Ratings:
    """Studies of one shape as one in which they share no subject or rater, each scaled to 1."""

    def joined(terms: Sequence[Term]) -> Term:
        codes = [term.codes + at * term.levels for at, term in enumerate(terms)]
        return Term(terms[0].factors, np.concatenate(codes))

    raters = [study.rater for study in studies if study.rater is not None]
    return replace(
        studies[0],
        scores=np.concatenate([study.scores / np.abs(study.scores).max() for study in studies]),
        subject=joined([study.subject for study in studies]),
        rater=joined(raters) if raters else None,
    )


def may_have_doubts(fit: Fit, studies: Sequence[Ratings]) -> Flags:
    """For a stack's fit and its studies: false where `Diagnostics` adds no doubt to the input's.

    Every check of a study in `Diagnostics.doubts` must have its first test here.
    """
    joined = _side_by_side(studies)
    found = (fit.components[:, -1] == 0) | _is_opposed(fit.strata) | may_have_shape_doubts(fit)
    found |= is_clearly_negative(fit.strata).any(axis=-1)
    found |= may_have_growing_error(joined, len(studies))
    if joined.rater is not None:
        found |= may_have_rater_doubts(joined, len(studies))
    return np.asarray(found)
