"""NIfTI volumes, and the check that they lie on one grid."""

import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import IccError
from ..._options import counted, listing
from ..._types import Floats
from ..sliced import in_memory

# Headers hold affines in single precision. Grids are one if no voxel is further out than this.
_SAME_PLACE_IN_VOXELS = 1e-3
_UNREADABLE = (OSError, EOFError, ValueError, zlib.error)


def require_nibabel() -> Any:
    try:
        import nibabel
    except ImportError:
        raise IccError("Reading images needs nibabel. Run pip install nibabel.") from None
    return nibabel


@dataclass(frozen=True, eq=False)
class Volume:
    """An image whose header has been read, and whose voxels are read on request."""

    name: str
    image: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.image.shape, 1, 1)[:3]

    @property
    def affine(self) -> Floats:
        given = self.image.affine
        return np.asarray(self.image.header.get_best_affine() if given is None else given)

    @property
    def files(self) -> list[Path]:
        """None for an image in memory; two for a header and image pair."""
        names = (holder.filename for holder in self.image.file_map.values())
        return [Path(name).absolute() for name in names if name]

    @property
    def _scaled(self) -> bool:
        stored = self.image.dataobj
        return (getattr(stored, "slope", 1), getattr(stored, "inter", 0)) != (1, 0)

    @property
    def precision(self) -> np.dtype[Any]:
        """The narrowest floating type that holds the values exactly."""
        return np.result_type(np.float32, float if self._scaled else self.image.dataobj.dtype)

    @property
    def step(self) -> float:
        """Between the values that scaled integers can stand for; 0 if values are as stored."""
        stored = self.image.dataobj
        return abs(float(stored.slope)) if self._scaled and stored.dtype.kind != "f" else 0.0

    def values(self) -> Floats:
        """The voxels, in the file's order: the first axis varies fastest."""
        try:
            return in_memory(self.image.dataobj).ravel(order="F")
        except _UNREADABLE as error:
            raise _unreadable(self.name, error) from None

    def distance_from(self, other: "Volume") -> float:
        """The furthest that a voxel of this grid lies from its twin, in the header's units."""
        corners = np.array(list(product(*((0, size) for size in self.shape), [1])))
        return float(np.linalg.norm(corners @ (self.affine - other.affine)[:3].T, axis=1).max())

    def on_grid_of(self, other: "Volume") -> bool:
        voxel = np.linalg.norm(other.affine[:3, :3], axis=0).min()
        near = self.distance_from(other) <= _SAME_PLACE_IN_VOXELS * voxel
        return bool(self.shape == other.shape and near)


def _unreadable(name: str, error: Exception) -> IccError:
    cause = str(error).partition("\n")[0].rstrip(".")
    return IccError(f"{name} cannot be read as a NIfTI image ({cause}). Replace the file.")


def open_volume(source: Any, role: str, if_absent: str = "Correct the path.") -> Volume:
    """A path or a nibabel image as a volume. `role` names one that has no file."""
    nibabel = require_nibabel()
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)
        name = repr(path)
        if not os.path.isfile(path):
            raise IccError(f"There is no file {name} ({role}). {if_absent}")
        damaged = (nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError)
        try:
            image = nibabel.load(path, mmap=False)
        except (*_UNREADABLE, *damaged) as error:
            raise _unreadable(name, error) from None
    elif isinstance(source, nibabel.filebasedimages.FileBasedImage):
        image = source
        name = repr(image.get_filename()) if image.get_filename() else f"<{role}>"
    else:
        shown = repr(source) if np.isscalar(source) else f"The {type(source).__name__}"
        raise IccError(f"{shown} ({role}) is no image. Give the path of a NIfTI file.")
    if not isinstance(image, nibabel.Nifti1Pair):
        raise IccError(
            f"{name} is a {type(image).__name__}, not a NIfTI volume. Convert it, or pass its "
            "values to icc_many()."
        )
    if (volumes := int(np.prod(image.shape[3:]))) != 1:
        raise IccError(f"{name} holds {volumes:,} volumes. Give one 3D image for each scan.")
    if image.dataobj.dtype.kind not in "biuf":
        raise IccError(f"{name} holds {image.dataobj.dtype}, not real numbers. Convert it.")
    volume = Volume(name, image)
    if not np.isfinite(volume.affine).all():
        raise IccError(f"{name} has an affine that is not finite. Repair its header.")
    return volume


def _mismatch(odd: Volume, usual: Volume) -> str:
    if odd.shape != usual.shape:
        return f"{odd.name} has shape {odd.shape}, but {usual.name} has {usual.shape}."
    return (
        f"{odd.name} has another affine than {usual.name}: the same voxel lies up to "
        f"{odd.distance_from(usual):.3g} mm away."
    )


def common_grid(scans: Sequence[Volume], mask: Volume | None) -> Volume:
    """A scan on the grid that all share. Those that differ from the most are blamed."""
    groups: list[list[Volume]] = []
    for scan in scans:
        group = next((group for group in groups if scan.on_grid_of(group[0])), None)
        if group is None:
            groups.append([scan])
        else:
            group.append(scan)
    largest = max(groups, key=len)
    usual = largest[0]
    if odd := [scan for group in groups if group is not largest for scan in group]:
        names = listing((scan.name for scan in odd[1:]), 5, str)
        others = f" Also off that grid: {names}." if names else ""
        raise IccError(
            f"{_mismatch(odd[0], usual)}{others} Resample to the grid of the other "
            f"{counted(len(largest), 'scan')}."
        )
    if mask is not None and not mask.on_grid_of(usual):
        raise IccError(f"The mask {_mismatch(mask, usual)} Resample it to the scans' grid.")
    return usual


def file_identity(path: Path) -> tuple[int, int] | None:
    """What every name of one file shares, through links of either kind."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
