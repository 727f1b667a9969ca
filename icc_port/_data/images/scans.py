"""A table with a row per scan, as volumes by subject and session."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import IccError
from ..._files.grid import read_grid
from ..._files.grid.cells import EMPTY, MISSING, NUMBER
from ..._options import counted, listing
from ..._types import Flags, Ints
from ..columns import as_frame, column_of, labels_of
from ..covariates import by_subject
from .volumes import Volume, file_identity, open_volume

_IF_ABSENT = "Correct the path, or leave the cell blank for a missing scan."


@dataclass(frozen=True)
class Roles:
    subject: Hashable
    rater: Hashable
    image: Hashable
    covariates: Sequence[Hashable]


@dataclass(frozen=True, eq=False)
class Scans:
    volumes: list[Volume]
    cells: Ints  # Each volume's place in the flattened subject by session table.
    shape: tuple[int, int]
    covariates: pd.DataFrame | None  # A row per subject.
    notes: list[str]

    @property
    def present(self) -> Flags:
        return np.isin(np.arange(np.prod(self.shape)), self.cells).reshape(self.shape)


def _read_table(path: Path, roles: Roles, notes: list[str]) -> pd.DataFrame:
    """Labels stay text, so that subjects 01 and 1 are two. Rows keep the file's numbers."""
    grid = read_grid(path, delimiter=None, encoding=None, sheet=None, marks=[], notes=notes)
    if len(grid.codes) < 2:
        raise IccError(f"{str(path)!r} lists no scans. Give a header, and a row for each scan.")
    cells, columns = grid.cells, []
    names = cells.text[grid.codes[0]]
    for name, codes in zip(names, grid.codes[1:].T, strict=True):
        label = name in (roles.subject, roles.rater)
        blank = np.isin(cells.kind[codes], [EMPTY] if label else [EMPTY, MISSING])
        values = cells.text[codes]
        if name in roles.covariates and (cells.kind[codes][~blank] == NUMBER).all():
            with_point = cells.with_point[codes]
            values = cells.with_comma[codes] if np.isnan(with_point[~blank]).any() else with_point
        columns.append(pd.Series(values, index=grid.rows[1:], name=name).mask(blank))
    return pd.concat(columns, axis=1)


def _beside(table: Path, paths: list[str]) -> list[Path]:
    """Relative paths start at the table's folder, unless none of them is there."""
    given = [Path(os.path.expanduser(path)) for path in paths]
    relative = [path for path in given if not path.is_absolute()]
    beside = any(os.path.exists(table.parent / path) for path in relative)
    return [table.parent / path for path in given] if beside else given


def _check_each_file_once(volumes: list[Volume], rows: list[Any]) -> None:
    seen: dict[object, Any] = {}
    for volume, row in zip(volumes, rows, strict=True):
        key = file_identity(volume.files[0]) if volume.files else id(volume.image)
        if key in seen:
            raise IccError(
                f"Rows {seen[key]!r} and {row!r} name the same image, {volume.name}. Give each "
                "scan its own file, or leave the cell blank for a missing scan."
            )
        seen[key] = row


def _gap_notes(listed: pd.DataFrame, used: pd.DataFrame, roles: Roles) -> list[str]:
    notes = []
    for name, noun in ((roles.subject, "subject"), (roles.rater, "session")):
        labels = column_of(listed, name).dropna()
        if empty := labels[~labels.isin(column_of(used, name))].drop_duplicates().tolist():
            notes.append(f"Left out {counted(len(empty), noun)} with no scan: {listing(empty)}.")
    return notes


def list_scans(table: Any, roles: Roles) -> Scans:
    """Check the table and open each header. No voxel is read."""
    named = [roles.subject, roles.rater, roles.image, *roles.covariates]
    if any(named.count(name) > 1 for name in named):
        raise IccError(f"A column has two roles among {listing(named)}. Name each once.")
    notes: list[str] = []
    path = Path(os.path.expanduser(table)) if isinstance(table, str | os.PathLike) else None
    listed = as_frame(table) if path is None else _read_table(path, roles, notes)
    images = column_of(listed, roles.image)
    blank = [isinstance(cell, str) and not cell.strip() for cell in images]
    frame = listed[images.notna().to_numpy() & ~np.array(blank, dtype=bool)]
    every_row, rows = np.ones(len(frame), dtype=bool), frame.index.tolist()
    subject, subjects = labels_of(frame, roles.subject, every_row)
    session, sessions = labels_of(frame, roles.rater, every_row)
    shape = len(subjects), len(sessions)
    if min(shape) < 2:
        raise IccError(
            f"An ICC needs two subjects and two sessions, but the scans are of "
            f"{counted(shape[0], 'subject')} and {counted(shape[1], 'session')}. Check columns "
            f"{roles.subject!r} and {roles.rater!r}."
        )
    cells = subject * len(sessions) + session
    if (repeated := pd.Index(cells).duplicated()).any():
        first, second = np.flatnonzero(cells == cells[repeated.argmax()])[:2]
        raise IccError(
            f"Rows {rows[first]!r} and {rows[second]!r} have the same subject and session. Keep "
            "one, or give each run a session label of its own."
        )
    sources = column_of(frame, roles.image).tolist()
    sources = sources if path is None else _beside(path, sources)
    volumes = [
        open_volume(source, f"row {row!r}", _IF_ABSENT)
        for source, row in zip(sources, rows, strict=True)
    ]
    _check_each_file_once(volumes, rows)
    notes += _gap_notes(listed, frame, roles)
    facts = pd.DataFrame({name: column_of(frame, name) for name in roles.covariates})
    covariates = by_subject(facts, subject, subjects) if roles.covariates else None
    return Scans(volumes, cells, shape, covariates, notes)
