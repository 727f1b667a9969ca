"""Subject by rater studies: from ratings, from mean squares, and by Gwet's models."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .._checks.doubts import Diagnostics
from .._data.ratings import Missing, Ratings, as_ratings
from .._fit import rater_models, ratios
from .._fit.anova import one_way_strata, two_way_strata
from .._fit.fit import ONE_WAY, Estimator, Fit, fit_strata
from .._fit.latent.glmm import Approximation
from .._fit.latent_scale import FamilyName, LatentOptions, LinkName, latent_options
from .._fit.rater_models import TwoFactorFit, fit_gwet_model_2, fit_gwet_model_3
from .._fit.ratios import DIFFERENT_RATERS, FIXED_INTRA, FORMS, GWET_FORMS, Form
from .._fit.strata import Ratio, clipped
from .._results import notes
from .._results.coefficient import Coefficient
from .._results.source import FittedRatio
from .._results.study import Sample, Study
from .._util.docstrings import with_shared_text
from .._util.errors import Doubt, IccError
from .._util.messages import option, wording
from .._util.options import check_choice, check_count, check_number

_SINGLE_FORMS = {form.kind: form for form in (*FORMS.values(), FIXED_INTRA) if not form.averaged}
# The one-way fit stores a group size for each subject.
MAX_SUBJECTS = 100_000_000
GWET_MODELS = ("1A", "1B", "2", "3")
_RATER_BIAS = {
    "1A": "Model 1A counts rater bias as error.",
    "1B": "Model 1B counts rater bias as signal: its ICC is the raters' share of the variance.",
    "2": "Model 2 counts rater bias as error between raters, but as signal in intra-rater.",
    "3": "Model 3 holds the raters fixed: their bias counts neither as signal nor as error.",
}
_MODEL_3_NOTE = (
    "With the interaction, Gwet's model 3 shares the variance out in its own way, so its ICCs "
    "differ from those of icc()."
)
_MODEL_3_KIND = "Gwet's model 3"
# Two definitions whose estimates are closer than this lead to the same conclusion.
_NEGLIGIBLE_DIFFERENCE = 0.01


def sample_of(ratings: Ratings) -> Sample:
    n_raters = None if ratings.rater is None else ratings.rater.levels
    n_subjects, n_ratings = ratings.subject.levels, len(ratings.scores)
    return Sample(ratings.layout, n_subjects, n_raters, n_ratings, ratings.n_missing)


def source_of(
    form: Form,
    fit: Fit,
    sample: Sample,
    fit_notes: tuple[str, ...],
    diagnostics: Diagnostics,
    ratio: Ratio | None = None,
) -> FittedRatio:
    ratio = ratio or ratios.form_ratio(form.kind, len(fit.names))
    return FittedRatio(
        fit, ratio, form.kind, str(sample), fit_notes, diagnostics=diagnostics, form=form
    )


def coefficients_of(
    forms: Mapping[str, Form], sources: Mapping[str, FittedRatio], k: Mapping[str, float]
) -> dict[Form, Coefficient]:
    """A coefficient for each form whose kind has a source. `sources` and `k` are by kind."""
    return {
        form: Coefficient(form.name, k[form.kind] if form.averaged else 1.0, sources[form.kind])
        for form in forms.values()
        if form.kind in sources
    }


def different_raters(two_way: FittedRatio, q: float, k: float) -> FittedRatio:
    """The ratio of ICC(Q,k). R has no interval for it, so with q above 0 its default is mls."""
    ratio = ratios.different_raters_ratio(len(two_way.fit.names), q, k)
    method = "mls" if q and not two_way.fit.latent else two_way.preferred_method
    form = DIFFERENT_RATERS
    return replace(two_way, ratio=ratio, kind=form.kind, preferred_method=method, form=form)


def study_of(
    fits: tuple[Fit, Fit | None],
    sample: Sample,
    ratings_per_subject: float,
    raters_per_subject: float,
    ratings: Ratings | None = None,
    refit: Callable[[Ratings], Study] | None = None,
) -> Study:
    """A study from its one-way fit and any two-way fit, with each form's notes."""
    one_way, two_way = fits
    main = two_way or one_way
    diagnostics = Diagnostics(main, ratings=ratings, is_study=True)
    data_notes = () if ratings is None else (*ratings.notes, *notes.design_notes(ratings))
    fit_notes = (*data_notes, *notes.component_notes(one_way))
    sources = {"one-way": source_of(FORMS["ICC(1,1)"], one_way, sample, fit_notes, diagnostics)}
    shown = []
    if two_way is not None:
        fit_notes = (*data_notes, *notes.component_notes(two_way))
        kinds = ["agreement", "consistency"]
        if two_way.kind.replicates:
            kinds += ["intra-rater", FIXED_INTRA.kind]
        sources |= {
            kind: source_of(_SINGLE_FORMS[kind], two_way, sample, fit_notes, diagnostics)
            for kind in kinds
        }
        q = 0.0 if ratings is None else ratios.non_overlap(ratings)
        mean = different_raters(sources["consistency"], q, raters_per_subject)
        sources[mean.kind] = mean
        if q:
            note = notes.different_raters_note(mean.clipped_estimate(raters_per_subject), q)
            sources["consistency"] = replace(sources["consistency"], notes_on_mean=(note,))
            shown.append(DIFFERENT_RATERS)
        if FIXED_INTRA.kind in sources:
            note = notes.rater_bias_note(sources[FIXED_INTRA.kind].clipped_estimate(1))
            sources["intra-rater"] = replace(sources["intra-rater"], notes=(*fit_notes, note))
            shown.append(FIXED_INTRA)
    k = dict.fromkeys(sources, raters_per_subject) | {"one-way": ratings_per_subject}
    unlisted = coefficients_of({f.name: f for f in (DIFFERENT_RATERS, FIXED_INTRA)}, sources, k)
    found = coefficients_of(FORMS, sources, k)
    return Study(found, main, sample, ratings, refit, unlisted, tuple(shown))


