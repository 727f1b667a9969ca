"""The scans' voxels as features. Files give a scan at a time, and fits want a voxel at a time."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._doubts import Doubt, input_doubt
from ..._errors import IccError
from ..._files.summaries import PLAIN_CODES
from ..._options import counted, listing
from ..._types import Flags, Floats, Ints
from .scans import Scans
from .volumes import Volume

# With fewer distinct values than this, scans can be equal, flat or zero by chance.
_CONTINUOUS = 20


def voxels_inside(mask: Volume) -> tuple[Flags, list[Doubt]]:
    values = mask.values()
    inside = (values != 0) & ~np.isnan(values)
    if not inside.any():
        raise IccError(f"The mask {mask.name} is empty. Give one that is 1 at the voxels to use.")
    used = values[inside]
    if used.min() == used.max() or (used.min() > 0 and (used == used.round()).all()):
        return inside, []
    cause = (
        f"The mask {mask.name} runs from {used.min():.3g} to {used.max():.3g}, and every voxel "
        "that is not 0 was used."
    )
    return inside, [input_doubt("mask_not_binary", cause, "Threshold it first.")]


@dataclass(frozen=True, eq=False)
class VoxelFile:
    """A (voxels, subjects, sessions) array, sliced from a file that holds one scan after another.

    A memory map would keep each page that it had read among the process's memory.
    """

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    cells: Ints

    def __getitem__(self, voxels: slice) -> Floats:
        count, n, d = self.shape
        start, stop, _ = voxels.indices(count)
        block = np.full((n * d, stop - start), np.nan, self.dtype)
        with self.path.open("rb") as file:
            for scan, cell in enumerate(self.cells.tolist()):
                file.seek((scan * count + start) * self.dtype.itemsize)
                file.readinto(block[cell].data)
        return np.ascontiguousarray(block.T).reshape(-1, n, d)


def _equal_to(code: float, values: Floats, step: float) -> Flags:
    """Scaled integers hold a code only to the nearest step."""
    return np.asarray(np.abs(values - code) <= step / 2 if step else values == code)


def _zeros(values: Floats, step: float) -> Flags:
    """Among scaled integers some scores round to 0 as well, but no more than to the next steps."""
    zero = _equal_to(0, values, step)
    if step and zero.sum() <= _equal_to(0, values, 9 * step).sum() / 2 + 2:
        zero[:] = False
    return zero


def _far_codes(values: Floats) -> Iterable[float]:
    """Numbers such as -9999 that are further from a scan's other values than those are wide."""
    for end in (float(np.fmin.reduce(values)), float(np.fmax.reduce(values))):
        if end in PLAIN_CODES and len(rest := values[np.isfinite(values) & (values != end)]):
            low, high = float(rest.min()), float(rest.max())
            if max(low - end, end - high) > high - low > 0:
                yield end


class _Inspection:
    """What scans show one at a time, that would make a map wrong without making it fail."""

    def __init__(self, voxels: int) -> None:
        self._zero, self._measured = np.zeros((2, voxels), dtype=bool)
        self._by_content: dict[bytes, list[str]] = {}
        self._blank: list[str] = []
        self._coded: dict[float, list[str]] = {}
        self._continuous = False

    def add(self, volume: Volume, values: Floats) -> None:
        name, zero = volume.name, _zeros(values, volume.step)
        measured = ~(zero | np.isnan(values))
        if not measured.any():
            self._blank += [name] if zero.any() else []
            return
        self._zero |= zero
        self._measured |= measured
        self._continuous = self._continuous or len(np.unique(values[measured])) > _CONTINUOUS
        for code in _far_codes(values):
            self._coded.setdefault(code, []).append(name)
        digest = hashlib.sha256(values.data).digest()
        self._by_content.setdefault(digest, []).append(name)

    def doubts(self) -> Iterable[Doubt]:
        for code, names in self._coded.items():
            yield input_doubt(
                "missing_code",
                f"The value {code:g} in {listing(names, 3, str)} is far from the others, like a "
                "code for a missing score.",
                f"If it is one, pass missing_values=[{code:g}] (--missing-values {code:g}).",
            )
        if not self._continuous:
            return
        if self._blank:
            cause = f"Every voxel used is 0 in {listing(self._blank, 5, str)}."
            yield input_doubt("blank_scan", cause, "Leave a failed scan out of the table.")
        for names in self._by_content.values():
            if len(names) > 1:
                cause = f"{listing(names, 5, str)} hold the same values."
                yield input_doubt("copied_scan", cause, "Leave a copy out of the table.")
        if partly := int((self._zero & self._measured).sum()):
            yield input_doubt(
                "zeros_as_scores",
                f"At {counted(partly, 'voxel')} some scans are 0 and others are not, and "
                "those zeros were taken as scores.",
                "If 0 means outside a scan's field of view, pass missing_values=[0] "
                "(--missing-values 0) or use a tighter mask.",
            )


def write_voxels(
    path: Path, scans: Scans, inside: Flags, missing: Sequence[float], tick: Callable[[], object]
) -> tuple[VoxelFile, list[Doubt]]:
    """Copy the voxels `inside` to a file, with one scan in memory at a time."""
    dtype = np.result_type(*{volume.precision for volume in scans.volumes})
    count = int(inside.sum())
    inspection = _Inspection(count)
    try:
        with path.open("wb") as file:
            for volume in scans.volumes:
                stored = volume.values()[inside]
                values = stored.astype(dtype)
                for code in missing:
                    values[_equal_to(code, stored, volume.step)] = np.nan
                inspection.add(volume, values)
                file.write(values.data)
                tick()
    except OSError as error:
        size = count * len(scans.volumes) * dtype.itemsize / 1e6
        raise IccError(
            f"Cannot write {size:,.0f} MB of voxels to {str(path.parent)!r}: {error.strerror}. "
            "Set TMPDIR to a folder with room, or use a mask."
        ) from None
    return VoxelFile(path, (count, *scans.shape), dtype, scans.cells), list(inspection.doubts())
