"""An ICC at each voxel, as images."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.images.volumes import Volume, require_nibabel
from .._doubts import Doubt
from .._errors import IccError
from .._options import listing
from .._types import Flags, Floats
from . import text
from .map_files import description_of, destinations, stale_maps, write_maps


class _NoSuchMap(IccError, KeyError):
    """A KeyError too, so that `get` works."""

    __str__ = IccError.__str__


def _narrowed(values: Floats) -> Floats:
    """Single precision, as viewers expect, unless a value is beyond its range."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    single = np.finfo(np.float32)
    fits = single.tiny <= sizes.min(initial=1) and sizes.max(initial=1) <= single.max
    return values.astype(np.float32) if fits else values


def _image_like(grid: Volume, voxels: Any, description: str) -> Any:
    """Only the geometry is copied: a scan's scaling, intent and display range would mislead."""
    nibabel, source = require_nibabel(), grid.image.header
    kind = nibabel.Nifti2Image if isinstance(source, nibabel.Nifti2Header) else nibabel.Nifti1Image
    image = kind(voxels.reshape(grid.shape, order="F"), grid.affine)
    image.header.set_qform(*source.get_qform(coded=True))
    image.header.set_sform(grid.affine, int(source["sform_code"] or source["qform_code"] or 2))
    image.header["xyzt_units"] = source["xyzt_units"]
    image.header["descrip"] = description
    return image


@dataclass(frozen=True, eq=False, repr=False)
class ImageMaps(text.ShownAsSummary, Mapping[str, Any]):
    """The result of `icc_images`: a mapping from name to nibabel image.

    The names are the columns of ``icc_many(..., components=True)``. A map is NaN outside the mask
    and where there is no result. ``"status"`` is 0 outside the mask, and inside it the `code` of
    `statuses`.

    Attributes
    ----------
    form : str
    notes : tuple of str
        What was done to the input.
    doubts : tuple of str
        Findings that can make the maps wrong. Each was also a warning.
    """

    form: str
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    _sample: str
    _voxels: pd.DataFrame
    _inside: Flags
    _grid: Volume
    _inputs: tuple[Path, ...]

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise _NoSuchMap(f"There is no map {name!r}. Use one of {listing(self)}.")
        column = self._voxels[name]
        values: np.ndarray[Any, Any]
        if name == "status":
            values, outside = (column.cat.codes.to_numpy() + 1).astype(np.uint8), 0.0
        else:
            values, outside = _narrowed(column.to_numpy()), np.nan
        voxels = np.full(len(self._inside), outside, values.dtype)
        voxels[self._inside] = values
        return _image_like(self._grid, voxels, description_of(self.form, name))

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __iter__(self) -> Iterator[str]:
        return iter(self._voxels.columns)

    def __len__(self) -> int:
        return len(self._voxels.columns)

    @property
    def statuses(self) -> pd.DataFrame:
        """By status of `icc_many`: its `code` in the status map, and the number of `voxels`."""
        counts = self._voxels["status"].value_counts(sort=False)
        table = {"code": np.arange(len(counts)) + 1, "voxels": counts.to_numpy()}
        return pd.DataFrame(table, index=pd.Index(list(counts.index), name="status"))

    def save(self, folder: "str | os.PathLike[str]", *, overwrite: bool = False) -> dict[str, Path]:
        """Write each map as ``NAME.nii.gz``.

        Parameters
        ----------
        folder : path
            Made if it does not exist.
        overwrite : bool
            Replace earlier maps, and remove one that this form lacks. An input, or a link to one,
            is never touched.

        Returns
        -------
        dict
            The file of each map.
        """
        paths = destinations(folder, self, self._inputs, overwrite=overwrite)
        place = paths["estimate"].parent
        stale = stale_maps(place, self, self._inputs) if overwrite else []
        write_maps(((self[name], path) for name, path in paths.items()), place, stale)
        return paths

    def summary(self) -> str:
        """Doubts, the sample, the voxels by status, and notes, as text in 80 columns.

        Returns
        -------
        str
        """
        found = self.statuses[self.statuses["voxels"] > 0]
        medians = self._voxels.groupby("status", observed=True)["estimate"].median()
        rows = (
            (str(status), str(code), f"{voxels:,}", "" if np.isnan(median) else f"{median:.3f}")
            for (status, code, voxels), median in zip(
                found.itertuples(), medians[found.index], strict=True
            )
        )
        sections = [
            *(text.wrapped(doubt, "Doubt: ") for doubt in self.doubts),
            text.wrapped(self._sample),
            text.table(("Status", "Code", "Voxels", f"Median {self.form}"), rows, "<>>>"),
            text.wrapped(", ".join(self), "Maps: "),
        ]
        return text.page(sections, self.notes)
