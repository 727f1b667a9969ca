"""One intraclass correlation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._fit.ratios import DIFFERENT_RATERS
from .._fit.strata import Ratio, spearman_brown
from .._inference.methods import METHODS, RECOMMENDED, canonical_name, psi_for
from .._inference.reml_intervals import delta_variance
from .._simulation.coverage import Run, coverage_table, scenario_of
from .._util.docstrings import with_shared_text
from .._util.errors import Doubt, IccError
from .._util.options import check_number
from . import derived, text
from .row import ResultSet, Row, headline, psi_if_used
from .source import FittedRatio, Psi
from .values import FTest, Interval, LatentScale, Measure, scale_of


@dataclass(frozen=True, eq=False, repr=False)
class Coefficient(text.ShownAsSummary):
    """An intraclass correlation, which computes its intervals and tests on request.

    Get one from ``icc(data)[form]`` or ``fit(formula, data).icc(terms)``.

    Attributes
    ----------
    name : str
        The form, such as ``"ICC(A,1)"``; for a model, ``"ICC"``.
    k : float
        The number of ratings whose mean it describes; 1 for a single rating.

    Examples
    --------
    >>> import icc_port
    >>> c = icc_port.icc([[2, 3, 3], [5, 5, 7], [8, 7, 9], [4, 6, 5], [1, 2, 4]])["ICC(A,1)"]
    >>> low, high = c.confidence_interval(0.90)
    >>> print(f"{c.estimate:.3f} ({low:.3f} to {high:.3f}), p = {c.test(null=0.6).pvalue:.3f}")
    0.812 (0.448 to 0.965), p = 0.126
    """

    name: str
    k: float
    _source: FittedRatio

    @property
    def estimate(self) -> float:
        """The ICC, clipped to [0, 1]."""
        return self._source.clipped_estimate(self.k)

    @property
    def raw_estimate(self) -> float:
        """The ICC as R prints it: it may be negative, or above 1 for an average form."""
        return float(spearman_brown(self._source.estimate, self.k))

    @property
    def scale(self) -> LatentScale | None:
        """The `LatentScale` of a fit with a family; None if the scores are quantities."""
        return scale_of(self._source.fit)

    @property
    def observed_estimate(self) -> float:
        """The ICC that a latent model implies for the scores themselves; otherwise `estimate`.

        It is for a count or one yes-or-no trial, at the mean score. It is NaN for more than two
        grades, and for terms that are averaged over different counts.
        """
        return self._source.observed_estimate(self.k)

    @property
    @with_shared_text
    def standard_error(self) -> float:
        """The delta-method standard error (Demetrashvili et al. 2016, equation 5).

        It is taken at the REML components whatever the estimator, and is NaN where those put the
        ICC at zero. The ICC's distribution is skewed, so use `confidence_interval` for limits.

        References
        ----------
        $demetrashvili_2016
        """
        evidence, ratio = self._source.fit.evidence, self._source.ratio
        if not evidence.components @ ratio.signal:
            return math.nan
        variance = delta_variance(evidence, Ratio(ratio.signal, ratio.noise / self.k))
        return math.sqrt(max(float(variance), 0))

    @property
    def description(self) -> str:
        """The form in words."""
        return self._source.description(self.k)

    @property
    def methods(self) -> tuple[str, ...]:
        """The interval methods that apply."""
        return self._source.methods

    @with_shared_text
    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: str | None = None,
        clip: bool = True,
        *,
        psi: Psi = None,
    ) -> Interval:
        """A two-sided confidence interval.

        Parameters
        ----------
        $confidence_level $method
        clip : bool
            Clip the limits to [0, 1]. With False they are as R prints them, and for a clearly
            negative ICC ``"recommended"`` gives the negative limits that `report` does.
        $psi

        Returns
        -------
        Interval
            It unpacks as ``low, high``. Its `method` is the one that was used.

        Raises
        ------
        IccError
            If the method does not apply to this form or design.

        See Also
        --------
        intervals, coverage, report

        Notes
        -----
        For agreement with fewer than five raters ``"recommended"`` is ``"robust_fixed"``, which
        speaks for these raters or occasions; otherwise it is ``"robust"``. Both are valid for
        skewed scores. From mean squares they are ``"fixed_raters"`` and ``"mls"``. The default
        agrees with R for `icc` and `gwet`; it is ``"mls"`` for `fit` and ``"beta"`` for
        `from_components`. ``"asymptotic"`` is only the limit for very many subjects: at 10 subjects
        by 10 raters, with an ICC of 0.8 and ψ of 1, its 95% interval covers 58% of the time.

        On the latent scale the methods are ``"profile"``, the default, and for agreement of these
        raters ``"profile_fixed"``, which is recommended with fewer than five.
        """
        if method == RECOMMENDED and not clip:
            row = self._row(confidence_level, self._source.method_of(method), psi)
            return row.reported.interval
        return self._source.interval(self.k, confidence_level, method, psi, clip=clip)

    @with_shared_text
    def intervals(self, confidence_level: float = 0.95, *, psi: Psi = None) -> pd.DataFrame:
        """The interval by each method that applies, side by side.

        The narrowest is not the best: ``"asymptotic"`` is valid only for very many subjects.

        Parameters
        ----------
        $confidence_level $psi

        Returns
        -------
        DataFrame
            `low`, `high` and `width` by method. The limits are clipped to [0, 1].
        """
        methods = list(self.methods)
        psi_for(methods, psi)  # This raises if psi is given and no method uses it.
        rows = [
            self.confidence_interval(confidence_level, m, psi=psi_if_used(m, psi)) for m in methods
        ]
        return pd.DataFrame(
            [(low, high, high - low) for low, high in rows],
            index=pd.Index(methods, name="method"),
            columns=["low", "high", "width"],
        )

    @with_shared_text
    def test(self, null: float = 0.0, *, method: str | None = None, psi: Psi = None) -> FTest:
        """The one-sided test that the ICC exceeds `null`.

        Parameters
        ----------
        $null $method $psi

        Returns
        -------
        FTest
            With a robust method, `pvalue` is the one that its interval implies: it is under 0.025
            exactly when the lower 95% limit exceeds `null`. With any other it is that of the F
            test, which assumes normal scores. `statistic`, `df1` and `df2` are always those of F.
            On the latent scale it is the likelihood-ratio test, whose χ² is the `statistic`.

        Raises
        ------
        IccError
            After `from_components`, which does not know the design.

        References
        ----------
        $mcgraw_wong_1996
        """
        return self._source.test(self.k, null, method, psi)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Findings about the study or model that can change the conclusion."""
        return self._source.doubts

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was done and assumed."""
        return self._row(0.95, None, None).reported.notes

    def _row(self, confidence_level: float, method: str | None, psi: Psi) -> Row:
        return rows_of([self], confidence_level, method, psi=psi)[0]

    def averaged(self, raters: float) -> "Coefficient":
        """The ICC of the mean of k ratings, kρ / (1 + (k − 1)ρ): the Spearman-Brown formula.

        Parameters
        ----------
        raters : float
            How many are averaged; at least 1.

        Returns
        -------
        Coefficient

        Raises
        ------
        IccError
            For ICC(Q,k), and for a model's ICC whose terms are averaged over different counts.
        """
        k = check_number("raters", raters, 1, ends="[)")
        if self._source.form is DIFFERENT_RATERS:
            raise IccError(
                "ICC(Q,k) holds for the raters as they were assigned here. For other numbers of "
                "raters, use ICC(C,1) if all will score every subject, and ICC(A,1) if none will."
            )
        if self._source.averages_some_terms:
            raise IccError(
                "This ICC already averages its terms over different counts, so one number of "
                "raters does not describe it. Call icc() again with another average_over."
            )
        return replace(self, name=self._source.name(k), k=k)

    @with_shared_text
    def raters_needed(
        self,
        target: float,
        confidence_level: float = 0.95,
        method: str | None = None,
        *,
        psi: Psi = None,
    ) -> Measure:
        """The fewest raters whose mean has a given ICC: target (1 − ρ) / (ρ (1 − target)).

        Parameters
        ----------
        target : float
            The ICC to reach, between 0 and 1.
        $confidence_level $method $psi

        Returns
        -------
        Measure
            Whole numbers, or infinity where no number is enough.
        """
        self._source.fit.require_quantities("The number of raters needed")
        target = check_number("target", target, 0, 1)
        single = self.averaged(1)
        interval = single.confidence_interval(confidence_level, method, psi=psi)
        return derived.raters_needed(target, single.estimate, interval)

    @with_shared_text
    def sem(
        self, confidence_level: float = 0.95, *, method: str | None = None, psi: Psi = None
    ) -> Measure:
        """The standard error of measurement: the root of the variance that counts as error.

        Parameters
        ----------
        $confidence_level $sem_method $psi

        Returns
        -------
        Measure
            In the units of the score.

        See Also
        --------
        minimal_detectable_change, cv
        """
        return derived.sem(self._source, self.k, confidence_level, method, psi)

    @with_shared_text
    def cv(
        self, confidence_level: float = 0.95, *, method: str | None = None, psi: Psi = None
    ) -> Measure:
        """The within-subject coefficient of variation: `sem` over the mean score.

        It needs a scale with a true zero, and takes the error as the same at every score. Where
        the error grows with the score, the `sem` of the scores' natural logarithms is the CV to
        report.

        Parameters
        ----------
        $confidence_level $sem_method $psi

        Returns
        -------
        Measure
            A fraction: 0.05 is 5%. Its interval allows for the uncertainty of the mean too.

        References
        ----------
        Quan, H. and Shih, W. J. (1996). Assessing reproducibility by the within-subject coefficient
        of variation with random effects models. *Biometrics* 52, 1195–1203.

        Donner, A. and Zou, G. Y. (2012). Closed-form confidence intervals for functions of the
        normal mean and standard deviation. *Statistical Methods in Medical Research* 21, 347–359.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc({"Ann": [12, 15, 19, 24, 30], "Bob": [11, 16, 17, 23, 27]})
        >>> print(f"{study['ICC(1,1)'].cv():.1%}")
        6.5%
        """
        error = self.sem(confidence_level, method=method, psi=psi)
        return derived.relative_to_mean(error, self._source, method)

    @with_shared_text
    def minimal_detectable_change(
        self,
        confidence_level: float = 0.95,
        *,
        interval_level: float | None = None,
        method: str | None = None,
        psi: Psi = None,
    ) -> Measure:
        """The change, z √2 SEM, that error alone seldom exceeds.

        Parameters
        ----------
        confidence_level : float
            The probability that error stays under it, if the error is normal.
        interval_level : float, optional
            The level of its own limits; by default `confidence_level`.
        $sem_method $psi

        Returns
        -------
        Measure
            In the units of the score.
        """
        level = confidence_level if interval_level is None else interval_level
        error = self.sem(level, method=method, psi=psi)
        return derived.detectable_change(error, confidence_level)

    @with_shared_text
    def psi(self, confidence_level: float = 0.95) -> Measure:
        """ψ, the rater variance over the error variance, for agreement in a complete table.

        Parameters
        ----------
        $confidence_level

        Returns
        -------
        Measure
            With exact limits for these raters, from the non-central F (section 5 of the paper).

        References
        ----------
        $rousson_2003
        """
        return derived.estimate_psi(self._source.fit, self._source.ratio, confidence_level)

    @with_shared_text
    def sensitivity(
        self,
        psi: ArrayLike | None = None,
        confidence_level: float = 0.95,
        *,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The limits L(ψ) and U(ψ) for agreement, if ψ were known.

        Parameters
        ----------
        psi : array_like, optional
            The values of ψ, the rater over error variance, to try; by default 0 to 3.
        $confidence_level $sensitivity_method

        Returns
        -------
        DataFrame
            Columns `psi`, `low` and `high`.

        See Also
        --------
        largest_psi, icc_port.plot.sensitivity

        Notes
        -----
        Each limit is A / (A + 1 + ψ), where A is that limit for subject over error variance. The
        curve is Figure 1 of the paper. A form other than agreement raises `IccError`.

        References
        ----------
        $rousson_2003

        Examples
        --------
        >>> import icc_port
        >>> knee = icc_port.icc(icc_port.datasets.load("knee_flexion"))["ICC(A,1)"]
        >>> knee.sensitivity([0, 1, 3])["low"].round(2).tolist(), round(knee.largest_psi(0.75), 2)
        ([0.87, 0.78, 0.64], 1.33)
        """
        name = self._method_at_known_psi(method)
        return derived.sensitivity_curve(self._source, self.k, psi, confidence_level, name)

    def _method_at_known_psi(self, method: str | None) -> str:
        """The method for limits at an assumed ψ."""
        if method == RECOMMENDED:
            robust = METHODS[self._source.recommended[0]].robust
            return "robust_trained" if robust else "trained_raters"
        return "trained_raters" if method is None else method

    @with_shared_text
    def largest_psi(
        self, threshold: float = 0.75, confidence_level: float = 0.95, *, method: str | None = None
    ) -> float | None:
        """The largest ψ at which the lower limit for agreement reaches a threshold.

        Parameters
        ----------
        threshold : float
            The ICC to be shown.
        $confidence_level $sensitivity_method

        Returns
        -------
        float or None
            None if it falls short even at ψ = 0.
        """
        single = float(spearman_brown(check_number("threshold", threshold, 0, 1), 1 / self.k))
        name = self._method_at_known_psi(method)
        return derived.largest_psi(self._source, single, confidence_level, name)

    @with_shared_text
    def coverage(
        self,
        confidence_level: float = 0.95,
        methods: str | Sequence[str] | None = None,
        *,
        shape: Any = "normal",
        psi: Psi = None,
        n_simulations: int = 2000,
        seed: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Simulate this design at the fitted components: can its intervals be trusted?

        Negative components count as zero. With ``shape="observed"``, this study's own subjects are
        drawn with replacement, each with its scores and gaps, so a tail that the study lacks is not
        seen. Shared terms, such as the raters', then get new normal effects, and the true ICC is
        that of these subjects as a population.

        Parameters
        ----------
        $confidence_level
        methods : str or list of str, optional
            They may include ``"recommended"``. By default this form's own and ``"mls"``, and the
            recommended ones unless the shape is normal. Each study has new raters, except for
            ``"robust_fixed"`` and ``"fixed_raters"``.
        $shape $psi $simulations $workers

        Returns
        -------
        DataFrame
            A row per method, with its `coverage` and the other columns of `simulate_coverage`.
        """
        self._source.fit.require_quantities("Simulating coverage")
        self._source.require_design("Simulating coverage")
        source = self._source
        scenario = scenario_of(source.fit, source.ratio, self.k, shape)
        if methods is None:
            recommended = () if scenario.normal else source.recommended
            methods = [source.default_method, "mls", *recommended]
        run = Run(n_simulations, seed, n_jobs, progress)
        return coverage_table(scenario, methods, confidence_level, psi, run)

    @with_shared_text
    def report(
        self, confidence_level: float = 0.95, method: str | None = None, *, psi: Psi = None
    ) -> str:
        """A sentence for a paper. Pass ``method="recommended"``: the default is R's interval.

        Where the recommended interval is for these raters only, a second sentence gives raters in
        general. A clearly negative ICC is given with its sign.

        Parameters
        ----------
        $confidence_level $method $psi

        Returns
        -------
        str
        """
        return self._row(confidence_level, method, psi).reported.sentence

    @with_shared_text
    def summary(
        self, confidence_level: float = 0.95, method: str | None = None, *, psi: Psi = None
    ) -> str:
        """The doubts, the estimate with its intervals, and the notes, in 80 columns.

        Parameters
        ----------
        $confidence_level $summary_method $psi

        Returns
        -------
        str
        """
        results = ResultSet([self._row(confidence_level, method, psi)], method)
        lines = [headline(results, with_conventional=True)]
        if (fit := self._source.fit).latent:
            lines.append(text.wrapped(f"Estimator: {text.estimator_title(fit)}"))
        return text.page(lines, results.notes, self.doubts)


def coefficient_of(row: Row) -> Coefficient:
    """The coefficient that a row reports."""
    return Coefficient(row.name, row.k, row.source)


def method_for(coefficient: Coefficient, method: str) -> str | None:
    """The method if it applies; else "robust" for a robust one, and None for any other."""
    name = canonical_name(method)
    if name == RECOMMENDED or name in coefficient.methods:
        return name
    return "robust" if METHODS[name].robust and "robust" in coefficient.methods else None


def rows_of(
    coefficients: Sequence[Coefficient],
    confidence_level: float,
    method: str | None,
    null: float = 0.0,
    psi: Psi = None,
) -> list[Row]:
    """A row for each coefficient. The method must apply to at least one of them."""
    asked = [None if method is None else method_for(c, method) for c in coefficients]
    if method is not None and canonical_name(method) not in asked:
        asked = [method] * len(asked)  # The first coefficient's error says what would apply.
    methods = [c._source.method_of(name) for c, name in zip(coefficients, asked, strict=True)]
    psi_range = psi_for(list(dict.fromkeys(methods)), psi)
    return [
        Row(c.name, c.k, c._source, confidence_level, name, null, psi_range)
        for c, name in zip(coefficients, methods, strict=True)
    ]