def study_of_ratings(ratings: Ratings, estimator: Estimator | LatentOptions | None = None) -> Study:
    """The study by this estimator, or with these options on the latent scale."""
    return study_of(
        rater_models.fit_latent_ratings(ratings, estimator)
        if isinstance(estimator, LatentOptions)
        else rater_models.fit_ratings(ratings, estimator),
        sample_of(ratings),
        rater_models.harmonic_mean(ratings.subject.counts),
        rater_models.raters_per_subject(ratings),
        ratings,
        partial(study_of_ratings, estimator=estimator),
    )


@with_shared_text
def icc(
    data: Any,
    *,
    subject: Hashable | Sequence[Hashable] | None = None,
    rater: Hashable | None = None,
    score: Hashable | None = None,
    estimator: Literal["auto", "anova", "reml"] = "auto",
    missing: Missing = "keep",
    levels: Sequence[Hashable] | None = None,
    strict: bool = False,
    family: FamilyName | None = None,
    link: LinkName | None = None,
    approximation: Approximation = "auto",
    progress: bool | None = None,
) -> Study:
    """Every intraclass correlation of a subject by rater study.

    Parameters
    ----------
    $data $columns
    estimator : {"auto", "anova", "reml"}
        ``"auto"`` is ANOVA for complete balanced data and REML otherwise. ``"anova"`` on
        unbalanced data is Henderson's method I.
    $strict $family $progress

    Returns
    -------
    Study
        A mapping from each form to its `Coefficient`. Print it for the result to report.

    Raises
    ------
    IccError
        If the data give no ICC, as with one subject, or scores that are all equal or not numbers;
        or if a score does not fit the `family`.

    See Also
    --------
    icc_port.choose_form : Which form fits a design.
    icc_port.fit : Covariates, nesting and further factors.
    icc_port.icc_many, icc_port.icc_each : Many features, scores or groups at once.

    Notes
    -----
    Let s, r and e be the variances of subjects, raters and error, and w the variance within
    subjects when raters are ignored. Long data without `rater` have only the one-way forms.

    ======== =========== =================== =================== ===================
    Form     Meaning     Formula             Other names         Mean of k ratings
    ======== =========== =================== =================== ===================
    ICC(1,1) one-way     s / (s + w)         ICC(1), ICC1        ICC(1,k)
    ICC(A,1) agreement   s / (s + r + e)     ICC(2,1), ICC2      ICC(A,k)
    ICC(C,1) consistency s / (s + e)         ICC(3,1), ICC3      ICC(C,k)
    ======== =========== =================== =================== ===================

    The mean of k ratings has the ICC kρ / (1 + (k − 1)ρ). ``"ICC(Q,k)"`` is that of a mean over
    raters who differ by subject. With replicates, e includes the subject by rater interaction, and
    there are ``"intra-rater"`` and ``"intra-rater, fixed"``. docs/methods/estimates.md defines them
    all. In R: ``psych::ICC(x, lmer = FALSE)``.

    With a `family`, the variances are those of a latent score, of which a rating shows only the
    grade, or of the log of an expected count. Yes or no is two grades, so either ``"ordinal"`` or
    ``"binomial"`` takes it. Intervals and tests are then from the profile likelihood, and what is
    in the units of the score, such as the SEM or `Study.raters`, raises `IccError`.

    References
    ----------
    $shrout_fleiss_1979

    $mcgraw_wong_1996

    Putka, D. J., Le, H., McCloy, R. A. and Diaz, T. (2008). Ill-structured measurement designs in
    organizational research: implications for estimating interrater reliability. *Journal of Applied
    Psychology* 93, 959–981.

    Examples
    --------
    >>> import icc_port
    >>> study = icc_port.icc([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8],
    ...                       [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]])
    >>> round(study["ICC(A,1)"].estimate, 4)
    0.2898
    >>> grades = [[0, 0], [0, 1], [1, 1], [1, 0], [1, 1], [0, 0], [1, 1], [0, 0]] * 5
    >>> latent = icc_port.icc(grades, family="ordinal", link="probit")
    >>> round(icc_port.icc(grades)["ICC(A,1)"].estimate, 1), round(latent["ICC(A,1)"].estimate, 1)
    (0.5, 0.7)
    """
    check_choice("estimator", estimator, ("auto", "anova", "reml"))
    latent = latent_options(family, link, approximation, progress, estimator=estimator != "auto")
    ratings = as_ratings(data, subject, rater, score, missing, levels=levels, strict=strict)
    study = study_of_ratings(ratings, latent or (None if estimator == "auto" else estimator))
    options = {"subject": subject, "rater": rater, "score": score, "levels": levels}
    if latent:
        options |= {"family": family, "link": latent.link, "approximation": approximation}
    return replace(study, _call=("icc", {**options, "estimator": estimator, "missing": missing}))


