"""Bounded Newton steps for all tables together, each until its own end.

A table that needs the care of a single fit is given up, and gets NaN: one with almost no error,
with several minima, or with a component or mean square that may be zero but for rounding.
"""

import numpy as np

from ..._arrays import diagonal
from ..._types import Flags, Floats
from ..reml.search import other_starts
from ..reml.steps import bounded_step, newton_curvature, step_size
from .likelihood import StackedPoint, Sums

# A last Newton step of this size leaves about its square to go.
_LAST_NEWTON_STEP, _LAST_SCORING_STEP = 1e-5, 1e-9
_MOST_EVALUATIONS = 60
# In standard errors: components or minima that are closer than this count as tied.
_TIED = 1e-6
# Rounding in the strata grows as the square of a variance ratio. Past the first of these, two
# ways to compute them can differ in the seventh digit. A search may stray as far as the second.
_LARGEST_RATIO, _LARGEST_ON_THE_WAY = 2e3, 1e5


def _well_scaled(components: Floats, ratio: float = _LARGEST_ON_THE_WAY) -> Flags:
    """For scores of unit variance."""
    return np.asarray(components.max(axis=-1, initial=1.0) < ratio * components[:, -1])


def _step(point: StackedPoint, usable: Flags, near: Flags) -> tuple[Floats, Floats, Flags]:
    """For the usable tables: the step, its size, and whether it is the last."""
    components, score = point.components[usable], point.score[usable]
    expected = curvature = point.expected_information[usable]
    if near.any():  # Scoring is the safer start; Newton the faster finish.
        observed = np.where(near[:, None, None], point.observed_information[usable], expected)
        curvature = newton_curvature(observed, expected, (components == 0) & (score <= 0))
    lowest = -components
    lowest[:, -1] *= 0.9
    step = bounded_step(curvature, score, lowest)
    size = step_size(step, components, curvature)
    newton = near & (curvature[:, -1, -1] != expected[:, -1, -1])
    last = size < np.where(newton, _LAST_NEWTON_STEP, _LAST_SCORING_STEP)
    errors, ends = diagonal(curvature[last]) ** -0.5, (components + step)[last]
    tied = np.where(ends > 0, ends / errors, np.abs(score[last]) * errors) < _TIED
    tied |= (point.quadratic_forms < _TIED**2 * point.expected_forms)[usable][last]
    step[np.flatnonzero(last)[tied.any(axis=-1)]] = np.nan
    return step, size, last


def _descend(sums: Sums, start: Floats) -> Floats:
    found = np.full_like(start, np.nan)
    components, step = start.copy(), np.zeros_like(start)
    allowed, size = np.full((2, len(start)), np.inf)
    active = np.arange(len(start))
    for _ in range(_MOST_EVALUATIONS):
        active = active[_well_scaled(components[active] + step[active])]
        if not len(active):
            break
        point = StackedPoint(sums.take(active), components[active] + step[active])
        better = point.criterion <= allowed[active]
        better &= (diagonal(point.expected_information) > 0).all(axis=-1)
        step[active[~better]] /= 2
        moved, criterion = active[better], point.criterion[better]
        components[moved] = point.components[better]
        # The criterion's rounding error grows as the error variance shrinks.
        allowed[moved] = criterion + 1e-12 * (np.abs(criterion) + 100 / components[moved, -1])
        step[moved], size[moved], last = _step(point, better, near=size[moved] < 0.3)
        found[moved[last]] = (components + step)[moved[last]]
        active = np.delete(active, np.flatnonzero(better)[last])
    found[~_well_scaled(found, _LARGEST_RATIO)] = np.nan
    return found


def minimise(sums: Sums, start: Floats, small: Flags) -> Floats:
    """The components. A `small` table must reach the same ones from every start."""
    found = _descend(sums, start)
    for other in other_starts(start.shape[-1] - 1):
        if not len(tables := np.flatnonzero(small & ~np.isnan(found[:, 0]))):
            break
        again = _descend(sums.take(tables), other * np.ones((len(tables), 1)))
        found[tables[~(np.abs(again - found[tables]).max(axis=-1) < _TIED)]] = np.nan
    return found
