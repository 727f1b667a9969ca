"""The parameters and references that several public docstrings share, each written once."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = {
    "data": """data : table, array or nested lists
    Wide, with a row per subject, a column per rater and NaN for a missing score; or long, with a
    row per rating. A table may be of pandas, polars, pyarrow or xarray.""",
    "columns": """subject, rater, score : column names
    For long data; `rater` may be unknown. For wide data, `subject` alone names the ID column, and
    rows that share an ID are replicates. `subject` is a list if several columns name a subject.
missing : {"keep", "drop_subjects", "raise"}
    Use every rating; drop each subject with a missing one, as R's irr does; or refuse.
levels : list, optional
    Ordered words that are the scores, lowest first. They count as 1, 2, 3 and so on.""",
    "strict": """strict : bool
    Raise `IccError` at a doubt about the input, instead of warning.""",
    "family": """family : {"binomial", "ordinal", "poisson", "negative_binomial"}, optional
    For ICCs on the latent scale, from a generalised linear mixed model of yes-or-no scores, ordered
    grades or counts. By default the scores are quantities. See docs/guide/latent-scale.md.
link : {"logit", "probit", "log"}, optional
    By default ``"logit"``, as in R. Counts have only ``"log"``.
approximation : {"auto", "laplace", "quadrature"}
    ``"auto"`` maximises the restricted likelihood, and integrates the subjects by quadrature where
    the design allows. The other two maximise the likelihood, as R does. ``"laplace"`` is R's
    default, and is biased when a subject has few ratings.""",
    "progress": """progress : bool, optional
    Show a progress bar for work on the latent scale. By default one appears after two seconds on a
    terminal or notebook.""",
    "confidence_level": """confidence_level : float
    Between 0 and 1. Intervals are two-sided, so 0.90 gives one-sided 95% limits.""",
    "method": """method : str, optional
    ``"recommended"`` for the interval to report, or one of `Coefficient.methods`. The default is
    the conventional one, which for `icc_port.icc` is R's; on the latent scale it is ``"profile"``.
    See docs/methods/intervals.md.""",
    "summary_method": """method : str, optional
    The interval method of the result, one of `Coefficient.methods`; by default the recommended.""",
    "kappa_method": """method : {"robust_fixed", "robust", "wald", "recommended"}, optional
    ``"robust_fixed"``, the default and the recommended one, is for these raters on other subjects.
    ``"robust"`` is for raters in general, and needs three or more. ``"wald"`` is irrCAC's; it is
    far too narrow when disagreements or some categories are rare.""",
    "irr_ratings": """ratings : table or array
    A row per subject and a column per rater. As in R, a subject that lacks a rating is dropped.""",
    "sem_method": """method : str, optional
    ``"recommended"``, ``"mls"``, ``"robust"``, or for agreement ``"robust_fixed"``,
    ``"robust_trained"``, ``"fixed_raters"`` or ``"trained_raters"``. The limits then assume what
    that interval for the ICC does. The default is exact or ``"mls"``.""",
    "sensitivity_method": """method : {"trained_raters", "robust_trained", "recommended"}, optional
    The first, the default, assumes normal scores. ``"recommended"`` is the second wherever there
    are ratings.""",
    "psi": """psi : float or (float, float), optional
    For ``"robust_trained"`` and ``"trained_raters"``: the assumed range of ψ, the rater variance
    over the error variance; by default (0, 1).""",
    "null": """null : float
    The ICC that the one-sided test is against, from 0 to below 1, on the scale of the form.""",
    "terms": """denominator : list of str, optional
    The terms that count at all; by default every one. Leave the raters out for consistency.
average_over : dict, optional
    For the mean over several levels of a factor, such as ``{"observer": 3}``: each term with that
    factor, and the residual, is divided by the count. Use ``"residual"`` for plain replicates.""",
    "units": """units : str, optional
    For the robust methods: the random term whose levels were sampled independently. By default
    the outermost term of the signal (of several, the one with most levels). With subjects nested
    in sites, ``"site"`` also allows for non-normal site effects, but needs many sites.""",
    "information": """information : {"observed", "expected"}
    The information matrix behind `Model.covariance` and the ``"beta"`` and ``"reml_f"``
    intervals. SAS PROC MIXED uses the observed.""",
    "icc_and_raters": """icc : float
    The value that you expect, of this `form`.
raters : int
    Raters per subject.""",
    "plan": """form : str
    One of the six classic forms, under any of its names.
psi : float, optional
    For agreement forms: the rater over error variance that you expect. It is required unless you
    give `method` or `shape`; it then defaults to 0 for ``"robust_fixed"``, the low end of
    `psi_range` for trained raters, and otherwise 1. Give it if raters may differ by more.
psi_range : float or (float, float), optional
    For agreement forms: what the analysis will assume of ψ, with ``"trained_raters"`` or
    ``"robust_trained"`` (by default 0 to 1); one number if ψ is taken as known.
method : str, optional
    Any interval method that applies to the form, or ``"recommended"``. By default ``"exact"``;
    for agreement ``"mls"``, or ``"trained_raters"`` if `psi_range` is given.""",
    "shape": """shape : str, distribution or dict
    The distribution of the effects, scaled to each variance: ``"normal"`` (the default), ``"t"``
    (5 degrees of freedom), ``"exponential"``, ``"lognormal"`` (σ 0.75), or a frozen
    ``scipy.stats`` distribution. A dict gives it by term, and leaves the other terms normal.""",
    "simulations": """n_simulations : int
    The number of studies. At 2,000, a coverage near 0.95 has an error of 0.005.
seed : int or None
    The same seed gives the same table for any `n_jobs`. None draws a new one.""",
    "workers": """n_jobs : int, optional
    Workers for joblib; -1 is every core.
progress : bool, optional
    Show a progress bar. By default one appears after two seconds on a terminal or notebook.""",
    "threshold": "threshold : float, optional\n    An ICC to mark.",
    "ax": "ax : Axes, optional\n    Where to draw; by default a new pyplot figure.",
    "returns_axes": "Returns\n-------\nAxes",
}
_REFERENCES = {
    "demetrashvili_2016": """Demetrashvili, N., Wit, E. C. and van den Heuvel, E. R. (2016).
Confidence intervals for intraclass correlation coefficients in variance components models.
*Statistical Methods in Medical Research* 25, 2359–2376.""",
    "mcgraw_wong_1996": """McGraw, K. O. and Wong, S. P. (1996). Forming inferences about some
intraclass correlation coefficients. *Psychological Methods* 1, 30–46.""",
    "rousson_2003": """Rousson, V., Gasser, T. and Seifert, B. (2003). Confidence intervals for
intraclass correlation in inter-rater reliability. *Scandinavian Journal of Statistics* 30,
617–624.""",
    "shrout_fleiss_1979": """Shrout, P. E. and Fleiss, J. L. (1979). Intraclass correlations: uses
in assessing rater reliability. *Psychological Bulletin* 86, 420–428.""",
}
_SHARED = _PARAMETERS | _REFERENCES


def with_shared_text(function: Function) -> Function:
    """Replace each docstring line of names, such as ``$method $psi``, with their shared text."""
    if function.__doc__ is None:  # Under python -OO.
        return function
    lines = []
    for line in function.__doc__.split("\n"):
        indent, dollar, _ = line.partition("$")
        if dollar and not indent.strip():
            texts = (_SHARED[name.removeprefix("$")] for name in line.split())
            lines += [indent + part for text in texts for part in text.split("\n")]
        else:
            lines.append(line)
    function.__doc__ = "\n".join(lines)
    return function
