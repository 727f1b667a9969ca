"""Pictures of results. They need matplotlib: ``pip install matplotlib``.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes.
"""

from ._plots.bias import bias
from ._plots.bland_altman import bland_altman
from ._plots.components import components
from ._plots.decision_study import decision_study
from ._plots.forest import forest
from ._plots.influence import influence
from ._plots.intervals import intervals
from ._plots.raters import raters
from ._plots.ratings import ratings
from ._plots.sensitivity import sensitivity

__all__ = [
    "bias",
    "bland_altman",
    "components",
    "decision_study",
    "forest",
    "influence",
    "intervals",
    "raters",
    "ratings",
    "sensitivity",
]
