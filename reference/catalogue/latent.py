"""The latent scale, against glmer, clmm, glmmTMB, performance, rptR and our own R code."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import icc_port

from ..bridge import Values
from ..cases import Comparison, KnownDifference
from ..data.dataset import Dataset
from ..data.latent import FAMILIES, binary_tables, latent_designs
from ..oracles import Oracle
from ..tolerances import GLMM, PROFILE
from . import selections as on
from .calls import limits, study, term_label


def _oracle(name: str, packages: tuple[str, ...], description: str) -> Oracle:
    return Oracle(name, packages, description, recipe=latent_designs)


GLMER = _oracle("glmer", ("lme4", "glmmTMB"), "`lme4::glmer`, with glmmTMB to settle a difference")
ORDINAL = _oracle("ordinal", ("ordinal", "lme4"), "`ordinal::clmm`")
GLMMTMB = _oracle("glmmTMB", ("glmmTMB", "lme4"), "`glmmTMB::glmmTMB`, and its likelihood")
PERFORMANCE = _oracle(
    "performance_latent",
    ("performance", "lme4", "ordinal"),
    "`performance::icc`, on the fits of `glmer` and `clmm`",
)
RPTR = _oracle("rptR", ("rptR", "lme4"), "`rptR::rptBinary` and `rptR::rptPoisson`")
OWN = Oracle(
    "own_r_latent",
    (),
    "our own base-R version of the default latent likelihood, and its profiles",
    third_party=False,
    recipe=binary_tables,
)

# Each family with each of its links.
_BINOMIAL = [("binomial", "logit"), ("binomial", "probit")]
_ORDINAL = [("ordinal", "logit"), ("ordinal", "probit")]
_POISSON, _NEGATIVE_BINOMIAL = ("poisson", "log"), ("negative_binomial", "log")


def _family(data: Dataset) -> str | None:
    return FAMILIES[data.name.split("_")[0]] if data.kind == "latent" else None


def _of(family: str, *layouts: str) -> on.Selection:
    return lambda data: _family(data) == family and data.name.endswith(layouts)


@lru_cache(maxsize=256)
def _model(data: Dataset, link: Any, approximation: Any = "laplace") -> icc_port.Model:
    family: Any = _family(data)
    return icc_port.fit(
        data.formula, data.frame, family=family, link=link, approximation=approximation
    )


@lru_cache(maxsize=8)
def _fitted_agreement(data: Dataset) -> icc_port.Coefficient:
    return study(data, family="binomial")["ICC(A,1)"]


def binary_agreement(data: Dataset) -> icc_port.Coefficient:
    """Calls share the fit, which is slow, but each asks its method for limits afresh."""
    coefficient = _fitted_agreement(data)
    return replace(coefficient, _source=replace(coefficient._source))


def _fields(data: Dataset, link: str, approximation: str = "laplace") -> Values:
    """Named as `latent_fields` names them in R."""
    model = _model(data, link, approximation)
    scale = model.scale
    assert scale is not None
    return {
        "log_likelihood": model.log_likelihood,
        **{f"variance.{term_label(term)}": v for term, v in model.components.iloc[:-1].items()},
        **{f"effect.{name}": effect for name, effect in model.fixed_effects.items()},
        **{f"threshold{i}": threshold for i, threshold in enumerate(scale.thresholds, start=1)},
        **({"dispersion": 1 / scale.theta} if scale.theta else {}),
    }


def _interval(coefficient: icc_port.Coefficient, method: str = "profile") -> Values:
    interval = coefficient.confidence_interval(method=method)
    return {"estimate": coefficient.estimate, **limits(interval)}


def _agreement(data: Dataset, method: str) -> Values:
    return _interval(binary_agreement(data), method)


def _subjects_share(data: Dataset, link: str) -> Values:
    return _interval(_model(data, link, "laplace").icc("s"))


def _adjusted(data: Dataset, link: str) -> Values:
    model = _model(data, link, "laplace")
    return {"adjusted": model.icc([str(term) for term in model.components.index[:-1]]).estimate}


def _both_scales(data: Dataset) -> Values:
    """For counts rptR adds a term with a level for each count."""
    frame = data.frame.assign(count=lambda frame: frame.index)
    model = icc_port.fit("y ~ (1|s) + (1|count)", frame, family="poisson", approximation="laplace")
    return {"latent": model.icc("s").estimate, "observed": model.icc("s").observed_estimate}


def _logistic(data: Dataset) -> icc_port.Coefficient:
    return _model(data, "logit", "laplace").icc("s")


def _call(function: str, family: str, link: str, *more: str) -> str:
    return f"{function}({', '.join(['formula', 'd', repr(family), repr(link), *more])})"


def _fits() -> Iterator[Comparison]:
    def compared(
        oracle: Oracle, r: str, link: str, approximation: str, selection: on.Selection
    ) -> Comparison:
        title = f"`fit(family=)` by {approximation.replace('laplace', 'Laplace')}"
        python: Callable[[Dataset], Values] = partial(
            _fields, link=link, approximation=approximation
        )
        return Comparison(title, oracle, r, python, selection, GLMM)

    for oracle, function, models, layouts in (
        (GLMER, "converged_glmer", [_BINOMIAL[0], _POISSON], ("crossed", "replicated", "nested")),
        (GLMMTMB, "fitted_glmmtmb", [_BINOMIAL[1], _NEGATIVE_BINOMIAL], ("crossed", "replicated")),
        (GLMMTMB, "fitted_glmmtmb", [_NEGATIVE_BINOMIAL], ("nested",)),
        (ORDINAL, "fitted_clmm", _ORDINAL[:1], ("crossed", "replicated")),
        (ORDINAL, "fitted_clmm", _ORDINAL[1:], ("crossed", "nested")),
    ):
        for family, link in models:
            r = f"latent_fields({_call(function, family, link)})"
            yield compared(oracle, r, link, "laplace", _of(family, *layouts))
    for family, link in (*_BINOMIAL, _POISSON):
        r = _call("glmer_quadrature_fields", family, link)
        yield compared(GLMER, r, link, "quadrature", _of(family, "covariate"))
    for family, link in _ORDINAL:
        r = f"latent_fields({_call('fitted_clmm', family, link, 'nodes = 25')})"
        yield compared(ORDINAL, r, link, "quadrature", _of(family, "covariate"))


def comparisons() -> Iterator[Comparison]:
    yield from _fits()
    for function, (family, link), name in (
        ("converged_glmer", _BINOMIAL[0], "binary_crossed"),
        ("converged_glmer", _BINOMIAL[0], "binary_nested"),
        ("fitted_clmm", _ORDINAL[1], "grades_plain"),
    ):
        r = f"c(adjusted = performance::icc({_call(function, family, link)})$ICC_adjusted)"
        python = partial(_adjusted, link=link)
        title = "`fit(family=)`: the adjusted ICC"
        yield Comparison(title, PERFORMANCE, r, python, on.named(name), GLMM)
    yield Comparison(
        "`fit(family=)`: the ICC of counts on both scales",
        RPTR,
        "rptr_fields(rptR::rptPoisson, d)",
        _both_scales,
        on.named("overdispersed_plain"),
        GLMM,
    )
    yield Comparison(
        "`fit(family=)`: the latent ICC of binary scores",
        RPTR,
        "rptr_fields(rptR::rptBinary, d, expect = 'liability')",
        lambda data: {"latent": _logistic(data).estimate},
        on.named("binary_plain"),
        GLMM,
    )
    for method, these_raters in ("profile", "FALSE"), ("profile_fixed", "TRUE"):
        r, python = f"latent_agreement(long, {these_raters})", partial(_agreement, method=method)
        selection = on.named(*(data.name for data in OWN.own_data))
        yield Comparison("ICC(A,1) of binary scores", OWN, r, python, selection, PROFILE, method)
    for (family, link), name in (_BINOMIAL[1], "binary_crossed"), (_POISSON, "counts_crossed"):
        r, python = _call("glmmtmb_profile", family, link), partial(_subjects_share, link=link)
        title = "a term's share by Laplace"
        yield Comparison(title, GLMMTMB, r, python, on.named(name), PROFILE, "profile")


def known_differences() -> Iterator[KnownDifference]:
    probit = _call("converged_glmer", *_BINOMIAL[1])
    yield KnownDifference(
        "Laplace's approximation with a probit link",
        GLMER,
        "`glmer` takes the expected information for the curvature at the mode. The two are equal "
        "only for the logit and log links. glmmTMB and `clmm` use the curvature itself, as we do.",
        "binary_crossed",
        "the log likelihood",
        f"logLik({probit})",
        f"laplace_by_expected_information({probit})",
        f"logLik({_call('fitted_glmmtmb', *_BINOMIAL[1])})",
        lambda data: _model(data, "probit", "laplace").log_likelihood,
        GLMM,
    )
    nodes = _call("converged_glmer", *_POISSON, "nodes = 25")
    exact = f"poisson_log_likelihood({nodes}, d)"
    yield KnownDifference(
        "The log likelihood by quadrature",
        GLMER,
        "With `nAGQ` above 1, `glmer` subtracts the log likelihood of the saturated model, which "
        "is zero only for binary scores. The comparisons above add it back.",
        "counts_plain",
        "the log likelihood",
        f"logLik({nodes})",
        f"{exact} - sum(dpois(d$y, d$y, log = TRUE))",
        exact,
        lambda data: _model(data, "log", "quadrature").log_likelihood,
        GLMM,
    )
    yield KnownDifference(
        "The latent ICC of binary scores",
        RPTR,
        "By default rptR takes 1/(p(1 − p)) for the error's variance, where p is the share of "
        'ones, so its ICC depends on the prevalence. Ours is its `expect = "liability"`.',
        "binary_plain",
        "`R_link`",
        "rptr_fields(rptR::rptBinary, d)['latent']",
        "with(logistic_one_way(d), v / (v + 1 / (p * (1 - p))))",
        "with(logistic_one_way(d), v / (v + pi^2 / 3))",
        lambda data: _logistic(data).estimate,
        GLMM,
    )
    yield KnownDifference(
        "The ICC of binary scores on the observed scale",
        RPTR,
        "rptR uses the delta method, with one slope of the link in the numerator and another in "
        "the denominator, so its ICC changes when 0 and 1 are swapped. Ours is the correlation "
        "that the model implies, by integration.",
        "binary_plain",
        "`R_org`",
        "rptr_fields(rptR::rptBinary, d)['observed']",
        "with(logistic_one_way(d), v * (p * (1 - p))^2 / (v * (p * plogis(-b))^2 + p * (1 - p)))",
        "with(logistic_one_way(d), binary_correlation(p, v))",
        lambda data: _logistic(data).observed_estimate,
        GLMM,
    )
