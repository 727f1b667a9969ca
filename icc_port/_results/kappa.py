"""One coefficient of agreement on categories, and its row of results."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._agreement.categories import KAPPAS, Disagreement, disagreement
from .._inference.difference import pvalue_of
from .._inference.distributions import f_survival
from .._util.arrays import quotient
from .._util.docstrings import with_shared_text
from .._util.errors import Doubt, IccError
from .._util.messages import count_of, listing
from .._util.options import alpha_of, check_choice, check_null
from . import text
from .row import FIELDS
from .text import label_in_prose
from .values import FTest, Interval

METHOD_TITLES = {"robust_fixed": "robust", "robust": "robust", "wald": "Wald"}
# One category dominates when it has this share of the ratings. A kappa is then low on that account
# if it is under _LOW while Gwet's coefficient is not.
_DOMINANT_SHARE, _LOW = 0.75, 0.6


@dataclass(frozen=True, eq=False, repr=False)
class AgreementCoefficient(text.ShownAsSummary):
    """A coefficient of agreement on categories, which computes its intervals on request.

    Get one from ``agreement(data)[name]``.

    See Also
    --------
    agreement : The formulas and references.
    compare : The difference of two coefficients.

    Examples
    --------
    >>> import icc_port
    >>> table = [[88, 10, 2], [14, 40, 6], [18, 10, 12]]
    >>> kappa = icc_port.agreement(table, layout="cross_table")["cohen"]
    >>> print(f"{kappa.estimate:.3f} (SE {kappa.standard_error:.3f})")
    0.492 (SE 0.051)
    """

    _parts: Disagreement

    @property
    def name(self) -> str:
        """Its key in the result of `agreement`, such as ``"fleiss"``."""
        return self._parts.name

    @property
    def description(self) -> str:
        """Its name in the literature, which depends on the number of raters and the weights."""
        two = self._parts.ratings.subject.counts.max() == 2 and self._rater_count in (2, None)
        return {
            "percent": "percent agreement",
            "cohen": "Cohen's kappa" if two else "Conger's kappa",
            "fleiss": "Scott's pi" if two else "Fleiss's kappa",
            "gwet": "Gwet's AC1" if self._parts.metric.name == "nominal" else "Gwet's AC2",
            "brennan_prediger": "Brennan-Prediger's kappa",
            "krippendorff": "Krippendorff's alpha",
        }[self.name]

    @property
    def _title(self) -> str:
        """The description, with the weights if there are any."""
        weights = {"midrank": "ordinal"}.get(self._parts.metric.name, self._parts.metric.name)
        return self.description + ("" if weights == "nominal" else f" with {weights} weights")

    @property
    def estimate(self) -> float:
        """At most 1, and negative below chance. Percent agreement is a fraction: 0.8 is 80%."""
        return self._parts.estimate

    @property
    def observed(self) -> float:
        """The observed agreement: the mean weight of a pair of ratings of one subject."""
        return 1 - self._parts.correction * self._parts.observed

    @property
    def chance(self) -> float:
        """The agreement that this coefficient expects by chance."""
        return 1 - self._parts.chance.value

    @property
    def standard_error(self) -> float:
        """The standard error, by the delta method. Use `confidence_interval` for limits."""
        return self._parts.standard_error

    @property
    def _rater_count(self) -> int | None:
        rater = self._parts.ratings.rater
        return None if rater is None else rater.levels

    @property
    def methods(self) -> tuple[str, ...]:
        """The interval methods that apply."""
        general = (self._rater_count or 0) > 2
        return tuple(name for name in METHOD_TITLES if general or name != "robust")

    def _method(self, method: str | None) -> str:
        if method is None or method == "recommended":
            return "robust_fixed"
        check_choice("method", method, [*METHOD_TITLES, "recommended"])
        if method not in self.methods:
            raise IccError(
                'The "robust" interval is for raters in general, which takes three or more named '
                'raters. Use "robust_fixed", which is for the raters at hand.'
            )
        return method

    def _limits(self, alpha: float, method: str) -> tuple[float, float]:
        if method == "wald":
            return self._parts.wald_limits(alpha)
        return self._parts.robust_limits(alpha, other_raters=method == "robust")

    @with_shared_text
    def confidence_interval(
        self, confidence_level: float = 0.95, method: str | None = None
    ) -> Interval:
        """A two-sided confidence interval.

        Parameters
        ----------
        $confidence_level $kappa_method

        Returns
        -------
        Interval
            It unpacks as ``low, high``.

        Raises
        ------
        IccError
            If the method is not one of `methods`.
        """
        name = self._method(method)
        low, high = self._limits(alpha_of(confidence_level), name)
        return Interval(float(low), float(high), name, confidence_level)

    def test(self, null: float = 0.0, *, method: str | None = None) -> FTest:
        """The one-sided test that the coefficient exceeds `null`.

        Parameters
        ----------
        null : float
            From 0 to below 1.
        method : str, optional
            The interval that the test agrees with: `pvalue` is under 0.025 exactly when its lower
            95% limit exceeds `null`.

        Returns
        -------
        FTest
            Whatever the method, `statistic` is the square of Wald's t, on 1 and n - 1 degrees of
            freedom.
        """
        excess, name = self.estimate - check_null(null), self._method(method)
        statistic, df = float(quotient(excess, self.standard_error) ** 2), self._parts.subjects - 1

        def shifted(alpha: float) -> Any:
            return [limit - null for limit in self._limits(alpha, name)]

        if name == "wald" or math.isnan(excess):
            both_tails = float(f_survival(statistic, 1, df))
        else:
            both_tails = pvalue_of(shifted, 0.05)
        return FTest(statistic, 1, df, both_tails / 2 if excess > 0 else 1 - both_tails / 2, null)

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        """Findings that can change the conclusion."""
        ratings = self._parts.ratings
        share = ratings.totals.max() / ratings.totals.sum()
        if self.name not in KAPPAS or share < _DOMINANT_SHARE or self.estimate >= _LOW:
            return ratings.doubts
        gwet = AgreementCoefficient(disagreement("gwet", ratings, self._parts.metric))
        if gwet.estimate < _LOW:
            return ratings.doubts
        label = label_in_prose(ratings.scale.labels.tolist()[ratings.totals.argmax()])
        cause = (
            f"Category {label} has {share:.0%} of the ratings, so most agreement counts as chance: "
            f"kappa and alpha are {'undefined' if math.isnan(self.estimate) else 'low'} though "
            f"the observed agreement is {gwet.observed:.0%}."
        )
        remedy = (
            f"Report {gwet.description} ({text.icc_text(gwet.estimate, 2)}) beside them. It does "
            "not show that raters agree on the rare categories; see the agreement by category."
        )
        return (*ratings.doubts, Doubt("dominant_category", cause, remedy))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done and assumed."""
        ratings, metric = self._parts.ratings, self._parts.metric
        labels, notes = ratings.scale.labels, list(ratings.notes)
        if single := ratings.subject.levels - self._parts.paired:
            notes.append(
                f"With one rating, {count_of(single, 'subject')} can show no agreement. Alpha "
                "leaves such subjects out; the others count them in the categories' shares."
            )
        if len(unused := labels[ratings.totals == 0]):
            notes.append(
                f"No one chose {listing(unused, 5)}. An unused category counts in Gwet's and "
                "Brennan and Prediger's coefficients, and in the weights."
            )
        if metric.name in ("ordinal", "midrank"):
            notes.append(
                "Ordinal weights are Krippendorff's metric for alpha and Gwet's for the others, "
                f"in the order {listing(labels)}."
            )
        elif metric.name in ("linear", "quadratic") and ratings.scale.values is None:
            notes.append(f"The weights put these in equal steps: {listing(labels)}.")
        return tuple(notes)

    def _row(self, confidence_level: float, method: str | None, null: float = 0.0) -> "KappaRow":
        return KappaRow(self, confidence_level, self._method(method), null)

    @with_shared_text
    def report(self, confidence_level: float = 0.95, method: str | None = None) -> str:
        """A sentence for a paper. With three or more raters, a second gives raters in general.

        Parameters
        ----------
        $confidence_level $kappa_method

        Returns
        -------
        str
        """
        return self._row(confidence_level, method).sentence

    @with_shared_text
    def summary(self, confidence_level: float = 0.95, method: str | None = None) -> str:
        """The doubts, the sentence of `report` and the notes, in 80 columns.

        Parameters
        ----------
        $confidence_level $kappa_method

        Returns
        -------
        str
        """
        sentence = text.wrapped(self.report(confidence_level, method))
        return text.page([sentence], self.notes, self.doubts)


