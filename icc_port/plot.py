"""Pictures of results. They need matplotlib: ``pip install matplotlib``.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes.
"""

from ._plots.components import components
from ._plots.intervals import intervals
from ._plots.raters import raters
from ._plots.ratings import ratings
from ._plots.sensitivity import sensitivity

__all__ = ["components", "intervals", "raters", "ratings", "sensitivity"]
