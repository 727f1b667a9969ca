"""A rater's own ICC follows the trials, whatever the order of the rows."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import icc_port
from icc_port._cli import main

SORTED, SHUFFLED = (f"tests/cases/trials_{name}.csv" for name in ("sorted", "shuffled"))
LONG = pd.read_csv(SHUFFLED)
ROLES = {"subject": "subject", "rater": "rater", "score": "score"}


def expected(frame=LONG):
    """Shrout and Fleiss's ICC(2,1) of each rater's subjects by trials."""
    found = {}
    for rater, own in frame.groupby("rater"):
        table = own.pivot(index="subject", columns="trial", values="score").to_numpy()
        n, k = table.shape
        rows, columns = k * table.mean(axis=1).var(ddof=1), n * table.mean(axis=0).var(ddof=1)
        error = ((table - table.mean()) ** 2).sum() - (n - 1) * rows - (k - 1) * columns
        error /= (n - 1) * (k - 1)
        found[rater] = (rows - error) / (rows + (k - 1) * error + k * (columns - error) / n)
    return pytest.approx(found)


def own_iccs(data, **options):
    return icc_port.icc(data, **options).raters()["intra_icc"].to_dict()


def from_file(frame, **options):
    return icc_port.read_ratings(io.StringIO(frame.to_csv(index=False)), **options)


@pytest.mark.parametrize("path", [SORTED, SHUFFLED])
@pytest.mark.parametrize("flags", [[], ["--ignore", "trial"]])
def test_through_the_command(capsys, path, flags):
    assert main([path, "--rater-table", "--format", "json", *flags]) == 0
    rows = json.loads(capsys.readouterr().out)["rater_table"]["raters"]
    assert {row["rater"]: row["intra_icc"] for row in rows} == expected()


def test_the_note_names_the_column():
    found = icc_port.icc(icc_port.read_ratings(SHUFFLED)).raters()
    assert found["intra_icc"].to_dict() == expected()
    assert "follow column 'trial'" in " ".join(found.attrs["notes"])


SECOND = (LONG["trial"] == "T2").astype(int)
PLACE = pd.factorize(LONG["subject"])[0]


@pytest.mark.filterwarnings("ignore:A rater's repeated scores")  # The second trial is higher.
@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Durchgang", LONG["trial"].map({"T1": "vorher", "T2": "nachher"})),
        ("run", 100 * SECOND + PLACE),
        ("date", pd.Timestamp("2020-01-01") + pd.to_timedelta(PLACE + 7 * SECOND, "D")),
    ],
)
def test_any_column_that_numbers_the_repeats_serves(name, labels):
    frame = LONG.drop(columns="trial").assign(row=range(len(LONG)), **{name: labels})
    assert own_iccs(frame, **ROLES) == expected()


def test_blank_scores_and_dropped_subjects_keep_the_trials_in_line():
    gone = LONG["subject"] == "P03"
    frame = LONG.assign(score=LONG["score"].mask(gone & (LONG["rater"] == "Ann")))
    assert own_iccs(frame, missing="drop_subjects", **ROLES) == expected(LONG[~gone])


def test_a_wide_file_with_a_row_for_each_trial():
    wide = LONG.pivot(index=["subject", "trial"], columns="rater", values="score").reset_index()
    frame = from_file(wide.sample(frac=1, random_state=0))
    assert own_iccs(frame) == expected()
    assert "put in the order of 'trial'" in " ".join(frame.attrs["icc_port"]["notes"])
    assert "put in the order" not in " ".join(from_file(wide).attrs["icc_port"]["notes"])


def test_a_wide_file_with_rater_and_trial_in_its_header():
    wide = LONG.pivot(index="subject", columns=["rater", "trial"], values="score")
    wide = wide.set_axis(["_".join(name) for name in wide], axis=1).reset_index()
    frame = from_file(wide.sample(frac=1, random_state=0), column_names=["rater", "trial"])
    assert own_iccs(frame) == expected()


@pytest.mark.parametrize("trial", ["T1", np.nan])
def test_without_usable_trials_a_note_says_that_the_order_of_rows_counts(trial):
    notes = icc_port.icc(LONG.assign(trial=trial), **ROLES).raters().attrs["notes"]
    assert "taken as trial 1" in " ".join(notes)
