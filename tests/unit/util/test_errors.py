"""Errors and doubts are standard Python objects that survive pickling."""

import pickle

import pytest

import icc_port
from icc_port import IccError
from tests.support.case_files import case
from tests.support.data import B


def test_the_roots_are_standard_exceptions():
    assert issubclass(IccError, ValueError)
    assert issubclass(icc_port.IccWarning, UserWarning)


def test_errors_pickle_so_that_workers_can_raise_them():
    with pytest.raises(icc_port.IccError) as caught:
        icc_port.icc(B)["ICC9"]
    assert str(pickle.loads(pickle.dumps(caught.value))).startswith("There is no form 'ICC9'")


def test_a_doubt_is_a_sentence_with_parts_and_survives_pickling():
    (doubt,) = pickle.loads(pickle.dumps(icc_port.icc(case("opposed")).doubts))
    assert isinstance(doubt, icc_port.Doubt)
    assert doubt == f"{doubt.cause} {doubt.remedy}"
    assert (doubt.kind, doubt.about_input) == ("model_contradicted", False)
