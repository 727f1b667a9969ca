"""Fits on a latent scale: the options, the scores as a family takes them, and the evidence."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NoReturn, get_args

import numpy as np

from .._data.design import Design
from .._util.arrays import Floats
from .._util.errors import Doubt, IccError, warn
from .._util.messages import option
from .._util.options import check_choice
from .._util.parallel import progress_bar
from .estimability import check_identified
from .evidence import Information
from .latent.families import LINKS, Binomial, Family, NegativeBinomial, Ordinal, Poisson, Scores
from .latent.glmm import Approximation, LatentFit, fit_latent
from .latent.profile_likelihood import Profile, profile_of
from .strata import Ratio

FamilyName = Literal["binomial", "ordinal", "poisson", "negative_binomial"]
LinkName = Literal["logit", "probit", "log"]
_COUNTS = {"poisson": Poisson(), "negative_binomial": NegativeBinomial()}
MOST_GRADES = 50
# A wider offset makes one count or odds 500 million times another, and the search founders.
_WIDEST_OFFSET = 20.0
NOT_CONVERGED = Doubt(
    "not_converged",
    "The search for the greatest likelihood did not converge, so the results may be wrong.",
    "Remove a term that the data can barely estimate, or merge rare grades.",
)


@dataclass(frozen=True)
class LatentOptions:
    """The checked options of a fit on the latent scale."""

    family: str
    link: str
    approximation: Approximation
    progress: bool | None


def latent_options(
    family: Any, link: Any, approximation: Any, progress: bool | None, **normal_only: bool
) -> LatentOptions | None:
    """The options, or None without a family. `normal_only` says which others were changed."""
    if family is None:
        if link is not None or approximation != "auto":
            name = option("approximation" if link is None else "link")
            raise IccError(f"{name} is for the latent scale. Give {option('family')} too.")
        return None
    check_choice("family", family, get_args(FamilyName))
    links = ["log"] if family in _COUNTS else list(LINKS)
    check_choice(f"{family} link", links[0] if link is None else link, links)
    check_choice("approximation", approximation, get_args(Approximation))
    for name in filter(normal_only.get, normal_only):
        raise IccError(f"{option(name)} does not apply with {option('family')}. Leave it out.")
    return LatentOptions(family, link or links[0], approximation, progress)


def not_on_latent_scale(what: str, remedy: str = "") -> IccError:
    """The error for something that needs scores that are quantities."""
    remedy = remedy or f"For the scores as quantities, leave {option('family')} out."
    return IccError(f"{what} does not apply on the latent scale. {remedy}")


@contextmanager
def _counting_passes(progress: bool | None) -> Iterator[Callable[[], object]]:
    """A function to call at each pass over the data. Their number is not known in advance."""
    with progress_bar(None, " passes", progress) as bar:
        bar.leave = False
        yield bar.update


@dataclass(frozen=True, eq=False)
class LatentEvidence:
    """From a generalised linear mixed model. It has a likelihood to profile, and no strata."""

    glmm: LatentFit
    options: LatentOptions
    grades: Floats  # The ordinal scores that occur, in order; empty for other families.
    _profiles: dict[Any, Profile] = field(default_factory=dict, init=False)
    information: Information = "observed"
    balanced, has_strata, record = False, False, None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Profiles cannot be pickled, and are found again when they are needed."""
        return LatentEvidence, (self.glmm, self.options, self.grades)

    @property
    def components(self) -> Floats:
        return self.glmm.components

    @property
    def strata(self) -> NoReturn:
        raise not_on_latent_scale("An analysis of variance")

    @property
    def relative_covariance(self) -> NoReturn:
        raise not_on_latent_scale("A variance's standard error", "Use an ICC's interval.")

    def fixed_rater_strata(self, subject: int, rater: int) -> NoReturn:
        raise not_on_latent_scale("An analysis of variance")

    @contextmanager
    def showing_progress(self) -> Iterator[None]:
        deviance = self.glmm.deviance
        try:
            with _counting_passes(self.options.progress) as deviance.progress:
                yield
        finally:
            deviance.progress = _no_progress

    @contextmanager
    def profile(self, ratio: Ratio, *, fixed_raters: bool) -> Iterator[Profile]:
        """The ratio's profile likelihood. Work on it shows progress, and warns if it fails."""
        rater = ratio.rater if fixed_raters else None
        key = *ratio.signal, *ratio.noise, rater
        with self.showing_progress():
            if key not in self._profiles:
                self._profiles[key] = profile_of(self.glmm, ratio, rater)
            yield self._profiles[key]
        if not self._profiles[key].converged:
            warn(NOT_CONVERGED)