def from_mean_squares(
    *,
    subject: float,
    residual: float,
    n_subjects: int,
    n_raters: int,
    rater: float | None = None,
    interaction: float | None = None,
    n_replicates: int = 1,
) -> Study:
    """The ICCs of a published ANOVA table of a complete, balanced study.

    Parameters
    ----------
    subject, residual : float
        Mean squares. Without `rater` the table is one-way, and `residual` is within subjects.
    n_subjects, n_raters : int
    rater, interaction : float, optional
        Mean squares of a two-way table; `interaction` only with replicates.
    n_replicates : int
        The ratings of each subject by each rater.

    Returns
    -------
    Study
        It has the estimates, conventional intervals, tests, SEM, ψ, sensitivity and simulated
        coverage. It has no robust intervals, so the recommended ones assume normal scores. What
        needs the ratings raises `IccError`: ``ratings``, ``raters``, ``subjects``, ``pairs``,
        ``limits_of_agreement``, ``concordance``, ``to_html`` and a coefficient's ``cv``.

    See Also
    --------
    icc_port.icc, icc_port.from_components

    Examples
    --------
    >>> import icc_port
    >>> study = icc_port.from_mean_squares(
    ...     subject=11.24, rater=32.49, residual=1.02, n_subjects=6, n_raters=4)
    >>> round(study["ICC(C,1)"].estimate, 2)
    0.71
    """
    n, d = check_count("n_subjects", n_subjects, 2), check_count("n_raters", n_raters, 2)
    m = check_count("n_replicates", n_replicates, 1)
    check_number("n_subjects", n, 2, MAX_SUBJECTS, "[]", hint=" Check that it counts subjects.")
    if (interaction is not None) != (m > 1) or (rater is None and m > 1):
        raise IccError(
            "A table with replicates needs rater=, interaction= and n_replicates= of 2 or more. "
            "Give all three, or neither of the last two."
        )
    given = {"subject": subject, "rater": rater, "interaction": interaction, "residual": residual}
    used = [name for name in given if given[name] is not None or name in ONE_WAY]
    mean_squares = np.array(
        [check_number(f"The {name} mean square", given[name], 0, 1e300, "[]") for name in used]
    )
    if not mean_squares.any():
        raise IccError("Every mean square is 0: with no variation there is no ICC. Check them.")
    fits: tuple[Fit, Fit | None]
    if rater is None:
        strata = one_way_strata(mean_squares, n, n * d)
        fits = fit_strata(ONE_WAY, strata, "anova", one_way=True), None
    else:
        fits = rater_models.fit_table(two_way_strata(mean_squares, n, d, m), "anova")
    return study_of(fits, Sample("mean squares", n, d, n * d * m, 0), d * m, d)


