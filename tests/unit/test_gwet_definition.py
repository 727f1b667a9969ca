"""Gwet's model 3 with the interaction: an ICC of its own, and the usual error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import icc_port
from tests.support.data import COLUMNS, long_form


def replicated(n, d, interaction=2.0, missing=0.0):
    rng = np.random.default_rng(0)
    table = rng.normal(0, 7**0.5, (n, 1, 1)) + rng.normal(0, interaction**0.5, (n, d, 1))
    table = table + rng.normal(size=(n, d, 2)) + np.arange(d)[:, None]
    return long_form(np.where(rng.random(table.shape) < missing, np.nan, table))


def numbers(measure):
    return [measure, measure.low, measure.high]


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_sem_is_the_root_of_interaction_plus_error(missing):
    sem = icc_port.gwet(replicated(3000, 2, missing=missing), "3", **COLUMNS)["ICC(3,1)"].sem()
    assert sem == pytest.approx(3**0.5, abs=0.06)  # Three standard errors.
    assert sem.low < 3**0.5 < sem.high < 1.8


@pytest.mark.parametrize("method", [None, "mls", "robust"])
@pytest.mark.parametrize("form", ["ICC(3,1)", "ICC(C,k)"])
def test_the_sem_and_its_limits_are_those_of_consistency(form, method):
    frame = replicated(40, 3)
    own, usual = icc_port.gwet(frame, "3", **COLUMNS), icc_port.icc(frame, **COLUMNS)
    found, expected = (numbers(study[form].sem(method=method)) for study in (own, usual))
    assert_allclose(found, expected, rtol=1e-9)  # Rounding.


def test_the_description_and_a_doubt_tell_the_two_definitions_apart():
    frame = replicated(200, 2)
    study, usual = icc_port.gwet(frame, "3", **COLUMNS), icc_port.icc(frame, **COLUMNS)
    own = study["ICC(3,1)"]
    assert own is study["ICC(C,1)"]
    assert (own.name, own.description) == ("ICC(C,1)", "Gwet's model 3, single rating")
    assert "Gwet's model 3" in own.report()
    (doubt,) = study.doubts
    assert (doubt.kind, doubt.about_input) == ("gwet_definition", False)
    assert f"is {own.estimate:.3f} by Gwet's" in doubt
    assert f"is {usual['ICC(C,1)'].estimate:.3f}." in doubt


def test_there_is_no_doubt_where_the_definitions_agree():
    assert icc_port.gwet(replicated(200, 3, interaction=0), "3", **COLUMNS).doubts == ()
    additive = icc_port.gwet(replicated(200, 2), "3", interaction=False, **COLUMNS)
    assert additive["ICC(3,1)"].description == "consistency, single rating"
