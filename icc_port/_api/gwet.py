"""Gwet's models: one factor (1A and 1B) or two (2 and 3)."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .._data.ratings import Missing, Ratings, as_ratings
from .._doubts import Doubt
from .._errors import IccError
from .._estimation import studies
from .._estimation.gwet import TwoFactorFit, fixed_raters, random_raters
from .._estimation.overlap import non_overlap
from .._estimation.ratios import DIFFERENT_RATERS, FORMS, GWET_FORMS
from .._estimation.strata import clipped
from .._options import check_choice
from .._results import notes
from .._results.doubts import Scrutiny
from .._results.study import Study
from .assembly import coefficients_of, different_raters, sample_of, source_of

MODELS = ("1A", "1B", "2", "3")
_RATER_BIAS = {
    "1A": "Model 1A counts rater bias as error.",
    "1B": "Model 1B counts rater bias as signal: its ICC is the raters' share of the variance.",
    "2": "Model 2 counts rater bias as error between raters, but as signal in intra-rater.",
    "3": "Model 3 holds the raters fixed: their bias counts neither as signal nor as error.",
}
_OWN_DEFINITION = (
    "With the interaction, Gwet's model 3 shares the variance out in its own way, so its ICCs "
    "differ from those of icc()."
)
_OWN_KIND = "Gwet's model 3"
# Two definitions whose estimates are closer than this lead to the same conclusion.
_WORTH_A_DOUBT = 0.01


def _definition_doubts(fits: TwoFactorFit) -> tuple[Doubt, ...]:
    if fits.consistency is None:
        return ()
    own, usual = (
        float(clipped(ratio.of(fits.counted.components)))
        for ratio in (fits.inter, fits.consistency)
    )
    if not abs(own - usual) > _WORTH_A_DOUBT:
        return ()
    cause = (
        f"ICC(3,1) is {own:.3f} by Gwet's own definition, which takes a part of the subject by "
        f"rater interaction out of the signal. The usual ICC(C,1) of this fit is {usual:.3f}."
    )
    remedy = "Report it as Gwet's model 3, or use icc() for the usual one."
    return (Doubt("gwet_definition", cause, remedy),)


def _one_factor(ratings: Ratings, model: str) -> Study:
    fit, sample = studies.fit_gwet(ratings, by_rater=model == "1B"), sample_of(ratings)
    factor = ratings.subject if model == "1A" or ratings.rater is None else ratings.rater
    kind = GWET_FORMS[f"ICC({model},1)"].kind
    said = (*ratings.notes, _RATER_BIAS[model], *notes.gwet_notes(fit), *notes.component_notes(fit))
    source = source_of(kind, fit, sample, said, Scrutiny(fit, ratings=ratings, is_study=True))
    found = coefficients_of(
        GWET_FORMS, {kind: source}, {kind: studies.harmonic_mean(factor.counts)}
    )
    return Study(found, fit, sample, ratings, partial(_one_factor, model=model))


def _two_factor(ratings: Ratings, model: str, interaction: bool | None) -> Study:
    if interaction and not ratings.replicated:
        raise IccError(
            "The interaction cannot be told from error unless a rater scored some subject twice. "
            "Leave interaction= out."
        )
    crossed = ratings.replicated and interaction is not False
    fits = (random_raters if model == "2" else fixed_raters)(ratings, interaction=crossed)
    fit, sample = fits.counted, sample_of(ratings)
    gaps = notes.gap_notes(ratings, raters_fixed=model == "3")
    said = (*ratings.notes, _RATER_BIAS[model], *gaps, *notes.component_notes(fits.printed))
    said += (_OWN_DEFINITION,) if model == "3" and crossed else ()
    ratios = {"agreement" if model == "2" else "consistency": fits.inter}
    if ratings.replicated or interaction is not None:
        ratios["intra-rater"] = fits.intra
    scrutiny = Scrutiny(fits.printed, _definition_doubts(fits), ratings=ratings, is_study=True)
    method = None if fit.evidence.balanced else "mls"
    sources = {
        kind: replace(source_of(kind, fit, sample, said, scrutiny, ratio), preferred_method=method)
        for kind, ratio in ratios.items()
    }
    if fits.consistency is not None:
        own = replace(sources["consistency"], kind=_OWN_KIND, error_ratio=fits.consistency)
        sources["consistency"] = own
    q, raters = non_overlap(ratings), studies.raters_per_subject(ratings)
    if model == "2":
        sources[DIFFERENT_RATERS.kind] = different_raters(sources["agreement"], q, raters)
    elif q:
        note = notes.different_raters_note(None, q)
        sources["consistency"] = replace(sources["consistency"], notes_on_mean=(note,))
    k = dict.fromkeys(sources, raters)
    by_name = coefficients_of({DIFFERENT_RATERS.name: DIFFERENT_RATERS}, sources, k)
    found, shown = coefficients_of(FORMS, sources, k), tuple(by_name) if q else ()
    again = partial(_two_factor, model=model, interaction=interaction)
    return Study(found, fits.printed, sample, ratings, again, by_name, shown)


def gwet(
    data: Any,
    model: Literal["1A", "1B", "2", "3"] = "1A",
    *,
    subject: Hashable | Sequence[Hashable] | None = None,
    rater: Hashable | None = None,
    score: Hashable | None = None,
    missing: Missing = "keep",
    levels: Sequence[Hashable] | None = None,
    strict: bool = False,
    interaction: bool | None = None,
) -> Study:
    """Gwet's models, by his moment estimators, with missing ratings and replicates.

    Parameters
    ----------
    data, subject, rater, score, missing, levels, strict
        As in `icc`.
    model : {"1A", "1B", "2", "3"}
        In 1A each subject has its own raters: it gives ``ICC(1A,1)`` and ``ICC(1A,k)``. In 1B each
        rater has their own subjects: it gives ``ICC(1B,1)`` and ``ICC(1B,k)``. In 2 the raters are
        a sample and in 3 they are fixed: these give ``ICC(2,1)`` or ``ICC(3,1)``, the average
        form, and with replicates ``intra-rater``. Model 2 has ``ICC(Q,k)`` too. With the
        interaction, model 3 has its own definition of ``ICC(3,1)``, which is lower than that of
        `icc`, and its description says so. Its SEM is that of `icc`.
    interaction : bool, optional
        For models 2 and 3: whether subject by rater is a term. By default it is if there are
        replicates. With False there is an ``intra-rater`` form even without them, which then
        rests wholly on that assumption.

    Returns
    -------
    Study

    References
    ----------
    Gwet, Handbook of Inter-Rater Reliability. In R: ``irrICC::icc1a.fn``, ``icc1b.fn``,
    ``icc2.inter.fn``, ``icc2.nointer.fn``, ``icc3.inter.fn`` and ``icc3.nointer.fn``.

    Examples
    --------
    >>> import icc_port
    >>> study = icc_port.gwet(icc_port.read_ratings("examples/shrout_fleiss.csv"), model="1B")
    >>> round(study["ICC(1B,1)"].estimate, 4)
    0.5741
    """
    name = str(model).upper()
    check_choice("model", name if name in MODELS else model, MODELS)
    if interaction is not None and (name[0] == "1" or not isinstance(interaction, bool | np.bool_)):
        raise IccError("interaction= is True or False, and for models 2 and 3. Leave it out.")
    ratings = as_ratings(data, subject, rater, score, missing, levels=levels, strict=strict)
    interaction = None if interaction is None else bool(interaction)
    if name[0] == "1":
        study = _one_factor(ratings, name)
    else:
        study = _two_factor(ratings, name, interaction)
    options = {"model": name, "subject": subject, "rater": rater, "score": score, "levels": levels}
    return replace(
        study, _call=("gwet", {**options, "missing": missing, "interaction": interaction})
    )
