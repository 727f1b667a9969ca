"""What is asked of every feature, and the answers for a block of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.layout import Layout
from .._errors import IccError
from .._estimation.estimate import estimate_of
from .._estimation.fit import Fit
from .._estimation.ratios import FORMS, Form, classic_form, find_form, form_ratio
from .._estimation.stacked.complete import fit_complete
from .._estimation.stacked.fit import MOST_RATERS
from .._estimation.stacked.routes import Outcome, outcomes
from .._estimation.strata import clipped, spearman_brown
from .._estimation.studies import REPLICATED
from .._intervals import table
from .._intervals.significance import icc_test
from .._options import alpha_of, check_null
from .._results.coefficient import Psi
from .._types import Floats

STATUSES = (
    "ok",
    "incomplete",
    "constant",
    "empty",
    "infinite",
    "not_estimable",
    "not_converged",
    "no_interval",
)
# These bound the memory of a round, whatever the method, and the time between signs of progress.
_FEATURES_PER_ROUND, _SCORES_PER_ROUND, _SINGLE_FITS_PER_ROUND = 16_384, 1_000_000, 32


class Answers(NamedTuple):
    values: Floats  # (columns, features)
    status: Any  # Positions in STATUSES.


@dataclass(frozen=True, eq=False)
class Question:
    layout: Layout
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

    def _values(self, fit: Fit, outcome: Outcome) -> dict[str, Any]:
        """By column; no limits if the method does not apply to this fit."""
        ratio = form_ratio(self.form.kind, len(fit.names))
        k, estimate = outcome.k if self.form.averaged else 1.0, estimate_of(fit, ratio)
        values: dict[str, Any] = {"estimate": spearman_brown(clipped(estimate), k)}
        if "low" in self.columns:
            method = self.method or table.conventional(fit, ratio)
            if applies := table.METHODS[method].scope.holds(fit, ratio):
                single = table.limits(method, fit, ratio, self.alpha, self.psi)
                values["low"], values["high"] = table.averaged_limits(single, k)
            null = spearman_brown(self.null, 1 / k)
            values |= icc_test(fit, ratio, null, method if applies else None, self.psi)._asdict()
        if "raw_estimate" in self.columns:
            values["raw_estimate"] = spearman_brown(estimate, k)
            values["moment_estimate"] = spearman_brown(ratio.of(fit.strata.components), k)
            with np.errstate(over="ignore"):
                components = np.ldexp(fit.components, 2 * outcome.exponent)
            values |= zip(fit.names, components.T, strict=True)
        return values

    def _record(self, outcome: Outcome, into: Floats) -> str:
        """Write the outcome's values in their places, and give its status."""
        if (fit := outcome.fit) is None:
            return outcome.status
        if self.form.kind == "intra-rater" and fit.names != REPLICATED:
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

    def answer(self, block: Floats) -> Answers:
        values = np.full((len(self.columns), len(block)), np.nan)
        status = np.empty(len(block), dtype=np.int8)
        for outcome in outcomes(block, self.layout, self._one_way):
            status[outcome.features] = STATUSES.index(self._record(outcome, values))
        return Answers(values, status)


def _form_for(layout: Layout, name: str) -> Form:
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


def _example(layout: Layout, form: Form) -> Fit:
    """The fit of a small complete table of this kind, to ask which methods apply."""
    _, raters, replicates = layout.shape
    shape = 1, 4, np.clip(raters, 2, table.ENOUGH_RATERS), min(replicates, 2)
    tables = np.random.default_rng(0).random(shape)
    basis = None if layout.basis is None else np.linalg.qr(np.vander(np.arange(4.0), 2))[0]
    _, fit = fit_complete(tables, one_way=form.kind == "one-way", basis=basis)
    if fit is None:
        raise LookupError("a table of random scores has a fit")
    return fit


def question_of(
    layout: Layout,
    form_name: str,
    method: str | None,
    confidence_level: float,
    null: float,
    psi: Psi,
    estimates_only: bool,
    components: bool,
) -> Question:
    form = _form_for(layout, form_name)
    example = _example(layout, form)
    ratio = form_ratio(form.kind, len(example.names))
    name = None if method is None else table.resolve(method, example, ratio)
    psi_range = table.psi_for([name or table.conventional(example, ratio)], psi)
    columns = ["estimate"]
    columns += [] if estimates_only else ["low", "high", "statistic", "df1", "df2", "pvalue"]
    columns += ["raw_estimate", "moment_estimate", *example.names] if components else []
    alpha = alpha_of(confidence_level)
    return Question(layout, form, name, alpha, check_null(null), psi_range, tuple(columns))
