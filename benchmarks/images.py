"""From NIfTI files to maps, beside PyReliMRI and beside reading the files."""

import io
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from icc_port._api.images import icc_images

from .measure import Row, Work, cost, memory, peak_megabytes, seconds, speed_up

_GRID, _VOXELS, _SUBJECTS = (61, 73, 61), 200_000, 50  # A 3 mm template's grid.
# PyReliMRI is timed on both masks, to tell its cost per voxel from that of reading.
_PEER_VOXELS = (200, 2_200)
_MAPS = {
    **{"est": "raw_estimate", "lowbound": "low", "upbound": "high"},
    **{"btwnsub": "subject", "btwnmeas": "rater", "wthnsub": "residual"},
}
# The scans and the maps are in single precision.
_SAME_VALUE = 1e-5


def _save(path: Path, values: Any) -> str:
    import nibabel

    nibabel.Nifti1Image(values.reshape(_GRID), np.diag([3.0, 3, 3, 1])).to_filename(path)
    return str(path)


def _mask(folder: Path, voxels: int) -> str:
    inside = np.arange(np.prod(_GRID)) < voxels
    return _save(folder / f"mask_{voxels}.nii.gz", inside.astype(np.uint8))


def _scans(folder: Path) -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), []
    for subject in range(_SUBJECTS):
        own, *errors = rng.standard_normal((3, np.prod(_GRID)), np.float32)
        for session, error in enumerate(errors):
            values = 2 * own + error + session
            values[_VOXELS:] = 0
            rows.append((subject, session, _save(folder / f"{subject}_{session}.nii.gz", values)))
    return pd.DataFrame(rows, columns=["subject", "session", "path"])


def _read(table: pd.DataFrame) -> None:
    import nibabel

    for path in table["path"]:
        np.asarray(nibabel.load(path).dataobj)


def _peer_seconds(table: pd.DataFrame, folder: Path, ours: Any) -> float:
    """At its default of every core, and scaled up to the whole mask."""
    from pyrelimri.brain_icc import voxelwise_icc

    sessions = [paths.tolist() for _, paths in table.groupby("session")["path"]]

    def run(voxels: int) -> None:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = voxelwise_icc(sessions, _mask(folder, voxels), "icc_2")
        for peer_name, name in _MAPS.items():
            values = theirs[peer_name].get_fdata()
            values = values.clip(0, 1) if name in ("low", "high") else values
            difference = np.abs(values - ours[name].get_fdata()).ravel()[:voxels].max()
            if not difference < _SAME_VALUE:
                warnings.warn(f"PyReliMRI's {name} differs by {difference}", stacklevel=1)

    few, more = _PEER_VOXELS
    run(few)  # Starts its workers.
    times = seconds({"few": lambda: run(few), "more": lambda: run(more)}, 1)
    return times["few"] + (times["more"] - times["few"]) * (_VOXELS - few) / (more - few)


def voxels() -> Iterator[Row]:
    work = "200,000 voxels × 50 × 2, files to maps"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table, mask = _scans(folder), _mask(folder, _VOXELS)

        def to_maps(scans: pd.DataFrame) -> Any:
            output = folder / "maps"
            return icc_images(scans, mask=mask, output=output, overwrite=True, progress=False)

        works: dict[str, Work] = {
            "all": lambda: to_maps(table),
            "gap": lambda: to_maps(table[1:]),
            "read": lambda: _read(table),
        }
        times = seconds(works, 3)
        peak = peak_megabytes(works["all"])
        peer = _peer_seconds(table, folder, to_maps(table))
    yield speed_up(work, times["all"], "PyReliMRI", peer)
    yield cost(work, times["all"], "reading the files", times["read"])
    yield cost(f"{work}, one scan missing", times["gap"], "none missing", times["all"])
    yield memory(work, peak)
