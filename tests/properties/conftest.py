import warnings

import pytest

import icc_port


@pytest.fixture(autouse=True)
def _allow_tables_that_look_misread():
    """A drawn table can have a far score, or a last row that sums up the others, by chance."""
    for start in ("The score .* is far from the others", "Row .* looks like the"):
        warnings.filterwarnings("ignore", start, icc_port.IccWarning)
