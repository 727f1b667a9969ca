"""One ICC for each of many features."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.features import FeatureLayout, FeatureStack, feature_stack
from .._fit.batch import MOST_RATERS, FeatureFit, fit_features
from .._fit.fit import Fit, estimate_of
from .._fit.rater_models import table_kind
from .._fit.ratios import FORMS, Form, classic_form, find_form, form_ratio
from .._fit.strata import Ratio, clipped, spearman_brown
from .._inference import advice, methods
from .._inference.methods import icc_test
from .._results.source import FittedRatio, Psi
from .._util.arrays import Floats
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from .._util.options import alpha_of, check_null
from .._util.parallel import check_jobs, parallel_map, progress_bar

STATUSES = (
    *("ok", "incomplete", "constant", "empty", "infinite"),
    *("not_estimable", "not_converged", "no_interval"),
)
# These bound the memory of a round, whatever the method, and the time between signs of progress.
_FEATURES_PER_ROUND, _SCORES_PER_ROUND, _SINGLE_FITS_PER_ROUND = 16_384, 1_000_000, 32
# So few take less time than importing joblib and tqdm.
_FEW_FEATURES = 32


def estimates_of(fit: Fit, ratio: Ratio, k: float | Floats) -> Floats:
    """By feature, the ICC of a mean of k ratings, clipped to [0, 1]."""
    return spearman_brown(clipped(estimate_of(fit, ratio)), k)


def inference_of(
    source: FittedRatio,
    k: float | Floats,
    method: str | None,
    alpha: float,
    null: float,
    psi: methods.PsiRange,
) -> dict[str, Any]:
    """By column, each feature's test for a mean of k ratings, and its limits by any `method`."""
    values = icc_test(source.fit, source.ratio, spearman_brown(null, 1 / k), method, psi)._asdict()
    if method is not None:
        values["low"], values["high"] = methods.averaged_limits(
            source.limits(method, alpha, psi), k
        )
    return values


class FeatureResults(NamedTuple):
    values: Floats  # (columns, features)
    status: Any  # Positions in STATUSES.


