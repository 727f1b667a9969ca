"""A variance-components model, fitted here or elsewhere."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.design import Design
from .._estimation.evidence import BalancedEvidence, UnbalancedEvidence
from .._estimation.fit import Fit
from .._estimation.ratios import custom_ratio
from .._estimation.reml.steps import OptimizerRecord
from .._options import counted
from .._types import Floats
from . import text
from .anova_table import anova_table, components_series
from .coefficient import Coefficient, Source


@dataclass(frozen=True, eq=False, repr=False)
class VarianceComponents(text.ShownAsSummary):
    """Components with their covariance: the result of `from_components`.

    Attributes
    ----------
    notes : tuple of str
    """

    _fit: Fit
    notes: tuple[str, ...]

    @property
    def components(self) -> "pd.Series[float]":
        """The variances by term, then the residual."""
        return components_series(self._fit)

    @property
    def covariance(self) -> pd.DataFrame:
        """The components' covariance. Those at zero have zero rows and columns."""
        total, terms = self._fit.components.sum(), pd.Index(self._fit.names, name="term")
        with np.errstate(over="ignore"):  # A fourth power of the scores need not be finite.
            values = self._fit.evidence.relative_covariance * total * total
        return pd.DataFrame(values, index=terms, columns=terms)

    @property
    def singular(self) -> bool:
        """Whether a component is at zero. Such a fit is valid."""
        return bool((self._fit.components == 0).any())

    def _sample(self) -> str:
        return ""

    def icc(
        self,
        numerator: str | Iterable[str],
        denominator: str | Iterable[str] | None = None,
        average_over: Mapping[str, float] | None = None,
    ) -> Coefficient:
        """The share of these terms in the variance.

        Parameters
        ----------
        numerator : str or list of str
            The terms that are signal.
        denominator : list of str, optional
            The terms that count at all; by default every one. Leave the raters out for
            consistency.
        average_over : dict, optional
            For the mean over several levels of a factor, such as ``{"observer": 3}``: each term
            with that factor, and the residual, is divided by the count. Use ``"residual"`` for
            plain replicates.
        """
        fit = self._fit
        ratio, k = custom_ratio(fit.names, fit.design, numerator, denominator, average_over)

        def spelled(weights: Floats) -> str:
            pairs = zip(fit.names, weights, strict=True)
            return " + ".join(name if w == 1 else f"{name}/{1 / w:g}" for name, w in pairs if w)

        total = ratio.signal + ratio.noise
        kind = (
            f"{spelled(ratio.signal)} over {'all terms' if (total == 1).all() else spelled(total)}"
        )
        method = "mls" if fit.has_strata else "beta"
        return Coefficient("ICC", k, Source(fit, ratio, kind, self._sample(), self.notes, method))

    def summary(self) -> str:
        """The components and notes as text."""
        return text.page([text.components_table(self._fit)], self.notes)


@dataclass(frozen=True, eq=False, repr=False)
class Model(VarianceComponents):
    """A REML fit: the result of `fit`.

    Attributes
    ----------
    formula : str
    n_missing : int
        The rows left out for a missing value.
    """

    formula: str
    n_missing: int
    _design: Design
    _evidence: BalancedEvidence | UnbalancedEvidence
    _least_squares: Floats

    @property
    def n_ratings(self) -> int:
        """The number of rows used."""
        return self._design.size

    @property
    def n_levels(self) -> "pd.Series[int]":
        """The number of levels of each random term."""
        return pd.Series({term.name: term.levels for term in self._design.terms}, name="levels")

    @property
    def reml_criterion(self) -> float:
        """Minus twice the restricted log-likelihood, as lme4's ``REMLcrit``."""
        return self._evidence.criterion + self._design.fixed.log_determinant

    @property
    def fixed_effects(self) -> "pd.Series[float]":
        """The generalised least-squares estimates, with treatment contrasts."""
        fixed, effects = self._design.fixed, self._least_squares.copy()
        if isinstance(self._evidence, UnbalancedEvidence):
            effects += np.linalg.solve(fixed.triangle, self._evidence.fixed_adjustment)
        return pd.Series(effects, index=list(fixed.names), name="effect")

    @property
    def optimizer(self) -> OptimizerRecord:
        """The optimiser's record."""
        return self._evidence.record

    @property
    def converged(self) -> bool:
        return self.optimizer.converged

    @property
    def anova(self) -> pd.DataFrame:
        """The ANOVA table of the random terms; for unbalanced data, the equivalent strata."""
        return anova_table(self._fit)

    def _sample(self) -> str:
        return counted(self.n_ratings, "rating")

    def summary(self) -> str:
        """The fit as text in 80 columns."""
        levels = ", ".join(f"{term.name} {term.levels:,}" for term in self._design.terms)
        head = (
            f"Layout: long; {self._sample()} used, {self.n_missing:,} missing",
            f"Model: {self.formula}",
            f"Levels: {levels}",
            f"Estimator: REML, criterion {self.reml_criterion:.4f}",
        )
        effects = ((str(name), text.figure(value)) for name, value in self.fixed_effects.items())
        sections = [
            "\n".join(text.wrapped(line) for line in head),
            text.components_table(self._fit),
            text.table(("Fixed effect", "Estimate"), effects, "<>"),
        ]
        return text.page(sections, self.notes)
