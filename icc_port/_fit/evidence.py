"""The REML estimates, their covariance and the strata of a study, each computed on demand."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from .._data.design import Design
from .._util.arrays import Flags, Floats
from .._util.errors import Doubt, warn
from .reml import balanced as balanced_model
from .reml import newton
from .reml.equations import Equations
from .reml.equivalent_strata import MOST_FIXED_RATERS, equivalent_strata, with_fixed_raters
from .reml.likelihood import Likelihood, LikelihoodAt
from .reml.linalg import threads_for
from .reml.newton import OptimizerRecord, Optimum, covariance_from, is_positive_definite, minimise
from .reml.two_way import minimise_two_way
from .strata import Strata

Information = Literal["observed", "expected"]
# Past this variance ratio, rounding swamps the residual's small part in the other strata.
LARGEST_RATIO = 1e5


class Evidence(Protocol):
    """What the scores say of the components, whichever estimator the fit itself reports."""

    @property
    def balanced(self) -> bool:
        """Whether the strata are independent chi-square variables, exactly."""

    @property
    def has_strata(self) -> bool: ...

    @property
    def information(self) -> Information: ...

    @property
    def record(self) -> OptimizerRecord | None:
        """How the search for the REML estimates ended, if that was kept."""

    @property
    def strata(self) -> Strata: ...

    @property
    def components(self) -> Floats:
        """The REML estimates."""

    @property
    def relative_covariance(self) -> Floats:
        """The estimates' covariance over their squared total: finite at any scale of the scores."""

    def fixed_rater_strata(self, subject: int, rater: int) -> Strata:
        """The strata of a design with two crossed terms, if the levels of the second are fixed."""


def not_converged(record: OptimizerRecord) -> Doubt:
    return Doubt(
        "not_converged",
        f"REML did not converge in {record.iterations} steps (last step {record.last_step:.2g}), "
        "so the results may be wrong.",
        "Remove a term that the data can barely estimate.",
    )


@dataclass(frozen=True, eq=False)
class BalancedEvidence:
    """From the ANOVA table of a balanced design, which carries its whole REML likelihood."""

    strata: Strata
    information: Information = "observed"  # The kind whose inverse is the covariance.
    quiet: bool = False  # Whether to keep back the warning that REML did not converge.
    balanced, has_strata = True, True

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, OptimizerRecord]:
        components, last_steps, iterations = balanced_model.balanced_reml(self.strata)
        largest = float(last_steps.max())
        converged = largest <= balanced_model.TOLERANCE
        record = OptimizerRecord("mean squares", iterations, largest, converged)
        if not (converged or self.quiet):
            warn(not_converged(record))
        return components, last_steps, record

    @property
    def components(self) -> Floats:
        return self._solution[0]

    @property
    def converged(self) -> Flags:
        """Whether REML converged, for each study."""
        return self._solution[1] <= balanced_model.TOLERANCE

    @property
    def record(self) -> OptimizerRecord:
        return self._solution[2]

    def fixed_rater_strata(self, subject: int, rater: int) -> Strata:
        return self.strata

    @property
    def criterion(self) -> float:
        return balanced_model.criterion(self.strata, self.components)

    @cached_property
    def relative_covariance(self) -> Floats:
        total = np.asarray(self.components.sum(axis=-1))
        shares = self.components / total[..., None]
        observed = self.information == "observed"
        information = balanced_model.information(self.strata, shares, total, observed=observed)
        return covariance_from(information, shares)


