"""Simulated example tables, which are installed with the package."""

from pathlib import Path

import pandas as pd

from ._io.reader import read_ratings
from ._util.errors import IccError

__all__ = ["load", "path"]

_NAMES = ("grip_retest", "knee_flexion")


def load(name: str) -> pd.DataFrame:
    """Load a simulated example table, ready to pass to `icc_port.icc`.

    Parameters
    ----------
    name : {"grip_retest", "knee_flexion"}
        The table. Both are described in the notes.

    Returns
    -------
    pandas.DataFrame
        The table as `icc_port.read_ratings` returns it, so its columns need not be named again.

    Raises
    ------
    IccError
        If there is no table of that name.

    See Also
    --------
    icc_port.datasets.path : The table's CSV file.

    Notes
    -----
    ``"grip_retest"`` is a wide table of the grip strength of 50 patients, in the columns ``test``
    and ``retest``. The patients have a mean of 32 kg and an SD of 8 kg, the retest adds 1 kg, and
    the error has an SD of 2.4 kg.

    ``"knee_flexion"`` is a long table with the columns ``patient``, ``therapist`` and ``degrees``.
    Three therapists measure 24 patients, and 6 ratings are missing. The patients have a mean of
    118° and an SD of 13°, the therapists add −2.5°, 0.5° and 2.5°, and the error has an SD of 3.5°.

    Examples
    --------
    >>> import icc_port
    >>> study = icc_port.icc(icc_port.datasets.load("knee_flexion"))
    >>> study.n_subjects, study.n_raters, study.n_missing
    (24, 3, 6)
    """
    return read_ratings(path(name))


def path(name: str) -> Path:
    """Return the CSV file of an example table, for the command or `icc_port.read_ratings`.

    Parameters
    ----------
    name : {"grip_retest", "knee_flexion"}
        The table, as described under `icc_port.datasets.load`.

    Returns
    -------
    pathlib.Path
        The installed file. Copy it before you edit it.

    Raises
    ------
    IccError
        If there is no table of that name.

    See Also
    --------
    icc_port.datasets.load : The table as a DataFrame.

    Examples
    --------
    >>> import icc_port
    >>> icc_port.datasets.path("grip_retest").name
    'simulated_grip_retest.csv'
    """
    if name not in _NAMES:
        raise IccError(
            f"There is no example table {name!r}. Choose {' or '.join(map(repr, _NAMES))}."
        )
    # The repository keeps the tables in examples/, and the wheel's build copies them here.
    package = Path(__file__).parent
    installed = package / "_examples" / f"simulated_{name}.csv"
    return installed if installed.exists() else package.parent / "examples" / installed.name