def _no_progress() -> None:
    """Stands in for a progress bar between jobs."""


def _family_and_scores(
    options: LatentOptions, values: Floats, trials: Floats | None, place: Callable[[int], str]
) -> tuple[Family, Floats, Floats]:
    """The family, the scores as it takes them, and any grades. `place` names a rating's row."""
    name, distinct = options.family, np.unique(values)
    grades: Floats = distinct if name == "ordinal" else np.empty(0)
    family: Family = _COUNTS.get(name) or Binomial(LINKS[options.link])
    if name == "binomial" and trials is None and distinct.tolist() == [1, 2]:
        values = values - 1  # As two levels are numbered.
    misfits = family.misfits(Scores(values, np.ones(len(values)) if trials is None else trials))
    must = f"{family.requirement}. Correct it, or choose another family"
    if name == "ordinal":
        misfits, must = values != values.round(), "a whole number. Correct it, or number the grades"
    elif name == "binomial" and trials is None:
        must = (
            f"0 or 1. Correct it; for grades use {option('family', 'ordinal')}, and for successes "
            "out of several trials a formula with cbind(successes, failures)"
        )
    for at in np.flatnonzero(misfits)[:1]:
        if trials is not None and trials[at] == values[at] == 0:
            raise IccError(f"The score {place(at)} has no trials. Remove all such rows.")
        score = f"{values[at]:g}" + ("" if trials is None else f" out of {trials[at]:g}")
        raise IccError(f"The score {place(at)} is {score}, but each {name} score must be {must}.")
    if name == "ordinal":
        if len(grades) > MOST_GRADES:
            raise IccError(
                f"The scores have {len(grades):,} grades, and the limit is {MOST_GRADES}. Leave "
                f"{option('family')} out: so many grades lose little as quantities."
            )
        # Two grades are the binomial model, which has an ICC on the observed scale too.
        family = family if len(grades) == 2 else Ordinal(LINKS[options.link])
        values = np.searchsorted(grades, values).astype(float)
    return family, values, grades


def latent_evidence(
    design: Design,
    options: LatentOptions,
    place: Callable[[int], str],
    values: Floats,
    trials: Floats | None = None,
    offset: Floats | None = None,
) -> LatentEvidence:
    """Fit the scores as they were given, or raise if they or the design do not allow it."""
    family, values, grades = _family_and_scores(options, values, trials, place)
    if offset is not None and (span := np.ptp(design.fixed.remove_from(offset))) > _WIDEST_OFFSET:
        raise IccError(
            f"The offset spans {span:.3g}, which is too wide for the {options.link} scale that it "
            "is added on. Give an exposure as its logarithm, as in offset(log(hours))."
        )
    # A term with a level for each count, or for each set of trials, is their overdispersion.
    if grouped := tuple(term for term in design.terms if term.levels < design.size):
        check_identified(replace(design, terms=grouped))
    with _counting_passes(options.progress) as count:
        how = options.approximation
        glmm = fit_latent(design, family, values, trials, offset, approximation=how, progress=count)
    glmm.deviance.progress = _no_progress
    return LatentEvidence(glmm, options, grades)
