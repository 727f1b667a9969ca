"""The example tables. tests/package checks that the wheel holds them."""

from pathlib import Path

import pandas as pd
import pytest

import icc_port
from icc_port import datasets


@pytest.mark.parametrize(
    ("name", "counts"), [("grip_retest", (50, 2, 0)), ("knee_flexion", (24, 3, 6))]
)
def test_a_table_loads_from_any_folder(name, counts, monkeypatch, tmp_path):
    in_the_clone = Path(f"examples/simulated_{name}.csv").read_bytes()
    monkeypatch.chdir(tmp_path)
    assert datasets.path(name).read_bytes() == in_the_clone
    study = icc_port.icc(datasets.load(name), strict=True)
    assert (study.n_subjects, study.n_raters, study.n_missing) == counts


def test_the_scores_are_those_of_the_file():
    expected = pd.read_csv(datasets.path("grip_retest"), index_col="patient")
    assert datasets.load("grip_retest").to_dict() == expected.to_dict()


@pytest.mark.parametrize("function", [datasets.load, datasets.path])
@pytest.mark.parametrize("name", ["knees", "../README", None])
def test_an_unknown_name_is_answered_with_the_choices(function, name):
    with pytest.raises(icc_port.IccError, match="Choose 'grip_retest' or 'knee_flexion'"):
        function(name)
