"""The data sets. These recipes write fixtures/data.json, and everything else reads that file."""

from .dataset import Dataset
from .designs import designs
from .parameters import estimates, plans
from .tables import tables


def from_recipes() -> list[Dataset]:
    return [*tables(), *designs(), *estimates(), *plans()]
