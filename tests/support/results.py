"""One result of each kind, for tests that apply to all of them."""

import numpy as np
import pytest

import icc_port
from tests.support.data import B_WITH_GAP, COLUMNS, SHROUT_FLEISS, B, long_form

LONG_NAME = "a name that goes on " * 6


def awkward_model(name):
    data = long_form(B_WITH_GAP).assign(label=lambda data: name + data["rater"].astype(str))
    return icc_port.fit(f"y ~ label + (1|`{name}`)", data.rename(columns={"subject": name}))


def imported(subject):
    return icc_port.from_components({"subject": subject, "residual": 1}, np.eye(2) * 1e-6)


RESULTS = {
    "anova": lambda: icc_port.icc(SHROUT_FLEISS),
    "reml": lambda: icc_port.icc(B_WITH_GAP),
    "henderson": lambda: icc_port.icc(B_WITH_GAP, estimator="anova"),
    "replicates": lambda: icc_port.icc(long_form(np.dstack([B, B_WITH_GAP])), **COLUMNS),
    "gwet": lambda: icc_port.gwet(B_WITH_GAP, "1B"),
    "huge": lambda: icc_port.from_mean_squares(
        subject=1e200, rater=1e-9, residual=1, n_subjects=10**6, n_raters=12_345
    ),
    "model": lambda: awkward_model(LONG_NAME),
    "coefficient": lambda: awkward_model(LONG_NAME).icc(LONG_NAME),
    "components": lambda: imported(4),
}
every_result = pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