@dataclass(frozen=True, eq=False)
class FeatureAnalysis:
    """The checked arguments of `icc_many`, which apply to every feature."""

    layout: FeatureLayout
    form: Form
    method: str | None
    alpha: float
    null: float
    psi: tuple[float, float]
    columns: tuple[str, ...]

    @property
    def _one_way(self) -> bool:
        return self.form.kind == "one-way"

    @property
    def features_per_round(self) -> int:
        n, d, m = self.layout.shape
        size = self.layout.scores if self.layout.sparse else n * d * m
        singly = self.layout.sparse or (d > MOST_RATERS and not (self._one_way or self.layout.full))
        most = _SINGLE_FITS_PER_ROUND if singly else _FEATURES_PER_ROUND
        return min(max(_SCORES_PER_ROUND // size, 1), most)

    def _values(self, fit: Fit, outcome: FeatureFit) -> dict[str, Any]:
        """The results by column, with no limits if the method does not apply to this fit."""
        ratio = form_ratio(self.form.kind, len(fit.names))
        k, estimate = outcome.k if self.form.averaged else 1.0, estimate_of(fit, ratio)
        values: dict[str, Any] = {"estimate": estimates_of(fit, ratio, k)}
        if "low" in self.columns:
            source = FittedRatio(fit, ratio, self.form.kind, "")
            method = self.method or source.default_method
            applies = methods.applies(method, fit.kind, ratio)
            options = self.alpha, self.null, self.psi
            values |= inference_of(source, k, method if applies else None, *options)
        if "raw_estimate" in self.columns:
            values["raw_estimate"] = spearman_brown(estimate, k)
            values["moment_estimate"] = spearman_brown(ratio.of(fit.strata.components), k)
            with np.errstate(over="ignore"):
                components = np.ldexp(fit.components, 2 * outcome.exponent)
            values |= zip(fit.names, components.T, strict=True)
        return values

    def _record(self, outcome: FeatureFit, into: Floats) -> str:
        """Write the outcome's values in their places, and give its status."""
        if (fit := outcome.fit) is None:
            return outcome.status
        if self.form.kind == "intra-rater" and not fit.kind.replicates:
            return "not_estimable"
        try:
            values = self._values(fit, outcome)
        except (IccError, np.linalg.LinAlgError):
            if fit.components.ndim > 1:  # One feature must not speak for a stack.
                raise
            return "not_estimable"
        whole = len(outcome.features) == into.shape[1]
        for column, name in zip(into, self.columns, strict=True):
            column[slice(None) if whole else outcome.features] = values.get(name, np.nan)
        return "no_interval" if "low" in self.columns and "low" not in values else outcome.status

    def results(self, block: Floats) -> FeatureResults:
        values = np.full((len(self.columns), len(block)), np.nan)
        status = np.empty(len(block), dtype=np.int8)
        for outcome in fit_features(block, self.layout, self._one_way):
            status[outcome.features] = STATUSES.index(self._record(outcome, values))
        return FeatureResults(values, status)


def _form_for(layout: FeatureLayout, name: str) -> Form:
    intra_rater = FORMS["intra-rater"]
    if find_form(name) is intra_rater and layout.shape[2] > 1:
        return intra_rater
    form = classic_form(name)
    if form.kind != "one-way" and not layout.rated:
        raise IccError(
            f"{form.name} needs to know who gave each score. Name that column with rater=, or "
            'pass form="ICC(1,1)" or "ICC(1,k)", which need no raters.'
        )
    return form


def _results_in_rounds(
    analysis: FeatureAnalysis, stack: FeatureStack, n_jobs: int | None, progress: bool | None
) -> Iterator[FeatureResults]:
    count = len(stack.labels)
    rounds = stack.rounds(analysis.features_per_round)
    if count <= _FEW_FEATURES and not progress:
        yield from map(analysis.results, rounds)
        return
    with progress_bar(count, "feature", progress) as bar:
        for results in parallel_map(analysis.results, rounds, n_jobs):
            bar.update(len(results.status))
            yield results


@with_shared_text
def icc_many(
    data: Any,
    form: str = "ICC(A,1)",
    *,
    subject: Hashable | list[Hashable] | None = None,
    rater: Hashable | None = None,
    scores: Sequence[Hashable] | None = None,
    confidence_level: float = 0.95,
    method: str | None = None,
    null: float = 0.0,
    psi: Psi = None,
    estimates_only: bool = False,
    components: bool = False,
    covariates: Any = None,
    replicate: Hashable | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """One form for each of many features, such as voxels, with results equal to `icc_port.icc`'s.

    Parameters
    ----------
    data : array or DataFrame
        A (features, subjects, raters) array, with replicates on a fourth axis if any, and NaN for
        a missing score. Whatever can be sliced is read a part at a time: a memory map, HDF5, Zarr,
        Dask or xarray. Or a long table with a row per rating and a column per feature.
        Such an array can be larger than memory; store it in chunks along the features.
    form : str
        One of the six forms, or with replicates ``"intra-rater"``.
    subject, rater, scores : column or dimension names
        For a long table of pandas, polars or pyarrow: the label columns, and the features (by
        default all other columns). Rows that share a subject and rater are replicates. Without
        `rater`, ask for a one-way form. For a DataArray or Dataset, `subject` and `rater` name
        dimensions; all but these and `replicate` count features, and label the rows.
    $confidence_level $method $null $psi
    estimates_only : bool
        Skip intervals and tests.
    components : bool
        Add ``raw_estimate``, which is not clipped, and so can be negative except under REML;
        ``moment_estimate``, which can be negative even with gaps or replicates; and the variances
        ``subject``, ``rater``, ``subject:rater`` and ``residual``, where the model has them.
    covariates : table, or column names
        Facts about the subjects whose effects are not to count as variance between them, such as
        ``{"age": [25, 47, 60]}``. Text and categories are factors. For an array, a row per subject
        in order. For a long table, names of its columns. With labelled subjects, a table is matched
        by its subject column or index. One that changes within a subject needs `icc_port.fit`.
    replicate : dimension name
        For a DataArray, the dimension of the replicates.
    $workers

    Returns
    -------
    DataFrame
        A row per feature: estimate, low, high, statistic, df1, df2, pvalue and status. The status
        is ``"ok"`` for a complete table, ``"incomplete"`` for gaps or unequal numbers of ratings,
        and ``"no_interval"`` if `method` needs a complete table. The results are NaN for
        ``"constant"`` (no variation), ``"empty"`` (no scores), ``"infinite"`` (such a score),
        ``"not_estimable"`` (too few ratings to separate the components) and ``"not_converged"``.

    Raises
    ------
    IccError
        If the data cannot be read, or the form or method does not apply to their design.

    See Also
    --------
    icc_port.icc_each : Slower, but with groups, doubts, notes and the recommended interval.
    icc_port.icc_images : The same for NIfTI images.

    Notes
    -----
    Complete tables are fitted by ANOVA and others by REML, as by lme4's ``score ~ covariates +
    (1|subject) + (1|rater)``. Codes such as -999 are not looked for. ``"recommended"`` is one
    method for all features, chosen by the raters in the whole data; ``attrs["method"]`` names it.
    Arrays are read a million scores at a time, or a stored chunk of up to eight million.

    The estimate is clipped to [0, 1], so on pure noise it averages 0.09 for 20 subjects and two
    sessions. To average over features, use ``moment_estimate``.

    References
    ----------
    $shrout_fleiss_1979

    $mcgraw_wong_1996

    Examples
    --------
    >>> import icc_port
    >>> features = [[[1, 2], [4, 4], [8, 7]], [[5, 5], [5, 5], [5, 5]]]
    >>> icc_port.icc_many(features)[["estimate", "status"]].round(3)
             estimate    status
    feature
    0           0.964        ok
    1             NaN  constant
    """
    workers = check_jobs(n_jobs)
    stack = feature_stack(data, subject, rater, scores, replicate, covariates)
    layout, count = stack.layout, len(stack.labels)
    chosen, (_, raters, replicates) = _form_for(layout, form), layout.shape
    one_way, adjusted = chosen.kind == "one-way", layout.basis is not None
    kind = table_kind(max(raters, 2), replicates, one_way=one_way, covariates=adjusted)
    ratio = form_ratio(chosen.kind, len(kind.names))
    method = None if method is None else advice.resolve_method(method, kind, ratio)
    psi_range = methods.psi_for([method or advice.conventional_method(kind, ratio)], psi)
    columns = ["estimate"]
    columns += [] if estimates_only else ["low", "high", "statistic", "df1", "df2", "pvalue"]
    columns += ["raw_estimate", "moment_estimate", *kind.names] if components else []
    alpha, null = alpha_of(confidence_level), check_null(null)
    analysis = FeatureAnalysis(layout, chosen, method, alpha, null, psi_range, tuple(columns))

    values, status, start = np.empty((len(columns), count)), np.empty(count, dtype=np.int8), 0
    for results in _results_in_rounds(analysis, stack, workers, progress):
        done = slice(start, start := start + len(results.status))
        values[:, done], status[done] = results
    frame = pd.DataFrame(values.T, index=stack.labels, columns=columns, copy=False)
    frame["status"] = pd.Categorical.from_codes(status, pd.Index(STATUSES))
    frame.attrs["method"] = method
    return frame
