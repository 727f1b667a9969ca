"""Coverage of intervals for a design that the caller describes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd

from .._data.design import RESIDUAL, Design
from .._fit.estimability import check_identified
from .._fit.evidence import Information
from .._fit.fit import units_term
from .._fit.ratios import custom_ratio
from .._formula.model_frame import build_design
from .._formula.syntax import parse_formula
from .._results.source import Psi
from .._simulation.coverage import Run, Scenario, coverage_table, design_sampler
from .._simulation.populations import samplers_of
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from .._util.options import check_choice, check_count, check_number

MAX_RATINGS = 20_000_000


def _crossed(levels: Mapping[str, int]) -> pd.DataFrame:
    """A row for each combination of the factors' levels."""
    shape = [check_count(f"design[{name!r}]", count, 1) for name, count in levels.items()]
    if math.prod(shape) > MAX_RATINGS:
        raise IccError(
            f"The design has {math.prod(shape):,} ratings; the limit is {MAX_RATINGS:,}. "
            "Simulate fewer subjects."
        )
    codes = np.indices(shape).reshape(len(shape), -1)
    return pd.DataFrame(
        {name: pd.Categorical(row) for name, row in zip(levels, codes, strict=True)}
    )


def _design(layout: Mapping[str, int] | pd.DataFrame, terms: list[str], fixed: str) -> Design:
    if not isinstance(layout, Mapping | pd.DataFrame) or not len(layout):
        raise IccError(
            "design must give each factor's number of levels, as in {'subject': 30, 'rater': 2}, "
            "or be a DataFrame with a row per rating."
        )
    if not isinstance(fixed, str):
        raise IccError(f"fixed must be fixed effects as text, such as 'time', not {fixed!r}.")
    frame = layout if isinstance(layout, pd.DataFrame) else _crossed(layout)
    groupings = (f"`{term}`" if term in frame.columns else term for term in terms)
    formula = parse_formula(f"y ~ {fixed} + " + " + ".join(f"(1|{term})" for term in groupings))
    if len(formula.random) != len(terms):
        raise IccError(
            "Each random term must be one entry of components. Write a/b as two, 'a' and 'a:b', "
            "and leave random terms out of fixed."
        )
    design = build_design(frame, formula)[0]
    if design.size < len(frame):
        raise IccError("The design has rows with a missing value. Fill them in or remove them.")
    check_identified(design)
    return design


@with_shared_text
def simulate_coverage(
    design: Mapping[str, int] | pd.DataFrame,
    components: "Mapping[str, float] | pd.Series[float]",
    *,
    numerator: str | Iterable[str] | None = None,
    denominator: str | Iterable[str] | None = None,
    average_over: Mapping[str, float] | None = None,
    fixed: str = "1",
    missing_rate: float = 0.0,
    shape: Any = "normal",
    units: str | None = None,
    methods: str | Sequence[str] | None = None,
    confidence_level: float = 0.95,
    psi: Psi = None,
    information: Information = "observed",
    n_simulations: int = 2000,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How often each interval covers the true ICC, in simulated studies.

    Parameters
    ----------
    design : dict or DataFrame
        The number of levels of each factor, all crossed; or any design as a row per rating. A
        factor that is in no term gives replicates.
    components : dict or Series
        The true variances by term, with ``"residual"``.
    numerator : str or list of str, optional
        The terms that are signal; by default the first component.
    $terms
    fixed : str
        The fixed part of the formula, such as ``"time"``.
    missing_rate : float
        The chance that each rating is missing, completely at random.
    $shape $units
    methods : str or list of str, optional
        They may include ``"recommended"``. By default all that apply, but the robust ones only if
        an effect is not normal. Each study has new raters, except for ``"robust_fixed"`` and
        ``"fixed_raters"``.
    $confidence_level $psi $information $simulations $workers

    Returns
    -------
    DataFrame
        A row per method. `coverage`, `miss_below` (the true ICC is below the lower limit) and
        `miss_above` are shares of all `n_simulations`, so a fit that `failed` lowers the
        coverage. Also `median_low`, `median_high`, `median_width`, `monte_carlo_error` and
        `true_icc`.

    See Also
    --------
    icc_port.Coefficient.coverage : The same for the design and components of a fitted study.

    Examples
    --------
    >>> import icc_port
    >>> found = icc_port.simulate_coverage(
    ...     {"subject": 500, "rater": 2}, {"subject": 8, "rater": 1, "residual": 1},
    ...     methods=["satterthwaite", "mls"], n_simulations=50_000)
    >>> found["coverage"].round(2).tolist()
    [0.66, 0.95]
    >>> found = icc_port.simulate_coverage(
    ...     {"subject": 50, "rater": 3}, {"subject": 3, "residual": 1},
    ...     shape="exponential", methods=["exact", "robust"])
    >>> found["coverage"].round(1).tolist()
    [0.8, 1.0]
    """
    check_choice("information", information, get_args(Information))
    check_number("missing_rate", missing_rate, 0, 1, "[)")
    run = Run(n_simulations, seed, n_jobs, progress)
    known = isinstance(components, Mapping | pd.Series)
    if not known or RESIDUAL not in components or len(components) < 2:
        raise IccError(
            "components must map the terms and 'residual' to variances, as in "
            "{'subject': 8, 'rater': 1, 'residual': 1}."
        )
    given = {str(term): value for term, value in components.items() if term != RESIDUAL}
    variances = [check_number(f"Component {t!r}", v, 0, ends="[)") for t, v in given.items()]
    variances.append(check_number("The residual variance", components[RESIDUAL], 0))
    shares = np.array(variances) / sum(variances)
    built = _design(design, list(given), fixed)
    signal = built.names[0] if numerator is None else numerator
    ratio, k = custom_ratio(built.names, built, signal, denominator, average_over)
    independent, draws = units_term(built, ratio, units), samplers_of(built.names, shape)
    term = built.terms.index(independent)
    sampler = design_sampler(built, shares, missing_rate, information, term, draws)
    return coverage_table(Scenario(sampler, shares, ratio, k), methods, confidence_level, psi, run)
