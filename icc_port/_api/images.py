"""An ICC at each voxel of a set of NIfTI images."""

import os
import tempfile
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data import nifti
from .._data.features import array_stack
from .._data.nifti import Scans
from .._data.roles import Roles
from .._fit.ratios import classic_form
from .._inference.advice import scope_of
from .._inference.methods import psi_for
from .._results.maps import ImageMaps, destinations
from .._results.source import Psi
from .._results.text import percent
from .._util.docstrings import with_shared_text
from .._util.errors import IccError, warn_or_raise
from .._util.messages import count_of
from .._util.options import as_list, check_number
from .._util.parallel import check_jobs, progress_bar
from .many import icc_many


def _map_names(analyse: Callable[[Any], pd.DataFrame], scans: Scans) -> list[str]:
    """The maps' names. One made-up voxel finds bad options and designs before a scan is read."""
    voxel = np.where(scans.present, np.random.default_rng(0).normal(size=scans.shape), np.nan)
    result = analyse(array_stack(voxel[None]))
    status = result["status"].iloc[0]
    if status == "not_estimable":
        raise IccError(
            f"{_scan_counts(scans)}: too few to separate the variances. Check that the subject and "
            "session labels repeat from scan to scan."
        )
    if status == "no_interval":
        raise IccError(
            f"{_scan_counts(scans)}, and the method needs them all. Choose another method."
        )
    return list(result.columns)


def _scan_counts(scans: Scans) -> str:
    (n, d), count = scans.shape, len(scans.volumes)
    return (
        f"{count_of(count, 'scan')} of {count_of(n, 'subject')} in {count_of(d, 'session')}, "
        f"{n * d - count:,} missing"
    )


@with_shared_text
def icc_images(
    table: Any,
    form: str = "ICC(A,1)",
    *,
    subject: Hashable = "subject",
    rater: Hashable = "session",
    image: Hashable = "path",
    mask: Any = None,
    output: "str | os.PathLike[str] | None" = None,
    overwrite: bool = False,
    covariates: Hashable | Sequence[Hashable] | None = None,
    missing_values: float | Sequence[float] = (),
    confidence_level: float = 0.95,
    method: str | None = None,
    null: float = 0.0,
    psi: Psi = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    strict: bool = False,
) -> ImageMaps:
    """Maps of one form, its limits, its test and the variance components. Needs nibabel.

    Each voxel gets the results of `icc_many`. One scan is in memory at a time, and the voxels
    wait in a temporary file.

    Parameters
    ----------
    table : DataFrame or path
        A row per scan. A missing scan has no row, or a blank for its image. In a table read from
        a file, relative paths start at that file's folder.
    form : str
        One of the six forms, under any of its names.
    subject, rater, image
        The columns of the subject, the session (or scanner, or reader) and the 3D NIfTI image:
        its path, or a nibabel image. All must have one shape and affine.
    mask : path or nibabel image, optional
        Only its voxels that are neither 0 nor NaN are used.
    output : path, optional
        A folder to save the maps in. It is checked before any voxel is read.
    overwrite : bool
        Replace earlier maps in `output`. An input is never replaced.
    covariates : str or list of str, optional
        Columns of `table` with one value for each subject, such as age, to adjust for.
    missing_values : float or list of float
        Voxel values that, like NaN, mean that there is no score: often 0.
    $confidence_level $method $null $psi $workers $strict

    Returns
    -------
    ImageMaps

    Raises
    ------
    IccError
        If the images differ in shape or affine, the scans are too few, or `output` is not safe to
        write. docs/reference/images.md lists the checks and the maps.

    References
    ----------
    $mcgraw_wong_1996

    Examples
    --------
    >>> import icc_port, nibabel, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> brains = 2 * rng.normal(size=(12, 1, 4, 4, 4)) + rng.normal(size=(12, 2, 4, 4, 4))
    >>> scans = [nibabel.Nifti1Image(scan, np.eye(4)) for brain in brains for scan in brain]
    >>> table = {"subject": np.repeat(range(12), 2), "session": [1, 2] * 12, "path": scans}
    >>> print(f"{np.median(icc_port.icc_images(table)['estimate'].get_fdata()):.1f}")
    0.8
    """
    name = classic_form(form).name
    check_jobs(n_jobs)
    missing = [check_number("A missing value", code) for code in as_list(missing_values)]
    roles = Roles((subject,), (rater,), (image,))
    adjusted_for = [] if covariates is None else as_list(covariates)
    scans = nifti.list_scans(table, roles, adjusted_for)
    region = None if mask is None else nifti.open_volume(mask, "the mask")
    grid = nifti.common_grid(scans.volumes, region)
    analyse = partial(
        icc_many,
        form=form,
        confidence_level=confidence_level,
        method=method,
        null=null,
        psi=psi,
        components=True,
        covariates=scans.covariates,
    )
    names = _map_names(partial(analyse, progress=False), scans)
    inputs = [file for volume in (*scans.volumes, region) if volume for file in volume.files]
    if isinstance(table, str | os.PathLike):
        inputs.append(Path(os.path.expanduser(table)).absolute())
    if output is not None:
        destinations(output, names, inputs, overwrite=overwrite)

    everywhere = np.ones(np.prod(grid.shape), dtype=bool)
    inside, doubts = (everywhere, []) if region is None else nifti.voxels_inside(region)
    warn_or_raise(doubts, strict=strict)
    with tempfile.TemporaryDirectory(prefix="icc-port-") as folder:
        with progress_bar(len(scans.volumes), "scan", progress) as bar:
            path = Path(folder, "voxels")
            voxels, found = nifti.write_voxels(path, scans, inside, missing, bar.update)
        warn_or_raise(found, strict=strict)
        results = analyse(array_stack(voxels), n_jobs=n_jobs, progress=progress)

    size = " × ".join(map(str, grid.shape))
    sample = (
        f"{_scan_counts(scans)}; {inside.sum():,} of {size} voxels; "
        f"{percent(confidence_level)} limits"
    )
    notes = [*scans.notes, *(f"Took voxels of {code:g} as missing." for code in missing)]
    if (used := results.attrs["method"]) is not None:
        scope = scope_of(used, scans.shape[1], psi_for([used], psi))
        agreement = classic_form(form).kind == "agreement"
        notes.append(f"The limits are by {used}{f', for {scope}' if agreement else ''}.")
    if adjusted_for:
        notes.append(f"Adjusted for {', '.join(map(str, adjusted_for))}.")
    maps = ImageMaps(
        name, tuple(notes), (*doubts, *found), sample, results, inside, grid, tuple(inputs)
    )
    if output is not None:
        maps.save(output, overwrite=overwrite)
    return maps
