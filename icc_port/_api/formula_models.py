"""Variance-components models: fitted here, or taken from another program."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from .._fit.evidence import Information, StoredEvidence
from .._fit.fit import Fit, evidence_of, fit_evidence, fit_on_latent_scale
from .._fit.latent.glmm import Approximation
from .._fit.latent_scale import FamilyName, LinkName, latent_evidence, latent_options
from .._formula.model_frame import latent_data, model_data
from .._formula.syntax import parse_formula
from .._results.model import Model, VarianceComponents
from .._results.notes import component_notes
from .._util.arrays import Floats, square_matrix
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from .._util.messages import listing
from .._util.options import check_choice, check_number


@with_shared_text
def fit(
    formula: str,
    data: Any,
    *,
    information: Information = "observed",
    strict: bool = False,
    family: FamilyName | None = None,
    link: LinkName | None = None,
    approximation: Approximation = "auto",
    progress: bool | None = None,
) -> Model:
    """Fit random intercepts and any fixed effects: by REML, or with a family on a latent scale.

    Parameters
    ----------
    formula : str
        In lme4's syntax, such as ``"y ~ time + (1|subject) + (1|time:subject)"``. ``a/b`` nests
        and ``a:b`` crosses; back-quote a name with spaces or signs.
    data : DataFrame
        A row per rating. Rows with a missing value are left out and counted in a note. As in R,
        numbers and dates have one slope, and text and truth values are factors.
    $information $strict $family $progress

    Returns
    -------
    Model
        The fit of R's ``lme4::lmer(formula, data)``. With a family and ``approximation="laplace"``
        it is that of ``lme4::glmer``, ``ordinal::clmm`` or ``glmmTMB``.

    Raises
    ------
    IccError
        For a random slope, a term with one level, confounded terms, or a design past the size
        limit; or for a score that does not fit the family. The message names the term or the row.

    See Also
    --------
    icc_port.Model.icc, icc_port.Model.decision_study, icc_port.icc

    Notes
    -----
    A binomial score is 0 or 1, a truth value, one of two words (the later in order is the success),
    or ``cbind(successes, failures)``. An ordinal one is a whole number or an ordered categorical.
    Counts may have an exposure, as in ``y ~ offset(log(hours)) + (1|subject)``.

    The residual variance on the latent scale is π²/3 for the logit link and 1 for the probit. For
    counts it is ln(1 + 1/m + 1/θ), where m is the mean count, and θ is infinite for the Poisson.

    References
    ----------
    $demetrashvili_2016

    Nakagawa, S., Johnson, P. C. D. and Schielzeth, H. (2017). The coefficient of determination R²
    and intra-class correlation coefficient from generalized linear mixed-effects models revisited
    and expanded. *Journal of the Royal Society Interface* 14, 20170213.

    Examples
    --------
    >>> import icc_port
    >>> data = {"subject": list("aabbbccdd"), "rater": list("xyxyzyzxz"),
    ...         "y": [2, 3, 5, 5, 7, 7, 9, 4, 5]}
    >>> model = icc_port.fit("y ~ (1|subject) + (1|rater)", data)
    >>> round(model.icc("subject").estimate, 2)
    0.77
    """
    check_choice("information", information, get_args(Information))
    changed = information != "observed"
    latent = latent_options(family, link, approximation, progress, information=changed)
    if latent is None:
        layout, scores = model_data(parse_formula(formula), data, strict=strict)
        fitted = fit_evidence(
            layout.design, scores, evidence_of(layout.design, scores, information)
        )
    else:
        layout, given = latent_data(parse_formula(formula), data, latent.family, strict=strict)
        fitted = fit_on_latent_scale(latent_evidence(layout.design, latent, *given, layout.offset))
        scores = given.values
    notes, n_missing = (*layout.notes, *component_notes(fitted)), len(layout.keep) - len(scores)
    return Model(
        fitted, notes, layout.doubts, formula, n_missing, layout.design, scores, layout.groupings
    )


def _covariance_matrix(covariance: Any, names: list[Any]) -> Floats:
    """The user's covariance of the components, checked, as an array in the order of `names`."""
    size = len(names)
    if isinstance(covariance, pd.DataFrame):
        if any(len(axis) != size or set(axis) != set(names) for axis in covariance.axes):
            raise IccError(
                f"The covariance's rows and columns must be labelled {listing(names)}. "
                "Relabel them, or pass an array in that order."
            )
        covariance = covariance.loc[names, names]
    if (matrix := square_matrix(covariance, size)) is None:
        raise IccError(
            f"The covariance must be a {size} by {size} matrix of finite numbers, in the order "
            f"{listing(names)}. Give zeros for a component at zero."
        )
    largest = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-6 * largest:
        raise IccError("The covariance is not symmetric. Fill in both triangles alike.")
    # Printed matrices are rounded, so a slightly negative eigenvalue is let through.
    if matrix.diagonal().min() < 0 or np.linalg.eigvalsh(matrix)[0] < -1e-3 * largest:
        raise IccError("The covariance gives some sum a negative variance. Check its entries.")
    return matrix


@with_shared_text
def from_components(
    components: "Mapping[str, float] | pd.Series[float]", covariance: Any
) -> VarianceComponents:
    """Intervals from REML estimates and their covariance, as SAS or R prints them.

    Parameters
    ----------
    components : dict or Series
        The variances by term, the residual included.
    covariance : DataFrame or array
        Their covariance: labelled alike, or an array in the same order. SAS prints it with
        ``asycov``.

    Returns
    -------
    VarianceComponents
        It gives the ``"beta"`` and ``"reml_f"`` intervals, Satterthwaite's limits for the
        components, and decision studies.

    Raises
    ------
    IccError
        If a variance is negative, or the matrix is not a covariance of these terms.

    References
    ----------
    $demetrashvili_2016

    Examples
    --------
    >>> import icc_port
    >>> model = icc_port.from_components({"subject": 4.0, "residual": 1.0}, [[1.5, 0], [0, 0.1]])
    >>> model.icc("subject").confidence_interval().method
    'beta'
    """
    if not isinstance(components, Mapping | pd.Series) or len(components) < 2:
        raise IccError(
            "components must map at least two terms to variances, as in "
            "{'subject': 4.0, 'residual': 1.0}."
        )
    given = list(components.items())
    names = tuple(str(name) for name, _ in given)
    if len(set(names)) < len(names):
        raise IccError(f"A term is repeated in {listing(names)}. Name each once.")
    hint = " These intervals need REML estimates, which are never negative."
    values = np.array(
        [check_number(f"Component {n!r}", v, 0, ends="[)", hint=hint) for n, v in given]
    )
    total = values.sum()
    if not total:
        raise IccError("Every component is 0: with no variation there is no ICC. Check them.")
    relative = _covariance_matrix(covariance, [name for name, _ in given]) / total / total
    return VarianceComponents(Fit(names, "reml", values, StoredEvidence(values, relative)), (), ())
