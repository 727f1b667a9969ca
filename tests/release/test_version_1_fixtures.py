"""Fixtures in format version 1 stay readable.

fixtures_v1/ holds two data sets and their answers, written by commit 3d250a4 from its own fixtures.
"""

from pathlib import Path

import pytest

import icc_port
from reference import store
from reference.oracles import LME4, PSYCH

DIRECTORY = Path(__file__).parent / "fixtures_v1"


@pytest.fixture(scope="module")
def stored():
    return {data.name: data for data in store.read_data(DIRECTORY)}


def test_a_table_with_gaps_and_its_answers(stored):
    data, recorded = stored["shrout_fleiss_gaps"], store.read_recording(PSYCH, DIRECTORY)
    assert recorded.versions == {"R": "4.2.2", "psych": "2.2.9", "lme4": "1.1-31"}
    answer = recorded.answer("psych_fields(x, missing = FALSE, lmer = FALSE)", data)
    found = icc_port.r.psych_icc(data.matrix, missing=False, lmer=False)
    assert found.results["ICC"].iloc[1] == pytest.approx(answer["ICC2.ICC"], abs=1e-10)
    assert repr(answer["F.Residual"]) == "nan"


def test_a_design_and_its_answers(stored):
    data, recorded = stored["two_way_1"], store.read_recording(LME4, DIRECTORY)
    criterion = recorded.answer('fit["criterion"]', data)["criterion"]
    found = icc_port.fit(data.formula, data.frame).reml_criterion
    assert found == pytest.approx(criterion, abs=1e-6)
