"""A paragraph for the methods section of a paper."""

from .._estimation.studies import REPLICATED
from .._results.agreement import LimitsOfAgreement
from .._results.coefficient import Coefficient
from .._results.study import Study
from .._results.text import percent
from .._version import __version__

_ROBUST = (
    "That interval is the modified large-sample one, with its degrees of freedom reduced by a "
    "jackknife over subjects to allow for scores that are not normal."
)


def _absent(study: Study) -> str:
    count = f"{study.n_missing:,} of those possible"
    if study._call[1].get("missing") == "drop_subjects":
        return f"Some ratings were absent ({count}), and every subject who lacked one was left out."
    return f"Absent ratings ({count}) were taken as missing at random, and not imputed."


def _model(coefficient: Coefficient) -> str:
    names = coefficient._source.fit.names
    if coefficient._source.fit.groups is not None:
        return f"A one-way model was fitted, with a random effect for each {names[0]}."
    raters = "random effects for subjects and raters"
    if "rater" not in names:
        raters = "random effects for subjects and fixed effects for raters"
    interaction = ", and their interaction" * (REPLICATED[2] in names)
    return f"A two-way model was fitted, with {raters}{interaction}."


def _agreement(limits: LimitsOfAgreement) -> str:
    return (
        f"The {percent(limits.proportion)} limits of agreement follow Bland and Altman (1999)"
        f"{', on a log scale' * limits.log}, with confidence intervals as in Zou (2013)."
    )


def paragraph(
    study: Study,
    coefficient: Coefficient,
    result: str,
    method: str,
    limits: LimitsOfAgreement | None,
) -> str:
    """`result` is the coefficient's own sentence, with the interval of this `method`."""
    sentences = [_model(coefficient), *[_absent(study)] * bool(study.n_missing), result]
    sentences += [_ROBUST] * (method == "robust")
    sentences += [] if limits is None else [_agreement(limits)]
    return " ".join([*sentences, f"The software was icc_port {__version__} for Python."])
