"""Small results: an interval, a test, a latent scale, and a number with limits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._fit.fit import Fit


@dataclass(frozen=True)
class Interval:
    """A two-sided confidence interval. It unpacks as ``low, high``.

    Attributes
    ----------
    low, high, confidence_level : float
        The limits, and their level.
    method : str
        The method that gave them. For ``"recommended"``, it is the one that was picked.
    """

    low: float
    high: float
    method: str
    confidence_level: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> float:
        return (self.low, self.high)[index]


@dataclass(frozen=True)
class FTest:
    """A one-sided F test that the ICC exceeds `null`.

    On the latent scale it is the likelihood-ratio test, whose χ² is F on 1 and infinite df.

    Attributes
    ----------
    statistic, df1, df2, null : float
        F, its numerator and denominator degrees of freedom, and the ICC tested against.
    pvalue : float
        That of F; with a robust method, the one that its interval implies.
    """

    statistic: float
    df1: float
    df2: float
    pvalue: float
    null: float


@dataclass(frozen=True)
class LatentScale:
    """The scale of a fit with a family, and how it was fitted: the value of a result's `scale`.

    Attributes
    ----------
    family, link : str
    approximation : {"quadrature", "laplace"}
        The one that was used. Beside quadrature, any other terms are by Laplace's method.
    by_quadrature : tuple of str
        The terms that were integrated by quadrature.
    restricted : bool
        Whether the fixed effects were integrated out of the likelihood too, as in REML.
    thresholds : tuple of float
        Between neighbouring ordinal grades, as in R's ``clmm``.
    theta : float or None
        Of the negative binomial, whose variance is μ + μ²/θ.
    """

    family: str
    link: str
    approximation: str
    by_quadrature: tuple[str, ...]
    restricted: bool
    thresholds: tuple[float, ...]
    theta: float | None


def scale_of(fit: Fit) -> LatentScale | None:
    """The fit's latent scale, or None if its scores are quantities."""
    if fit.latent is None:
        return None
    glmm, options = fit.latent.glmm, fit.latent.options
    intercept = glmm.coefficients[0] if glmm.problem.design.fixed.has_intercept else 0
    thresholds = np.append(0, glmm.shape.cumsum()) - intercept
    return LatentScale(
        options.family,
        options.link,
        "quadrature" if glmm.by_quadrature else "laplace",
        tuple(fit.names[k] for k in glmm.by_quadrature),
        glmm.deviance.restricted,
        tuple(thresholds.tolist()) if options.family == "ordinal" else (),
        float(1 / glmm.shape[0]) if options.family == "negative_binomial" else None,
    )


class Measure(float):
    """An estimate with confidence limits. It is a float, and can be used as one."""

    __slots__ = ("_limits",)
    _limits: tuple[float, float, float]

    def __new__(
        cls, estimate: float, low: float, high: float, confidence_level: float
    ) -> "Measure":
        measure = super().__new__(cls, estimate)
        measure._limits = float(low), float(high), confidence_level
        return measure

    def __reduce__(self) -> tuple[type, tuple[float, ...]]:
        return Measure, (self.estimate, *self._limits)

    @property
    def estimate(self) -> float:
        """The value, as a plain float."""
        return float(self)

    @property
    def low(self) -> float:
        """The lower confidence limit."""
        return self._limits[0]

    @property
    def high(self) -> float:
        """The upper confidence limit."""
        return self._limits[1]

    @property
    def confidence_level(self) -> float:
        """The level of the two-sided interval."""
        return self._limits[2]

    def __repr__(self) -> str:
        return (
            f"Measure(estimate={self.estimate!r}, low={self.low!r}, high={self.high!r}, "
            f"confidence_level={self.confidence_level!r})"
        )

    def __str__(self) -> str:
        return str(self.estimate)
