"""The manual's examples run in an empty folder, as they would outside a clone."""

import pytest

collect_ignore = ["conf.py"]


@pytest.fixture(autouse=True)
def _run_in_an_empty_folder(_run_from_the_repository_root, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