@dataclass(frozen=True, eq=False)
class KappaRow:
    """A coefficient by one interval method. Its members mean what those of an ICC's `Row` do."""

    coefficient: AgreementCoefficient
    confidence_level: float
    method: str
    null: float = 0.0

    @property
    def name(self) -> str:
        return self.coefficient.name

    @property
    def description(self) -> str:
        return self.coefficient.description

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return self.coefficient.doubts

    @property
    def pvalue(self) -> float:
        return self.test.pvalue

    @property
    def estimate(self) -> float:
        return self.coefficient.estimate

    @cached_property
    def interval(self) -> Interval:
        return self.coefficient.confidence_interval(self.confidence_level, self.method)

    @cached_property
    def test(self) -> FTest:
        return self.coefficient.test(self.null, method=self.method)

    @property
    def reported(self) -> "KappaRow":
        """The row as people read it. Unlike an ICC, it is never clipped."""
        return self

    @cached_property
    def recommended(self) -> "KappaRow":
        return replace(self, method="robust_fixed")

    @cached_property
    def general(self) -> "KappaRow | None":
        """The row for raters in general, if there are enough raters."""
        return replace(self, method="robust") if "robust" in self.coefficient.methods else None

    @property
    def scope(self) -> str:
        """The raters that the interval speaks for."""
        if self.method == "robust":
            return "raters in general"
        count = self.coefficient._rater_count
        return "the raters at hand" if count is None else f"these {count:,} raters"

    @property
    def fields(self) -> dict[str, Any]:
        """FIELDS as plain values, for tables and JSON. None where one does not apply."""
        general = (None, None) if self.general is None else self.general.interval
        values = self.estimate, *self.interval, self.method, self.scope, self.pvalue
        return dict(zip(FIELDS, (*values, *general), strict=True))

    @property
    def notes(self) -> tuple[str, ...]:
        return self.coefficient.notes

    @property
    def sentence(self) -> str:
        """For a paper. A second sentence gives raters in general, if the first does not."""
        c = self.coefficient
        subject = c._title.replace("percent agreement", "The proportion of agreement")
        if math.isnan(self.estimate):
            return f"{subject} was undefined, as the ratings compared were all in one category."
        digits, metric = text.decimals(self.estimate, 2), c._parts.metric
        sentence = (
            f"{subject} was {self.estimate:.{digits}f} ({text.percent(self.confidence_level)} CI "
            f"{text.interval_text(self.interval, digits)}, {METHOD_TITLES[self.method]} interval "
            f"for {self.scope}), from {c._parts.subjects:,} subjects and {metric.size:,} "
            "categories."
        )
        if self.method == "robust_fixed" and self.general is not None:
            limits = text.interval_text(self.general.interval, digits)
            sentence += f" For raters in general the robust interval was {limits}."
        return sentence
