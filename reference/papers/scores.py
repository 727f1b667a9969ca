"""Raw scores for balanced designs: with given mean squares, or drawn at random."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .cells import Floats
from .settings import Setting


def _factors(term: str, design: Mapping[str, int]) -> list[bool]:
    return [term == "residual" or factor in term.split(":") for factor in design]


def _shape(term: str, design: Mapping[str, int]) -> list[int]:
    pairs = zip(design.values(), _factors(term, design), strict=True)
    return [levels if inside else 1 for levels, inside in pairs]


def expected_mean_squares(
    design: Mapping[str, int], components: Mapping[str, ArrayLike]
) -> dict[str, Floats]:
    """Each stratum takes every term that holds its factors, times that term's ratings per level."""
    return {
        stratum: np.sum(
            np.broadcast_arrays(
                *(
                    np.multiply(v, math.prod(design.values()) / math.prod(_shape(term, design)))
                    for term, v in components.items()
                    if np.greater_equal(_factors(term, design), _factors(stratum, design)).all()
                )
            ),
            axis=0,
        )
        for stratum in components
    }


def with_mean_squares(
    design: Mapping[str, int], mean_squares: Mapping[str, ArrayLike], seed: int = 0
) -> Floats:
    """Scores with an axis per factor, after any axes that the mean squares have."""
    rng = np.random.default_rng(seed)
    scores = np.zeros(tuple(design.values()))
    for term, mean_square in mean_squares.items():
        effect, df = rng.standard_normal(_shape(term, design)), 1
        for axis in np.flatnonzero(_factors(term, design)).tolist():
            effect -= effect.mean(axis=axis, keepdims=True)
            df *= effect.shape[axis] - 1
        effect = np.broadcast_to(effect, tuple(design.values()))
        scale = np.sqrt(np.multiply(mean_square, df / (effect**2).sum()))
        scores = scores + np.multiply.outer(scale, effect)
    return scores


def draw_studies(setting: Setting, count: int, seed: int) -> Floats:
    """Complete normal studies along the first axis."""
    rng = np.random.default_rng(setting.seed(seed))
    scores = np.zeros((count, *setting.levels.values()))
    for term, variance in setting.components.items():
        scores += math.sqrt(variance) * rng.standard_normal((count, *_shape(term, setting.levels)))
    return scores
