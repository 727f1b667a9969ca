"""Where maps are written: never over an input."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._data.images.volumes import file_identity, open_volume
from .._errors import IccError
from .._estimation.ratios import find_form
from .._estimation.studies import TWO_WAY


def _cannot_write(place: Path, cause: str | None) -> IccError:
    return IccError(f"Cannot write {str(place)!r}: {cause}. Choose another folder.")


def _path(folder: Path, name: str) -> Path:
    return folder / f"{name}.nii.gz"


def destinations(
    folder: Any, names: Iterable[str], inputs: Iterable[Path], *, overwrite: bool
) -> dict[str, Path]:
    """The file for each map, once all are known to be safe to write. Nothing is created."""
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise IccError(f"The maps need the path of a folder, not {folder!r}.")
    folder = Path(os.path.expanduser(folder))
    # Links are resolved first, as `new/../scans` names nothing until `new` is made.
    resolved = Path(os.path.realpath(folder))
    existing = next(place for place in (resolved, *resolved.parents) if os.path.lexists(place))
    if not existing.is_dir():
        raise _cannot_write(folder, f"{str(existing)!r} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise _cannot_write(folder, "Permission denied")
    paths = {name: _path(resolved, name) for name in names}
    protected = {file_identity(path): path for path in inputs}
    for path in paths.values():
        if (identity := file_identity(path)) and identity in protected:
            raise IccError(
                f"The map {str(path)!r} would overwrite the input {str(protected[identity])!r}. "
                "Choose another folder."
            )
    for path in paths.values():
        if path.is_dir():
            raise _cannot_write(path, "it is a folder")
        if os.path.lexists(path) and not overwrite:
            raise IccError(
                f"{str(path)!r} exists. Choose another folder, or pass overwrite=True "
                "(--overwrite)."
            )
    return paths


def description_of(form: str, name: str) -> str:
    """For a map's header, by which a later run knows it."""
    return f"{form} {name}"


def _is_map(path: Path, name: str) -> bool:
    try:
        description = open_volume(path, name).image.header["descrip"].item().decode("latin-1")
    except IccError:
        return False
    form = description.partition(" ")[0]
    return find_form(form) is not None and description == description_of(form, name)


def stale_maps(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> list[Path]:
    """An earlier run's maps of components that this one lacks, which would pass for its own."""
    protected = set(map(file_identity, inputs))
    paths = {name: _path(folder, name) for name in set(TWO_WAY).difference(names)}
    return [
        p for name, p in paths.items() if _is_map(p, name) and file_identity(p) not in protected
    ]


def write_maps(images: Iterable[tuple[Any, Path]], folder: Path, stale: Iterable[Path]) -> None:
    """Write all aside, then move them in: a failure leaves no half, and no link is followed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".icc-port-") as aside:
            paths = []
            for image, path in images:
                image.to_filename(Path(aside, path.name))
                paths.append(path)
            for path in paths:
                Path(aside, path.name).replace(path)
        for path in stale:
            path.unlink()
    except OSError as error:
        raise _cannot_write(folder, error.strerror) from None