@with_shared_text
def choose_form(
    *, same_raters: bool, absolute_agreement: bool = True, mean_of_raters: bool = False
) -> str:
    """The form that fits a design, from three plain questions.

    Parameters
    ----------
    same_raters : bool
        Do the same raters score the subjects, so that you know who gave each score?
    absolute_agreement : bool
        Is it an error when one rater scores everyone higher than another does? Say False only
        if the ranking of subjects is all that counts.
    mean_of_raters : bool
        Will the score used in practice be the mean over all the raters, not one rater's?

    Returns
    -------
    str
        A key of `Study`.

    Raises
    ------
    IccError
        For consistency without the same raters, whose levels cannot be told from error.

    References
    ----------
    $mcgraw_wong_1996

    Examples
    --------
    >>> import icc_port
    >>> icc_port.choose_form(same_raters=True, absolute_agreement=True, mean_of_raters=False)
    'ICC(A,1)'
    """
    answers = (same_raters, absolute_agreement, mean_of_raters)
    if not all(isinstance(answer, bool | np.bool_) for answer in answers):
        raise IccError(f"Answer each question with True or False, not {answers!r}.")
    if not (same_raters or absolute_agreement):
        raise IccError(
            "When each subject has its own raters, their levels cannot be told from error, so "
            "there is no consistency form. Pass absolute_agreement=True."
        )
    model = "1" if not same_raters else "A" if absolute_agreement else "C"
    return f"ICC({model},{'k' if mean_of_raters else 1})"


def _definition_doubts(fits: TwoFactorFit) -> tuple[Doubt, ...]:
    """A doubt if Gwet's model 3 gives an ICC that differs from the usual ICC(C,1)."""
    if fits.consistency is None:
        return ()
    own, usual = (
        float(clipped(ratio.of(fits.counted.components)))
        for ratio in (fits.inter, fits.consistency)
    )
    if not abs(own - usual) > _NEGLIGIBLE_DIFFERENCE:
        return ()
    cause = (
        f"ICC(3,1) is {own:.3f} by Gwet's own definition, which takes a part of the subject by "
        f"rater interaction out of the signal. The usual ICC(C,1) of this fit is {usual:.3f}."
    )
    remedy = "Report it as Gwet's model 3, or use icc() for the usual one."
    return (Doubt("gwet_definition", cause, remedy),)


def _gwet_one_factor(ratings: Ratings, model: str) -> Study:
    fit, sample = rater_models.fit_gwet(ratings, by_rater=model == "1B"), sample_of(ratings)
    factor = ratings.subject if model == "1A" or ratings.rater is None else ratings.rater
    form = GWET_FORMS[f"ICC({model},1)"]
    model_notes = (_RATER_BIAS[model], *notes.gwet_notes(fit), *notes.component_notes(fit))
    diagnostics = Diagnostics(fit, ratings=ratings, is_study=True)
    source = source_of(form, fit, sample, (*ratings.notes, *model_notes), diagnostics)
    k = rater_models.harmonic_mean(factor.counts)
    found = coefficients_of(GWET_FORMS, {form.kind: source}, {form.kind: k})
    return Study(found, fit, sample, ratings, partial(_gwet_one_factor, model=model))


