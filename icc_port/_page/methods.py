"""A paragraph for the methods section of a paper."""

from collections.abc import Iterator

from .._estimation.studies import REPLICATED
from .._intervals.table import counts_disagreements
from .._results.agreement import LimitsOfAgreement
from .._results.row import Row
from .._results.study import Study
from .._results.text import percent
from .._version import __version__

_ROBUST = (
    "Robust limits are modified large-sample limits with degrees of freedom from a jackknife over "
    "subjects, which allows for scores that are not normal."
)
_FEWEST_RATERS_TO_JACKKNIFE = 3


def _absent(study: Study) -> str:
    count = f"{study.n_missing:,} of those possible"
    if study._call[1].get("missing") == "drop_subjects":
        return f"Some ratings were absent ({count}), and every subject who lacked one was left out."
    return f"Absent ratings ({count}) were taken as missing at random, and not imputed."


def _model(result: Row) -> str:
    fit = result.coefficient._source.fit
    if fit.groups is not None:
        return f"A one-way model was fitted, with a random effect for each {fit.names[0]}."
    taken_as_fixed = result.interval_method.raters == "fixed"
    effects = "random effects for subjects and raters"
    if taken_as_fixed or "rater" not in fit.names:
        effects = "random effects for subjects and fixed effects for raters"
    if REPLICATED[2] in fit.names:
        effects += ", and their interaction"
    sentence = f"A two-way model was fitted, with {effects}."
    if taken_as_fixed and not fit.evidence.balanced:
        # In a balanced table the two models give the same estimate.
        sentence += " The point estimate is that of the corresponding variance-components model."
    return sentence


def _limits(result: Row) -> Iterator[str]:
    """How the intervals in the result's sentence were found."""
    method = result.interval_method
    if method.robust:
        yield _ROBUST
    source = result.coefficient._source
    if counts_disagreements(result.interval.method, source.fit, source.ratio):
        yield "As disagreements were few, the lower limit rests on a Poisson bound for their sum."
    if method.raters == "fixed":
        yield "The fixed-raters interval follows Rousson et al. (2003, section 5)."
    if method.raters == "trained":
        yield (
            f"The rater variance was assumed to be {result.psi[0]:g} to {result.psi[1]:g} times "
            "the error variance, following Rousson et al. (2003, section 4)."
        )
    shown = [result, result.general] if result.is_recommended else [result]
    if (result.rater_count or 0) >= _FEWEST_RATERS_TO_JACKKNIFE and any(
        row is not None and row.interval.method == "robust" for row in shown
    ):
        yield "For raters in general, the limits also rest on a jackknife over raters."


def _agreement(limits: LimitsOfAgreement) -> str:
    return (
        f"The {percent(limits.proportion)} limits of agreement follow Bland and Altman (1999)"
        f"{', on a log scale' * limits.log}, with confidence intervals as in Zou (2013)."
    )


def paragraph(study: Study, result: Row, limits: LimitsOfAgreement | None) -> str:
    sentences = [_model(result)]
    if study.n_missing:
        sentences.append(_absent(study))
    sentences += [result.sentence, *_limits(result)]
    if limits is not None:
        sentences.append(_agreement(limits))
    return " ".join([*sentences, f"The software was icc_port {__version__} for Python."])