@dataclass(frozen=True, eq=False)
class UnbalancedEvidence:
    """From a REML fit to the ratings. Its strata are equivalent ones, and only approximate."""

    design: Design
    residuals: Floats  # The scores less their least-squares fixed effects.
    information: Information = "observed"
    quiet: bool = False
    balanced, has_strata = False, True

    @cached_property
    def _variance(self) -> float:
        return float(self.residuals @ self.residuals / self.design.df)

    @cached_property
    def _scores(self) -> Floats:
        return np.asarray(self.residuals / np.sqrt(self._variance))

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(Equations(self.design), self._scores)

    @cached_property
    def _optimum(self) -> Optimum:
        with threads_for(self.design):
            optimum = minimise_two_way(self.design, self._scores) or minimise(self._likelihood)
        if not (optimum.record.converged or self.quiet):
            warn(not_converged(optimum.record))
        return optimum

    @cached_property
    def _point(self) -> LikelihoodAt:
        with threads_for(self.design):
            point = LikelihoodAt(self._likelihood, self._optimum.interior)
            # Beside a residual of zero, rounding can leave the information indefinite.
            if not is_positive_definite(point.expected_information):
                terms = point.components[:-1]
                floored = np.append(terms, terms.max() / LARGEST_RATIO)
                point = LikelihoodAt(self._likelihood, floored)
        return point

    @property
    def components(self) -> Floats:
        return self._optimum.components * self._variance

    @property
    def record(self) -> OptimizerRecord:
        return self._optimum.record

    @property
    def criterion(self) -> float:
        return self._optimum.criterion + self.design.df * float(np.log(self._variance))

    @property
    def fixed_adjustment(self) -> Floats:
        """Generalised less ordinary least squares, on the fixed effects' orthonormal basis."""
        return np.asarray(self._point.fixed_effects * np.sqrt(self._variance))

    @property
    def errors(self) -> Floats:
        """The scores less their fixed and predicted random effects."""
        return np.asarray(self._point.errors * np.sqrt(self._variance))

    @property
    def predicted_effects(self) -> Floats:
        """Each term's predicted effect on each rating, and last the errors."""
        return np.asarray(self._point.predicted_effects * np.sqrt(self._variance))

    def score_by_rating(self) -> tuple[Floats, Floats]:
        """Each rating's part of the score, a row per component, and the expected information.

        They are scaled so that inv(information) @ parts is in the units of the components.
        """
        return self._point.score_by_rating() * self._variance, self._point.expected_information

    @cached_property
    def relative_covariance(self) -> Floats:
        point, components = self._point, self._optimum.components
        information, free = point.expected_information, components > 0
        if self.information == "observed":
            with threads_for(self.design):
                observed = point.observed_information
            # With no df left for error and extreme ratios, the observed need not be definite.
            information = observed if is_positive_definite(observed[free][:, free]) else information
        return covariance_from(information * components.sum() ** 2, components)

    def _strata_at(self, point: LikelihoodAt) -> Strata:
        return equivalent_strata(
            point.quadratic_forms, point.expected_information, point.components, self.design.nesting
        )

    @cached_property
    def strata(self) -> Strata:
        strata, components = self._strata_at(self._point), self._point.components
        capped = np.minimum(components, LARGEST_RATIO * components[-1])
        if (capped < components).any():
            expectation = strata.expectation.copy()
            at_cap = self._strata_at(LikelihoodAt(self._likelihood, capped))
            expectation[:, -1] = at_cap.expectation[:, -1]
            strata = replace(strata, expectation=expectation)
        mean_squares = strata.mean_squares * self._variance
        if not self._optimum.components[-1] and self._point.residual_df > newton.NO_DF:
            # No error was observed: what is left in these strata is the floor on the residual.
            mean_squares[strata.expectation @ self.components < components[-1] * self._variance] = 0
            floor_only = np.abs(strata.expectation) < np.sqrt(components[-1])
            floor_only &= ~self.design.nesting.T
            strata = replace(strata, expectation=np.where(floor_only, 0.0, strata.expectation))
        return strata.with_mean_squares(mean_squares)

    def fixed_rater_strata(self, subject: int, rater: int) -> Strata:
        if (levels := self.design.terms[rater].levels) > MOST_FIXED_RATERS:
            return self.strata
        components = self._point.components
        with threads_for(self.design):
            likelihood = Likelihood(Equations(self.design, subject), self._scores)
            point = LikelihoodAt(likelihood, components)
        return with_fixed_raters(
            self.strata, rater, components, point.dense_gram, levels, self._variance
        )


@dataclass(frozen=True, eq=False)
class StoredEvidence:
    """From results found elsewhere: another program's output, or many fits stacked."""

    components: Floats
    relative_covariance: Floats
    stored_strata: Strata | None = None
    information: Information = "observed"
    balanced, record = False, None

    @property
    def has_strata(self) -> bool:
        return self.stored_strata is not None

    @property
    def strata(self) -> Strata:
        if self.stored_strata is None:
            raise LookupError("components and their covariance give no strata")
        return self.stored_strata

    def fixed_rater_strata(self, subject: int, rater: int) -> Strata:
        return self.strata