def _gwet_two_factor(ratings: Ratings, model: str, interaction: bool | None) -> Study:
    if interaction and not ratings.replicated:
        raise IccError(
            "The interaction cannot be told from error unless a rater scored some subject twice. "
            f"Leave {option('interaction')} out."
        )
    crossed = ratings.replicated and interaction is not False
    fits = (fit_gwet_model_2 if model == "2" else fit_gwet_model_3)(ratings, interaction=crossed)
    fit, sample = fits.counted, sample_of(ratings)
    gaps = notes.gap_notes(ratings, raters_fixed=model == "3")
    fit_notes = (*ratings.notes, _RATER_BIAS[model], *gaps, *notes.component_notes(fits.printed))
    fit_notes += (_MODEL_3_NOTE,) if model == "3" and crossed else ()
    by_kind = {"agreement" if model == "2" else "consistency": fits.inter}
    if ratings.replicated or interaction is not None:
        by_kind["intra-rater"] = fits.intra
    doubts = _definition_doubts(fits)
    diagnostics = Diagnostics(fits.printed, doubts, ratings=ratings, is_study=True)
    method = None if fit.kind.balanced else "mls"
    sources = {
        kind: replace(
            source_of(_SINGLE_FORMS[kind], fit, sample, fit_notes, diagnostics, ratio),
            preferred_method=method,
        )
        for kind, ratio in by_kind.items()
    }
    if fits.consistency is not None:
        own = replace(sources["consistency"], kind=_MODEL_3_KIND, error_ratio=fits.consistency)
        sources["consistency"] = own
    q, raters = ratios.non_overlap(ratings), rater_models.raters_per_subject(ratings)
    if model == "2":
        sources[DIFFERENT_RATERS.kind] = different_raters(sources["agreement"], q, raters)
    elif q:
        note = notes.different_raters_note(None, q)
        sources["consistency"] = replace(sources["consistency"], notes_on_mean=(note,))
    k = dict.fromkeys(sources, raters)
    unlisted = coefficients_of({DIFFERENT_RATERS.name: DIFFERENT_RATERS}, sources, k)
    found, shown = coefficients_of(FORMS, sources, k), tuple(unlisted) if q else ()
    refit = partial(_gwet_two_factor, model=model, interaction=interaction)
    return Study(found, fits.printed, sample, ratings, refit, unlisted, shown)


@with_shared_text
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
    """Gwet's four models, by his moment estimators. All take missing ratings and replicates.

    Parameters
    ----------
    $data
    model : {"1A", "1B", "2", "3"}
        In 1A each subject has its own raters: it gives ``ICC(1A,1)`` and ``ICC(1A,k)``. In 1B each
        rater has their own subjects: it gives ``ICC(1B,1)`` and ``ICC(1B,k)``. In 2 the raters are
        a sample and in 3 they are fixed: these give ``ICC(2,1)`` or ``ICC(3,1)``, the average
        form, and with replicates ``intra-rater``. Model 2 has ``ICC(Q,k)`` too.
    $columns $strict
    interaction : bool, optional
        For models 2 and 3: whether subject by rater is a term. By default it is if there are
        replicates. With False there is an ``intra-rater`` form even without them, which then
        rests wholly on that assumption.

    Returns
    -------
    Study

    Raises
    ------
    IccError
        If the data give no ICC, or `interaction` is True without replicates.

    Notes
    -----
    With the interaction, model 3 has its own definition of ``ICC(3,1)``, which is lower than that
    of `icc`, and its description says so. Its SEM is that of `icc`. docs/methods/estimates.md has
    the formulas. In R: ``irrICC::icc1a.fn``, ``icc1b.fn``, ``icc2.inter.fn``, ``icc2.nointer.fn``,
    ``icc3.inter.fn`` and ``icc3.nointer.fn``.

    References
    ----------
    Gwet, K. L. Intraclass correlations in one-factor studies. Chapter 7 of *Handbook of Inter-Rater
    Reliability*. Advanced Analytics.

    Examples
    --------
    >>> import icc_port
    >>> study = icc_port.gwet(icc_port.datasets.load("knee_flexion"), model="1A")
    >>> round(study["ICC(1A,1)"].estimate, 2)
    0.92
    """
    name = str(model).upper()
    check_choice("model", name if name in GWET_MODELS else model, GWET_MODELS)
    one_factor = name in ("1A", "1B")
    if interaction is not None and (one_factor or not isinstance(interaction, bool | np.bool_)):
        usage = wording(python="interaction= is True or False, and", command="--interaction is")
        raise IccError(f"{usage} for models 2 and 3. Leave it out.")
    ratings = as_ratings(data, subject, rater, score, missing, levels=levels, strict=strict)
    interaction = None if interaction is None else bool(interaction)
    if one_factor:
        study = _gwet_one_factor(ratings, name)
    else:
        study = _gwet_two_factor(ratings, name, interaction)
    options = {"model": name, "subject": subject, "rater": rater, "score": score, "levels": levels}
    options |= {"missing": missing, "interaction": interaction}
    return replace(study, _call=("gwet", options))
