"""Each rater's offset from the mean of these raters."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import icc_port
from icc_port._agreement.raters import offsets_of
from icc_port._cli import main
from icc_port._data.ratings import as_ratings
from icc_port._screening.scale import scale_step
from tests.support.data import COLUMNS, SHROUT_FLEISS, long_form
from tests.support.studies import panel

OFFSET = ["offset_low", "offset", "offset_high"]
# Two evaluations of one formula; and SciPy's t quantile, which older versions give to 8 digits.
ROUNDING = 1e-8


def offsets(table):
    """Those columns of raters(), without the cost of the others."""
    return pd.DataFrame(offsets_of(as_ratings(table, checked=True)).columns(0.05))[OFFSET]


def normal_table(n, d, missing=0.0):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(n, d)) + rng.normal(size=d) + rng.normal(50, 2, (n, 1))
    return np.where(rng.random((n, d)) < missing, np.nan, table)


@pytest.mark.parametrize("name", ["retest", "retest_gaps"])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_two_raters_get_half_the_paired_t_interval(name, level):
    frame = icc_port.read_ratings(f"tests/cases/{name}.csv")
    first, second = frame.dropna().to_numpy().T
    low, high = stats.ttest_rel(first, second).confidence_interval(level)
    half = np.array([low, (first - second).mean(), high]) / 2
    found = icc_port.icc(frame).raters(confidence_level=level)[OFFSET]
    assert_allclose(found, [half, -half[::-1]], atol=ROUNDING)


def test_the_command_shows_the_offset(capsys):
    assert main(["tests/cases/retest.csv", "--rater-table"]) == 0
    assert "-0.77  -1.32 to -0.21" in capsys.readouterr().out


def test_a_noisy_rater_gets_the_t_interval_of_their_own_deviations():
    table = normal_table(30, 5)
    table[:, 0] += np.random.default_rng(1).normal(0, 4, 30)
    expected = stats.ttest_1samp(table[:, 0] - table.mean(axis=1), 0).confidence_interval()
    assert_allclose(offsets(table).iloc[0, [0, 2]], expected, atol=ROUNDING)


def test_replicates_are_averaged():
    table = normal_table(12, 6, missing=0.1).reshape(12, 3, 2)
    found = icc_port.icc(long_form(table), **COLUMNS).raters()[OFFSET]
    assert_allclose(found, offsets(np.nanmean(table, axis=2)), atol=ROUNDING)


@pytest.mark.parametrize("model", ["1A", "1B", "2", "3"])
def test_gwets_models_have_the_same_offsets(model):
    expected = np.mean(SHROUT_FLEISS, axis=0) - np.mean(SHROUT_FLEISS)
    assert_allclose(icc_port.gwet(SHROUT_FLEISS, model).raters()["offset"], expected)


def test_a_rater_who_got_the_high_subjects_has_no_offset_for_that():
    table = normal_table(40, 3, missing=0.2)
    shifted = table + 100 * np.isnan(table[:, [1]])
    assert_allclose(offsets(shifted), offsets(table), atol=ROUNDING)


@pytest.mark.parametrize("unit", [1e-100, 0.1, 1e100])
@pytest.mark.parametrize("shift", [0, 1])
def test_scores_that_tie_leave_an_interval_of_z_squared_steps(unit, shift):
    grades = np.arange(20) % 5
    found = offsets(unit * np.column_stack([grades + shift, grades])).iloc[0] / unit
    margin = stats.norm.isf(0.025) ** 2 / 20
    assert_allclose(found, (shift + np.array([-margin, 0, margin])) / 2, atol=ROUNDING)


@pytest.mark.parametrize(
    ("scores", "step"),
    [([1, 4, 9], 1), ([10, 25, 35], 5), ([0.1 + 0.2, 0.3, 0.7, 1.3], 0.2), ([2, 2, 7], 5)],
)
def test_the_step_divides_every_difference(scores, step):
    assert scale_step(np.array(scores, dtype=float)) == pytest.approx(step)


def test_each_linked_set_has_its_own_mean():
    table = np.full((24, 7), np.nan)
    table[:20, :2] = normal_table(20, 2)
    table[20, 2:4] = 7, 9
    table[21:, 4:] = np.where(np.eye(3), 60, np.nan)
    found = icc_port.icc(table).raters()
    assert_allclose(found[OFFSET][:2], offsets(table[:20, :2]), atol=ROUNDING)
    assert_allclose(found["offset"][2:], [-1, 1, np.nan, np.nan, np.nan])
    assert found["offset_low"][2:].isna().all()
    notes = " ".join(found.attrs["notes"])
    assert "no offset for 3 raters" in notes
    assert "no interval for 2 raters" in notes


def test_raters_of_one_score_each_have_no_plot():
    frame = long_form(normal_table(9, 2)).assign(rater=range(18))
    with pytest.raises(icc_port.IccError, match="No rater gave more than one"):
        icc_port.plot.bias(icc_port.icc(frame, **COLUMNS), ax=Figure().add_subplot())


def test_sparse_matrices_and_the_order_of_rows_change_nothing(monkeypatch):
    table = normal_table(60, 8, missing=0.5)
    expected = offsets(table)
    monkeypatch.setattr("icc_port._data.cells._SPARSE_BELOW", 1)
    monkeypatch.setattr("icc_port._agreement.raters._BLOCK", 50)
    shuffled = long_form(table).sample(frac=1, random_state=0)
    found = icc_port.icc(shuffled, **COLUMNS).raters()[OFFSET].sort_index()
    assert_allclose(found, expected, atol=ROUNDING)


def test_groups_linked_by_three_subjects_keep_their_coverage():
    rng, covered = np.random.default_rng(2), []
    for _ in range(400):
        table = rng.exponential(size=(63, 4))
        table[:30, 2:] = table[30:60, :2] = table[60:, [0, 3]] = np.nan
        low, _, high = offsets(table).iloc[0]
        covered.append(low <= 0 <= high)
    assert np.mean(covered) > 0.92  # Three standard errors below 0.95.


def test_the_caption_and_the_note_agree_on_the_offsets_of_unlinked_raters(outputs, tmp_path):
    table = panel(4)
    table[:10, :2] = table[10:, 2:] = np.nan
    long_form(table).dropna().to_csv(tmp_path / "sets.csv", index=False)
    roles = "--subject", "subject", "--rater", "rater", "--score", "y"
    text, *_ = outputs(tmp_path / "sets.csv", *roles, text_flags=["--rater-table"], page=False)
    assert text.count("An offset is from the mean of the rater's own set.") == 2
    assert "mean of these raters" not in text
