"""Pictures of results. They need matplotlib: ``pip install matplotlib``.

Each draws on ``ax``, or on a new pyplot figure, and returns the Axes. Bad input raises `IccError`.
"""

from ._plots.confusion import confusion
from ._plots.design_plots import decision_study, raters, sensitivity
from ._plots.estimate_plots import components, forest, intervals
from ._plots.rater_plots import bias, bland_altman, influence, ratings

__all__ = [
    "bias",
    "bland_altman",
    "components",
    "confusion",
    "decision_study",
    "forest",
    "influence",
    "intervals",
    "raters",
    "ratings",
    "sensitivity",
]
