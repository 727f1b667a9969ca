"""Each rater's own ICC from their repeated scores, whatever the order of the rows."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port._cli import main
from tests.support.case_files import study_of
from tests.support.data import COLUMNS, long_form
from tests.support.studies import normal_table
from tests.support.wording import span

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


def test_each_raters_own_icc_is_psychs():
    frame = pd.read_csv("tests/cases/intra_by_rater.csv")
    found = icc_port.icc(frame, subject="subject", rater="rater", score="score").raters()
    assert found["intra_icc"].round(3).to_dict() == {"expert": 0.979, "novice": 0.519}
    assert found["icc_without"].isna().all()
    assert "too little is left" in found.attrs["notes"][-1]
    assert "follow column 'trial'" in found.attrs["notes"][-2]


def test_the_order_of_unequal_repeats_plays_no_part():
    frame = long_form(normal_table(12, 3, replicates=3)).iloc[10:].query("index % 7 > 0")
    found, turned = (icc_port.icc(rows, **COLUMNS).raters() for rows in (frame, frame[::-1]))
    assert "For 3 raters with unequal numbers" in found.attrs["notes"][-1]
    assert_allclose(turned["intra_icc"].sort_index(), found["intra_icc"].sort_index(), atol=1e-6)


def test_a_raters_own_interval_is_the_recommended_one_of_their_trials(outputs):
    path = "tests/cases/trials_sorted.csv"
    own = pd.read_csv(path).query("rater == 'Ann'")
    c = icc_port.icc(own, subject="subject", rater="trial", score="score")["ICC2"]
    these, found = c.confidence_interval(method="robust_fixed"), study_of(path).raters()
    assert found.loc["Ann"].astype(float).tolist()[-3:] == pytest.approx([*these, 1])
    assert found.loc["Ann", "intra_low"] < 0.001 < 0.5 < these.low
    for output in outputs(path, text_flags=["--rater-table"])[:2]:
        assert "The intervals are the recommended ones, for these trials." in output
        assert f"0.781 {span(these)}" in output


def test_raters_with_unequal_repeats_or_none_have_their_own_method(outputs, tmp_path):
    data = pd.read_csv("tests/cases/trials_sorted.csv")
    ann = data.query("rater == 'Ann'")[1:]
    path = tmp_path / "unequal.csv"
    pd.concat([ann, data.query("rater == 'Bob' and trial == 'T1'")]).to_csv(path, index=False)
    c = icc_port.icc(ann, subject="subject", score="score")["ICC1"]
    text, *_ = outputs(path, text_flags=["--rater-table"], page=False)
    assert "The intervals are the recommended ones, for trials in general." in text
    assert f"{span(c.confidence_interval(method='robust'))} Bob - - -" in text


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
