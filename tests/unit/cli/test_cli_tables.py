"""The command's tables of raters, subjects and pairs."""

import json

import pandas as pd
import pytest

import icc_port
from icc_port._cli import main
from tests.support.case_files import KNEES


def test_the_command_gives_the_tables_as_text_and_json(capsys):
    flags = [KNEES, "--rater-table", "--limits-of-agreement", "Ben", "Ana", "--log"]
    study = icc_port.icc(icc_port.read_ratings(KNEES))
    assert main(flags) == 0
    shown = capsys.readouterr().out
    assert "ICC without" in shown
    assert "limits of agreement: 'Ben' over 'Ana'" in shown
    assert main([*flags, "--format", "json", "--form", "ICC3", "--level", "0.9"]) == 0
    document = json.loads(capsys.readouterr().out)
    raters = pd.DataFrame(document["rater_table"]["raters"]).set_index("rater")
    assert raters.to_dict() == study.raters("ICC3", 0.9).to_dict()
    lower = study.limits_of_agreement("Ben", "Ana", 0.9, log=True).lower
    assert document["limits_of_agreement"]["lower"]["low"] == lower.low


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--log", "needs --limits-of-agreement"),
        ("--limits-of-agreement Ana", "takes two raters"),
        ("--limits-of-agreement", "Name two of 'Ana'"),
        ("--rater-table --format csv", "Use --format json"),
        ("--rater-table --formula degrees~(1|patient)", "--formula does not name"),
    ],
)
def test_the_command_refuses_flags_that_do_not_fit(capsys, flags, message):
    assert main([KNEES, *flags.split()]) == 2
    assert message in capsys.readouterr().err
