"""Inputs that are not ratings: REML estimates from elsewhere, and study plans."""

from collections.abc import Iterator, Sequence
from itertools import product

from .dataset import Dataset

# Demetrashvili, Wit & van den Heuvel (2016), Tables 1 and 2.
_GLAND_VARIANCES = [1.409, 0.755, 2.946, 0.488, 0.655, 0.927]
_GLAND_COVARIANCE = [
    [4.845, 0.005, -1.962, -0.001, -0.029, 0.009],
    [0.005, 0.759, -0.001, -0.104, -0.024, 0.007],
    [-1.962, -0.001, 3.925, 0.003, 0.009, -0.017],
    [-0.001, -0.104, 0.003, 0.209, 0.007, -0.014],
    [-0.029, -0.024, 0.009, 0.007, 0.146, -0.043],
    [0.009, 0.007, -0.017, -0.014, -0.043, 0.086],
]

# For each rule of that paper's sections 2.1 to 2.3: signal, noise, and the variance of each.
_RULES = {
    "regular": (4, 1, 1.5, 0.1),
    "df_floor": (0.2, 1, 0.15, 0.05),
    "u_shaped_low": (0.6, 1, 0.9, 0.1),
    "u_shaped_high": (2, 1, 10, 0.2),
    "negative_shape_low": (0.3, 1, 2, 0.1),
    "negative_shape_high": (3, 1, 80, 0.3),
    "shape_floor": (0.02, 1, 0.018, 0.01),
    "nearly_zero": (0.005, 1, 0.01, 0.05),
    "zero": (0, 2, 0, 0.3),
}


def _estimates(
    name: str, variances: Sequence[float], signal: Sequence[int], covariance: list[list[float]]
) -> Dataset:
    columns = {f"c{k}": column for k, column in enumerate(covariance)}
    return Dataset.of(name, "estimates", {"variance": variances, "signal": signal, **columns})


def estimates() -> Iterator[Dataset]:
    yield _estimates("demetrashvili", _GLAND_VARIANCES, [1, 0, 1, 0, 0, 0], _GLAND_COVARIANCE)
    for rule, (signal, noise, of_signal, of_noise) in _RULES.items():
        yield _estimates(f"rule_{rule}", [signal, noise], [1, 0], [[of_signal, 0], [0, of_noise]])


def plans() -> Iterator[Dataset]:
    names = "icc", "threshold", "raters", "width", "alpha", "psi"
    for icc, threshold in (0.2, 0.05), (0.5, 0.3), (0.7, 0.6), (0.8, 0.75), (0.95, 0.75):
        grid = product([2, 3, 5, 12], [(0.1, 0.05, 1), (0.2, 0.1, 3), (0.35, 0.01, 0.25)])
        rows = [(icc, threshold, raters, *rest) for raters, rest in grid]
        columns = dict(zip(names, zip(*rows, strict=True), strict=True))
        yield Dataset.of(f"plans_icc_{icc}", "plans", columns)
