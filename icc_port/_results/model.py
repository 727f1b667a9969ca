"""A variance-components model, fitted here or elsewhere."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._checks.doubts import Diagnostics
from .._data.design import INTERCEPT, RESIDUAL, Design
from .._fit import effects
from .._fit.evidence import BalancedEvidence, UnbalancedEvidence
from .._fit.fit import Fit, units_term, with_units
from .._fit.latent_scale import not_on_latent_scale
from .._fit.ratios import Factors, Nesting, custom_ratio, facets_of
from .._fit.reml.newton import OptimizerRecord
from .._fit.strata import Ratio
from .._formula.model_frame import Groupings
from .._formula.syntax import columns_in, parse_formula, term_factors
from .._inference.variance_limits import component_limits
from .._util.arrays import Floats
from .._util.docstrings import with_shared_text
from .._util.errors import Doubt, IccError
from .._util.messages import count_of
from .._util.options import alpha_of, as_list
from . import tables, text
from .coefficient import Coefficient, rows_of
from .row import Row
from .source import FittedRatio, Psi
from .values import LatentScale, scale_of


@dataclass(frozen=True, eq=False, repr=False)
class VarianceComponents(text.ShownAsSummary):
    """Components with their covariance: the result of `from_components`.

    Attributes
    ----------
    notes : tuple of str
        What was done.
    """

    _fit: Fit
    notes: tuple[str, ...]
    _input_doubts: tuple[Doubt, ...]

    @property
    def components(self) -> "pd.Series[float]":
        """The variances, as a Series by term with the residual last."""
        return tables.components_series(self._fit)

    @property
    def covariance(self) -> pd.DataFrame:
        """The components' covariance, as a DataFrame. Those at zero have zero rows and columns."""
        total, terms = self._fit.components.sum(), pd.Index(self._fit.names, name="term")
        with np.errstate(over="ignore"):  # A fourth power of the scores need not be finite.
            values = self._fit.evidence.relative_covariance * total * total
        return pd.DataFrame(values, index=terms, columns=terms)

    @property
    def singular(self) -> bool:
        """Whether a component is at zero. Such a fit is valid."""
        return bool((self._fit.components == 0).any())

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Findings that can change the conclusion, as a tuple of `Doubt`."""
        return self._input_doubts

    @with_shared_text
    def component_intervals(
        self, confidence_level: float = 0.95, method: str | None = None, *, units: str | None = None
    ) -> pd.DataFrame:
        """Each variance component with its confidence limits.

        Parameters
        ----------
        $confidence_level
        method : {"mls", "robust", "recommended"}, optional
            The default is ``"mls"``, which needs normal effects; ``"robust"``, the recommended
            one, allows for skewed ones. After `from_components` the limits are Satterthwaite's,
            and NaN for a component at zero.
        units : str, optional
            For ``"robust"``: the random term whose levels were sampled independently; by default
            the outermost term with most levels.

        Returns
        -------
        DataFrame
            `variance`, `low` and `high` by term. Their roots are the standard deviations'.

        Examples
        --------
        >>> import icc_port
        >>> data = {"subject": list("aabbccdd"), "y": [2, 3, 5, 5, 7, 9, 4, 5]}
        >>> icc_port.fit("y ~ (1|subject)", data).component_intervals().round(2)
                  variance   low   high
        term
        subject       4.79  0.76  71.39
        residual      0.75  0.27   6.19
        """
        remedy = "Use the interval of icc() for a term's share."
        self._fit.require_quantities("An interval for a variance", remedy)
        fit = self._fit_with_units(units)
        low, high = component_limits(fit, alpha_of(confidence_level), method)
        return self.components.to_frame().assign(low=low, high=high)

    def _sample(self) -> str:
        return ""

    def _fit_with_units(self, units: str | None, ratio: Ratio | None = None) -> Fit:
        if units is not None:
            raise IccError(
                "units needs the ratings, which components do not give. Use fit() on the data."
            )
        return self._fit

    def _diagnostics(self, fit: Fit) -> Diagnostics | None:
        return None

    def _coefficient(self, fit: Fit, ratio: Ratio, k: float = 1) -> Coefficient:
        kind, method = ratio_in_words(fit.names, ratio), "mls" if fit.kind.has_strata else "beta"
        sample, diagnostics = self._sample(), self._diagnostics(fit)
        preferred = None if fit.latent else method
        source = FittedRatio(fit, ratio, kind, sample, self.notes, preferred, diagnostics)
        return Coefficient("ICC", k, source)

    @with_shared_text
    def icc(
        self,
        numerator: str | Iterable[str],
        denominator: str | Iterable[str] | None = None,
        average_over: Mapping[str, float] | None = None,
        *,
        units: str | None = None,
    ) -> Coefficient:
        """The share of these terms in the variance that the fixed effects leave.

        Parameters
        ----------
        numerator : str or list of str
            The terms that are signal.
        $terms $units

        Returns
        -------
        Coefficient
            After `fit` its default interval is ``"mls"``, and the recommended one ``"robust"``, or
            ``"robust_fixed"`` for agreement between two crossed terms with few raters. After
            `from_components` both are ``"beta"``. With a family they are ``"profile"``, or for
            agreement of few raters the recommended one is ``"profile_fixed"``.

        Examples
        --------
        >>> import icc_port
        >>> data = icc_port.datasets.load("knee_flexion")
        >>> model = icc_port.fit("degrees ~ (1|patient) + (1|therapist)", data)
        >>> round(model.icc("patient", average_over={"therapist": 3}).estimate, 3)
        0.972
        """
        fit = self._fit
        ratio, k = custom_ratio(fit.names, fit.design, numerator, denominator, average_over)
        return self._coefficient(self._fit_with_units(units, ratio), ratio, k)

    def _structure(self) -> tuple[dict[str, Factors], Nesting, list[str]]:
        """The random terms' factors, their nesting in the data, and the fixed part's columns."""
        *terms, last = self._fit.names
        if last.lower() != RESIDUAL:
            raise IccError(
                f"A decision study must know the residual, and the last component is {last!r}. "
                f"Name the residual {RESIDUAL!r}, and give it last."
            )
        return {name: term_factors(name) for name in terms}, {}, []

    @with_shared_text
    def decision_study(
        self,
        objects: str,
        counts: Mapping[str, float | Iterable[float]],
        fixed: str | Iterable[str] = (),
        *,
        nested: Mapping[str, str | Iterable[str]] | None = None,
        confidence_level: float = 0.95,
        method: str | None = None,
        psi: Psi = None,
        units: str | None = None,
    ) -> pd.DataFrame:
        """How reliable a mean score would be with other numbers of raters, tasks or occasions.

        G is for ranking the objects, and Phi for their absolute scores. An interaction that the
        formula leaves out is taken to be zero: `doubts` says if the data show it.

        Parameters
        ----------
        objects : str
            The random term that is measured, such as ``"person"``. If persons are nested in
            schools or raters, differences between those are error, unless they are `fixed`. With
            ``(1|school/person)`` and objects ``"school"``, persons are a facet.
        counts : dict
            For each facet, the number or numbers of levels to try. A facet left out has one level.
            ``"residual"`` counts repeats under the same conditions, and needs repeats in the data.
            If each task has its own raters, write ``(1|task/rater)`` or use rater labels that
            differ by task; the count of raters is then per task.
        fixed : str or list of str, optional
            Facets whose levels are the only ones of interest. Their interactions with the objects
            are then signal. A facet that is nested in a random one cannot be fixed.
        nested : dict, optional
            Nesting planned for the future study, such as ``{"rater": "person"}`` if each person
            is to have other raters, whose variance then counts against G too. Nesting in the
            formula or the data is kept without it.
        $confidence_level
        method : str, optional
            An interval method, or ``"recommended"``. In a subject by rater model Phi is agreement,
            to which the methods for fixed and trained raters apply; G then gets ``"robust"`` beside
            a robust one, and otherwise its default.
        $psi $units

        Returns
        -------
        DataFrame
            A row for each combination of counts: a column per facet; `g`, `g_low`, `g_high`;
            `phi`, `phi_low`, `phi_high`; `universe_variance`; and `relative_sem` and
            `absolute_sem`, the roots of the error variances of G and of Phi.
            ``attrs["icc_port"]`` has the `method` and `scope` of Phi's interval.

        Notes
        -----
        Each term's variance is divided by the counts of its facets, and of those that they are
        nested in. In R: ``gtheory::dstudy``.

        References
        ----------
        Brennan, R. L. (2001). *Generalizability Theory*. New York: Springer.

        Examples
        --------
        >>> import icc_port
        >>> data = icc_port.datasets.load("knee_flexion")
        >>> model = icc_port.fit("degrees ~ (1|patient) + (1|therapist)", data)
        >>> model.decision_study("patient", {"therapist": [1, 3]})["phi"].round(3).tolist()
        [0.922, 0.972]
        """
        self._fit.require_quantities("A decision study")
        grid = tables.count_grid(counts)
        fixed_facets = [] if fixed is None else as_list(fixed)
        facets = facets_of(*self._structure(), objects, grid, fixed_facets, nested or {})
        tables.check_repeats(grid, self._fit.design)
        fit = self._fit_with_units(units, facets.ratios({})[0])

        def rows(ratios: Sequence[Ratio]) -> list[Row]:
            each = [self._coefficient(fit, *tables.as_agreement(fit, r, method)) for r in ratios]
            return rows_of(each, confidence_level, method, psi=psi)

        table = tables.decision_table(facets, grid, fit.components, rows)
        table.attrs["icc_port"]["doubts"] = self.doubts
        return table

    @with_shared_text
    def summary(self, confidence_level: float = 0.95) -> str:
        """The components with their limits, the doubts and the notes.

        Parameters
        ----------
        $confidence_level

        Returns
        -------
        str
            Text in 80 columns.
        """
        return text.page(self._sections(confidence_level), self.notes, self.doubts)

    def _sections(self, confidence_level: float) -> list[str]:
        intervals = self.component_intervals(confidence_level)
        return [component_intervals_text(intervals, confidence_level)]


@dataclass(frozen=True, eq=False, repr=False)
class Model(VarianceComponents):
    """A fit by REML, or with a family on the latent scale: the result of `fit`.

    Attributes
    ----------
    formula : str
    n_missing : int
        The rows left out for a missing value.
    notes : tuple of str
        What was done: rows left out, fixed columns dropped because others determine them, and
        components at zero.
    """

    formula: str
    n_missing: int
    _design: Design
    _scores: Floats
    _groupings: Groupings

    def _reml(self, what: str) -> BalancedEvidence | UnbalancedEvidence:
        """The evidence of a REML fit, or an error that `what` needs one."""
        if not isinstance(evidence := self._fit.evidence, BalancedEvidence | UnbalancedEvidence):
            raise not_on_latent_scale(what, "See log_likelihood and converged.")
        return evidence

    @property
    def scale(self) -> LatentScale | None:
        """The `LatentScale` of a fit with a family; None if the scores are quantities."""
        return scale_of(self._fit)

    @property
    def n_ratings(self) -> int:
        """The number of rows used."""
        return self._design.size

    @property
    def n_levels(self) -> "pd.Series[int]":
        """The number of levels of each random term, as a Series."""
        return pd.Series({term.name: term.levels for term in self._design.terms}, name="levels")

    @property
    def reml_criterion(self) -> float:
        """Minus twice the restricted log-likelihood, as lme4's ``REMLcrit``."""
        return self._reml("The REML criterion").criterion + self._design.fixed.log_determinant

    @property
    def log_likelihood(self) -> float:
        """The greatest log likelihood, as R's ``logLik``.

        It is restricted, and so compares only models with the same fixed effects, unless
        `approximation` was ``"laplace"`` or ``"quadrature"``.
        """
        latent = self._fit.latent
        return latent.glmm.log_likelihood if latent else -self.reml_criterion / 2

    @cached_property
    def _coefficients(self) -> Floats:
        fixed, evidence = self._design.fixed, self._fit.evidence
        if self._fit.latent:
            return self._fit.latent.glmm.coefficients
        estimates = fixed.coefficients(self._scores)
        if isinstance(evidence, UnbalancedEvidence):
            estimates += np.linalg.solve(fixed.triangle, evidence.fixed_adjustment)
        return estimates

    def _by_effect(self, values: Floats, name: str) -> "pd.Series[float]":
        """A Series by fixed effect. As in R, ordinal thresholds take the intercept's place."""
        series = pd.Series(values.copy(), index=list(self._design.fixed.names), name=name)
        ordinal = self.scale is not None and self.scale.thresholds
        return series.drop(INTERCEPT, errors="ignore") if ordinal else series

    @property
    def fixed_effects(self) -> "pd.Series[float]":
        """The estimates, as a Series, with treatment contrasts.

        They are by generalised least squares, or with a family on the latent scale. An ordinal
        model has ``scale.thresholds`` in place of an intercept.
        """
        return self._by_effect(self._coefficients, "effect")

    @cached_property
    def _standard_errors(self) -> Floats:
        if self._fit.latent:
            return np.sqrt(self._fit.latent.glmm.covariance.diagonal())
        balanced = self._fit.evidence.balanced
        return effects.fixed_standard_errors(self._design, self._fit.components, balanced=balanced)

    @property
    def fixed_standard_errors(self) -> "pd.Series[float]":
        """The standard errors of `fixed_effects`, as a Series.

        As in lme4 they take the components as known, so with few clusters a normal test is too
        ready to reject.
        """
        return self._by_effect(self._standard_errors, "standard_error")

    @cached_property
    def _predictions(self) -> list[effects.TermEffects]:
        self._fit.require_quantities("The table of predicted effects")
        return effects.random_effects(self._design, self._scores, self._fit.components)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The predicted effect of each level: for each random term, a DataFrame by level.

        `effect` and `conditional_sd` are those of lme4's ``ranef``. `prediction_sd` also allows
        for the fixed effects being estimated, so it is the one to judge an effect by. Both take
        the components as known, and a component at zero makes all three zero.

        Examples
        --------
        >>> import icc_port
        >>> data = {"subject": list("aabbccdd"), "y": [2, 3, 5, 5, 7, 9, 4, 5]}
        >>> icc_port.fit("y ~ (1|subject)", data).random_effects["subject"]["effect"].round(2)
        subject
        a   -2.32
        b    0.00
        c    2.78
        d   -0.46
        Name: effect, dtype: float64
        """
        by_term = {}
        for term, found in zip(self._design.terms, self._predictions, strict=True):
            table = pd.DataFrame(vars(found), index=self._groupings.levels(term), copy=True)
            with suppress(TypeError):  # Labels of mixed types have no order.
                table = table.sort_index()
            by_term[term.name] = table.rename(columns={"effects": "effect"})
        return by_term

    @property
    def fixed_variance(self) -> float:
        """The variance, over the rows used, of what the fixed effects predict."""
        fixed = self._design.fixed
        if fixed.names == (INTERCEPT,):
            return 0.0
        return float(np.var(fixed.basis @ (fixed.triangle @ self._coefficients), ddof=1))

    def unadjusted_icc(self, numerator: str | Iterable[str] | None = None) -> float:
        """The share of these terms in all the variance, that of the fixed effects included.

        `icc` is adjusted: it leaves `fixed_variance` out, and it is the one to plan a trial with.
        The unadjusted ICC depends on how the covariates are spread in this sample, and has no
        interval.

        Parameters
        ----------
        numerator : str or list of str, optional
            By default all the random terms.

        Returns
        -------
        float

        References
        ----------
        In R: ``performance::icc(model)$ICC_unadjusted``.

        Examples
        --------
        >>> import icc_port
        >>> data = {"subject": list("aabbccdd"), "time": [0, 1] * 4, "y": [2, 3, 5, 5, 7, 9, 4, 5]}
        >>> model = icc_port.fit("y ~ time + (1|subject)", data)
        >>> round(model.icc("subject").estimate, 3), round(model.unadjusted_icc(), 3)
        (0.938, 0.89)
        """
        fit = self._fit
        terms = fit.names[:-1] if numerator is None else numerator
        signal = fit.components @ custom_ratio(fit.names, fit.design, terms)[0].signal
        return float(signal / (fit.components.sum() + self.fixed_variance))

    @property
    def optimizer(self) -> OptimizerRecord:
        """How the fit was reached, as an `OptimizerRecord`."""
        return self._reml("The record of REML's search").record

    @property
    def converged(self) -> bool:
        """Whether the search reached the optimum. If not, `doubts` says so."""
        latent = self._fit.latent
        return latent.glmm.minimum.converged if latent else self.optimizer.converged

    def _diagnostics(self, fit: Fit) -> Diagnostics:
        return Diagnostics(fit, self._input_doubts, formula=self.formula)

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        """Findings that can change the conclusion, as a tuple of `Doubt`.

        They cover misread input, no convergence, no intercept, skewed scores, data that contradict
        the model, and an omitted interaction.
        """
        return self._diagnostics(self._fit_with_units(None)).doubts

    @property
    def anova(self) -> pd.DataFrame:
        """The ANOVA table of the random terms; for unbalanced data, the equivalent strata.

        A DataFrame by term of `df`, `sum_of_squares`, `mean_square`, `statistic` and `pvalue`.
        """
        return tables.anova_table(self._fit)

    def _sample(self) -> str:
        return count_of(self.n_ratings, "rating")

    def _fit_with_units(self, units: str | None, ratio: Ratio | None = None) -> Fit:
        if units is not None:
            self._fit.require_quantities("units=", "Leave it out.")
        if ratio is None:
            ratio, _ = custom_ratio(self._fit.names, self._design, self._fit.names[:-1])
        term = units_term(self._design, ratio, units)
        return with_units(self._fit, term, self._groupings.levels(term))

    def _structure(self) -> tuple[dict[str, Factors], Nesting, list[str]]:
        terms = {term.name: Factors(term.factors) for term in self._design.terms}
        return terms, self._groupings.nesting(), columns_in(parse_formula(self.formula).fixed)

    def _latent_lines(self, scale: LatentScale) -> list[str]:
        lines = [
            f"Estimator: {text.estimator_title(self._fit)}",
            f"Scale: latent; log likelihood {self.log_likelihood:.4f}",
        ]
        if scale.thresholds:
            lines.append(f"Thresholds: {', '.join(map(text.number_text, scale.thresholds))}")
        if scale.theta is not None:
            lines.append(f"Theta: {text.number_text(scale.theta)}")
        return lines

    def _sections(self, confidence_level: float) -> list[str]:
        levels = ", ".join(f"{term.name} {term.levels:,}" for term in self._design.terms)
        head = [
            f"Layout: long; {self._sample()} used, {self.n_missing:,} missing",
            f"Model: {self.formula}",
            f"Levels: {levels}",
        ]
        if (scale := self.scale) is None:
            head.append(f"Estimator: REML, criterion {self.reml_criterion:.4f}")
            tabled = super()._sections(confidence_level)
        else:
            head += self._latent_lines(scale)
            tabled = [text.components_table(self._fit)]
        sections = ["\n".join(map(text.wrapped, head)), *tabled]
        if len(self.fixed_effects):
            sections.append(fixed_effects_text(self.fixed_effects, self.fixed_standard_errors))
        if self.fixed_variance:
            terms = self._fit.names[:-1]
            both = self.icc(terms).estimate, self.unadjusted_icc()
            sections.append(adjustment_text(terms, *both, self.fixed_variance))
        return sections


def ratio_in_words(names: Sequence[str], ratio: Ratio) -> str:
    """The ratio in words, such as "subject over subject + residual/3"."""

    def summed(weights: Floats) -> str:
        pairs = zip(names, weights, strict=True)
        return " + ".join(name if w == 1 else f"{name}/{1 / w:g}" for name, w in pairs if w)

    total = ratio.signal + ratio.noise
    return f"{summed(ratio.signal)} over {'all terms' if (total == 1).all() else summed(total)}"


def component_intervals_text(intervals: pd.DataFrame, confidence_level: float) -> str:
    total = intervals["variance"].sum()
    rows = []
    for term, variance, low, high in intervals.itertuples():
        limits = "" if pd.isna(high) else f"{text.number_text(low)} to {text.number_text(high)}"
        rows.append((str(term), text.number_text(variance), f"{variance / total:.1%}", limits))
    header = "Component", "Variance", "Share", f"{text.percent(confidence_level)} interval"
    return text.table(header, rows, "<>><")


def fixed_effects_text(estimates: "pd.Series[float]", errors: "pd.Series[float]") -> str:
    rows = (
        (str(name), text.number_text(estimate), text.number_text(error))
        for (name, estimate), error in zip(estimates.items(), errors, strict=True)
    )
    return text.table(("Fixed effect", "Estimate", "Standard error"), rows, "<>>")


def adjustment_text(
    terms: Sequence[str], adjusted: float, unadjusted: float, variance: float
) -> str:
    which = terms[0] if len(terms) == 1 else "all random terms together"
    return text.wrapped(
        f"The ICC of {which} is {text.icc_text(adjusted, 4)} adjusted for the fixed effects, "
        f"and {text.icc_text(unadjusted, 4)} unadjusted, with their variance of "
        f"{text.number_text(variance)} in the total."
    )
