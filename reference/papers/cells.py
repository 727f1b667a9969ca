"""A printed figure beside ours, and when the two count as the same."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .printed import half_unit

Floats = NDArray[np.float64]

# Among the 600 or so simulated cells, chance alone passes this in under 4% of runs.
LARGEST_Z = 4.0


@dataclass(frozen=True)
class Run:
    """How to simulate. Without `replicates`, each table takes its paper's number."""

    replicates: int | None = None
    seed: int = 0
    jobs: int = 1


@dataclass(frozen=True)
class Cell:
    """A simulated cell has a z-score. Any other must agree to the printed digits, plus `slack`.

    A `weak` cell says little about the library: it was fitted to the printed figure, is a printed
    input given back, or is a plain mean or count.
    """

    row: str
    column: str
    printed: str
    ours: float
    z: float | None = None
    slack: float = 0.0
    weak: bool = False

    @property
    def reproduced(self) -> bool:
        if self.z is not None:
            return abs(self.z) <= LARGEST_Z
        return abs(self.ours - float(self.printed)) <= half_unit(self.printed) + self.slack


@dataclass(frozen=True)
class Sizes:
    """The replicates in our simulation and in the paper's."""

    ours: int
    theirs: int

    def z(self, our_share: float, their_share: float) -> float:
        """The score statistic for two independent binomial shares."""
        if our_share == their_share:
            return 0.0
        pooled = (our_share * self.ours + their_share * self.theirs) / (self.ours + self.theirs)
        variance = pooled * (1 - pooled) * (1 / self.ours + 1 / self.theirs)
        return (our_share - their_share) / math.sqrt(variance)


def share_cell(
    row: str, column: str, printed: str, share: float, sizes: Sizes, unit: float = 1.0
) -> Cell:
    """Compared with the nearest share that rounds to `printed`. For per cent, `unit` is 100."""
    least, most = ((float(printed) + side * half_unit(printed)) / unit for side in (-1, 1))
    return Cell(row, column, printed, share * unit, sizes.z(share, min(max(share, least), most)))


def median_cell(row: str, column: str, printed: str, values: Floats, theirs: int) -> Cell:
    """A sign test: half of the paper's values exceed its median, so about half of ours must.

    A standard error would not do, since many lower limits are exactly zero and the rest far off.
    """
    surely, possibly = (
        float(np.mean(values > float(printed) + side * half_unit(printed))) for side in (1, -1)
    )
    z = Sizes(len(values), theirs).z(min(max(0.5, surely), possibly), 0.5)
    return Cell(row, column, printed, float(np.median(values)), z)
